"""The two vector operations of pricing, which relax shortcuts for `LANES` origins at once.

`label` (float64) and `via` (uint32) are contiguous, of shape (vertices, LANES). The compiled forms
are written as vectors, because LLVM cannot prove that two rows of one array do not overlap. With
bounds checking on, the plain forms are compiled in their place.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

#: Origins searched together. Their labels at a vertex fill two cache lines.
LANES = 16

_INLINE = {"jit_options": {"_nrt": False, "forceinline": True}, "strict": False}
_WORD, _LONG, _REAL = ir.IntType(32), ir.IntType(64), ir.DoubleType()


def push(label: Any, via: Any, upper: Any, weight: Any, low: Any, edges: Any) -> None:
    """Offer the labels of `low` to the upper ends of its `edges`, a pair of begin and end."""
    for edge in range(edges[0], edges[1]):
        for lane in range(LANES):
            offered = label[low, lane] + weight[2 * edge]
            if offered < label[upper[edge], lane]:
                label[upper[edge], lane], via[upper[edge], lane] = offered, 2 * edge


def pull(label: Any, via: Any, upper: Any, weight: Any, low: Any, edges: Any, own: Any) -> None:
    """Give `low` the best that those upper ends offer, counting its `own` labels if it has any."""
    for lane in range(LANES):
        if not own:
            label[low, lane] = np.inf
        for edge in range(edges[0], edges[1]):
            offered = label[upper[edge], lane] + weight[2 * edge + 1]
            if offered < label[low, lane]:
                label[low, lane], via[low, lane] = offered, 2 * edge + 1


class _Writer:
    """Writes LLVM's code for the arguments that `push` and `pull` share."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.builder = builder
        self.labels, self.vias, self.upper, self.weight = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:4], args)
        )
        self.low = args[4]
        self.begin, self.end = cgutils.unpack_tuple(builder, args[5])

    def rows(self, vertex: Any) -> list[Any]:
        build = self.builder
        return [
            build.gep(build.bitcast(data, ir.VectorType(kind, LANES).as_pointer()), [vertex])
            for data, kind in ((self.labels, _REAL), (self.vias, _WORD))
        ]

    def load(self, rows: list[Any]) -> list[Any]:
        return [self.builder.load(row, align=4) for row in rows]

    def store(self, values: list[Any], rows: list[Any]) -> None:
        for value, row in zip(values, rows):
            self.builder.store(value, row, align=4)

    def spread(self, value: Any) -> Any:
        empty = ir.Constant(ir.VectorType(value.type, LANES), None)
        one = self.builder.insert_element(empty, value, _WORD(0))
        return self.builder.shuffle_vector(one, empty, ir.VectorType(_WORD, LANES)(None))

    def relax(self, rows: list[Any], reached: Any, edge: Any, descending: int) -> None:
        """Improve the labels and shortcuts in `rows` by going on from the labels `reached`."""
        build, held = self.builder, self.load(rows)
        shortcut = build.add(build.add(edge, edge), _LONG(descending))
        offered = build.fadd(reached, self.spread(build.load(build.gep(self.weight, [shortcut]))))
        falls = build.fcmp_ordered("<", offered, held[0])
        found = offered, self.spread(build.trunc(shortcut, _WORD))
        self.store([build.select(falls, new, old) for new, old in zip(found, held)], rows)

    def each_edge(self, body: Any) -> None:
        """Call `body(edge, rows of its upper end)` in a loop."""
        build = self.builder
        with cgutils.for_range(build, self.end, start=self.begin, intp=_LONG) as loop:
            upper = build.zext(build.load(build.gep(self.upper, [loop.index])), _LONG)
            body(loop.index, self.rows(upper))


@extending.intrinsic
def _push(context: Any, label: Any, via: Any, upper: Any, weight: Any, low: Any, edges: Any) -> Any:
    def generate(*call: Any) -> None:
        code = _Writer(*call)
        reached = code.load(code.rows(code.low))[0]
        code.each_edge(lambda edge, rows: code.relax(rows, reached, edge, 0))

    return types.void(label, via, upper, weight, types.int64, edges), generate


@extending.intrinsic
def _pull(
    context: Any, label: Any, via: Any, upper: Any, weight: Any, low: Any, edges: Any, own: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        code = _Writer(context, builder, signature, args)
        target = code.rows(code.low)
        labels, vias = code.load(target)
        labels = builder.select(args[6], labels, code.spread(_REAL(np.inf)))
        # These stay in registers through the loop, so that no store waits for the one before.
        best = [cgutils.alloca_once_value(builder, value) for value in (labels, vias)]
        code.each_edge(lambda edge, rows: code.relax(best, code.load(rows)[0], edge, 1))
        code.store(code.load(best), target)

    return types.void(label, via, upper, weight, types.int64, edges, types.boolean), generate


@extending.overload(push, **_INLINE)
def _compile_push(*args: Any) -> Any:
    return push if numba.config.BOUNDSCHECK else lambda *args: _push(*args)


@extending.overload(pull, **_INLINE)
def _compile_pull(*args: Any) -> Any:
    return pull if numba.config.BOUNDSCHECK else lambda *args: _pull(*args)


def empty_rows(count: int, dtype: type) -> np.ndarray:
    """Return `count` rows of lanes that begin on a cache line, so that no load straddles two."""
    size = count * LANES * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(count, LANES)
