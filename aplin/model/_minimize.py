"""`minimize`: check the model, and hand it to the engine."""

import dataclasses
import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._checks import check_choice, check_count
from .._errors import InputError
from ..engine._options import Options
from ..engine._stages import solve
from ..engine._threshold import ThresholdRule
from ..runtime._checkpoint import Checkpoint
from ._penalties import Penalty
from ._problem._composite import Composite, Stepping
from ._product import Product, read_product
from ._result import Iterate, MinimizeResult, layout
from ._sets._base import Set
from ._smooth._callables import Functions
from ._smooth._terms import Term
from ._steps._directions import DIRECTIONS
from ._steps._rules import StepRule, encode


def minimize(
    f: Term | Callable[[np.ndarray], Any],
    blocks: Set | Iterable[Set],
    *,
    penalty: Penalty | Iterable[Penalty | None] | None = None,
    jac: Callable[[np.ndarray], Any] | bool | None = None,
    block_jac: Callable[[np.ndarray, int], Any] | None = None,
    x0: Any = None,
    tol: float = 1e-6,
    method: str = "corrective",
    step: StepRule | None = None,
    direction: str | None = None,
    group_size: int | None = None,
    order: str | None = None,
    threshold: ThresholdRule | None = None,
    check_every: int | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Any], Any] | None = None,
    verbose: bool = False,
    n_jobs: int | None = None,
    random_state: Any = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | Checkpoint | None = None,
) -> MinimizeResult:
    """Minimise f(x) + Σ hᵢ(xᵢ) with each block xᵢ in its own set.

    Args:
        f: `Quadratic`, `LeastSquares`, `Logistic` or a sum of them; or a function of the flat x.
        blocks: The sets, in the order of their variables in x.
        penalty: hᵢ: one for all blocks, or a list with None where there is none.
        jac: For a function f, its gradient `jac(x)`; or True if f returns (value, gradient).
        block_jac: For a function f, `block_jac(x, i)`, the part of its gradient in block i.
        x0: A feasible start, flat or by block.
        tol: The gap at which to stop. It is absolute; for convex f it bounds the error of `fun`.
        method: "corrective", "adaptive" (the paper's), "full" (the classical conditional gradient
            method) or "random" (shuffled blocks, no threshold).
        step: `Armijo`, `DerivativeRule`, `Lipschitz` or `LineSearch`.
        direction: "toward" the oracle's answer, "pairwise", "away" or "proximal".
        group_size: Step on this many consecutive blocks at once.
        order: "cyclic", "shuffled" or "greedy".
        threshold: `GeometricThreshold` or `GapThreshold`, the rule for δ.
        check_every: Compute the whole gap after at most this many steps.
        max_iter: The most steps.
        time_limit: Seconds.
        callback: Called at each computation of the gap, with a `Stage` that also has `x`. If it
            returns True, the solve ends.
        verbose: Print the stages.
        n_jobs: Threads for pricing; -1 is every core.
        random_state: The seed for shuffling.
        client: A `distributed.Client`, to price on its workers.
        checkpoint: A path or a `Checkpoint`, to save the solve and to resume it.

    Raises:
        InputError: For bad input, or if a function of yours returns something wrong.
    """
    check_count("max_iter", max_iter, low=0)
    options = Options(
        tol=tol,
        method=method,
        max_steps=max_iter,
        time_limit=time_limit,
        callback=callback,
        verbose=verbose,
        n_jobs=n_jobs,
        random_state=random_state,
        client=client,
        checkpoint=checkpoint,
        threshold=threshold,
        order=order,
        check_every=check_every,
    )
    stepping = Stepping(step, direction, group_size)
    _check_stepping(stepping, options)
    product = read_product(blocks, penalty)
    smooth = read_smooth(f, jac, block_jac, product)
    x = product.start() if x0 is None else product.flatten("x0", x0)
    if x0 is not None:
        product.require_feasible("x0", x)
    problem = Composite(smooth, product, x, stepping, options)
    if callback:
        options = dataclasses.replace(
            options, callback=lambda stage: callback(Iterate(**vars(stage), x=x.copy()))
        )
    result = solve(problem, options)
    return MinimizeResult(
        **vars(result),
        x=x,
        fun=problem.value,
        block_gaps=np.maximum(problem.prices.gaps, 0.0),
        _layout=layout(product, dict(problem.state())),
    )


def _check_stepping(stepping: Stepping, options: Options) -> None:
    if stepping.rule is not None:
        encode(stepping.rule)
    if stepping.direction is not None:
        check_choice("direction", stepping.direction, DIRECTIONS)
    check_count("group_size", stepping.group_size, low=1)
    if options.method == "full" and (stepping.group_size or options.order or options.threshold):
        raise InputError(
            'method="full" moves all blocks at once: leave out group_size, order and threshold'
        )


def read_smooth(f: Any, jac: Any, block_jac: Any, product: Product) -> Term | Functions:
    """Check the arguments `f`, `jac` and `block_jac`."""
    jac = None if jac is False else jac
    if isinstance(f, Term):
        if jac is not None or block_jac is not None:
            raise InputError(f"f is {f!r}, which has its own gradient: leave out jac and block_jac")
        if f._size != product.size:
            raise InputError(
                f"f has {f._size} variables and the blocks have {product.size}: make them agree"
            )
        return f
    if not callable(f):
        raise InputError(
            f"f is a {type(f).__name__}: give aplin.Quadratic, aplin.LeastSquares, aplin.Logistic, "
            "a sum of them, or a function"
        )
    if jac is None and block_jac is None:
        raise InputError("f is a function, so its gradient is needed: give jac or block_jac")
    if not (jac is None or jac is True or callable(jac)):
        raise InputError(f"jac is {jac!r}: give a function, or True if f returns its gradient too")
    if not (block_jac is None or callable(block_jac)):
        raise InputError(f"block_jac is {block_jac!r}: give a function of x and a block's index")
    return Functions(f, jac, block_jac, product)
