"""`memcpy` for kernels. A compiled loop copies runs of some dozen items one by one."""

from typing import Any

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils


def copy_run(source: np.ndarray, begin: int, target: np.ndarray, at: int, size: int) -> None:
    """Copy `size` items between two contiguous arrays of one type that do not overlap."""
    for k in range(size):
        target[at + k] = source[begin + k]


@extending.intrinsic
def _copy_run(context: Any, source: Any, begin: Any, target: Any, at: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def address(k: int) -> Any:
            data = context.make_array(signature.args[k])(context, builder, args[k]).data
            return builder.gep(data, [args[k + 1]])

        cgutils.raw_memcpy(builder, address(2), address(0), args[4], source.dtype.bitwidth // 8)

    return types.void(source, types.int64, target, types.int64, types.int64), generate


@extending.overload(copy_run, jit_options={"_nrt": False, "forceinline": True}, strict=False)
def _compile_copy_run(*args: Any) -> Any:
    return copy_run if numba.config.BOUNDSCHECK else lambda *args: _copy_run(*args)
