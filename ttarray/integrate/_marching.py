"""Going through the time span, in fixed steps or in adaptive ones, and keeping the states that were asked for."""

import math
import sys
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._errors import NonFiniteError
from .._options import EPS
from .._train.rounding import roundoff
from .._train.train import Array, Train
from ._growth import Growth
from ._method import Method, StepFailure, Unstable
from ._stability import Watch

#: The most steps between two looks at the stability.
_CHUNK = 100
#: A time within this share of a step from the end of one counts as that.
_SNAP = 1e-9
#: An adaptive run takes stock after each window of attempts, and gives up if it would need more steps than the limit.
_WINDOW, _STEP_LIMIT = 60, 10**6
_MOST_REJECTIONS = 40
#: The progress bar counts this many parts of the time span.
TICKS = 100
_LOG_LARGEST = math.log(sys.float_info.max)


class Stopped(Exception):
    """The callback has ended the run."""


class Run:
    """The state of one integration. The `noise` of `u` is all that has built up."""

    def __init__(
        self,
        method: Method,
        span: tuple[float, float],
        t_eval: Array,
        rtol: float,
        atol: float,
        normalize: bool,
        callback: Callable[[float, TTArray], Any] | None,
    ) -> None:
        self.method, self.equation, (self.start, self.end) = method, method.equation, span
        self.rtol, self.atol, self.normalize, self.callback = max(rtol, 100 * EPS), atol, normalize, callback
        self.t, self.steps, self.u = self.start, 0, self._scaled(self.equation.start)
        #: The relative errors of the roundings, added up, and whether the cap on the ranks has had a part in them.
        self.lost, self.is_capped = 0.0, False
        self.growth = Growth(math.prod(self.equation.shape), rtol)
        self.pending: deque[float] = deque(t_eval.tolist())
        self.kept: list[tuple[float, Train]] = []
        #: Tells the progress bar of so many more `TICKS`.
        self.advance: Callable[[int], None] = lambda ticks: None
        self._ticked = 0
        self._keep_due(0.0)

    @property
    def bare(self) -> Train:
        return self.u.bare

    def step_rtol(self, h: float) -> float:
        """The steps share the tolerance for rounding, so that more of them never give a worse answer."""
        return max(self.rtol * abs(h / (self.end - self.start)), 16 * roundoff(self.u))

    def shown(self, u: Train) -> TTArray:
        return self.equation.array(u).reshape(self.equation.shape)

    def _scaled(self, u: Train) -> Train:
        if self.normalize and not u.norm:
            raise StepFailure(f"the state vanishes in the step from t = {self.t:.6g}, so it cannot be normalised")
        return u.with_norm(1) if self.normalize else u

    def _succeeding(self, new: Train) -> Train:
        """A step's result, with the error so far. That of a linear equation is taken to keep pace with the solution."""
        new, u = self.equation.without_padding(new), self.u
        if self.equation.map and u.norm:
            return self._scaled(new.inheriting(u, new.norm / u.norm))
        return self._scaled(new.inheriting(u))

    def _keep_due(self, within: float) -> None:
        while self.pending and abs(self.pending[0] - self.t) <= within:
            self.kept.append((self.pending.popleft(), self.u))

    def _accept(self, t: float, new: Train, steps: int, within: float = 0.0) -> None:
        # After a run of steps, the watch first has its say. A state on many sites may be too large from the start.
        if steps == 1 and not self.normalize and new.norm.log() > max(_LOG_LARGEST, self.equation.start.norm.log() + 1):
            raise StepFailure(
                f"the solution overflows by t = {t:.6g}; if only its direction matters, pass normalize=True"
            )
        if new.norm:  # a forced solution may pass through zero, and its error counts against where it came from
            shrinking = 0 if self.equation.map else min(new.norm.log() - self.u.norm.log(), 0)
            self.lost += new.relative_noise * math.exp(shrinking)
        self.is_capped |= new.rank == self.equation.max_rank
        latest = self.equation.latest
        grown = self.growth.step(*latest, t - self.t, new, t) if latest and not self.normalize else 0.0
        self.t, self.u, self.steps = t, self._succeeding(new), self.steps + steps
        if self.u.noise and (age := (grown * self.u.norm).over(self.u.noise)) > self.u.age:
            self.u = self.u.with_noise(self.u.noise, age)
        self._keep_due(within)
        ticks = int(TICKS * (t - self.start) / (self.end - self.start))
        self.advance(ticks - self._ticked)
        self._ticked = ticks
        if self.callback:
            try:
                self.callback(t, self.shown(self.u))
            except StopIteration:
                raise Stopped from None

    def in_fixed_steps(self, steps: int) -> None:
        method, h = self.method, (self.end - self.start) / steps
        rtol, is_checked = self.step_rtol(h), False
        watch = Watch(method, self.t, h, rtol)
        method.prepare(self.bare, h, rtol, steps)
        try:
            while self.steps < steps:
                # A time inside a step is reached by a step aside, so that t_eval does not change the solution.
                while self.pending and (self.pending[0] - self.t) / h < 1 - _SNAP:
                    t = self.pending.popleft()
                    self.kept.append((t, self._succeeding(method.step(self.t, self.bare, t - self.t, rtol))))
                free = int((self.pending[0] - self.t) / h + _SNAP) if self.pending else steps
                # The watch looks at single steps: one after each run of them, and the last.
                count = min(free, _CHUNK, steps - self.steps - 1) if is_checked and not self.callback else 1
                new, taken = method.steps(self.t, self.bare, h, rtol, max(count, 1))
                is_checked, is_last = taken == 1, self.steps + taken == steps
                if method.can_blow_up and is_checked:
                    watch.check(self.t, self.bare, new)
                if method.can_blow_up and is_last:
                    watch.check_last(self.t, self.bare, new, self.rtol)
                t = self.end if is_last else self.start + (self.steps + taken) * h
                self._accept(t, new, taken, _SNAP * abs(h) + 4 * math.ulp(t))
        except Unstable:
            self.kept = [(t, u) for t, u in self.kept if (t - watch.trusted) / h <= _SNAP]
            raise

    def _excess(self, new: Train, error: Train) -> float:
        """The log of the error over atol + rtol·|u|, both as root mean squares."""
        allowed = math.log(self.rtol) + max(self.u.norm.log(), new.norm.log())
        if self.atol:
            allowed = np.logaddexp(allowed, math.log(self.atol) + math.log(math.prod(self.equation.shape)) / 2)
        return error.norm.log() - allowed if error.norm else -math.inf

    def in_adaptive_steps(self, first_step: float | None, max_step: float) -> None:
        method, span = self.method, self.end - self.start
        size, attempts, rejections, marks = first_step or method.first_share * abs(span), 0, 0, [self.t]
        while self.t != self.end:
            target = self.pending[0] if self.pending else self.end
            size = min(max(size, 16 * math.ulp(self.t)), max_step, method.longest)
            t = target if abs(target - self.t) <= size * (1 + _SNAP) else self.t + math.copysign(size, span)
            h, cause = t - self.t, "the solution may be singular there, or start from zero and need an atol"
            try:
                new, error = method.attempt(self.t, self.bare, h, self.step_rtol(h))
                excess = self._excess(new, error)
            except (NonFiniteError, StepFailure) as failure:  # a shorter step may stay clear of it
                excess, cause = math.inf, str(failure)
            proposed = abs(h) * 0.9 * math.exp(min(max(-excess / (method.order + 1), -1.5), 0 if rejections else 2))
            if excess <= 0:
                size, rejections = max(proposed, size) if t == target else proposed, 0
                self._accept(t, new, 1)
            else:
                size, rejections = proposed, rejections + 1
                if size < 16 * math.ulp(self.t) or rejections == _MOST_REJECTIONS:
                    raise StepFailure(f"no step from t = {self.t:.6g} meets the tolerance: {cause}")
            attempts += 1
            if attempts % _WINDOW == 0 and size < max_step and t != target:
                marks = [*marks[-2:], self.t]
                self._require_progress(marks)

    def _require_progress(self, marks: list[float]) -> None:
        """Give up if the steps are tiny, and not growing from one window to the next."""
        *earlier, latest = np.abs(np.diff(marks)) / _WINDOW
        if earlier and latest < 1.5 * earlier[0] and latest * _STEP_LIMIT < abs(self.end - self.t):
            raise StepFailure(
                f"at t = {self.t:.6g} the steps have fallen to {latest:.1e}, so more than {_STEP_LIMIT:,} would be "
                "needed: the equation is stiff or its solution blows up; use 'Radau' or 'Krylov' if it is linear, "
                "or a coarser grid"
            )
