"""Calls between compiled functions by address.

numba copies a callee into each caller and optimises it again, so the cycle would compile every
set, rule and term several times over. Called by address, each is compiled and cached alone, and
only once a solve reaches it.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from ..runtime._compile import kernel

Function = TypeVar("Function", bound=Callable[..., Any])
RETURNS = {None: types.none, bool: types.boolean, int: types.int64, float: types.float64}
INLINE = {"_nrt": False, "forceinline": True}
WORD = ir.IntType(64)


def entry_point(dispatcher: Any, arguments: tuple[Any, ...], returns: Any) -> int:
    """Compile a kernel for these types, or load it from the cache, and return its address."""
    dispatcher.compile(arguments)
    code = dispatcher.overloads[arguments]
    if types.unliteral(code.signature.return_type) != returns:
        raise TypeError(f"{dispatcher} returns {code.signature.return_type}, not {returns}")
    return code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


def emit_call(context: Any, builder: Any, address: Any, signature: Any, values: Any) -> Any:
    convention, returns = context.call_conv, signature.return_type
    shape = convention.get_function_type(returns, signature.args)
    function = builder.inttoptr(address, shape.as_pointer())
    status, answer = convention.call_function(builder, function, returns, signature.args, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return answer


def separate(function: Function) -> Function:
    """Make compiled callers reach a function by address. It returns a number or nothing.

    Python callers run it as it is given: compiled if it is a `kernel`, and otherwise as Python.
    """
    source = getattr(function, "py_func", function)
    returns = RETURNS[source.__annotations__["return"]]

    @functools.wraps(source)
    def stub(*arguments: Any) -> Any:
        return function(*arguments)

    @extending.intrinsic
    def call(typing_context: Any, arguments: Any) -> Any:
        wanted = returns(*map(types.unliteral, arguments))
        finder = functools.partial(_find, source.__module__, source.__name__, wanted.args, returns)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _emit_lookup(context, builder, finder)
            unpacked = cgutils.unpack_tuple(builder, values[0])
            return emit_call(context, builder, address, wanted, unpacked)

        return returns(arguments), generate

    @extending.overload(stub, jit_options=INLINE, strict=False)
    def compile_stub(*arguments: Any) -> Any:
        return lambda *arguments: call(arguments)

    vars(stub)["dispatcher"] = kernel(source) if function is source else function
    return cast(Function, stub)


def _find(module: str, name: str, arguments: tuple[Any, ...], returns: Any) -> int:
    stub = getattr(importlib.import_module(module), name)
    return entry_point(stub.dispatcher, arguments, returns)


def _emit_lookup(context: Any, builder: Any, finder: Callable[[], int]) -> Any:
    """Ask `finder` on the first call in each process. It is pickled, so the code can be cached."""
    known = cgutils.add_global_variable(builder.module, WORD, builder.module.get_unique_name("to"))
    known.linkage, known.initializer = "internal", WORD(0)
    with cgutils.if_unlikely(builder, builder.icmp_unsigned("==", builder.load(known), WORD(0))):
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        function = python.unserialize(python.serialize_object(finder))
        found = python.call_function_objargs(function, [])
        python.decref(function)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, found)):
            python.gil_release(gil)
            context.call_conv.return_exc(builder)
        builder.store(python.long_as_longlong(found), known)
        python.decref(found)
        python.gil_release(gil)
    return builder.load(known)
