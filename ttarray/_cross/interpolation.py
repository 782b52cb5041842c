"""The loop of cross interpolation: sweep, validate, learn from the failures, and sweep again."""

import math
from contextlib import suppress

import numpy as np

from .._errors import STABLE_WAY, TooLargeError, warn
from .._options import DEFAULT_RTOL, EPS, LOST_DIGITS, random_generator
from .._progress import tracked
from .._train.points import Digits, Everywhere, Points, as_index, inside, random_index, to_digits, to_index
from .._train.rounding import FINEST, capped, reduced, rounded
from .._train.scaled import root_of
from .._train.tensor import Tensor
from .._train.train import Array, Train
from .._train.trimming import POINTWISE, trimmed
from .census import INTEGER_SLACK, from_every_entry, has_stray_entries, is_incompressible, is_worth_checking
from .jumps import beside_steps, jumps
from .sweep import Pass, Thresholds, refuse_hopeless, sweep
from .target import OutOfBudget, Target
from .validation import EXHAUSTIVE, NOISE_THRESHOLD, Tolerance, Validation

_MAX_SWEEPS = 40
_MAX_STEPS = 1024
#: The columns that a bond sees besides the pivots: landmarks or failed points, and random ones.
_SEEDS, _RANDOM_SEEDS = 12, 14
#: The elimination threshold is this much finer than the tolerance, since errors add up along the train.
_MARGIN = 16
#: Interpolating the errors of the operands may magnify them this much.
_INHERITED = 300
#: Above this rank, a sweep that fails may be chasing noise.
_SUSPECT_RANK = 24
#: Values with this share of noise are not worth following.
DROWNED = 0.1
#: A black box that has this rank at most of its bonds, and still wants more, is noise.
_NOISE_RANK = 112
#: From here on, the next sweep takes longer than finding out whether any can succeed.
_DEAR_RANK = 96


