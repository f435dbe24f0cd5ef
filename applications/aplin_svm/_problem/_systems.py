"""The Newton system of a joint step, in the form that is cheapest for the working set.

Let Z hold the working points, each times its sign and with a last feature for the intercept. Mass
moves among a set's vertices by P × force, where P = diag(e) − ee'/Σe for each vertex's ease e. The
unknown is the change of `weights`, whose last entry is the intercept's: it solves a system in
stiffness + Z'PZ.
"""

import numpy as np
from scipy.linalg import lapack

from aplin.runtime import kernel

from ._rows import SparseRows, combine_rows, score_rows


@kernel
def weigh_rows(
    features: np.ndarray, blocks: np.ndarray, ease: np.ndarray, mean: np.ndarray, out: np.ndarray
) -> None:
    """Write rows whose Gram matrix is Z'PZ: each set's weighted scatter about its mean.

    The slack counts as a point at 0. Subtracting the mean first avoids the cancellation of the
    textbook formula, whose weights span twenty orders of magnitude near the end.
    """
    count, width = features.shape
    for index in range(len(blocks)):
        first, stop = blocks[index]["first"], blocks[index]["stop"]
        total = 0.0
        for row in range(first, stop):
            total += ease[row]
        kept = np.sqrt(ease[count + index] / (total + ease[count + index]))
        if stop - first == 1:
            scale = np.sqrt(total) * kept
            for k in range(width):
                out[first, k] = scale * features[first, k]
            continue
        for k in range(width):
            mean[k] = 0.0
        for row in range(first, stop):
            share = ease[row] / total
            for k in range(width):
                mean[k] += share * features[row, k]
        for row in range(first, stop):
            scale = np.sqrt(ease[row])
            for k in range(width):
                out[row, k] = scale * ((features[row, k] - mean[k]) + kept * mean[k])


@kernel
def add_squares(rows: SparseRows, chosen: np.ndarray, ease: np.ndarray, out: np.ndarray) -> None:
    """Add the lower triangle of Z'PZ for sets of one sparse point."""
    last = out[len(out) - 1]
    for k in range(len(chosen)):
        first, stop = rows.starts[chosen[k]], rows.starts[chosen[k] + 1]
        values, columns = rows.values[first:stop], rows.columns[first:stop]
        for left in range(len(values)):
            amount, line = ease[k] * values[left], out[columns[left]]
            last[columns[left]] += amount
            for right in range(left + 1):
                line[columns[right]] += amount * values[right]
        last[len(last) - 1] += ease[k]


def _single_ease(ease: np.ndarray) -> np.ndarray:
    """Return P for sets of one point, where it is diagonal."""
    point, slack = ease.reshape(2, -1)
    return point * slack / (point + slack)


def _cholesky(matrix: np.ndarray) -> np.ndarray | None:
    """Factorise in place, from the lower triangle."""
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
    return None if failed else factor


class FeatureSystem:
    """A system in the size of the features.

    Args:
        features: A row for each point, whose products are the kernel's values.
        penalty: The weight of ½(Σαy)², or 0 without an intercept.
    """

    def __init__(self, features: np.ndarray, signs: np.ndarray, penalty: float) -> None:
        self._set_size(features.shape[1], penalty)
        self.features = np.empty((len(features), self.size))
        np.multiply(features, signs[:, None], out=self.features[:, :-1])
        self.features[:, -1] = signs if penalty else 0.0
        self._weighted = np.empty_like(self.features)

    def _set_size(self, width: int, penalty: float) -> None:
        self.size = width + 1
        self.stiffness = np.append(np.ones(width), 1 / (penalty or 1.0))

    def slopes(self, weights: np.ndarray) -> np.ndarray:
        return self.features @ weights

    def _combine(self, mass: np.ndarray) -> np.ndarray:
        return mass @ self.features

    def scatter(self, blocks: np.ndarray, ease: np.ndarray) -> np.ndarray:
        """Return Z'PZ, or at least its lower triangle."""
        weigh_rows(self.features, blocks, ease, np.empty(self.size), self._weighted)
        return self._weighted.T @ self._weighted

    def factorise(self, blocks: np.ndarray, ease: np.ndarray) -> bool:
        matrix = self.scatter(blocks, ease)
        matrix.flat[:: self.size + 1] += self.stiffness
        self._factor = _cholesky(matrix)
        return self._factor is not None

    def solve(self, moved: np.ndarray, weights: np.ndarray, imbalance: float) -> np.ndarray:
        """Return the change of `weights` after which they match the mass that will have moved."""
        error = self._combine(moved) - self.stiffness * weights
        error[-1] += imbalance
        return lapack.dpotrs(self._factor, error)[0]


