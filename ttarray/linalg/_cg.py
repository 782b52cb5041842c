"""Conjugate gradients (Hestenes and Stiefel, 1952)."""

from collections.abc import Callable

from .._iterative.vectors import Vector, inner, length, plain
from ._krylov import Steps, quotient, solver
from ._maps import Map


@solver
def cg(A: Map, M: Callable[..., Vector], r: Vector) -> Steps:
    """Solve A x = b for a Hermitian positive definite `A`, as `scipy.sparse.linalg.cg`."""
    p = z = M(r)
    rho = inner(r, z)
    while alpha := quotient(rho, inner(p, q := A(p))):
        r = plain(r - alpha * q)
        yield alpha * p, length(r)
        z = M(r)
        rho, previous = inner(r, z), rho
        p = plain(z + rho / previous * p)
