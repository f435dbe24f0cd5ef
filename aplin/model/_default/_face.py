"""The face on which the point lies: the variables that are free, and μ's shape along them.

A variable is an entry of x, or the weight of an atom. Each block has at most one constraint on
them, of the form Σ|u / radius|ᵖ ≤ 1. Ellipsoids and spectral sets have no such form: they count
as unconstrained, and are projected afterwards.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import ranges
from .._product import Product
from .._sets._base import Outline
from .._steps._atoms import Atoms

#: A constraint this near its limit is tight.
TIGHT = 1e-11
#: Under entropy, smaller entries are left alone, and a step keeps this share of the others.
ENTROPY_FLOOR, ENTROPY_KEEPS = 1e-100, 1e-3
ON_ATOMS = Outline(0.0, np.inf, 1.0, 1.0, True)


class Outlines:
    """The sets' outlines, as arrays over the variables (the bounds) or the blocks (the rest)."""

    def __init__(self, product: Product, stored: np.ndarray) -> None:
        outlines = [kind.set._outline or Outline() for kind in product.kinds]
        lower, upper, power, radius, exact = zip(*outlines)
        self.lower, self.upper = product.spread(lower), product.spread(upper)
        self.power = np.where(stored, ON_ATOMS.power, product.each(power))
        self.radius = np.where(stored, ON_ATOMS.radius, product.each(radius))
        self.exact = stored | product.each(exact, bool)
        self.plain = ~stored
        self.projected = product.each([kind.set._outline is None for kind in product.kinds], bool)
        self.projected &= self.plain

    def smooth_at(self, product: Product, x: np.ndarray) -> np.ndarray:
        """Return which blocks a Newton step can move: not those on a boundary that has no form."""
        if not self.projected.any():
            return self.plain
        return self.plain & (~self.projected | (product.violations(x, self.projected) < -TIGHT))


class Variables(NamedTuple):
    block: np.ndarray
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    slope: np.ndarray  # The penalty's derivative.
    bend: np.ndarray  # Its Hessian is diag(bend) − radial radialᵀ, block by block.
    radial: np.ndarray


