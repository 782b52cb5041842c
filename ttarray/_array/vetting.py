"""A closed form stands in for an expression only where it agrees with what NumPy computes.

It is the function that was meant, while NumPy rounds each step: the two part where a step overflows, where the
argument of a wave is huge, and where terms cancel.
"""

import math

import numpy as np

from .._cross.target import Target
from .._cross.validation import Validation
from .._options import DEFAULT_RTOL, EPS
from .._train.automata import TooManyStates
from .._train.closed import summed, term_trains
from .._train.points import Points, random_index, to_digits
from .._train.reading import at_digits
from .._train.rounding import reduced, roundoff
from .._train.train import Array, Train, ldexp, split_sqrt
from .._train.trimming import NOISE_ALLOWANCE, POINTWISE, trimmed
from .formulas import Formula

_SPOT_CHECKS = 32


def _misfit(train: Train, target: Target, marks: Array, rtol: float) -> float:
    """The relative distance from the target's values; infinite if neither `rtol` nor their noise excuses it."""
    layout, rng = target.layout, np.random.default_rng(0)
    index = np.concatenate([marks, random_index(layout.shape, _SPOT_CHECKS, rng)])
    values = target.values(Points(index))
    root, power = split_sqrt(math.prod(layout.shape))
    rms = ldexp(train.norm / root, train.exponent - power)
    worst = float(np.abs(at_digits(train, to_digits(index, layout)) - values).max())
    if worst <= rtol / 4 * rms < math.inf:
        return worst and worst / rms
    check = Validation(target, train, marks, marks[:0], rng)
    (noise, peak_noise), norm = check.noise, check.norm or 1
    overall = max(rtol / 2, NOISE_ALLOWANCE * max(noise / norm, EPS))
    pointwise = max(POINTWISE * overall, NOISE_ALLOWANCE * peak_noise)
    return check.error / norm if check.error <= overall * norm and check.misfit.max() <= pointwise else math.inf


def vetted(formula: Formula, target: Target, rtol: float) -> Train | None:
    """The formula's train, or None if cross interpolation may do better, or has a warning to give."""
    try:
        with np.errstate(all="ignore"):
            train = summed(term_trains(formula.terms, target.layout))
    except (TooManyStates, OverflowError):
        return None
    if train.error > max(rtol / 4, 8 * roundoff(train)) * train.norm:
        return None
    misfit = _misfit(train, target, formula.marks, rtol)
    if misfit > max(rtol, target.excusable_noise) or 0 < rtol < min(max(misfit, EPS), DEFAULT_RTOL):
        return None
    train = train.with_error(train.error + 1.5 * misfit * train.norm)
    if train.is_exact:
        return reduced(train)
    if train.rank <= min(2, 3 - len(formula.terms)):  # as it stands it keeps the digits of its smallest entries
        return train
    return trimmed(train, to_digits(formula.marks, target.layout), max(rtol / 2 - misfit, rtol / 8))
