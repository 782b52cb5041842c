"""Going through the time span: what is kept of each step, and steps of a fixed size."""

import math
import sys
from collections import deque
from collections.abc import Callable
from typing import Any

from .._array.array import TTArray
from .._options import EPS
from .._train.rounding import roundoff
from .._train.train import Array, Train
from ._events import Event, zeros_in_step
from ._growth import Growth
from ._method import Method, StepFailure, Unstable
from ._stability import Watch

#: The most steps between two looks at the stability.
_CHUNK = 100
#: A time within this share of a step from the end of one counts as that.
SNAP = 1e-9
#: Where the cap on the ranks costs more than the tolerance, a step may lose this share of that in other ways.
_WAIVED = 0.1
#: The progress bar counts this many parts of the time span.
TICKS = 100
_LOG_LARGEST = math.log(sys.float_info.max)


class Stopped(Exception):
    """The callback or an event has ended the run. The message says which."""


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
        events: list[Event],
        dense_output: bool,
    ) -> None:
        self.method, self.equation, (self.start, self.end) = method, method.equation, span
        self.rtol, self.atol, self.normalize, self.callback = max(rtol, 100 * EPS), atol, normalize, callback
        self.t, self.steps, self.u = self.start, 0, self._scaled(self.equation.start)
        #: The relative errors of the roundings, added up, and whether the cap on the ranks has had a part in them.
        self.lost, self.is_capped = 0.0, False
        #: The relative error per unit time that is not worth avoiding, next to what the cap took from the last step.
        self.waived = 0.0
        self.growth = Growth(math.prod(self.equation.shape), rtol)
        self.pending: deque[float] = deque(t_eval.tolist())
        self.kept: list[tuple[float, Train]] = []
        self.events = events
        for event in events:
            event.note(self.t, self.u)
        #: Tells the progress bar of so many more `TICKS`.
        self.advance: Callable[[int], None] = lambda ticks: None
        self._ticked = 0
        #: The size of the steps, unless they adapt.
        self.fixed = 0.0
        #: For dense output: the start of each step, and the solution from there on.
        self.history = [(self.t, self._onwards())] if dense_output else []
        self._keep_due(0.0)

    @property
    def bare(self) -> Train:
        return self.u.bare

    def step_rtol(self, h: float, waived: float | None = None) -> float:
        """The steps share the tolerance for rounding, so that more of them never give a worse answer."""
        rate = max(self.rtol / abs(self.end - self.start), self.waived if waived is None else waived)
        return max(rate * abs(h), 16 * roundoff(self.u))

    def _scaled(self, u: Train) -> Train:
        if self.normalize and not u.norm:
            raise StepFailure(f"the state vanishes in the step from t = {self.t:.6g}, so it cannot be normalised")
        return u.with_norm(1) if self.normalize else u

    def _succeeding(self, u: Train, new: Train) -> Train:
        """A step's result, with the error so far. That of u' = A u is taken to keep pace with the solution."""
        new = self.equation.without_padding(new)
        if self.equation.is_homogeneous and u.norm:
            return self._scaled(new.inheriting(u, new.norm / u.norm))
        return self._scaled(new.inheriting(u))

    def _onwards(self) -> Callable[[float], Train]:
        """The solution at times inside the next step, by a shorter step of the same kind."""
        start, u, waived = self.t, self.u, self.waived

        def aside(t: float) -> Train:
            if t == start:
                return u
            step = self.method.step if self.fixed else self.method.as_attempted
            return self._succeeding(u, step(start, u.bare, t - start, self.step_rtol(self.fixed or t - start, waived)))

        return aside

    def _keep_due(self, within: float) -> None:
        while self.pending and abs(self.pending[0] - self.t) <= within:
            self.kept.append((self.pending.popleft(), self.u))

    def _forget_after(self, end: float, within: float = 0.0) -> None:
        records: list[list[tuple[float, Any]]] = [self.kept, self.history, *(event.zeros for event in self.events)]
        for states in records:
            states[:] = [(t, u) for t, u in states if math.copysign(1, self.end - self.start) * (t - end) <= within]

    def accept(self, t: float, new: Train, steps: int, within: float = 0.0) -> None:
        # After a run of steps, the watch first has its say. A state on many sites may be too large from the start.
        if steps == 1 and not self.normalize and new.norm.log() > max(_LOG_LARGEST, self.equation.start.norm.log() + 1):
            raise StepFailure(
                f"the solution overflows by t = {t:.6g}; if only its direction matters, pass normalize=True"
            )
        if new.norm:  # a forced solution may pass through zero, and its error counts against where it came from
            shrinking = 0 if self.equation.is_homogeneous else min(new.norm.log() - self.u.norm.log(), 0)
            self.lost += new.relative_noise * math.exp(shrinking)
        self.is_capped |= new.rank == self.equation.max_rank
        latest = self.equation.latest
        grown = self.growth.step(*latest, t - self.t, new, t) if latest and not self.normalize else 0.0
        u = self._succeeding(self.u, new)
        if u.noise and (age := (grown * u.norm).over(u.noise)) > u.age:
            u = u.with_noise(u.noise, age)
        terminal = self.events and zeros_in_step(self.events, t, u, self._onwards(), self.step_rtol(t - self.t))
        if self.method.has_inner_solver:
            self.waived = _WAIVED * new.relative_noise / abs(t - self.t) * (new.rank == self.equation.max_rank)
        if terminal:
            t, u = terminal
            self._forget_after(t)
        self.t, self.u, self.steps = t, u, self.steps + steps
        if self.history and self.history[-1][0] != t:
            self.history.append((t, self._onwards()))
        self._keep_due(within)
        ticks = int(TICKS * (t - self.start) / (self.end - self.start))
        self.advance(ticks - self._ticked)
        self._ticked = ticks
        if self.callback:
            try:
                self.callback(t, self.equation.shown(self.u))
            except StopIteration:
                raise Stopped(f"The callback stopped the run at t = {t:.6g}.") from None
        if terminal:
            raise Stopped(f"A termination event occurred at t = {t:.6g}.")

    def in_fixed_steps(self, steps: int) -> None:
        method, h = self.method, (self.end - self.start) / steps
        rtol, is_checked, self.fixed = self.step_rtol(h), False, h
        is_followed = self.callback or self.events or self.history
        watch = Watch(method, self.t, h, rtol)
        method.prepare(self.bare, h, rtol, steps)
        try:
            while self.steps < steps:
                # A time inside a step is reached by a step aside, so that t_eval does not change the solution.
                while self.pending and (self.pending[0] - self.t) / h < 1 - SNAP:
                    t = self.pending.popleft()
                    self.kept.append((t, self._onwards()(t)))
                free = int((self.pending[0] - self.t) / h + SNAP) if self.pending else steps
                # The watch looks at single steps: one after each run of them, and the last.
                count = min(free, _CHUNK, steps - self.steps - 1) if is_checked and not is_followed else 1
                new, taken = method.steps(self.t, self.bare, h, max(rtol, self.waived * abs(h)), max(count, 1))
                is_checked, is_last = taken == 1, self.steps + taken == steps
                if method.can_blow_up and is_checked:
                    watch.check(self.t, self.bare, new)
                if method.can_blow_up and is_last:
                    watch.check_last(self.t, self.bare, new, self.rtol)
                t = self.end if is_last else self.start + (self.steps + taken) * h
                self.accept(t, new, taken, SNAP * abs(h) + 4 * math.ulp(t))
        except Unstable:
            self._forget_after(watch.trusted, SNAP * abs(h))
            raise
