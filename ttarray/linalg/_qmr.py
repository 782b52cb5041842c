"""The quasi-minimal residual method, as a smoothing of biconjugate gradients (Zhou and Walker, 1994)."""

from collections.abc import Callable
from typing import Any

from .._array.array import TTArray
from .._iterative.vectors import Vector
from ._bicg import bicg_steps
from ._krylov import PARAMETERS, Steps, iterate, smoothed
from ._linear_operator import aslinearoperator
from ._maps import Map


def _steps(A: Map, M: Callable[..., Vector], r: Vector, *_: float) -> Steps:
    return smoothed(bicg_steps(A, M, r))


def qmr(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-05,
    atol: float = 0.0,
    maxiter: int | None = None,
    M1: Any = None,
    M2: Any = None,
    callback: Callable[[TTArray], Any] | None = None,
) -> tuple[TTArray, int]:
    """Solve A x = b with products by `A` and its adjoint, as `scipy.sparse.linalg.qmr`. Here `M` is ``M2 @ M1``."""
    parts = [aslinearoperator(M) for M in (M2, M1) if M is not None]
    M = parts[0] @ parts[1] if len(parts) == 2 else next(iter(parts), None)
    return iterate(_steps, A, b, x0, rtol, atol, maxiter, M, callback)


qmr.__doc__ = f"{qmr.__doc__}\n{PARAMETERS}"
