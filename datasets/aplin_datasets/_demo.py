"""The three parts of `aplin demo`. Each prints its answer, and returns whether it converged."""

import numpy as np
from scipy import ndimage
from sklearn.datasets import load_digits

from aplin_blocklp import solve
from aplin_svm import SetSVC
from aplin_traffic import assign

from ._cities import make_city
from ._lps import make_production_lp

#: How far a digit is moved, in pixels, to make the other points of its set.
SHIFTS = ((0, 0), (0.25, 0), (-0.25, 0), (0, 0.25), (0, -0.25))


def _report(problem: str, answer: str, status: str, gap: float) -> bool:
    print(f"{problem}\n  {answer}\n  {status}: certified gap {gap:.1e}", flush=True)
    return status == "converged"


def city() -> bool:
    result = assign(*make_city(), tol=1e-12)
    pairs = result.pairs
    trips = pairs["demand"].sum()
    return _report(
        f"Traffic: a city of {len(result.links):,} links and {len(pairs):,} pairs of zones",
        f"{trips:,.0f} trips take {pairs['demand'] @ pairs['cost'] / trips:.2f} minutes on average",
        result.status,
        result.gap,
    )


def digits() -> bool:
    data = load_digits()
    moved = [ndimage.shift(data.images / 16, (0, *shift), order=1) for shift in SHIFTS]
    sets = np.stack(moved, axis=1).reshape(len(data.target), len(SHIFTS), -1)
    train = np.arange(len(sets)) % 4 != 0
    model = SetSVC().fit(sets[train], data.target[train])
    accuracy = model.score(sets[~train], data.target[~train])
    return _report(
        f"Set SVM: {train.sum():,} of scikit-learn's digits, each with four shifted copies",
        f"{accuracy:.1%} of {(~train).sum()} other digits are classified correctly",
        model.status_,
        model.gap_,
    )


def production() -> bool:
    plants, resources = 1000, 20
    result = solve(make_production_lp(plants, resources))
    return _report(
        f"Block LP: {plants:,} plants that share {resources} resources",
        f"a profit of {result.objective:,.2f}, and no plan makes more than {result.bound:,.2f}",
        result.status,
        result.gap,
    )
