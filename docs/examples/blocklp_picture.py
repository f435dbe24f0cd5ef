"""Draws docs/images/blocklp-structure.png: blocks detected in a shuffled multicommodity LP."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from aplin_blocklp import BlockLP, plot_structure
from aplin_datasets import make_multicommodity_lp

if __name__ == "__main__":
    lp = make_multicommodity_lp(10, 3)
    rows, columns = map(np.random.default_rng(0).permutation, lp.matrix.shape)
    matrix = lp.matrix[rows][:, columns]
    found = BlockLP(
        lp.c[columns], matrix, row_lower=lp.row_lower[rows], row_upper=lp.row_upper[rows]
    )
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    before, after = figure.subplots(1, 2)
    before.imshow(
        matrix.toarray() != 0, cmap="Greys", vmax=1.4, aspect="auto", interpolation="none"
    )
    before.set(title="As given", xlabel="columns", ylabel="rows")
    plot_structure(found, ax=after)
    figure.savefig(Path(__file__).parents[1] / "images" / "blocklp-structure.png", dpi=90)
