"""Steps by the exponential of the operator, which `linalg` gives on any grid where it knows the structure."""

import math

import numpy as np

from .._train.rounding import rounded
from .._train.train import Array, Train
from ._inner import LOG_RANGE, Inner
from ._method import Method, StepFailure
from ._resolution import Rule

#: Of a step's tolerance, for its exponentials. A stiff one reports 8 times its own for each of its parts.
_SHARE = 1 / 32
_GAUSS = Rule(0.5 + np.array([-1, 1]) * math.sqrt(3) / 6, np.array([0.5, 0.5]))
#: For each exponential in turn, the weights of the operator at the two nodes.
_MAGNUS = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6


class Krylov(Method):
    """exp(hA) u to the tolerance, so that the step size adds no error.

    An operator that depends on time takes two exponentials, by the commutator-free Magnus method of order 4
    (Blanes and Moan, 2006).
    """

    rule, has_inner_solver = _GAUSS, True
    if_too_slow = "the solution or a coefficient changes too fast; loosen rtol, or shorten t_span"

    def __init__(self, inner: Inner, normalize: bool) -> None:
        super().__init__(inner.equation)
        self.inner, self.is_exact = inner, not self.equation.coefficients.vary
        self.order = 1 if self.is_exact else 4
        #: The log of the least factor that a step may shrink the state by. Underflow is fine, unless it is scaled up.
        self.least = -LOG_RANGE if normalize else -math.inf
        self.first_share = 1e-3 if normalize else 1.0 if self.is_exact and not self.equation.max_rank else 1e-2
        #: The rank that the last step reached before it was capped, and the longest step that the cap allows.
        self._rank, self._stride = 0, self.first_share * abs(inner.span)

    def _exponents(self, t: float, h: float) -> Array:
        """For each exponential, the weights of the terms."""
        if self.is_exact:
            return h * self.equation.coefficients(t)[None]
        times = self.equation.times(t, h, np.array([0, *_GAUSS.nodes, 1]))
        rates = np.array([self.equation.coefficients(time) for time in times])
        weights = _MAGNUS @ rates[1:3]
        # One of the method's weights is negative, so a rate that rises from zero like t² would run a diffusion
        # backwards. It is then so small that giving it all to the other exponential keeps the order.
        keeps_sign = ~rates.imag.any(axis=0) & ((rates.real >= 0).all(axis=0) | (rates.real <= 0).all(axis=0))
        is_reversed = keeps_sign & (weights.real * rates.real.sum(axis=0) < 0)
        return h * np.where(is_reversed, 0, np.where(is_reversed[::-1], weights.sum(axis=0), weights))

    def step(self, t: float, u: Train, h: float, rtol: float) -> Train:
        exponents = self._exponents(t, h)
        for weights in exponents:
            new = self.inner.exponential(weights, u.bare, rtol * _SHARE / len(exponents), self.inner.tolerated(h))
            growth = new.norm.log() - u.norm.log() if u.norm else 0.0
            if not (self.least <= growth <= LOG_RANGE and math.isfinite(new.relative_noise)):
                raise StepFailure(
                    f"the step from t = {t:.6g} changes the norm by more than a float can hold; take more steps, "
                    "and if only the direction matters, pass normalize=True"
                )
            u = new.plus_noise(new.norm * u.relative_noise)
        u = rounded(u, rtol / 4)
        self._rank = u.rank
        return self.equation.capped(u)

    def as_attempted(self, t: float, u: Train, h: float, rtol: float) -> Train:
        return self.step(t, u, h, rtol) if self.is_exact else super().as_attempted(t, u, h, rtol)

    def attempt(self, t: float, u: Train, h: float, rtol: float) -> tuple[Train, Train]:
        new, error = (
            (self.step(t, u, h, rtol), Train.zeros(u.dims)) if self.is_exact else super().attempt(t, u, h, rtol)
        )
        self.longest = math.inf
        if self.least > -math.inf:  # the next step must keep the norm in range
            self.longest = abs(h) * LOG_RANGE / 2 / (abs(new.norm.log() - u.norm.log()) + 1)
        if cap := self.equation.max_rank:  # the cap acts only between steps, so they must not outgrow it by much
            self._stride = max(self._stride, abs(h) * (1 if self._rank > 2 * cap else 2))
            self.longest = min(self.longest, self._stride)
        return new, error