class Interpolation:
    def __init__(self, target: Target, rtol: float, max_rank: int | None, method: str = "lu") -> None:
        self.target, self.rtol, self.max_rank, self.method = target, rtol, max_rank, method
        self.layout, self.rng = target.layout, random_generator()
        shape = self.layout.shape
        self.ends = as_index([[0] * len(shape), [n - 1 for n in shape]], shape)
        marks = self.ends if target.hints is None else np.concatenate([self.ends, target.hints])
        self.edges = self.lines = marks[:0]
        self.is_integer = target.dtype.kind in "biu"
        #: Whether it may settle for less than the tolerance, rather than let the ranks grow until it is exact.
        self.may_settle = math.prod(shape) > 2**18 and not self.is_integer
        # Before the searches, which would take noise for countless jumps.
        self.measured_noise = target.roughness() if self.may_settle else 0.0
        if self.measured_noise > DROWNED / 4:
            raise _noise_error(self.measured_noise)
        # The sweeps need most of a budget, so the searches give way.
        with suppress(OutOfBudget), target.rationed(1 / 4):
            marks = np.concatenate([self.ends, target.landmarks()])
        if math.prod(self.layout._padded) > EXHAUSTIVE:
            with suppress(OutOfBudget), target.rationed(1 / 4):
                self.edges, self.lines = jumps(target, marks, max(rtol, DEFAULT_RTOL, self.measured_noise), self.rng)
        self.landmarks = np.concatenate([marks, self.edges])
        #: Relative to the norm and to the largest entry. An expression's is found once the first sweep fails.
        self.noise, self.peak_noise = self.measured_noise, 0.0
        #: The relative error at which more rank stopped helping, if it did.
        self.plateau = 0.0
        self.sharpness = 1.0
        #: The sweeps that have been validated, and the best of them.
        self.sweeps = 0
        self.best: tuple[Train, Validation] | None = None
        self.converged = self.is_spent = False

    def tolerances(self, largest: float) -> Tolerance:
        rtol = min(self.rtol, INTEGER_SLACK / POINTWISE / (largest or 1)) if self.is_integer else self.rtol
        # Pivots are the largest entries, so fresh noise at each call biases every bond the same way.
        drift = 1.5 * len(self.layout._dims) * self.measured_noise
        return Tolerance.of(rtol, max(self.noise, EPS), self.peak_noise, max(drift, 2 * self.plateau))

    def thresholds(self, rms: float, largest: float) -> Thresholds:
        overall, pointwise = self.tolerances(largest)
        rtol = max(2 * overall / _MARGIN / self.sharpness, NOISE_THRESHOLD * max(self.noise, EPS), self.plateau)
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
            pivots = to_index(last.pivots[self.rng.integers(len(last.pivots), size=64)], self.layout)
            centres = np.concatenate([self.landmarks, self.lines, pivots[inside(pivots, self.layout.shape)]])
            check = Validation(self.target, last.train, centres, steps, self.rng)
            self.note(last.train, check)
            if check.largest:
                rms, largest = check.norm, check.largest
            if not self.passes(check):
                noise, self.peak_noise = check.noise
                self.noise = max(noise / (check.norm or 1), self.measured_noise)
            if self.passes(check):
                return self.finish(last.train, check, converged=True)
            if self.may_settle and last.train.rank > _SUSPECT_RANK and check.inherited > DROWNED * check.norm:
                return self.drowned(last.train, check)
            history.append((check.error / (check.norm or 1), last.train.rank))
            if not self.adapt(history, last, check):
                break
            if last.train.rank > _DEAR_RANK and not (self.max_rank or self.target.cost) and self.is_far_off(check):
                refuse_hopeless(self.target, last, turn % 2 == 1, self.thresholds(rms, largest), self.rng)
            failed = check.worst(
                max(_SEEDS + 4 * turn, last.train.rank), self.tolerances(largest).overall * check.norm, self.rng
            )
            seeds = np.concatenate([failed, seeds[: 2 * _SEEDS]])
        assert last is not None
        return self.finish(last.train, check, converged=False)

    def is_far_off(self, check: Validation) -> bool:
        """From the tolerance, and from any noise that it might settle on."""
        return check.error > check.norm * max(
            _INHERITED * check.blur, 10 * LOST_DIGITS * (self.target.operand_size is None)
        )

    def note(self, train: Train, check: Validation) -> None:
        check.inherited  # noqa: B018  (it takes evaluations, for which there may be no budget later)
        if self.best is None or check.error * check.unit < self.best[1].error * self.best[1].unit:
            self.best = train, check
        self.sweeps += 1

    def drowned(self, train: Train, check: Validation) -> Train:
        """The operands' noise drowns the values, so more rank would follow nothing. The result says so in its noise."""
        self.target.is_drowned = self.converged = True
        coarse = rounded(train, DROWNED, _SUSPECT_RANK).bare if check.error < check.norm else Train.zeros(train.dims)
        return coarse.plus_noise(root_of(math.prod(self.layout.shape)) * check.unit * (check.norm + check.inherited))

    def passes(self, check: Validation) -> bool:
        return check.meets(self.tolerances(check.largest))

    def adapt(self, history: list[tuple[float, int]], last: Pass, check: Validation) -> bool:
        """Change course if the errors and ranks so far call for it; False if nothing more can be done."""
        error, rank = history[-1]
        # Waiting for a second failure is too dear where values are costly.
        stalled = error > history[-2][0] / 4 if len(history) > 1 else self.target.cost > 0
        if self.may_settle and stalled and rank > _SUSPECT_RANK and min(history)[0] < _INHERITED * check.blur:
            self.plateau = max(min(8 * check.blur, error), 4 * self.plateau)
            return True
        if self.is_noise(last.train) and min(history)[0] > 10 * LOST_DIGITS:
            raise _noise_error(min(history)[0])
        if len(history) < 3 or error < history[-3][0] / 4:
            return True
        if self.max_rank and rank >= 2 * self.max_rank + 8:
            return False
        if rank > 1.5 * history[-3][1]:
            if self.may_settle and rank > 96 and (best := min(error, history[-3][0])) < 10 * LOST_DIGITS:
                self.plateau = max(best, 2 * self.plateau)  # noise that the target cannot name
        elif not last.saturated and error < 100 * self.tolerances(1.0).overall:
            self.sharpness *= 2
        return True

    def is_noise(self, train: Train) -> bool:
        """A function that is merely intricate has its high ranks at a few scales only."""
        if self.target.operand_size is not None or self.max_rank:
            return False
        reach = np.cumsum(np.log2(train.dims))[:-1]
        roomy = np.minimum(reach, np.log2(train.dims).sum() - reach) > math.log2(4 * _NOISE_RANK)
        return roomy.sum() >= 4 and np.mean(train.ranks[1:-1][roomy] >= _NOISE_RANK) > 0.9

    def finish(self, train: Train, check: Validation, converged: bool) -> Train:
        relative, self.converged = check.error / (check.norm or 1), converged
        if not converged:  # the samples may all miss what the probes found
            one_entry = math.exp(-math.log(math.prod(self.layout.shape)) / 2)
            relative = max(relative, check.misfit.max() * one_entry / (check.norm or 1))
        if self.is_integer and check.misfit.max() * check.unit <= INTEGER_SLACK:
            result, own_error = reduced(train), 0.0
        else:
            # Where noise sets the error, much of the rank only follows that noise.
            is_noisy = converged and relative > self.rtol / 2
            spare = FINEST if self.is_integer else max(2 * relative if is_noisy else self.rtol - 1.5 * relative, FINEST)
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
        is_rough = self.measured_noise > 1e4 * EPS or (self.plateau and error > _INHERITED * check.blur)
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


def _noise_error(level: float) -> TooLargeError:
    return TooLargeError(
        f"the function does not compress: {min(level, 1):.1e} of its norm looks like noise; check that it gives the "
        "same value each time and varies smoothly, or loosen rtol to above the noise"
    )


def _cut(train: Train, max_rank: int | None) -> Train:
    return rounded(train, FINEST, max_rank) if max_rank and train.rank > max_rank else train


def interpolate(target: Target, rtol: float, max_rank: int | None = None) -> Tensor:
    """A tensor within `rtol` of the target, or a warning. Its error is an estimate from fresh points."""
    if (size := math.prod(target.layout.shape)) == 0:
        return Tensor(Train.zeros(target.layout._dims), target.layout)
    if is_incompressible(target, size):
        return from_every_entry(target, target.values(Everywhere(target.layout.shape)), rtol, max_rank)
    tensor = Tensor(Interpolation(target, rtol, max_rank).run(), target.layout)
    if not is_worth_checking(target, tensor, size):
        return tensor
    values = target.values(Everywhere(tensor.shape))
    return from_every_entry(target, values, rtol, max_rank) if has_stray_entries(tensor, values) else tensor
