"""Draws docs/images/svm-margin.png."""

from pathlib import Path

import matplotlib.pyplot as plt

from aplin_datasets import make_sets
from aplin_svm import MISVC, SetSVC, plot_margin

whole = make_sets(22, (3, 7), 2, separation=4.5, spread=0.35, random_state=4)
witnessed = make_sets(10, (3, 5), 2, separation=6, multiple_instance=True, random_state=2)
panels = [
    ("SetSVC: every point on its side", SetSVC(C=10), whole),
    ("SetSVC, RBF kernel", SetSVC(C=10, kernel="rbf"), whole),
    ("MISVC: one point is enough", MISVC(C=10), witnessed),
]
figure, axes = plt.subplots(1, 3, figsize=(11, 3.7), layout="constrained")
for ax, (title, model, (sets, y)) in zip(axes, panels):
    plot_margin(model.fit(sets, y), sets, y, ax=ax).set(title=title, xticks=[], yticks=[])
figure.savefig(Path(__file__).parents[1] / "images" / "svm-margin.png", dpi=85)
