"""Least squares by conjugate gradients on the normal equations, in stable form (Paige and Saunders, 1982)."""

import math
from collections.abc import Iterator
from typing import Any

from .._iterative.vectors import length, plain
from ._least_squares import Bidiagonal, Step, least_squares


def _steps(bidiagonal: Bidiagonal, damp: float) -> Iterator[Step]:
    phi_bar, rho_bar, w = next(bidiagonal)
    damped = inverse_norm = 0.0
    for beta, alpha, v in bidiagonal:
        with_damping = math.hypot(rho_bar, damp)
        damped, phi_bar = math.hypot(damped, damp / with_damping * phi_bar), rho_bar / with_damping * phi_bar
        rho = math.hypot(with_damping, beta)
        cosine, sine = with_damping / rho, beta / rho
        change, inverse_norm = cosine * phi_bar / rho * w, math.hypot(inverse_norm, length(w) / rho)
        w, rho_bar, phi_bar = plain(v - sine * alpha / rho * w), -cosine * alpha, sine * phi_bar
        yield Step(change, math.hypot(phi_bar, damped), abs(phi_bar * rho_bar), inverse_norm)


def lsqr(
    A: Any,
    b: Any,
    damp: float = 0.0,
    atol: float = 1e-06,
    btol: float = 1e-06,
    conlim: float = 1e8,
    iter_lim: int | None = None,
    show: bool = False,
    calc_var: bool = False,
    x0: Any = None,
) -> tuple[Any, ...]:
    """Minimise ‖A x - b‖² + damp²·‖x - x0‖², as `scipy.sparse.linalg.lsqr`.

    Returns SciPy's ten values ``x, istop, itn, r1norm, r2norm, anorm, acond, arnorm, xnorm, var``, with `var`
    None. `istop` is 0 if the start solves the problem, 1 for a solution of A x = b, 2 for one in the sense of
    least squares, 3 if the condition number passed `conlim`, and 7 for no convergence. The residuals are true ones.
    `show` prints nothing.

    Examples
    --------
    >>> twice = tt.operators.kron(np.ones((2, 1)), tt.operators.eye(2**30))
    >>> x, istop = tt.linalg.lsqr(twice, np.concatenate([tt.ones(2**30), tt.zeros(2**30)]))[:2]
    >>> istop, round(float(x.mean()), 9)
    (2, 0.5)
    """
    if calc_var:
        raise NotImplementedError("calc_var holds only after n steps; use tt.linalg.inv(A.H @ A).diagonal()")
    found = least_squares(_steps, A, b, damp, atol, btol, conlim, iter_lim or None, x0)
    return *found[:5], found.norm, found.condition, found.normal_residual, found.length, None
