"""The loop of cross interpolation: sweep, validate, learn from the failures, and sweep again."""

import math
from contextlib import suppress

import numpy as np

from .._errors import STABLE_WAY, warn
from .._options import DEFAULT_RTOL, EPS, LOST_DIGITS, random_generator
from .._progress import tracked
from .._train.points import Digits, Everywhere, Points, as_index, inside, random_index, to_digits, to_index
from .._train.rounding import FINEST, capped, reduced, rounded
from .._train.scaled import root_of
from .._train.tensor import Tensor
from .._train.train import Array, Train
from .._train.trimming import POINTWISE, trimmed
from .census import (
    INTEGER_SLACK,
    from_every_entry,
    has_stray_entries,
    is_incompressible,
    is_within_reach,
    is_worth_checking,
    warn_of_unverified,
)
from .jumps import beside_steps, jumps, standing_out
from .noise_floor import DEAR_RANK, DROWNED, SUSPECT_RANK, NoiseFloor
from .sweep import Pass, Thresholds, refuse_hopeless, sweep
from .target import OutOfBudget, Target
from .validation import EXHAUSTIVE, Tolerance, Validation

_MAX_SWEEPS = 40
_MAX_STEPS, _MOST_LANDMARKS = 1024, 4096
#: The columns that a bond sees besides the pivots: landmarks or failed points, and random ones.
_SEEDS, _RANDOM_SEEDS = 12, 14
#: The elimination threshold is this much finer than the tolerance, since errors add up along the train.
_MARGIN = 16


