"""Telling a step size that is unstable from a solution that rightly grows.

Two nearby solutions move apart at the rate Re⟨d, f(b) - f(a)⟩ / ‖d‖², with d = b - a. If the method drives them
apart much faster than that, the growth is its own.
"""

import math

from .._train.products import inner
from .._train.rounding import left_orthogonal
from .._train.train import Train, ldexp
from ._equation import difference, log_norm
from ._method import Method, StepFailure

#: A change per step that has grown by this factor is looked into.
_SUSPICIOUS = 4.0
#: Differences within this factor of the roundings say nothing.
_NOISE = 30.0


class Unstable(StepFailure):
    #: The last time at which all was well.
    trusted: float


class Watch:
    """Follows a run with steps of size h, each rounded to `rtol`."""

    def __init__(self, method: Method, t: float, h: float, rtol: float) -> None:
        self.method, self.h, self.rtol, self.start = method, h, rtol, t
        #: The log of the least change per step since the last examination, and when that was.
        self.least, self.since = -math.inf, t
        self.trusted = t

    def check(self, t: float, u: Train, following: Train) -> None:
        """Look at the step from t. An unstable mode shows in the change long before it does in the solution."""
        change = log_norm(difference(following, u))
        if change > self.least + math.log(_SUSPICIOUS):
            self._examine(t, u, following, self.since)
            self.least = math.inf
        if change < self.least:
            self.least, self.since = change, t
        self.trusted = t

    def check_last(self, t: float, u: Train, following: Train, rtol: float) -> None:
        """Sooner still it shows against two half steps. That is too costly for each step, and matters at the last."""
        halves = self.method.half_steps(t, u, self.h, self.rtol)
        if log_norm(difference(following, halves)) > log_norm(following) + math.log(rtol):
            self.trusted = self.since
            self._examine(t, following, halves, self.start)

    def _examine(self, t: float, a: Train, b: Train, since: float) -> None:
        """Raise if the method alone parts a from b, enough to have doubled their distance since the given time."""
        for _ in range(2):  # one step may be a passing burst, as where a wave's velocity changes sign
            old, before = (a, b), log_norm(difference(a, b))
            if not before > (noise := log_norm(b) + math.log(_NOISE * self.rtol)):
                return
            a, b = (self.method.step(t, u.with_error(0.0), self.h, self.rtol) for u in old)
            growth = log_norm(difference(a, b)) - before
            if not growth > max(math.exp(noise - before), math.log(2) / (1 + (t - since) / self.h)):
                return
            if growth < 4 * max(self._rate(t, *old), self._rate(t + self.h, a, b)):
                return
        failure = Unstable(
            f"the step size {abs(self.h):.3g} is unstable: by t = {t + self.h:.6g} each step multiplies errors by "
            f"{math.exp(min(growth, 700)):.3g}, which the equation does not; take more steps, leave `steps` out, "
            "or use 'Radau' if the equation is linear"
        )
        failure.trusted = self.trusted
        raise failure

    def _rate(self, t: float, a: Train, b: Train) -> float:
        """The log of the factor by which the equation parts a from b in the time of a step."""
        gap = left_orthogonal(difference(a, b))
        pull = difference(*(self.method.equation.slope(t, u, self.rtol) for u in (a, b)))
        value, exponent = inner(gap, pull, True)
        return self.h * ldexp(value.real / gap.norm**2, exponent - 2 * gap.exponent) if gap.norm else math.inf
