"""Telling a step size that is unstable from a solution that rightly grows.

A small disturbance d of the solution u grows at the rate Re⟨d, f(u + d) - f(u)⟩ / ‖d‖². If the method makes it grow
much faster than that, the growth is its own.
"""

import math

from .._train.products import inner
from .._train.rounding import left_orthogonal, rounded_sum
from .._train.scaled import Scaled
from .._train.train import Train
from ._equation import difference
from ._method import Method, unstable

#: A change per step that has grown by this factor is looked into.
_SUSPICIOUS = 4.0
#: Differences within this factor of the roundings say nothing.
_NOISE = 30.0
#: The method is to blame for growth that is this many times as fast as the equation's.
_MARGIN = 4.0
#: The log of a growth in one step after which the state may be too spoilt to ask the equation about it.
_VIOLENT = 2.0
_DISAGREEMENT = 0.01


class Watch:
    """Follows a run with steps of size h, each rounded to `rtol`."""

    def __init__(self, method: Method, t: float, h: float, rtol: float) -> None:
        self.method, self.h, self.rtol, self.start = method, h, rtol, t
        #: The log of the least change per step since the last examination, and when that was.
        self.least, self.since = -math.inf, t
        #: The last time at which all was well.
        self.trusted = t

    def check(self, t: float, u: Train, following: Train) -> None:
        """Look at the step from t. An unstable mode shows in the change long before it does in the solution."""
        change = difference(following, u)
        size = max(change.norm.log(), u.norm.log() + math.log(_NOISE * self.rtol))
        if size > self.least + math.log(_SUSPICIOUS):
            if self.method.is_smooth:
                self._examine(t, u, following, change, self.since)
            else:
                self._require_agreement(t, following, self._gap(t, u, following))
            self.least = math.inf
        if size < self.least:
            self.least, self.since = size, t
        self.trusted = t

    def check_last(self, t: float, u: Train, following: Train, rtol: float) -> None:
        """Sooner still it shows against two half steps. That is too costly for each step, and matters at the last."""
        gap, self.trusted = self._gap(t, u, following), self.since
        if not self.method.is_smooth:
            self._require_agreement(t, following, gap)
        elif gap.norm.log() > following.norm.log() + math.log(rtol):
            self._examine(t, u, following, gap, self.start)

    def _gap(self, t: float, u: Train, following: Train) -> Train:
        return difference(following, self.method.half_steps(t, u, self.h, self.rtol))

    def _rounding(self, result: Train) -> float:
        """A cap on the ranks can make this larger than the tolerance."""
        return max(self.rtol, result.relative_noise)

    def _require_agreement(self, t: float, following: Train, gap: Train) -> None:
        """For TDVP, whose steps cannot be probed with disturbances, but are close to exact while they are stable."""
        limit = min(max(_DISAGREEMENT, _NOISE * self._rounding(following)), 0.5)
        if gap.norm.log() > following.norm.log() + math.log(limit):
            raise unstable(self.h, f"the step from t = {t:.6g} differs from two half steps by more than {limit:.0%}")

    def _examine(self, t: float, u: Train, following: Train, disturbance: Train, since: float) -> None:
        """Raise if the method alone makes the disturbance grow, enough to have doubled it since the given time."""
        h, scale = self.h, (u.norm or following.norm).log()
        noise = scale + math.log(_NOISE * self._rounding(following))
        # As large as an ordinary step: above the noise, and small enough to act linearly.
        size = min(max(self.least, noise + math.log(_NOISE)), scale)
        least_growth = max(math.exp(min(noise - size, 0)), math.log(2) / (1 + (t - since) / h))
        for _ in range(2):  # one step may be a passing burst, as where a wave's velocity changes sign
            if not disturbance.norm:
                return
            disturbed = self._disturbed(u, disturbance, size)
            disturbance = difference(self.method.step(t, disturbed, h, self.rtol), following)
            growth = disturbance.norm.log() - size
            if growth < least_growth or growth < _MARGIN * self._rate(t, u, disturbed):
                return
            if growth < _VIOLENT and growth < _MARGIN * self._rate(
                t + h, following, self._disturbed(following, disturbance, size)
            ):
                return
        factor = math.exp(min(growth, 700))
        raise unstable(
            h, f"by t = {t + h:.6g} each step multiplies errors by {factor:.3g}, which the equation does not"
        )

    def _disturbed(self, u: Train, direction: Train, size: float) -> Train:
        return rounded_sum([1, 1], [u, direction.with_norm(Scaled.exp(size))], self.rtol).bare

    def _rate(self, t: float, a: Train, b: Train) -> float:
        """The log of the factor by which the equation parts a from b in the time of a step."""
        gap = left_orthogonal(difference(a, b))
        pull = difference(*(self.method.equation.slope(t, u, self.rtol) for u in (a, b)))
        return self.h * inner(gap, pull, True).real.over(gap.norm**2) if gap.norm else -math.inf
