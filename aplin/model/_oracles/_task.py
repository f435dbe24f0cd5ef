"""What a compiled oracle is asked. It is called by address, so one cycle serves all sets."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import extending, types

from .._linking import INLINE, emit_call, entry_point


class Task(NamedTuple):
    """Minimise ⟨cost, y⟩ + ½ Σ curvatureⱼ yⱼ² + l1 |y|₁ + group |y|₂ + entropy Σ yⱼ log yⱼ.

    On a set, this is (14). The curvature comes from a ridge, from a proximal step, or from both.
    """

    data: np.ndarray  # The set's parameters.
    l1: float
    group: float
    entropy: float
    cost: np.ndarray
    curvature: np.ndarray  # Positive, or empty for none.
    answer: np.ndarray  # Takes y.
    work: np.ndarray  # Scratch, as long as `cost`.
    inner: int  # For an oracle that is built on another: that one's address.


Oracle = Callable[[Task], None]
_by_address: dict[int, Oracle] = {}


@functools.cache
def address_of(oracle: Any) -> int:
    """Compile an oracle, or load it from the cache, and return its address in this process."""
    address = id(oracle)
    if not numba.config.DISABLE_JIT:
        array = np.empty(0)
        task = numba.typeof(Task(array, 0.0, 0.0, 0.0, array, array, array, array, 0))
        address = entry_point(oracle, (task,), types.none)
    _by_address[address] = oracle
    return address


def call_oracle(address: int, task: Task) -> None:
    _by_address[address](task)


@extending.intrinsic
def _call_address(typing_context: Any, address: Any, task: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_call(context, builder, args[0], types.none(task), args[1:])

    return types.void(types.int64, task), generate


@extending.overload(call_oracle, jit_options=INLINE, strict=False)
def _compile_call_oracle(address: Any, task: Any) -> Any:
    return lambda address, task: _call_address(address, task)
