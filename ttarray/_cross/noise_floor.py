"""The level below which the values of a target are noise, which no train can follow and none need.

There is one rule. The floor starts at the noise that the target states or shows. An error that more rank does not
lower becomes the floor, if noise can excuse it.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._errors import TooLargeError
from .._options import EPS, LOST_DIGITS
from .._train.train import Train
from .target import Target
from .validation import NOISE_THRESHOLD, Tolerance, Validation

#: Values with this share of noise are not worth following.
DROWNED = 0.1
#: Above this rank a sweep that fails may be chasing noise, and from the next one on a sweep is dear.
SUSPECT_RANK, DEAR_RANK = 24, 96
#: Interpolating the errors of the operands may magnify them this much.
_INHERITED = 300
#: Noise that the target cannot name excuses an error up to here.
_UNNAMED = 10 * LOST_DIGITS
#: A black box that has this rank at most of its bonds, and still wants more, is noise.
_NOISE_RANK = 112

#: The relative error and the rank of each sweep so far.
History = Sequence[tuple[float, int]]


class NoiseFloor:
    def __init__(self, target: Target) -> None:
        self.target = target
        #: A small array is cheap to follow to the last digit, and integers must be.
        self.may_rise = math.prod(target.layout.shape) > 2**18 and target.dtype.kind in "fc"
        #: Relative to the norm: what a black box shows, what is known so far, and where the sweeps have stalled.
        self.measured = self.level = target.roughness() if self.may_rise else 0.0
        self.plateau = 0.0
        #: Relative to the largest entry.
        self.peak = 0.0
        if self.measured > DROWNED / 4:
            raise _refusal(self.measured)

    def tolerance(self, rtol: float) -> Tolerance:
        # Pivots are the largest entries, so fresh noise at each call biases every bond the same way.
        drift = 1.5 * len(self.target.layout._dims) * self.measured
        return Tolerance.of(rtol, max(self.level, EPS), self.peak, max(drift, 2 * self.plateau))

    @property
    def threshold(self) -> float:
        """What is below this share of the norm is not worth any rank."""
        return max(NOISE_THRESHOLD * max(self.level, EPS), self.plateau)

    def ask_target(self, check: Validation) -> None:
        """That takes evaluations, so it waits until a sweep has failed."""
        noise, self.peak = check.noise
        self.level = max(noise / (check.norm or 1), self.measured)

    def drowns(self, check: Validation, rank: int) -> bool:
        return self.may_rise and rank > SUSPECT_RANK and check.inherited > DROWNED * check.norm

    def explains(self, error: float, check: Validation) -> bool:
        return error < _INHERITED * check.blur

    def may_excuse(self, error: float, check: Validation) -> bool:
        return self.explains(error, check) or (error < _UNNAMED and self.target.operand_size is None)

    def rises(self, history: History, check: Validation) -> bool:
        """Apply the rule. Unnamed noise takes a longer stall to believe, and the result will warn of it."""
        (error, rank), least = history[-1], min(history)[0]
        if not self.may_rise or rank <= SUSPECT_RANK:
            return False
        if self.explains(least, check):
            # Waiting for a second failure is too dear where values are costly.
            is_stalled = error > history[-2][0] / 4 if len(history) > 1 else self.target.cost > 0
            level = min(8 * check.blur, error)
        else:
            earlier, earlier_rank = history[-3] if len(history) > 2 else (math.inf, 0)
            level = min(error, earlier)
            is_stalled = error > earlier / 4 and rank > max(1.5 * earlier_rank, DEAR_RANK) and level < _UNNAMED
        self.plateau = max(level, 4 * self.plateau) if is_stalled else self.plateau
        return is_stalled

    def refuse_noise(self, history: History, train: Train) -> None:
        """For a black box. One that is merely intricate has its high ranks at a few scales only."""
        reach = np.cumsum(np.log2(train.dims))[:-1]
        roomy = np.minimum(reach, np.log2(train.dims).sum() - reach) > math.log2(4 * _NOISE_RANK)
        is_full = roomy.sum() >= 4 and np.mean(train.ranks[1:-1][roomy] >= _NOISE_RANK) > 0.9
        if self.target.operand_size is None and is_full and min(history)[0] > _UNNAMED:
            raise _refusal(min(history)[0])


def _refusal(level: float) -> TooLargeError:
    return TooLargeError(
        f"the function does not compress: {min(level, 1):.1e} of its norm looks like noise; check that it gives the "
        "same value each time and varies smoothly, or loosen rtol to above the noise"
    )
