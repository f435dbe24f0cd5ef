"""The one vector operation of pricing: relax an arc for `LANES` origins at once."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

#: Origins searched together. Their labels at a vertex fill two cache lines.
LANES = 16


def relax(
    label: np.ndarray, via: np.ndarray, head: int, tail: int, weight: float, arc: Any
) -> None:
    """Lower the labels of `head` to those of `tail` plus `weight`, noting `arc` where they fall.

    `label` (float64) and `via` (uint32) are contiguous, of shape (vertices, LANES).
    """
    offered = label[tail] + weight
    via[head, offered < label[head]] = arc
    label[head] = np.minimum(label[head], offered)


@extending.intrinsic
def _relax(context: Any, label: Any, via: Any, head: Any, tail: Any, weight: Any, arc: Any) -> Any:
    # Written as vectors, because LLVM cannot prove that two rows of one array do not overlap.
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def row(which: int, index: Any, element: Any) -> Any:
            data = context.make_array(signature.args[which])(context, builder, args[which]).data
            rows = builder.bitcast(data, ir.VectorType(element, LANES).as_pointer())
            return builder.gep(rows, [index])

        def spread(value: Any) -> Any:
            empty = ir.Constant(ir.VectorType(value.type, LANES), None)
            zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
            one = builder.insert_element(empty, value, ir.IntType(32)(0))
            return builder.shuffle_vector(one, empty, zeros)

        labels, arcs = row(0, args[2], ir.DoubleType()), row(1, args[2], ir.IntType(32))
        held = builder.load(labels, align=8)
        reached = builder.load(row(0, args[3], ir.DoubleType()), align=8)
        offered = builder.fadd(reached, spread(args[4]))
        falls = builder.fcmp_ordered("<", offered, held)
        noted = builder.select(falls, spread(args[5]), builder.load(arcs, align=4))
        builder.store(builder.select(falls, offered, held), labels, align=8)
        builder.store(noted, arcs, align=4)
        return context.get_dummy_value()

    return types.void(label, via, types.int64, types.int64, types.float64, types.uint32), generate


@extending.overload(relax, jit_options={"_nrt": False, "forceinline": True}, strict=False)
def _compile_relax(label: Any, via: Any, head: Any, tail: Any, weight: Any, arc: Any) -> Any:
    return lambda label, via, head, tail, weight, arc: _relax(label, via, head, tail, weight, arc)


def empty_rows(count: int, dtype: type) -> np.ndarray:
    """Return `count` rows of lanes that begin on a cache line, so that no load straddles two."""
    size = count * LANES * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    skip = -raw.__array_interface__["data"][0] % 64
    return raw[skip : skip + size].view(dtype).reshape(count, LANES)
