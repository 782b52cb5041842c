"""Conjugate gradients squared (Sonneveld, 1989)."""

from collections.abc import Callable

from .._iterative.vectors import Vector, inner, length, plain
from ._krylov import Steps, overlap, quotient, solver
from ._maps import Map


@solver
def cgs(A: Map, M: Callable[..., Vector], r: Vector) -> Steps:
    """Solve A x = b, as `scipy.sparse.linalg.cgs`."""
    shadow = u = p = r
    rho = inner(shadow, r)
    while alpha := quotient(rho, inner(shadow, v := A(M(p)))):
        q = plain(u - alpha * v)
        step = M(plain(alpha * (u + q)))
        r = plain(r - A(step))
        yield step, length(r)
        rho, previous = overlap(shadow, r), rho
        beta = rho / previous
        u = plain(r + beta * q)
        p = plain(u + beta * (q + beta * p))
