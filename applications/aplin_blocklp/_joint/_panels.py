"""The joint step's matrix U, and the products that its interior-point method needs.

Each block in the working set has a panel. Its first atom is the block's key, and the others are
held as dense rows over the linking rows in which they differ from the key: its support. So dense
usage runs at the speed of dense arithmetic, and paths in a large network stay short.
"""

from typing import NamedTuple

import numpy as np

from aplin.runtime import jitable, kernel

from .._oracle._blocks import Sparse

#: A panel whose support is over this share of the rows is padded to all, and goes through BLAS.
WIDE = 0.2
#: Usages that agree to this share are the same but for rounding.
SAME = 1e-14


class Panels(NamedTuple):
    atom_start: np.ndarray  # (panels + 1,)
    mass: np.ndarray  # (panels,): what the weights of a panel's points sum to.
    is_ray: np.ndarray  # (atoms,)
    support_start: np.ndarray  # (panels + 1,)
    cell_start: np.ndarray  # (panels + 1,)
    support: np.ndarray
    cells: np.ndarray
    scratch: np.ndarray  # (rows,)


def make_panels(
    usage: Sparse, atom_start: np.ndarray, mass: np.ndarray, is_ray: np.ndarray, rows: np.ndarray
) -> Panels:
    """Pack the atoms' usage, on the linking rows that `rows` marks."""
    count = int(rows.sum())
    places = np.where(rows, np.cumsum(rows) - 1, -1)
    support_start, cell_start = np.zeros((2, len(atom_start)), np.int64)
    support = np.empty(min(int(usage.start[-1] / WIDE), len(mass) * count) + 1, np.uint32)
    panels = Panels(
        atom_start, mass, is_ray, support_start, cell_start, support, np.empty(0), np.zeros(count)
    )
    _find_supports(usage, places, panels, np.full(count, -1))
    panels = panels._replace(cells=np.zeros(cell_start[-1]))
    _fill_cells(usage, places, panels, np.zeros(count, np.int64))
    return panels


@kernel
def _find_supports(usage: Sparse, places: np.ndarray, panels: Panels, seen: np.ndarray) -> None:
    used = 0
    for panel in range(len(panels.mass)):
        first, last, began = panels.atom_start[panel], panels.atom_start[panel + 1], used
        for entry in range(usage.start[first], usage.start[last]):
            row = places[usage.place[entry]]
            if row >= 0 and seen[row] != panel:
                seen[row], panels.support[used] = panel, row
                used += 1
                if used - began > WIDE * len(seen):
                    for row in range(len(seen)):
                        panels.support[began + row] = row
                    used = began + len(seen)
                    break
        panels.support_start[panel + 1] = used
        cells = (last - first - 1) * (used - began)
        panels.cell_start[panel + 1] = panels.cell_start[panel] + cells


@kernel
def _fill_cells(usage: Sparse, places: np.ndarray, panels: Panels, slots: np.ndarray) -> None:
    for panel in range(len(panels.mass)):
        key, support = panels.atom_start[panel], panels.support[_support(panels, panel)]
        for slot in range(len(support)):
            slots[support[slot]] = slot
        for atom in range(key + 1, panels.atom_start[panel + 1]):
            cells = panels.cells[_cells(panels, panel, atom, len(support))]
            for entry in range(usage.start[atom], usage.start[atom + 1]):
                if places[usage.place[entry]] >= 0:
                    cells[slots[places[usage.place[entry]]]] = usage.value[entry]
            for entry in range(usage.start[key], usage.start[key + (not panels.is_ray[atom])]):
                if places[usage.place[entry]] >= 0:
                    slot, own = slots[places[usage.place[entry]]], usage.value[entry]
                    change = cells[slot] - own
                    cells[slot] = change if abs(change) > SAME * abs(own) else 0.0


@jitable
def _support(panels: Panels, panel: int) -> slice:
    return slice(panels.support_start[panel], panels.support_start[panel + 1])


@jitable
def _cells(panels: Panels, panel: int, atom: int, width: int) -> slice:
    first = panels.cell_start[panel] + (atom - panels.atom_start[panel] - 1) * width
    return slice(first, first + width)


@kernel(reorder=True)
def multiply(panels: Panels, prices: np.ndarray, values: np.ndarray) -> None:
    """Set values = U prices."""
    for panel in range(len(panels.mass)):
        key, support, own = (
            panels.atom_start[panel],
            panels.support[_support(panels, panel)],
            prices,
        )
        if len(support) < len(prices):
            own = panels.scratch
            for slot in range(len(support)):
                own[slot] = prices[support[slot]]
        values[key] = 0.0
        for atom in range(key + 1, panels.atom_start[panel + 1]):
            cells, value = panels.cells[_cells(panels, panel, atom, len(support))], 0.0
            for slot in range(len(cells)):
                value += cells[slot] * own[slot]
            values[atom] = value


@kernel(reorder=True)
def add_usage(panels: Panels, weights: np.ndarray, total: np.ndarray) -> None:
    """Add U' weights to the total."""
    for panel in range(len(panels.mass)):
        support = panels.support[_support(panels, panel)]
        for atom in range(panels.atom_start[panel] + 1, panels.atom_start[panel + 1]):
            cells, weight = panels.cells[_cells(panels, panel, atom, len(support))], weights[atom]
            if len(cells) == len(total):
                for row in range(len(cells)):
                    total[row] += weight * cells[row]
            else:
                for slot in range(len(cells)):
                    total[support[slot]] += weight * cells[slot]


@kernel(reorder=True)
def spread(panels: Panels, theta: np.ndarray, schur: np.ndarray, factors: np.ndarray) -> int:
    """Write Σ θ (u − ū)(u − ū)' over all atoms, where ū is the θ-weighted mean of the panel.

    Narrow panels add to `schur`. Wide ones become rows F of `factors`, for F'F; the count of
    those is returned. Welford's update makes it a sum of squares, with one row fewer than there
    are points. The textbook difference of two sums would lose every digit as θ spreads out.
    """
    count = 0
    for panel in range(len(panels.mass)):
        key, support = panels.atom_start[panel], panels.support[_support(panels, panel)]
        mean, total = panels.scratch[: len(support)], theta[key]
        mean[:] = 0.0
        for atom in range(key + 1, panels.atom_start[panel + 1]):
            cells, factor = panels.cells[_cells(panels, panel, atom, len(support))], factors[count]
            counts = 0.0 if panels.is_ray[atom] else 1.0
            joined = total + counts * theta[atom]
            root, share = np.sqrt(theta[atom] * (total / joined)), counts * theta[atom] / joined
            for slot in range(len(cells)):
                offset = cells[slot] - counts * mean[slot]
                factor[slot] = root * offset
                mean[slot] += share * offset
            total = joined
            if len(support) == len(schur):
                count += 1
                continue
            for one in range(len(support)):
                if factor[one] != 0:
                    row = schur[support[one]]
                    for other in range(len(support)):
                        row[support[other]] += factor[one] * factor[other]
    return count
