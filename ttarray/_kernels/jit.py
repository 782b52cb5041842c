"""The decorators that kernels are compiled with.

numba optimises a function again inside each of its callers, so compile time grows with the depth of the
calls. Keep them shallow.
"""

import zlib
from collections.abc import Callable
from copy import copy
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import numba
from llvmlite.binding import add_symbol
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import lower_builtin, register_jitable, type_callable
from numpy.typing import NDArray

from .._progress import compile_kernel, run_kernel

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_FLAGS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Enough to vectorise sums; inf and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


class _Kernel(CPUDispatcher):
    """Watches over calls from Python. Calls from other kernels do not pass through here."""

    is_brief = False
    #: If it is `shared`, the types of the arguments after its matrix.
    scalars: tuple[Any, ...] | None = None

    def __call__(self, *arguments: Any) -> Any:
        return run_kernel(CPUDispatcher.__call__, self, arguments, self.is_brief)

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        return compile_kernel(partial(super()._compile_for_args, *arguments, **keywords))

    @global_compiler_lock
    def compile(self, kinds: Any) -> Any:
        kinds = tuple(map(numba.types.unliteral, kinds))  # or each constant argument would get a copy of its own
        is_complex = any(getattr(kind, "dtype", None) == numba.complex128 for kind in kinds)
        matrix = (numba.complex128 if is_complex else numba.float64)[:, ::1]
        for callee in _shared_callees(self.py_func):  # cached code needs their addresses before it can load
            callee.compile((matrix, *callee.scalars))
        entry = super().compile(kinds)
        if self.scalars is not None and kinds == (matrix, *self.scalars):
            self._link_by_name(self.overloads[kinds], f"ttarray_{self.__name__}_{matrix.dtype}")
        return entry

    def _link_by_name(self, compiled: Any, name: str) -> None:
        add_symbol(name, compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))
        description = copy(compiled.fndesc)
        description.mangled_name = name
        self.targetctx.remove_user_function(compiled.entry_point)
        self.targetctx.insert_user_function(compiled.entry_point, description, ())


@cache
def _shared_callees(function: Any) -> frozenset[Any]:
    """Among the kernels that a function names, or that those functions name, and so on."""
    found: set[Any] = set()
    for named in map(function.__globals__.get, function.__code__.co_names):
        if isinstance(named, _Kernel) and named.scalars is not None:
            found.add(named)
        elif isinstance(named, CPUDispatcher | FunctionType) and named.__module__.startswith(__package__):
            found |= _shared_callees(getattr(named, "py_func", named))
    return frozenset(found)


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code on disk."""
    # numba renews its cache when a kernel's own file changes, but not when a helper's does.
    # The cache goes by name, so the name carries a checksum of them all.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        compiled = numba.njit(cache=True, nogil=True, **_FLAGS)(function)
    except RuntimeError:  # no folder to keep the cache in
        compiled = numba.njit(nogil=True, **_FLAGS)(function)
    if not numba.config.DISABLE_JIT:
        compiled.__class__ = _Kernel
    return compiled


def shared(*scalars: Any) -> Callable[[Function], Function]:
    """A large kernel of a matrix and these scalars, which other kernels call by its address.

    numba would compile a copy of it into each of them, which for all of them takes a minute.
    """

    def register(function: Function) -> Function:
        compiled: Any = kernel(function)
        compiled.scalars = scalars
        return compiled

    return register


def brief_kernel(function: Function) -> Function:
    """A kernel that does no more than read its arguments, and so ends soon however large they are."""
    compiled = kernel(function)
    compiled.is_brief = True  # type: ignore[attr-defined]
    return compiled


def helper(function: Function) -> Function:
    """Compile as part of the kernels that call it. Called from Python, it runs as Python."""
    return register_jitable(**_FLAGS)(function)


def leaf(function: Function) -> Function:
    """A helper that neither makes nor returns an array, and so need not count references to any."""
    return register_jitable(_nrt=False, **_FLAGS)(function)


def inlined(function: Function) -> Function:
    """Paste into the kernels that call it, so that it adds no level of calls."""
    return numba.njit(inline="always", **_FLAGS)(function)


def compiled_as(result: Callable[..., Any], code: Callable[..., Any]) -> Callable[[Any], Any]:
    """Give a function a `result` type and machine `code`. Its body says what it does, and runs if the JIT is off."""

    def register(function: Any) -> Any:
        type_callable(function)(lambda _: result)
        lower_builtin(function, numba.types.VarArg(numba.types.Any))(code)
        return function

    return register