class SparseSystem(FeatureSystem):
    """The same for sets of one sparse point, at the cost of their non-zeros."""

    def __init__(
        self, rows: SparseRows, chosen: np.ndarray, width: int, signs: np.ndarray, penalty: float
    ) -> None:
        self._set_size(width, penalty)
        self.rows, self.chosen, self.signs, self.bias = rows, chosen, signs, float(penalty > 0)

    def slopes(self, weights: np.ndarray) -> np.ndarray:
        scores = np.empty(len(self.chosen))
        score_rows(self.rows, self.chosen, weights, scores)
        return self.signs * (scores + self.bias * weights[-1])

    def _combine(self, mass: np.ndarray) -> np.ndarray:
        sums, amounts = np.zeros((2, self.size)), mass * self.signs
        combine_rows(self.rows, self.chosen, amounts, sums)
        sums[0, -1] = self.bias * amounts.sum()
        return sums.sum(axis=0)

    def scatter(self, blocks: np.ndarray, ease: np.ndarray) -> np.ndarray:
        matrix = np.zeros((self.size, self.size))
        add_squares(self.rows, self.chosen, _single_ease(ease), matrix)
        matrix[-1] *= self.bias
        return matrix


class PointSystem:
    """A system in the size of the points, for sets of one. `weights` are coefficients of points."""

    def __init__(self, gram: np.ndarray, signs: np.ndarray, penalty: float) -> None:
        gram *= signs
        gram *= signs[:, None]
        self.gram, self.size = gram, len(gram) + 1
        self.bias, self.stiffness = signs * (penalty > 0), 1 / (penalty or 1.0)
        self._matrix = np.empty_like(gram)

    def slopes(self, weights: np.ndarray) -> np.ndarray:
        return self.gram @ weights[:-1] + self.bias * weights[-1]

    def factorise(self, blocks: np.ndarray, ease: np.ndarray) -> bool:
        self._ease, self._matrix[:] = _single_ease(ease), self.gram
        self._matrix.flat[:: self.size] += 1 / self._ease
        self._factor = _cholesky(self._matrix)
        if self._factor is not None:
            self._response = lapack.dpotrs(self._factor, self.bias)[0]
        return self._factor is not None

    def solve(self, moved: np.ndarray, weights: np.ndarray, imbalance: float) -> np.ndarray:
        change = lapack.dpotrs(self._factor, (moved - weights[:-1]) / self._ease)[0]
        error = imbalance + self.bias @ (weights[:-1] + change) - self.stiffness * weights[-1]
        shift = error / (self.stiffness + self.bias @ self._response)
        return np.append(change - shift * self._response, shift)


System = FeatureSystem | PointSystem


def gram_system(gram: np.ndarray, signs: np.ndarray, penalty: float, single: bool) -> System:
    """Return the system of points that are known by their products. `gram` is overwritten."""
    if single:
        return PointSystem(gram, signs, penalty)
    factor, pivots, rank, _ = lapack.dpstrf(gram.T, lower=True, overwrite_a=True)
    features = np.zeros((len(gram), max(rank, 1)))
    features[pivots - 1, :rank] = np.tril(factor[:, :rank])
    return FeatureSystem(features, signs, penalty)
