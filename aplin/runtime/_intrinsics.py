"""Two things that compiled code needs and numba does not offer. Both also run as plain Python."""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

_INLINE = {"_nrt": False, "forceinline": True}


def call_python(address: int, argument: int) -> int:
    """Call a Python function of one integer that returns an integer, given as `id(function)`.

    The caller keeps the function alive. Its exceptions, and those of signal handlers, pass through
    the compiled code. Unlike numba's `objmode`, this compiles nothing in a second process.
    """
    return int(ctypes.cast(int(address), ctypes.py_object).value(int(argument)))


def prefetch(array: np.ndarray, index: int) -> None:
    """Start loading `array.flat[index]` of a contiguous array. Any index is harmless."""


@extending.intrinsic
def _call_python(typing_context: Any, address: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        boxed = python.long_from_longlong(args[1])
        answer = python.call_function_objargs(builder.inttoptr(args[0], python.pyobj), [boxed])
        python.decref(boxed)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            python.gil_release(gil)
            context.call_conv.return_exc(builder)
        value = python.long_as_longlong(answer)
        python.decref(answer)
        failed = python.c_api_error()
        python.gil_release(gil)
        with cgutils.if_unlikely(builder, failed):
            context.call_conv.return_exc(builder)
        return value

    return types.int64(types.int64, types.int64), generate


@extending.intrinsic
def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        pointer = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        read, keep_close, is_data = word(0), word(3), word(1)
        builder.call(hint, [pointer, read, keep_close, is_data])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


@extending.overload(call_python, jit_options=_INLINE, strict=False)
def _compile_call_python(address: Any, argument: Any) -> Any:
    return lambda address, argument: _call_python(address, argument)


@extending.overload(prefetch, jit_options=_INLINE, strict=False)
def _compile_prefetch(array: Any, index: Any) -> Any:
    return lambda array, index: _prefetch(array, index)
