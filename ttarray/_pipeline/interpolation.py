"""Cross interpolation of the whole expression, which can form anything that compresses."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

import numpy as np

from .._cross.census import is_within_reach
from .._cross.expression import Expression
from .._cross.interpolation import interpolate
from .._errors import TooLargeError, withheld_warnings
from .._expression.nodes import Node, Patchwork
from .._progress import OverRation, rationed
from .._train.points import Points, clipped
from .._train.train import Array, Train
from .._train.witnesses import witness_index
from .job import Job, Strategy

#: Its result is only validated on samples, so any strategy that applies goes first, whatever it costs.
LAST_RESORT = 1e30
#: A sample of a part's edges stands for them all if this share of it are edges indeed.
_TRUE_EDGES = 1 / 8
#: Otherwise the part may take about a second to form.
_RATION = 3e7


def _steps(root: Node) -> list[Node]:
    """The parts that are whole numbers, and from which floats are computed."""
    used = (own for node in root.walk() if not node.is_whole for own in node.arguments)
    return [
        own
        for own in dict.fromkeys(used)
        if own.is_whole and own.axes and (own.arguments or isinstance(own, Patchwork))
    ]


def _is_sampled(part: Node, target: Expression) -> bool:
    edges = target.features.edges
    before, after = (target.evaluator(part, Points(index)) for index in (edges, clipped(edges + 1, part.shape)))
    return int(np.count_nonzero(before != after)) > _TRUE_EDGES * len(edges)


def _stray_entries(job: Job, target: Expression) -> Array | None:
    """Where bounds could not follow a part, as with two congruences, its exact train shows its features. Or None."""
    found = [target.features.edges[:0]]
    if job.root.is_whole:
        return found[0] if _is_sampled(job.root, target) else None
    for part in (part for part in _steps(job.root) if not _is_sampled(part, target)):
        with suppress(OverRation, TooLargeError), withheld_warnings() as warnings, rationed(_RATION):
            tensor = job.form_part(part, job.layout)
            if not warnings:
                found.append(witness_index(tensor))
                continue
        return None
    return np.concatenate(found)


@contextmanager
def _briefly() -> Iterator[None]:
    """For whole numbers that subdivision could not build. At best they will come with a warning."""
    try:
        with rationed(2 * _RATION):
            yield
    except OverRation:
        raise TooLargeError(
            "this array of whole numbers does not compress: it has too many different edges; try the other layout, or "
            "set max_rank. Counts, sums and extrema of it need no train"
        ) from None


def _execute(job: Job) -> Train:
    target = Expression(job.root, job.layout, rtol=job.rtol)
    if math.prod(job.layout.shape) and job.root.dtype.kind in "fc" and not target.features.is_complete:
        target.hints = _stray_entries(job, target)
        target.hangs_on_entries = target.hints is None
    is_unverifiable = job.root.dtype.kind in "biu" and not is_within_reach(target, math.prod(job.layout.shape))
    with _briefly() if is_unverifiable and not job.max_rank else nullcontext():
        train = interpolate(target, job.rtol, job.max_rank).train
    job.evaluations += target.evaluations
    job.is_drowned, job.is_unverified = target.is_drowned, target.is_unverified
    return train


STRATEGY = Strategy("interpolation", lambda outline: LAST_RESORT, _execute, reads_entries=True)
