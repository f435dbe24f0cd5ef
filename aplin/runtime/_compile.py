"""Decorators that compile functions and named tuples with numba."""

import functools
import inspect
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
from numba import extending
from numba.core.typing import templates

from ._cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

_compiled_classes: set[type] = set()


def _flags(allocates: bool, reorder: bool) -> dict[str, Any]:
    return {
        # Without numba's runtime a function cannot make arrays, and it does not count references
        # to the arrays of a named tuple at every call, which can cost more than a block's step.
        "_nrt": allocates,
        # Full fastmath would also assume that nothing is NaN or infinite.
        "fastmath": {"reassoc", "contract"} if reorder else False,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, allocates: bool = ..., reorder: bool = ...) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, allocates: bool = False, reorder: bool = False) -> Any:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk.

    Args:
        allocates: The function makes or returns arrays, or assigns one array to a slice of another.
        reorder: Sums may be reassociated, and so vectorised. Not for certificates.
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates, reorder=reorder)
    dispatcher = numba.njit(nogil=True, **_flags(allocates, reorder))(function)
    if not numba.config.DISABLE_JIT:
        attach_cache(dispatcher)
    return dispatcher


@overload
def jitable(function: Function, /) -> Function: ...
@overload
def jitable(
    *, allocates: bool = ..., reorder: bool = ..., inline: bool = ...
) -> Callable[[Function], Function]: ...
def jitable(
    function: Any = None, /, *, allocates: bool = False, reorder: bool = False, inline: bool = True
) -> Any:
    """Let compiled code call a function, which stays plain Python for Python callers.

    Args:
        allocates: As for `kernel`. A function that returns an array and its callers all need it.
        reorder: As for `kernel`.
        inline: Copy the body into each caller. A real call passes every array of a named tuple
            field by field, so turn this off only for long functions with several callers.
    """
    if function is None:
        return functools.partial(jitable, allocates=allocates, reorder=reorder, inline=inline)
    flags = _flags(allocates, reorder) | {"forceinline": inline}
    extending.overload(function, jit_options=flags, strict=False)(lambda *args, **kwargs: function)
    return function


def compiled(cls: Class) -> Class:
    """Let compiled code call the methods of a `NamedTuple` of arrays, numbers and such tuples.

    The methods are compiled as by `jitable`, and take their arguments by position. The engine
    compiles its cycle for `Blocks` of such a class, and runs any other class as plain Python.
    """
    _compiled_classes.add(cls)
    for name, member in vars(cls).items():
        if inspect.isfunction(member) and not name.startswith("_"):
            jitable(member)
            _expose_method(name)
    return cls


def is_compiled(cls: type) -> bool:
    return cls in _compiled_classes


@functools.cache
def _expose_method(name: str) -> None:
    """Do what `numba.extending.overload_method` does, for compiled classes only.

    That decorator would hide a field of this name in every named tuple of the process, and needs a
    forwarding function for each method, which adds a quarter to the time of compiling.
    """
    key = (numba.types.BaseNamedTuple, name)

    def method_type(context: Any, owner: Any) -> Any:
        return context.resolve_value_type(getattr(owner.instance_class, name))

    class Call(templates.AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            method = method_type(self.context, self.this)
            return method.get_call_type(self.context, (self.this, *args), keywords).as_method()

    class Method(templates.AttributeTemplate):
        def generic_resolve(self, owner: Any, attribute: str) -> Any:
            cls = owner.instance_class
            if attribute == name and is_compiled(cls) and inspect.isfunction(vars(cls).get(name)):
                return numba.types.BoundFunction(Call, owner)
            return None

    Call.key, Method.key = key, key[0]
    templates.infer_getattr(Method)

    @extending.lower_builtin(key, key[0], numba.types.VarArg(numba.types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        method = method_type(context.typing_context, signature.args[0])
        exact = method.get_call_type(context.typing_context, signature.args, {})
        function = context.get_function(method, exact)
        context.add_linking_libs(getattr(function, "libs", ()))
        return function(builder, args)


@functools.cache
def kernel_for(cls: type, generic: Function) -> Function:
    """Compile a generic function for one class, and cache it with that class's package.

    One cache index for all classes would become unreadable once any of them could not be imported.
    """
    copy = types.FunctionType(generic.__code__, generic.__globals__, generic.__name__)
    copy.__module__ = cls.__module__
    copy.__qualname__ = f"{cls.__qualname__}.{generic.__name__}"
    return cast(Function, kernel(copy))
