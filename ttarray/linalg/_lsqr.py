"""Least squares by Golub-Kahan bidiagonalisation (Paige and Saunders, 1982)."""

import math
from typing import Any

from .._numpy.operands import noise_of, with_noise, wrap
from .._progress import meter
from ._krylov import MAX_ITERATIONS
from ._maps import Map, checked_tolerance, length, normalised, plain, rounding


def lsqr(
    A: Any,
    b: Any,
    damp: float = 0.0,
    atol: float = 1e-06,
    btol: float = 1e-06,
    conlim: float = 1e8,
    iter_lim: int | None = None,
    *,
    x0: Any = None,
) -> tuple[Any, ...]:
    """Minimise ‖A x - b‖² + damp²·‖x - x0‖², as `scipy.sparse.linalg.lsqr`.

    Returns SciPy's ten values ``x, istop, itn, r1norm, r2norm, anorm, acond, arnorm, xnorm, var``, with `var`
    None. `istop` is 0 if the start solves the problem, 1 for a solution of A x = b, 2 for one in the sense of
    least squares, 3 if the condition number passed `conlim`, and 7 for no convergence. The residuals are true ones.

    Examples
    --------
    >>> twice = tt.operators.kron(np.ones((2, 1)), tt.operators.eye(2**30))
    >>> x, istop = tt.linalg.lsqr(twice, np.concatenate([tt.ones(2**30), tt.zeros(2**30)]))[:2]
    >>> istop, round(float(x.mean()), 9)
    (2, 0.5)
    """
    A, given = Map(A, square=False), wrap(b)
    atol, btol, damp = (checked_tolerance(*item) for item in (("atol", atol), ("btol", btol), ("damp", damp)))
    b = A.vector(given, "b", A.out_shape)

    def verdict(residual: float, normal_residual: float) -> int:
        if residual <= btol * length(b) + atol * A.gain * length(x):
            return 1
        return 2 if normal_residual <= atol * A.gain * residual else 0

    def true_residuals() -> tuple[float, float, float]:
        r, moved = plain(b - A(x)), plain(x - start)
        return length(r), math.hypot(length(r), damp * length(moved)), length(A(r, adjoint=True) - damp**2 * moved)

    with rounding(fine := min(atol, btol) / 30), meter("solving") as advance:
        x = start = plain(0 * A(b, adjoint=True)) if x0 is None else A.vector(x0, "x0")
        u, beta = normalised(b - A(x))
        v, alpha = normalised(A(u, adjoint=True))
        w, phi_bar, rho_bar, damped, inverse_norm = v, beta, alpha, 0.0, 0.0
        count, first, stop = 0, alpha * beta, 7 if alpha * beta else 0
        while stop == 7 and phi_bar * rho_bar and count < (iter_lim or MAX_ITERATIONS):
            # Later directions add less to the solution, so fewer of their digits matter.
            with rounding(coarse := min(fine * first / abs(phi_bar * rho_bar), 1e-4)):
                u, beta = normalised(A(v) - alpha * u)
                v, alpha = normalised(A(u, adjoint=True) - beta * v)
            with_damping = math.hypot(rho_bar, damp)
            damped, phi_bar = math.hypot(damped, damp / with_damping * phi_bar), rho_bar / with_damping * phi_bar
            rho = math.hypot(with_damping, beta)
            cosine, sine = with_damping / rho, beta / rho
            x, inverse_norm = plain(x + cosine * phi_bar / rho * w), math.hypot(inverse_norm, length(w) / rho)
            with rounding(coarse):
                w = plain(v - sine * alpha / rho * w)
            rho_bar, phi_bar = -cosine * alpha, sine * phi_bar
            count += 1
            advance(1)
            if verdict(math.hypot(phi_bar, damped), abs(phi_bar * rho_bar)):
                stop = verdict(*true_residuals()[1:]) or 7
            if stop == 7 and conlim and A.gain * inverse_norm > conlim:
                stop = 3
        r1, r2, normal = true_residuals()
    x = with_noise(x, min(normal * inverse_norm, r2) * inverse_norm + noise_of(given) * inverse_norm, source=given)
    flat = given.shape != A.out_shape
    return x.ravel() if flat else x, stop, count, r1, r2, A.gain, A.gain * inverse_norm, normal, length(x), None
