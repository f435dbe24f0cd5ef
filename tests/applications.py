"""One small solve for each application, behind one face."""

from typing import NamedTuple

import numpy as np


class Answer(NamedTuple):
    point: np.ndarray
    objective: float
    gap: float
    status: str
    history: list


def _answer(point, objective, result):
    return Answer(np.asarray(point), objective, result.gap, result.status, result.history)


def traffic(**options):
    from aplin_datasets import make_city
    from aplin_traffic import assign

    result = assign(*make_city(600, 40), **options)
    return _answer(result.links["flow"], result.objective, result)


def svm(**options):
    from aplin_datasets import make_sets
    from aplin_svm import SetSVC

    model = SetSVC(C=0.1, **options).fit(*make_sets(300, separation=2.0))
    return Answer(model.coef_, model.objective_, model.gap_, model.status_, model.history_)


def lp(**options):
    from aplin_blocklp import solve
    from aplin_datasets import make_production_lp

    result = solve(make_production_lp(150, 3), **options)
    return _answer(result.x, result.objective, result)


def minimize(**options):
    import aplin

    rng = np.random.default_rng(0)
    f = aplin.LeastSquares(rng.normal(size=(90, 60)), rng.normal(size=90))
    result = aplin.minimize(f, [aplin.Simplex(5)] * 12, **options)
    return _answer(result.x, result.fun, result)


APPLICATIONS = [traffic, svm, lp, minimize]
