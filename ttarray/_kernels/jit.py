"""The decorators that kernels are compiled with.

numba optimises a function again inside each of its callers, so compile time grows with the depth of the
calls. Keep them shallow.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable
from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

_FLAGS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # Enough to vectorise sums; inf and NaN keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
}
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code on disk."""
    # numba renews its cache when a kernel's own file changes, but not when a helper's does.
    # The cache goes by name, so the name carries a checksum of them all.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return numba.njit(cache=True, nogil=True, **_FLAGS)(function)
    except RuntimeError:  # no folder to keep the cache in
        return numba.njit(nogil=True, **_FLAGS)(function)


def helper(function: Function) -> Function:
    """Compile as part of the kernels that call it. Called from Python, it runs as Python."""
    return register_jitable(**_FLAGS)(function)


def inlined(function: Function) -> Function:
    """Paste into the kernels that call it, so that it adds no level of calls."""
    return numba.njit(inline="always", **_FLAGS)(function)
