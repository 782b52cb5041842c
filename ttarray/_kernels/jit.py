"""The decorators that kernels are compiled with.

numba optimises a function again inside each of its callers, so compile time grows with the depth of the
calls. Keep them shallow.
"""

import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numba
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

    def __call__(self, *arguments: Any) -> Any:
        return run_kernel(CPUDispatcher.__call__, self, arguments, self.is_brief)

    def _compile_for_args(self, *arguments: Any, **keywords: Any) -> Any:
        return compile_kernel(partial(super()._compile_for_args, *arguments, **keywords))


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
