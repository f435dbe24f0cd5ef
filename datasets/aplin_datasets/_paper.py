"""The test problems of §7 of Konnov's paper."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import aplin

#: P is dense, and takes 3.2 GB at this size.
MAX_VARIABLES = 20_000
#: τ of f₂.
SHIFT = 5.0


class PaperProblem(NamedTuple):
    """Solve it by `aplin.minimize(problem.f, problem.blocks, jac=problem.jac)`.

    Attributes:
        f: f₁(x) = ½xᵀPx − qᵀx as an `aplin.Quadratic`, or f₁ + f₂ as a function.
        blocks: The simplices.
        jac: The gradient of f₁ + f₂; None for f₁.
        P: The matrix of f₁.
        q: The vector of f₁.
    """

    f: Any
    blocks: list[Any]
    jac: Callable[[np.ndarray], np.ndarray] | None
    P: np.ndarray
    q: np.ndarray


def make_paper_problem(n_variables: int, n_blocks: int, *, series: int = 1) -> PaperProblem:
    """Return the paper's problem with N variables in n simplices of equal size.

    Series 1 is the quadratic f₁ of Table 1. Series 2, of Table 2, adds f₂(x) = 1 / (cᵀx + 5).
    """
    whole = all(isinstance(n, numbers.Integral) and n > 0 for n in (n_variables, n_blocks))
    if not whole or n_variables % n_blocks or n_variables > MAX_VARIABLES:
        raise aplin.InputError(
            f"{n_variables!r} variables in {n_blocks!r} blocks: give positive integers, the first "
            f"a multiple of the second and at most {MAX_VARIABLES}"
        )
    if series not in (1, 2):
        raise aplin.InputError(f"series is {series!r}: choose 1 or 2")
    index = np.arange(1.0, n_variables + 1)
    P = np.triu(np.outer(np.sin(index), np.cos(index)), 1)
    P += P.T
    np.fill_diagonal(P, np.abs(P).sum(axis=1) + 1)
    q, c = np.sin(index) / index, 2 + np.sin(index)
    blocks = [aplin.Simplex(n_variables // n_blocks)] * n_blocks
    if series == 1:
        return PaperProblem(aplin.Quadratic(P, -q), blocks, None, P, q)

    def f(x: np.ndarray) -> float:
        return float(x @ P @ x / 2 - q @ x + 1 / (c @ x + SHIFT))

    def jac(x: np.ndarray) -> np.ndarray:
        return P @ x - q - c / (c @ x + SHIFT) ** 2

    return PaperProblem(f, blocks, jac, P, q)
