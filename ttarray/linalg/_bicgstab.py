"""Stabilised biconjugate gradients (van der Vorst, 1992)."""

from collections.abc import Callable

from .._iterative.vectors import Vector, inner, length, plain
from ._krylov import Steps, overlap, quotient, solver
from ._maps import Map


@solver
def bicgstab(A: Map, M: Callable[..., Vector], r: Vector) -> Steps:
    """Solve A x = b, as `scipy.sparse.linalg.bicgstab`."""
    shadow = p = r
    rho = inner(shadow, r)
    while alpha := quotient(rho, inner(shadow, v := A(y := M(p)))):
        s = plain(r - alpha * v)
        t = A(z := M(s))
        omega = quotient(inner(t, s), length(t) ** 2) or 0.0
        r = plain(s - omega * t)
        yield alpha * y + omega * z, length(r)
        if not omega:
            return
        rho, previous = overlap(shadow, r), rho
        p = plain(r + rho / previous * alpha / omega * (p - omega * v))
