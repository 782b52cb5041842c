"""Biconjugate gradients (Fletcher, 1976)."""

from collections.abc import Callable

import numpy as np

from .._iterative.vectors import Vector, inner, length, plain
from ._krylov import Steps, overlap, quotient, solver
from ._maps import Map


def bicg_steps(A: Map, M: Callable[..., Vector], r: Vector) -> Steps:
    shadow = r
    p, shadow_p = M(r), M(shadow, adjoint=True)
    rho = inner(shadow, p)
    while alpha := quotient(rho, inner(shadow_p, q := A(p))):
        r = plain(r - alpha * q)
        yield alpha * p, length(r)
        shadow = plain(shadow - np.conj(alpha) * A(shadow_p, adjoint=True))
        z = M(r)
        rho, previous = overlap(shadow, z), rho
        p = plain(z + rho / previous * p)
        shadow_p = plain(M(shadow, adjoint=True) + np.conj(rho / previous) * shadow_p)


@solver
def bicg(A: Map, M: Callable[..., Vector], r: Vector) -> Steps:
    """Solve A x = b with products by `A` and its adjoint, as `scipy.sparse.linalg.bicg`."""
    return bicg_steps(A, M, r)
