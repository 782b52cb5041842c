"""The minimal residual method for Hermitian operators (Paige and Saunders, 1975)."""

import math
from collections.abc import Callable
from typing import Any

from .._array.array import TTArray
from .._iterative.vectors import Vector, combined, inner, length, plain
from ..operators import TTOperator, eye
from ._krylov import PARAMETERS, Steps, iterate
from ._linear_operator import aslinearoperator
from ._maps import Map, require_hermitian


def _steps(A: Map, M: Callable[..., Vector], r: Vector, *_: float) -> Steps:
    """Lanczos vectors u, and v = M u. One rotation after the other keeps their tridiagonal matrix triangular."""
    u, v = r, M(r)
    beta = first = math.sqrt(max(inner(u, v).real, 0))
    older, directions, left = u, [v, v], beta
    cosine, sine, above, far_above, is_first = -1.0, 0.0, 0.0, 0.0, True
    while beta > 0:
        u, v = plain(u / beta), plain(v / beta)
        alpha = inner(v, image := A(v)).real
        following = combined([1, -alpha, 0 if is_first else -beta], [image, u, older])
        next_v = M(following)
        beta, is_first = math.sqrt(max(inner(following, next_v).real, 0)), False
        near, diagonal = cosine * above + sine * alpha, sine * above - cosine * alpha
        if not (pivot := math.hypot(diagonal, beta)) > 1e-14 * A.gain * length(v) / (length(u) or 1):
            return
        directions = [combined([1 / pivot, -near / pivot, -far_above / pivot], [v, *directions]), directions[0]]
        far_above, above, cosine, sine = sine * beta, -cosine * beta, diagonal / pivot, beta / pivot
        yield cosine * left * directions[0], (left := sine * left) / first
        older, u, v = u, following, next_v


def minres(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-05,
    shift: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callable[[TTArray], Any] | None = None,
    show: bool = False,
    check: bool = False,
) -> tuple[TTArray, int]:
    """Solve (A - shift·I) x = b for a Hermitian `A`, as `scipy.sparse.linalg.minres`.

    `M` must be positive definite. `check` makes sure that both are Hermitian. `show` prints nothing, and there is no
    `atol`.
    """
    A = aslinearoperator(A)
    for name, B in {"A": A, "M": M}.items():
        if check and B is not None:
            require_hermitian(Map(B, name), "minres", "gmres")
    if shift:
        A = A - shift * eye(A.in_shape if isinstance(A, TTOperator) else A.shape[1])
    return iterate(_steps, A, b, x0, rtol, 0.0, maxiter, M, callback)


minres.__doc__ = f"{minres.__doc__}{PARAMETERS}"
