"""Restarted GMRES (Saad and Schultz, 1986), preconditioned from the right so that it minimises the true residual."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._options import current
from ._krylov import PARAMETERS, Steps, iterate
from ._maps import Map, Vector, combined, length, orthogonalised, rounding


def gmres(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-05,
    atol: float = 0.0,
    restart: int | None = None,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callable[[Any], Any] | None = None,
    callback_type: str | None = None,
) -> tuple[TTArray, int]:
    """Solve A x = b, as `scipy.sparse.linalg.gmres`.

    An iteration is a cycle of `restart` steps, 20 by default. Unless `callback_type` is ``"x"``, the callback
    gets the relative residual after each step.
    """
    if callback_type not in (None, "x", "pr_norm", "legacy"):
        raise ValueError(f"Unknown callback_type: {callback_type!r}")
    if (size := 20 if restart is None else restart) < 1:
        raise ValueError(f"restart must be at least 1, not {restart}")
    report = None if callback_type == "x" else callback

    def cycle(A: Map, M: Callable[..., Vector], r: Vector, start: float, target: float) -> Steps:
        basis, hessenberg, fine, left = [r], np.zeros((size + 1, size), complex), current().rtol, 1.0
        for k in range(size):
            with rounding(min(fine / left, 1e-4)):
                hessenberg[: k + 2, k], following = orthogonalised(A(M(basis[k])), basis)
            known, first = hessenberg[: k + 2, : k + 1], np.eye(k + 2)[0]
            weights = np.linalg.lstsq(known if known.imag.any() else known.real, first)[0]
            left = float(np.linalg.norm(known @ weights - first))
            if report:
                report(left * start / length(b))
            if left * start <= target / 2 or not hessenberg[k + 1, k]:
                break
            basis.append(following)
        yield M(combined(weights, basis[: len(weights)])), 0.0  # so that the true residual is taken next

    return iterate(cycle, A, b, x0, rtol, atol, maxiter, M, callback if callback_type == "x" else None)


gmres.__doc__ = f"{gmres.__doc__}{PARAMETERS}"