class Interpolation:
    def __init__(self, target: Target, rtol: float, max_rank: int | None, method: str = "lu") -> None:
        self.target, self.rtol, self.max_rank, self.method = target, rtol, max_rank, method
        self.layout, self.rng = target.layout, random_generator()
        shape = self.layout.shape
        self.ends = as_index([[0] * len(shape), [n - 1 for n in shape]], shape)
        marks = self.ends if target.hints is None else np.concatenate([self.ends, target.hints])
        self.edges = self.lines = marks[:0]
        self.is_integer = target.dtype.kind in "biu"
        self.floor = NoiseFloor(target)  # before the searches, which would take noise for countless jumps
        # The sweeps need most of a budget, so the searches give way.
        with suppress(OutOfBudget), target.rationed(1 / 4):
            marks = np.concatenate([self.ends, target.landmarks()])
        if math.prod(self.layout._padded) > EXHAUSTIVE:
            (edges, are_all), least = target.known_edges(), max(rtol, DEFAULT_RTOL, self.floor.measured)
            edges = _some(edges, _MAX_STEPS // (16 if max(shape) < math.prod(shape) else 1), self.rng)
            with suppress(OutOfBudget), target.rationed(1 / 4):
                self.edges = standing_out(target, edges, least)
                if not are_all:
                    found, self.lines = jumps(target, marks, least, self.rng)
                    self.edges = np.concatenate([found, self.edges])
        #: Every sweep is checked at these, and one that comes close at all the marks too.
        self.landmarks, self.marks = np.concatenate([_some(marks, _MOST_LANDMARKS, self.rng), self.edges]), marks
        self.sharpness = 1.0
        #: The sweeps that have been validated, and the best of them.
        self.sweeps = 0
        self.best: tuple[Train, Validation] | None = None
        self.converged = self.is_spent = False

    def tolerances(self, largest: float) -> Tolerance:
        rtol = min(self.rtol, INTEGER_SLACK / POINTWISE / (largest or 1)) if self.is_integer else self.rtol
        return self.floor.tolerance(rtol)

    def thresholds(self, rms: float, largest: float) -> Thresholds:
        overall, pointwise = self.tolerances(largest)
        rtol = max(2 * overall / _MARGIN / self.sharpness, self.floor.threshold)
        # A row that stands for few entries still has to meet the pointwise tolerance.
        least_weight = max(rms * POINTWISE * overall / pointwise, 1e-100)
        return Thresholds(self.method, least_weight, rms * largest, rtol, self.max_rank and 2 * self.max_rank + 8)

    def start(self) -> tuple[np.ndarray, float, float]:
        """The first seeds, the root mean square over the largest entry, and that entry."""
        index = np.concatenate([random_index(self.layout.shape, 64, self.rng), self.landmarks])
        digits = to_digits(index, self.layout)
        sizes = np.abs(self.target.values(Digits(index, digits, self.layout)))
        largest = float(sizes.max())
        rms = math.sqrt(np.mean((sizes[:64] / (largest or 1)) ** 2))
        seeds = digits[np.concatenate([[np.argmax(sizes)], self.rng.permutation(len(self.landmarks)) + 64])]
        return seeds[:_SEEDS], max(rms, 1e-8), largest

    def fixed_columns(self) -> tuple[Array, Array]:
        """The rows of digits that every sweep looks at, and the index array of the steps among them."""
        dims, target = self.layout._dims, self.target
        # Both ends of every block of entries: between them they bracket any single jump.
        corners = np.array([np.zeros_like(dims), dims - 1])
        # Rows that agree on both sides of every step agree everywhere. But a rounded operand has countless
        # tiny steps, which are not worth following.
        is_blurred = not self.is_integer and len(self.edges) and target.uncertainty(Points(self.edges)).any()
        most = _MAX_STEPS // (64 if target.cost else 8 if is_blurred else 1)
        steps = beside_steps(target, self.landmarks[::-1] if self.is_integer else self.edges, most)
        hints = self.ends[:0] if target.hints is None else target.hints[:_MAX_STEPS]
        # The other corners of a matrix show which blocks touch its diagonal.
        turned = self.ends[1] * np.eye(2, dtype=int) if len(self.layout.shape) == 2 else self.ends[:0]
        index = np.concatenate([self.ends[1:], steps, hints, turned])
        return np.concatenate([corners, to_digits(index, self.layout)]), steps

    def run(self) -> Train:
        try:
            return self.sweep_on()
        except OutOfBudget:
            if self.best is None:
                raise
        self.is_spent = True
        return self.finish(*self.best, converged=False)

    def sweep_on(self) -> Train:
        seeds, rms, largest = self.start()
        corners, steps = self.fixed_columns()
        last: Pass | None = None
        history: list[tuple[float, int]] = []
        for turn in tracked(range(_MAX_SWEEPS), "cross"):
            random = to_digits(random_index(self.layout.shape, _RANDOM_SEEDS, self.rng), self.layout)
            columns = np.concatenate([corners, seeds, random])
            last = sweep(self.target, turn % 2 == 1, last, columns, self.thresholds(rms, largest), self.rng)
            check = self.validated(last, steps)
            self.note(last.train, check)
            if check.largest:
                rms, largest = check.norm, check.largest
            if not self.passes(check):
                self.floor.ask_target(check)
            if self.passes(check):
                return self.finish(last.train, check, converged=True)
            if self.floor.drowns(check, last.train.rank):
                return self.drowned(last.train, check)
            history.append((check.error / (check.norm or 1), last.train.rank))
            if not self.adapt(history, last, check):
                break
            is_dear = last.train.rank > DEAR_RANK and not (self.max_rank or self.target.cost)
            if is_dear and not self.floor.may_excuse(history[-1][0], check):
                refuse_hopeless(self.target, last, turn % 2 == 1, self.thresholds(rms, largest), self.rng)
            failed = check.worst(
                max(_SEEDS + 4 * turn, last.train.rank), self.tolerances(largest).overall * check.norm, self.rng
            )
            seeds = np.concatenate([failed, seeds[: 2 * _SEEDS]])
        assert last is not None
        return self.finish(last.train, check, converged=False)

    def validated(self, last: Pass, steps: Array) -> Validation:
        pivots = to_index(last.pivots[self.rng.integers(len(last.pivots), size=64)], self.layout)
        centres = np.concatenate([self.landmarks, self.lines, pivots[inside(pivots, self.layout.shape)]])
        check = Validation(self.target, last.train, centres, steps, self.rng)
        if len(self.marks) <= _MOST_LANDMARKS or check.error > check.norm * max(self.rtol, LOST_DIGITS):
            return check
        return Validation(self.target, last.train, np.concatenate([self.marks, centres]), steps, self.rng)

    def note(self, train: Train, check: Validation) -> None:
        check.inherited  # noqa: B018  (it takes evaluations, for which there may be no budget later)
        if self.best is None or check.error * check.unit < self.best[1].error * self.best[1].unit:
            self.best = train, check
        self.sweeps += 1

    def drowned(self, train: Train, check: Validation) -> Train:
        """The operands' noise drowns the values, so more rank would follow nothing. The result says so in its noise."""
        self.target.is_drowned = self.converged = True
        coarse = rounded(train, DROWNED, SUSPECT_RANK).bare if check.error < check.norm else Train.zeros(train.dims)
        return coarse.plus_noise(root_of(math.prod(self.layout.shape)) * check.unit * (check.norm + check.inherited))

    def passes(self, check: Validation) -> bool:
        return check.meets(self.tolerances(check.largest))

    def adapt(self, history: list[tuple[float, int]], last: Pass, check: Validation) -> bool:
        """Change course if the errors and ranks so far call for it; False if nothing more can be done."""
        error, rank = history[-1]
        if self.floor.rises(history, check):
            return True
        if not self.max_rank:
            self.floor.refuse_noise(history, last.train)
        if len(history) < 3 or error < history[-3][0] / 4:
            return True
        if self.max_rank and rank >= 2 * self.max_rank + 8:
            return False
        if rank <= 1.5 * history[-3][1] and not last.saturated and error < 100 * self.tolerances(1.0).overall:
            self.sharpness *= 2
        return True

    def finish(self, train: Train, check: Validation, converged: bool) -> Train:
        relative, self.converged = check.error / (check.norm or 1), converged
        if not converged:  # the samples may all miss what the probes found
            one_entry = math.exp(-math.log(math.prod(self.layout.shape)) / 2)
            relative = max(relative, check.misfit.max() * one_entry / (check.norm or 1))
        if self.is_integer and check.misfit.max() * check.unit <= INTEGER_SLACK:
            result, own_error = reduced(train), 0.0
        else:
            # Where noise sets the error, a state of about its size, at any bond, only follows that noise.
            is_noisy = converged and relative > self.rtol / 2
            spare = max(2, 0.75 * math.sqrt(len(train.dims))) * relative if is_noisy else self.rtol - 1.5 * relative
            spare = FINEST if self.is_integer else max(spare, FINEST)
            result = self.trimmed(train, spare, check) if converged else rounded(train, spare)
            own_error = relative * (check.norm or 1) * (1.5 if converged and not check.exhaustive else 1)
            self.report(relative, 1.5 * relative + result.relative_noise, converged, check)
        result = result.plus_noise(root_of(math.prod(self.layout.shape)) * check.unit * (own_error + check.passed_on))
        return capped(result, self.rtol, self.max_rank) if converged else _cut(result, self.max_rank)

    def trimmed(self, train: Train, spare: float, check: Validation) -> Train:
        marks = np.concatenate([self.landmarks[:: len(self.landmarks) // 256 + 1], self.ends])
        allowed = max(self.tolerances(check.largest).pointwise, POINTWISE * self.rtol) * check.unit
        return trimmed(train, to_digits(marks, self.layout), spare, allowed)

    def report(self, error: float, total: float, converged: bool, check: Validation) -> None:
        """`error` is that of the interpolation, and `total` what the array will state once it is rounded."""
        reached = f"cross interpolation reached a relative error of {total:.1e}, not rtol={self.rtol:.1e}"
        is_rough = self.floor.measured > 1e4 * EPS or (self.floor.plateau and not self.floor.explains(error, check))
        if not converged:
            remedy = f"raise max_rank={self.max_rank}" if self.max_rank else "give hint points to tt.cross"
            remedy = "raise max_evaluations" if self.is_spent else remedy
            warn(
                f"{reached}, and single entries are off by {check.misfit.max() * check.unit:.1e}; "
                f"{remedy} or loosen rtol"
            )
        elif error > self.rtol and is_rough:
            warn(f"{reached}: more rank does not help, so the values seem noisy at that level; loosen rtol")
        elif 0 < self.rtol < min(error, DEFAULT_RTOL):
            warn(f"{reached}: floating-point noise in the values is that large; loosen rtol")
        elif error > self.rtol and total > self.target.excusable_noise:
            # A difference that is rightly zero is all noise, but no more of it than its terms have.
            terms = self.target.cancelling(check.points)
            if total * check.norm * check.unit > self.target.excusable_noise * terms:
                remedy = STABLE_WAY if terms else "for a huge angle use tt.approx.sin or cos, or else loosen rtol"
                warn(f"{reached}: floating-point noise in the values is that large; {remedy}")


def _some(index: Array, most: int, rng: np.random.Generator) -> Array:
    """The first two rows of an index array, and others by chance."""
    return index if len(index) <= most else index[[0, 1, *np.sort(rng.choice(len(index), most - 2, replace=False))]]


def _cut(train: Train, max_rank: int | None) -> Train:
    return rounded(train, FINEST, max_rank) if max_rank and train.rank > max_rank else train


def interpolate(target: Target, rtol: float, max_rank: int | None = None) -> Tensor:
    """A tensor within `rtol` of the target, or a warning. Its error is an estimate from fresh points."""
    if (size := math.prod(target.layout.shape)) == 0:
        return Tensor(Train.zeros(target.layout._dims), target.layout)
    if is_incompressible(target, size):
        return from_every_entry(target, target.values(Everywhere(target.layout.shape)), rtol, max_rank)
    tensor = Tensor((run := Interpolation(target, rtol, max_rank)).run(), target.layout)
    hangs_on_entries = (run.is_integer or target.hangs_on_entries) and target.operand_size is not None
    if math.prod(target.layout._padded) <= EXHAUSTIVE or not (
        hangs_on_entries or is_worth_checking(target, tensor, size)
    ):
        return tensor
    if not is_within_reach(target, size):
        target.is_unverified = True
        if run.converged:
            warn_of_unverified(size)
        return tensor
    if not has_stray_entries(target, tensor):
        return tensor
    return from_every_entry(target, target.values(Everywhere(tensor.shape)), rtol, max_rank)
