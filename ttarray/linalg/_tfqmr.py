"""The transpose-free quasi-minimal residual method (Freund, 1993): the half steps of CGS, smoothed."""

from collections.abc import Callable
from typing import Any

from .._array.array import TTArray
from .._iterative.vectors import Vector, combined, inner, length, plain
from ._krylov import PARAMETERS, Steps, iterate, overlap, quotient, smoothed
from ._maps import Map


def _half_steps(A: Map, M: Callable[..., Vector], r: Vector) -> Steps:
    shadow = u = r
    v = image = A(z := M(u))
    rho = inner(shadow, r)
    while alpha := quotient(rho, inner(shadow, v)):
        yield alpha * z, length(r := plain(r - alpha * image))
        image = A(z := M(u := plain(u - alpha * v)))
        yield alpha * z, length(r := plain(r - alpha * image))
        rho, previous = overlap(shadow, r), rho
        beta, older = rho / previous, image
        image = A(z := M(u := plain(r + beta * u)))
        v = combined([1, beta, beta**2], [image, older, v])


def tfqmr(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-05,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callable[[TTArray], Any] | None = None,
    show: bool = False,
) -> tuple[TTArray, int]:
    """Solve A x = b, as `scipy.sparse.linalg.tfqmr`. `show` prints nothing."""
    return iterate(lambda A, M, r, *_: smoothed(_half_steps(A, M, r)), A, b, x0, rtol, atol, maxiter, M, callback)


tfqmr.__doc__ = f"{tfqmr.__doc__}\n{PARAMETERS}"
