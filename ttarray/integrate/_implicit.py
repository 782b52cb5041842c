"""Methods for stiff linear equations. They never apply the operator themselves, but only ask `linalg` for solves and
exponentials, so they stay accurate on any grid on which those do.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial

from .._train.rounding import real_part, rounded, rounded_sum
from .._train.train import Train
from ..linalg import expm_multiply, solve
from ..linalg._maps import rounding
from ..operators import TTOperator, eye
from ._equation import Equation
from ._method import Method, StepFailure

_LOG_RANGE = 600.0


def partial_fractions(top: int, bottom: int) -> tuple[float, list[complex], list[complex]]:
    """The Padé approximant of exp(z) with these degrees, as c + Σ weight / (1 - z·shift): c, shifts and weights."""
    numerator, denominator = (
        Polynomial([sign**k * math.comb(degree, k) / math.perm(top + bottom, k) for k in range(degree + 1)])
        for degree, sign in ((top, 1), (bottom, -1))
    )
    poles, slope = denominator.roots().astype(complex), denominator.deriv()
    poles -= denominator(poles) / slope(poles)
    constant = numerator.coef[-1] / denominator.coef[-1] if top == bottom else 0.0
    weights = -numerator(poles) / (poles * slope(poles))
    weights *= (1 - constant) / weights.sum().real  # so that roundoff does not move a steady state
    shifts, weights = ([z if z.imag else z.real for z in values.tolist()] for values in (1 / poles, weights))
    return constant, shifts, weights


class Rational(Method):
    """For u' = A u, a step of an implicit Runge-Kutta method multiplies by a Padé approximant of exp(hA).

    Crank-Nicolson's has the degrees (1, 1), and that of Radau IIA with s stages (s - 1, s). Partial fractions
    diagonalise the stages into shifted solves.
    """

    def __init__(self, equation: Equation, top: int, bottom: int) -> None:
        super().__init__(equation)
        self.order = top + bottom
        self.constant, shifts, weights = partial_fractions(top, bottom)
        self.is_real = equation.dtype.kind == "f"
        # In a real problem, the terms of two conjugate shifts are conjugate.
        self.terms = [
            (shift, weight * (2 if self.is_real and shift.imag else 1))
            for shift, weight in zip(shifts, weights, strict=True)
            if shift.imag >= 0 or not self.is_real
        ]
        A = TTOperator(equation.form)  # type: ignore[arg-type]
        identity = eye(A.shape[0])
        # An operator remembers its joined train, so keep those of a whole step and of a half.
        self._shifted = lru_cache(2 * bottom)(lambda shift: identity - shift * A)

    def step(self, t: float, u: Train, h: float, rtol: float) -> Train:
        equation, (shifts, weights) = self.equation, zip(*self.terms, strict=True)
        rhs, fine = equation.array(u.times(1 / u.unit)), rtol / 4 / sum(map(abs, weights))
        with rounding(fine):
            parts = [equation.train(solve(self._shifted(h * shift), rhs)) for shift in shifts]
        parts = [part.times(weight * u.unit) for part, weight in zip(parts, weights, strict=True)]
        parts = [real_part(part) if self.is_real else part for part in parts]
        parts += [u.times(self.constant)] if self.constant else []
        return equation.capped(rounded_sum([1] * len(parts), parts, rtol / 2))


class Krylov(Method):
    """exp(hA) u to the tolerance, so that the step size adds no error."""

    order = 1

    def __init__(self, equation: Equation, normalize: bool) -> None:
        super().__init__(equation)
        #: The log of the least factor that a step may shrink the state by. Underflow is fine, unless it is scaled up.
        self.least = -_LOG_RANGE if normalize else -math.inf
        self.first_share = 1e-3 if normalize else 1.0

    def step(self, t: float, u: Train, h: float, rtol: float) -> Train:
        equation = self.equation
        with rounding(rtol / 2), np.errstate(all="ignore"):
            result = expm_multiply(h * equation.operator, equation.array(u.times(1 / u.unit)))  # type: ignore[operator]
            train = equation.train(result)
        if not (self.least <= train.norm.log() <= _LOG_RANGE and math.isfinite(train.relative_noise)):
            raise StepFailure(
                f"the step from t = {t:.6g} changes the norm by more than a float can hold; take more steps, "
                "and if only the direction matters, pass normalize=True"
            )
        return equation.capped(rounded(train, rtol / 4).times(u.unit))

    def attempt(self, t: float, u: Train, h: float, rtol: float) -> tuple[Train, Train]:
        new = self.step(t, u, h, rtol)
        if self.least > -math.inf:  # the next step must keep the norm in range
            self.longest = abs(h) * _LOG_RANGE / 2 / (abs(new.norm.log() - u.norm.log()) + 1)
        return new, Train.zeros(u.dims)
