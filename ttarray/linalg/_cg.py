"""Conjugate gradients (Hestenes and Stiefel, 1952)."""

from collections.abc import Callable

import numpy as np

from ._krylov import Steps, quotient, solver
from ._maps import Map, Vector, length, plain


@solver
def cg(A: Map, M: Callable[..., Vector], r: Vector) -> Steps:
    """Solve A x = b for a Hermitian positive definite `A`, as `scipy.sparse.linalg.cg`."""
    p = z = M(r)
    rho = np.vdot(r, z)
    while alpha := quotient(rho, np.vdot(p, q := A(p))):
        r = plain(r - alpha * q)
        yield alpha * p, length(r)
        z = M(r)
        rho, previous = np.vdot(r, z), rho
        p = plain(z + rho / previous * p)
