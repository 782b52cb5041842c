"""Choosing the size of each step."""

import math

import numpy as np

from .._errors import NonFiniteError
from .._train.rounding import distance
from .._train.scaled import ZERO, Scaled
from .._train.train import Train
from ._inner import InnerFailure
from ._marching import SNAP, Run
from ._method import StepFailure
from ._resolution import Resolution
from ._terms import Coefficients

#: A run gives up if it would need more steps than this.
_STEP_LIMIT = 10**6
#: An event may end the run long before the span does, so it is first given this many windows of attempts.
_PATIENCE = 20
_MOST_REJECTIONS = 40
#: Once an inner solve has failed, the steps stay shorter than that one, unless this many would not cover the span.
_MOST_SHORTENED = 1000
#: A source that is a function costs a train for each look, so it is only seen where the steps sample it.
#: They are at least this many, and the size of any source is judged from as many looks again.
_LOOKS = 16
#: With events, the first step is this share of the span, since nothing is known yet of how fast they turn.
_FIRST_WITH_EVENTS = 1e-6
#: Events do not shorten a step in which the state changes by less than this, lest one that is all noise stall the run.
_STILL = 1e-3


class Adaptive:
    def __init__(self, run: Run, max_step: float) -> None:
        self.run, self.method, self.span = run, run.method, run.end - run.start
        equation, source = run.equation, run.equation.source
        self.max_step = min(max_step, abs(self.span) / _LOOKS) if source and source.function else max_step
        functions = [*equation.coefficients.functions, *(source.coefficients.functions if source else ())]
        coefficients = Coefficients([function for function in functions if function is not None], equation.args)
        self.may_end_early = any(event.terminal for event in run.events)
        #: The first inner solve that failed.
        self.failure: InnerFailure | None = None
        self.resolution = None
        if coefficients.vary:
            self.resolution = Resolution(coefficients, (run.start, run.end), self.method.attempted_rules(), run.rtol)
        #: Until the solution has passed this norm, errors count against it. A relative error cannot be met at zero.
        self.least_norm = ZERO if run.u.norm or run.atol else self._response()

    def _response(self) -> Scaled:
        equation = self.run.equation
        if not (source := equation.source):
            return ZERO
        times = equation.times(self.run.start, self.span, np.linspace(0, 1, 2 * _LOOKS + 1 if source.varies else 1))
        t, strongest = max(((t, source.at(t, 1e-3)) for t in times), key=lambda pair: pair[1].norm)
        return self.method.response(t, strongest, self.span)

    def _excess(self, new: Train, error: Train, h: float) -> float:
        """The log of the error over atol + rtol·|u|, both as root mean squares."""
        run = self.run
        allowed = math.log(max(run.rtol, run.waived * abs(h))) + max(run.u.norm, new.norm, self.least_norm).log()
        if run.atol:
            allowed = np.logaddexp(allowed, math.log(run.atol) + math.log(math.prod(run.equation.shape)) / 2)
        return error.norm.log() - allowed if error.norm else -math.inf

    def _longest_for_events(self, h: float, before: Train) -> float:
        """A method may be exact, or nearly, over many periods of an event, and only the ends of steps are compared."""
        if not self.run.events:
            return math.inf
        change = distance(self.run.u, before).over(max(self.run.u.norm, before.norm) or 1)
        still = abs(h) * min(_STILL / change if change else math.inf, 2)
        return max(min(event.longest() for event in self.run.events), still)

    def march(self, first_step: float | None) -> None:
        run, method = self.run, self.method
        share = min(method.first_share, _FIRST_WITH_EVENTS) if run.events else method.first_share
        size, attempts, rejections, marks = first_step or share * abs(self.span), 0, 0, [run.t]
        while run.t != run.end:
            target = run.pending[0] if run.pending else run.end
            size = min(max(size, 16 * math.ulp(run.t)), self.max_step, method.longest)
            t = target if abs(target - run.t) <= size * (1 + SNAP) else run.t + math.copysign(size, self.span)
            aim, cause = t, "the solution may be singular there, or start from zero and need an atol"
            try:
                t = self.resolution.reach(run.t, t) if self.resolution else t
                new, error = method.attempt(run.t, run.bare, t - run.t, run.step_rtol(t - run.t))
                excess = self._excess(new, error, t - run.t)
            except (NonFiniteError, StepFailure) as failure:  # a shorter step may stay clear of it
                excess, cause = math.inf, str(failure)
                if isinstance(failure, InnerFailure):
                    self._stay_below(abs(t - run.t), failure)
            h, before = t - run.t, run.u
            proposed = abs(h) * 0.9 * math.exp(min(max(-excess / (method.order + 1), -1.5), 0 if rejections else 2))
            if excess <= 0:
                size, rejections = proposed if t == aim != target else max(proposed, size), 0
                run.accept(t, new, 1)
                size = min(size, self._longest_for_events(h, before))
                self.least_norm = ZERO if run.u.norm > self.least_norm else self.least_norm
            else:
                # On rough data the error falls far more slowly than the order says.
                size, rejections = min(proposed, abs(h) / 2 ** min(rejections, 3)), rejections + 1
                if rejections == _MOST_REJECTIONS or size < 16 * math.ulp(run.t):
                    raise StepFailure(f"no step from t = {run.t:.6g} meets the tolerance: {cause}")
            attempts += 1
            if attempts % method.window == 0 and (t != aim or size < self.max_step) and t != target:
                marks = [*marks[-2:], run.t]
                if not self.may_end_early or attempts >= _PATIENCE * method.window:
                    self._require_progress(marks)

    def _stay_below(self, size: float, failure: InnerFailure) -> None:
        self.max_step, self.failure = size / 2, self.failure or failure
        if self.max_step * _MOST_SHORTENED < abs(self.run.end - self.run.t):
            raise StepFailure(f"shorter steps do not help: {self.failure}")

    def _require_progress(self, marks: list[float]) -> None:
        """Give up if the steps are tiny, and not growing from one window to the next."""
        *earlier, latest = np.abs(np.diff(marks)) / self.method.window
        if earlier and latest < 1.5 * earlier[0] and latest * _STEP_LIMIT < abs(self.run.end - self.run.t):
            raise StepFailure(
                f"at t = {self.run.t:.6g} the steps have fallen to {latest:.1e}, so more than {_STEP_LIMIT:,} would be "
                f"needed: {self.method.if_too_slow}"
                + "; if an event is to end the run much sooner, shorten t_span"
                * self.may_end_early
            )
