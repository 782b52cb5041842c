"""A continuous function of stored trains, by alternating cross interpolation.

The first step of a loop searches for narrow features. The next ones start from its result, send a few scouts to the
zeros and extrema that matter, and search again only if the result is wrong there.
"""

import math
from typing import NamedTuple

import numpy as np

from .._cross.alternating import Outcome, Start, alternating_cross, cold_start
from .._cross.noise_floor import DROWNED
from .._cross.program import Unsupported
from .._cross.validation import passed_on
from .._enclosure.features import features
from .._errors import TooLargeError, withheld_warnings
from .._expression.nodes import Apply, Node, Patchwork
from .._expression.noise import TolerantEvaluator, reach, snaps
from .._options import random_generator
from .._progress import OverRation, rationed
from .._train.automata import TooManyStates
from .._train.points import Points, inside, nudged, to_digits, to_index
from .._train.rounding import FINEST
from .._train.tensor import Tensor
from .._train.train import Array, Train
from .._train.trimming import POINTWISE
from .interpolation import LAST_RESORT
from .job import Job, Outline, Strategy
from .lessons import recalled, taught
from .lowering import Lowering

_SAMPLES, _FIRST_SAMPLES = 48, 192
_PROBES = 256
#: A mask may take about a second to form.
_MASK_RATION = 3e7
#: A guide of more numbers than this is not worth its memory.
_MOST_REMEMBERED = 2**20


class _Lesson(NamedTuple):
    start: Start
    #: Rows of digits of what the search has found, if formulas have features. Those stay where they are.
    marks: Array


def _cost(outline: Outline) -> float:
    if outline.exact or not outline.is_float or (outline.degree <= 1) or not 4 < outline.sites <= 200:
        return math.inf
    if outline.is_separable and outline.adds_formulas:
        return LAST_RESORT * 0.75
    sweep = 1.5 * outline.sites * outline.rank**2 * (1 + outline.rank / 64) * (1 + outline.shifts / 2)
    return 2500 + 40 * outline.nodes + 400 * outline.shifts + sweep + 2000 * (outline.degree == math.inf)


def _execute(job: Job) -> Train | None:
    if job.root.dtype.char not in "dD" or job.rtol < 32 * FINEST:
        return None

    def form_mask(node: Node) -> Tensor:
        try:
            with withheld_warnings() as warnings, rationed(_MASK_RATION):
                mask = job.form_part(node, job.layout)
        except OverRation:
            raise Unsupported from None
        if warnings:
            raise Unsupported
        return mask

    try:
        lowered = Lowering(job.root, job.layout, job.rtol, form_mask)
        train = _interpolated(job, lowered)
    except (Unsupported, TooManyStates, TooLargeError):
        return None
    job.evaluations += lowered.function.evaluations
    return train


def _interpolated(job: Job, lowered: Lowering) -> Train | None:
    function, rng, key = lowered.function, random_generator(), hash(tuple(lowered.structure))
    scouts = kinks = function.random_digits(0, rng)
    if lowered.watched:
        if (found := function.scout(*lowered.pairs(), job.rtol, rng)) is None:
            return None
        scouts, kinks = found
    outcome, needs_search = None, bool(lowered.watched) or lowered.has_formula_features
    if lesson := recalled(job.lessons, key):
        marks = lesson.marks
        unseen = scouts if lowered.watched else None
        outcome = alternating_cross(function, lesson.start, job.rtol, job.max_rank, marks, kinks, _SAMPLES, rng, unseen)
    if outcome is None:
        marks = probes = scouts[:0]
        if needs_search:
            index = np.unique(features(job.root, of_trains=False).points, axis=0)
            marks = to_digits(index, job.layout)
            near = index[rng.integers(len(index), size=_PROBES)] if len(index) else index
            probes = np.concatenate([marks, scouts, to_digits(nudged(near, job.layout.shape, rng), job.layout)])
        start = cold_start(function, probes, rng)
        outcome = alternating_cross(function, start, job.rtol, job.max_rank, probes, kinks, _FIRST_SAMPLES, rng)
    if outcome is None or (_snaps(job.root) and not _is_unsnapped(job, outcome)):
        return None
    if (train := _with_inherited_noise(lowered, outcome)) is not None:
        start = outcome.start._replace(guide=None) if train.data.size > _MOST_REMEMBERED else outcome.start
        job.lessons = taught(job.lessons, key, _Lesson(start, marks if lowered.has_formula_features else marks[:0]))
    return train


def _snaps(root: Node) -> bool:
    patches = (patch for node in root.walk() if isinstance(node, Patchwork) for _, patch in node.patches)
    return any(isinstance(node, Apply) and snaps(node) for node in root.walk()) or any(map(_snaps, patches))


def _is_unsnapped(job: Job, outcome: Outcome) -> bool:
    """The program takes no value to be on the edge of a function's domain for being within its noise of it."""
    check = outcome.check
    index = to_index(check.digits, job.layout)
    real = inside(index, job.layout.shape)
    gaps = np.abs(TolerantEvaluator()(job.root, Points(index[real])) - check.values[real])
    return bool(gaps.max(initial=0) <= POINTWISE * job.rtol * check.largest)


def _with_inherited_noise(lowered: Lowering, outcome: Outcome) -> Train | None:
    """As `Sensitivity` finds it, by moving one operand at a time. None if it drowns the values."""
    train, check = outcome.train, outcome.check
    noisy = [(k, leaf) for k, leaf in enumerate(lowered.leaves) if leaf.is_noisy]
    if not noisy:
        return train
    inputs, shares = np.tile(check.inputs[:, None], (1, len(noisy) + 1, 1)), []
    inputs[lowered.supports] = 1  # what was cleared as haze may have held that much
    for variant, (k, leaf) in enumerate(noisy, 1):
        absolute, relative, share = reach(leaf)
        move = absolute + relative * np.abs(check.inputs[k]) if relative else absolute
        inputs[k, variant] += move * (0.6 + 0.8j if leaf.dtype.kind == "c" else 1)
        shares.append(share)
    values = lowered.function.program(inputs.reshape(len(inputs), -1)).reshape(len(noisy) + 1, -1)
    with np.errstate(all="ignore"):
        noises = np.dot(shares, np.fmax(np.abs(values[1:] - values[0]), 0))
    rms = check.mean(noises) / check.mean(np.ones(len(noises)))
    if not rms <= DROWNED * check.rms:
        return None
    return train.plus_noise(lowered.function.root_size * passed_on(rms, float(noises.max())))


STRATEGY = Strategy("alternating cross", _cost, _execute)
