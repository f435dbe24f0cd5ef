"""A picture of the matrix, with rows and columns sorted by block."""

from typing import Any

import numpy as np

from aplin import InputError
from aplin.runtime import import_extra

from ._model._lp import BlockLP

#: The picture has at most this many cells each way, so its cost does not grow with the model.
CELLS = 400
COLOURS = {"": "white", "in a block": "#2a6fb0", "linking": "#d9771e"}


def plot_structure(lp: BlockLP, *, ax: Any = None) -> Any:
    """Draw the nonzeros, with linking rows on top and columns of no one block on the left.

    Returns the matplotlib axes: `ax`, or new ones. Needs the extra "plot".
    """
    if not isinstance(lp, BlockLP):
        raise InputError(f"lp is a {type(lp).__name__}: give a BlockLP")
    colours = import_extra("matplotlib.colors", "plot", "plot_structure")
    if ax is None:
        _, ax = import_extra("matplotlib.pyplot", "plot", "plot_structure").subplots()
    (height, width), entries = lp.matrix.shape, lp.matrix.tocoo()
    image = np.zeros((min(max(height, 1), CELLS), min(width, CELLS)), np.int8)
    rows = _ranks(lp.row_blocks)[entries.row] * len(image) // max(height, 1)
    columns = _ranks(lp.column_blocks)[entries.col] * image.shape[1] // width
    linking = (lp.row_blocks[entries.row] < 0) | (lp.column_blocks[entries.col] < 0)
    np.maximum.at(image, (rows, columns), 1 + linking.astype(np.int8))
    ax.imshow(
        image,
        cmap=colours.ListedColormap(list(COLOURS.values())),
        vmin=0,
        vmax=2,
        extent=(0, width, max(height, 1), 0),
        aspect="auto",
        interpolation="nearest",
    )
    for label, colour in list(COLOURS.items())[1:]:
        ax.plot([], [], "s", color=colour, label=label)
    ax.legend(loc="lower left", frameon=False)
    ax.set_xlabel("columns, by block")
    ax.set_ylabel("rows, by block")
    ax.set_title(f"Blocks: {lp.n_blocks:,}. Linking rows: {len(lp.linking_rows):,}")
    return ax


def _ranks(blocks: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(blocks, kind="stable"))
