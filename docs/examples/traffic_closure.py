"""Close a motorway section in a generated city, and draw the pictures of the traffic pages."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt

from aplin import ConvergenceWarning
from aplin_datasets import make_city
from aplin_traffic import assign

IMAGES = Path(__file__).parent.parent / "images"

network, demand = make_city(2600, 160)
base = assign(network, demand)
tail, head = base.links.nlargest(1, "flow")[["tail", "head"]].iloc[0]
works = network.close([(tail, head), (head, tail)])
closed = assign(works, base.elastic_demand(-0.5), warm_start=base)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
base.plot(ax=left).set_title("Before")
closed.plot(base=base, ax=right).set_title("With the busiest section closed")
figure.savefig(IMAGES / "traffic-closure.png", dpi=80)

warnings.simplefilter("ignore", ConvergenceWarning)
network, demand = make_city(800, 40)
figure, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
for method in ("corrective", "adaptive", "random", "full"):
    assign(network, demand, method=method, max_iter=1)  # Compiles.
    result = assign(network, demand, tol=1e-12, method=method, time_limit=2)
    result.plot_convergence(ax=ax, label=method)
ax.set_xscale("log")
figure.savefig(IMAGES / "traffic-methods.png", dpi=80)
