"""A closed form stands in for an expression only where it agrees with what NumPy computes.

It is the function that was meant, while NumPy rounds each step: the two part where a step overflows, where the
argument of a wave is huge, and where terms cancel. Cross interpolation follows NumPy there, or warns.
"""

import math

import numpy as np

from .._cross.target import Target
from .._cross.validation import Validation
from .._train.automata import TooManyStates
from .._train.closed import summed, term_trains
from .._train.points import Points, random_index, to_digits
from .._train.reading import at_digits
from .._train.rounding import reduced, roundoff
from .._train.scaled import root_of
from .._train.train import Array, Train
from .._train.trimming import trimmed
from .formulas import Formula

_SPOT_CHECKS = 64
#: That of a kink on a padded axis. Rounding would save no rank here, and blunt the kink.
_SIMPLE_RANK = 4


def _misfit(train: Train, target: Target, marks: Array, allowed: float) -> float:
    """The relative distance from the target's values, or infinity if a single entry is too far off."""
    layout, rng = target.layout, np.random.default_rng(0)
    index = np.concatenate([marks, random_index(layout.shape, _SPOT_CHECKS, rng)])
    values = target.values(Points(index))
    rms = train.norm.over(root_of(math.prod(layout.shape)))
    worst = float(np.abs(at_digits(train, to_digits(index, layout)) - values).max())
    if worst <= allowed * rms < math.inf:
        return worst and worst / rms
    # A peak may be off by more than its tails, which only a weighted sample can judge.
    check = Validation(target, train, marks, marks[:0], rng)
    return check.error / check.norm if check.norm and check.misfit.max() <= 4 * allowed else math.inf


def vetted(formula: Formula, target: Target, rtol: float) -> Train | None:
    """The formula's train, if that meets `rtol`."""
    try:
        with np.errstate(all="ignore"):
            train = summed(terms := term_trains(formula.terms, target.layout))
    except (TooManyStates, OverflowError):
        return None
    # Exact terms may cancel exactly in each entry, but they would not once the sum is rounded.
    cancelling = sum(term.norm for term in terms)
    if max(train.noise, roundoff(train) * cancelling) > rtol / 4 * train.norm:
        return None
    if (misfit := _misfit(train, target, formula.marks, rtol / 4)) > rtol / 4:
        return None
    train = train.plus_noise(1.5 * misfit * train.norm)
    is_simple = len(formula.terms) == 1 and len(formula.terms[0].factors) <= 1
    if train.rank <= 1 + is_simple:
        return train  # as it stands it keeps the digits of its smallest entries
    if train.is_exact or (train.rank <= _SIMPLE_RANK and is_simple):
        return reduced(train)
    return trimmed(train, to_digits(formula.marks, target.layout), rtol / 4)