class Face:
    """The face of the blocks with atoms, and of those among the others that are `movable`.

    Attributes:
        entries, slots: The free entries of x, and the atoms' slots; variables are in that order.
        basis: For each variable, a row with the change of x.
        tight: Whether each block's constraint holds with equality.
    """

    def __init__(
        self, product: Product, outlines: Outlines, atoms: Atoms, x: np.ndarray, movable: np.ndarray
    ) -> None:
        self.product, self.outlines = product, outlines
        entries = self._free_entries(x, movable)
        weights, basis = self._free_weights(atoms)
        self.variables = Variables(*map(np.concatenate, zip(entries, weights)))
        count = len(self.entries)
        units = (np.ones(count), self.entries, np.arange(count + 1))
        self.basis = sparse.csr_array(units, shape=(count, product.size))
        if len(self.slots):
            self.basis = sparse.csr_array(sparse.vstack([self.basis, basis]))
        block = self.variables.block
        self.power, self.radius = outlines.power[block], outlines.radius[block]

    def __len__(self) -> int:
        return len(self.variables.value)

    def _free_entries(self, x: np.ndarray, movable: np.ndarray) -> Variables:
        product, outlines = self.product, self.outlines
        l1, group, ridge, entropy = product.weights
        nonzero = np.flatnonzero(x)
        owner = product.owner[nonzero]
        shares = np.abs(x[nonzero] / outlines.radius[owner]) ** outlines.power[owner]
        self.load = np.where(outlines.plain, np.bincount(owner, shares, len(product)), 1.0)
        self.tight = outlines.exact | (self.load > 1 - TIGHT)
        length = np.sqrt(np.bincount(owner, x[nonzero] ** 2, len(product)))
        kinked = (l1 > 0) | (self.tight & (outlines.power < 2))
        awake = movable & ((group == 0) | (length > 0))
        free = awake[product.owner] & (outlines.lower < x) & (x < outlines.upper)
        free &= ~(kinked | (entropy > 0))[product.owner] | (np.abs(x) > ENTROPY_FLOOR)
        alone = outlines.exact & (np.bincount(product.owner[free], minlength=len(product)) == 1)
        self.entries = np.flatnonzero(free & ~alone[product.owner])

        block, value = product.owner[self.entries], x[self.entries]
        lower, upper = outlines.lower[self.entries], outlines.upper[self.entries]
        lower = np.where(kinked[block] & (value > 0), np.maximum(lower, 0.0), lower)
        upper = np.where(kinked[block] & (value < 0), np.minimum(upper, 0.0), upper)
        lower = np.where(entropy[block] > 0, np.maximum(lower, ENTROPY_KEEPS * value), lower)
        length = np.where(length > 0, length, 1.0)[block]
        pull, positive = group[block] / length, np.where(entropy[block] > 0, value, 1.0)
        slope = l1[block] * np.sign(value) + (pull + ridge[block]) * value
        slope += entropy[block] * (np.log(positive) + 1)
        bend = pull + ridge[block] + entropy[block] / positive
        return Variables(block, value, lower, upper, slope, bend, np.sqrt(pull) * value / length)

    def _free_weights(self, atoms: Atoms) -> tuple[Variables, sparse.csr_array | None]:
        stores, product = atoms.stores, self.product
        block = np.repeat(np.arange(len(stores)), stores["count"])
        slots = ranges(stores["slot"], stores["count"])
        used = atoms.weights[slots] > 0
        used &= np.bincount(block[used], minlength=len(stores))[block] > 1
        block, self.slots = block[used], slots[used]
        zeros = np.zeros(len(block))
        weights, penalties = atoms.weights[self.slots], atoms.penalties[self.slots]
        variables = Variables(block, weights, zeros, zeros + np.inf, penalties, zeros, zeros)
        if not len(block):
            return variables, None
        sizes = product.sizes[block]
        offsets = stores["offset"][block] + (self.slots - stores["slot"][block]) * sizes
        values, columns = (
            atoms.vectors[ranges(offsets, sizes)],
            ranges(product.starts[block], sizes),
        )
        rows = (values, columns, np.concatenate([[0], np.cumsum(sizes)]))
        basis = sparse.csr_array(rows, shape=(len(block), product.size))
        basis.eliminate_zeros()
        return variables, basis

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return for each variable the sum of these values over its block."""
        return np.bincount(self.variables.block, values)[self.variables.block]

    def unit(self, vector: np.ndarray) -> np.ndarray:
        """Scale each block's part to length 1, unless it is zero."""
        lengths = np.sqrt(self.sums(vector * vector))
        return vector / np.where(lengths > 0, lengths, 1.0)

    def lean(self, gradient: np.ndarray) -> None:
        """Take f's gradient, and find the constraints that bind: those that it presses against.

        This sets their `normal`, the `slope` of μ within them, and the diagonal `bend` of the
        penalties and the constraints together.
        """
        variables = self.variables
        block, value, slope = variables.block, variables.value, gradient + variables.slope
        sizes = np.abs(value / self.radius)
        normal = np.where(self.tight[block], np.sign(value) * sizes ** (self.power - 1), 0.0)
        lengths = self.sums(normal * normal)
        price = -self.sums(normal * slope) / np.where(lengths > 0, lengths, 1.0)
        self.binds = (lengths > 0) & (self.outlines.exact[block] | (price > 0))
        self.gradient, self.normal, self.bend = gradient, normal * self.binds, variables.bend.copy()
        self.slope = slope + price * self.normal
        curved = self.binds & (self.power > 1)
        power, radius = self.power[curved], self.radius[curved]
        self.bend[curved] += price[curved] * (power - 1) * sizes[curved] ** (power - 2) / radius

    def times(self, vector: np.ndarray) -> np.ndarray:
        """Multiply by the Hessian of the penalties and the constraints."""
        radial = self.variables.radial
        return self.bend * vector - (radial * self.sums(radial * vector) if radial.any() else 0.0)

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Clip values to their bounds, and scale each block's back to its constraint.

        A block for which that fails stays where it was.
        """
        block, value, lower, upper = self.variables[:4]
        if self.variables.radial.any():  # A group that would pass through zero stops there.
            values = np.where(self.sums(self.variables.radial * values) < 0, 0.0, values)
        values = np.clip(values, lower, upper)
        before, now = (self.sums(np.abs(u / self.radius) ** self.power) for u in (value, values))
        room = np.maximum(before + (1 - self.load[block]), 0.0)
        scaled = self.binds | (now > room)
        values[scaled] *= (room[scaled] / now[scaled]) ** (1 / self.power[scaled])
        inside = np.clip(values, lower, upper)
        failed = self.sums(~(np.abs(values - inside) <= 1e-14 * np.abs(values))) > 0
        return np.where(failed, value, inside)
