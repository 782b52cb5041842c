"""Least squares by MINRES on the normal equations, in stable form (Fong and Saunders, 2011)."""

import math
from collections.abc import Iterator
from typing import Any

from .._iterative.vectors import length, plain
from ._least_squares import Bidiagonal, Step, least_squares


def _steps(bidiagonal: Bidiagonal, damp: float) -> Iterator[Step]:
    """A first rotation makes the matrix triangular, as in LSQR, and a second one its transpose.

    The residual that it reports is LSQR's, which is hardly smaller, and only says when to look at the true one.
    """
    phi, alpha_bar, h = next(bidiagonal)
    zeta, direction, rho, rho_bar, cosine_bar, sine_bar = phi * alpha_bar, h, 1.0, 1.0, 1.0, 0.0
    damped = inverse_norm = 0.0
    for beta, alpha, v in bidiagonal:
        with_damping, earlier = math.hypot(alpha_bar, damp), rho * rho_bar
        damped, phi = math.hypot(damped, damp / with_damping * phi), alpha_bar / with_damping * phi
        rho = math.hypot(with_damping, beta)
        theta, alpha_bar, phi = beta / rho * alpha, with_damping / rho * alpha, beta / rho * phi
        direction = plain(h - sine_bar * rho**2 / earlier * direction)
        rho_bar = math.hypot(cosine_bar * rho, theta)
        cosine_bar, sine_bar = cosine_bar * rho / rho_bar, theta / rho_bar
        change, zeta = cosine_bar * zeta / (rho * rho_bar) * direction, -sine_bar * zeta
        inverse_norm, h = math.hypot(inverse_norm, length(h) / rho), plain(v - theta / rho * h)
        yield Step(change, math.hypot(phi, damped), abs(zeta), inverse_norm)


def lsmr(
    A: Any,
    b: Any,
    damp: float = 0.0,
    atol: float = 1e-06,
    btol: float = 1e-06,
    conlim: float = 1e8,
    maxiter: int | None = None,
    show: bool = False,
    x0: Any = None,
) -> tuple[Any, ...]:
    """Minimise ‖A x - b‖² + damp²·‖x - x0‖², as `scipy.sparse.linalg.lsmr`.

    Returns SciPy's eight values ``x, istop, itn, normr, normar, norma, conda, normx``. `istop` is as for `lsqr`, and
    the residuals are true ones. `show` prints nothing.
    """
    found = least_squares(_steps, A, b, damp, atol, btol, conlim, maxiter, x0)
    return *found[:3], *found[4:]
