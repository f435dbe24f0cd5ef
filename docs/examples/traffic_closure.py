"""Close a motorway section in a generated city, and draw the picture of the traffic page."""

from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

from aplin_datasets import make_city
from aplin_traffic import assign

PICTURE = Path(__file__).parent.parent / "images" / "traffic-closure.png"

network, demand = make_city(2600, 160)
base = assign(network, demand)
tail, head = base.links.nlargest(1, "flow")[["tail", "head"]].iloc[0]
works = network.close([(tail, head), (head, tail)])
closed = assign(works, base.elastic_demand(-0.5), warm_start=base)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
base.plot(ax=left).set_title("Before")
closed.plot(base=base, ax=right).set_title("With the busiest section closed")
figure.savefig(PICTURE, dpi=80)
Image.open(PICTURE).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(PICTURE)
