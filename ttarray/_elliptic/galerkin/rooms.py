"""A box in which all the wanted states of -Δ + V live, so that the rest of the grid need not be held."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ...calculus._line import Line
from ..normal.terms import PLAIN, Operator, Term, on_axis_only, second_difference
from ..spaces.fields import Field

#: A wall is this many times the greatest kinetic energy above the floor. What one layer leaves out is then under 1e-8.
_HIGH = 100
#: A model of a line has at least this many samples, and this many more levels than are wanted.
_SAMPLES, _RIVALS = 2**17, 8
#: A state of the model is taken to have ended where it is below this share of its peak.
_FAINT = 1e-9


class Room(NamedTuple):
    operator: Operator
    #: How many entries were cut off, before and after, along each axis.
    margins: list[tuple[int, int]]
    #: The room's levels are the whole problem's up to this energy.
    ceiling: float


def _is_schroedinger(operator: Operator) -> bool:
    kinetic = Operator(operator.lines, tuple(term for term in operator.terms if not term.is_potential))
    return not operator.is_complex and kinetic.is_diffusion_alone and any(term.field for term in operator.terms)


def _room(operator: Operator, box: list[slice], potential: Any, ceiling: float) -> Room:
    lines = [
        line if n == line.n else Line(n, "dirichlet", line.h)
        for line, n in zip(operator.lines, potential.shape, strict=True)
    ]
    terms = [
        Term(a, None, on_axis_only(second_difference(line), axis, len(lines)))
        for axis, (a, line) in enumerate(zip(operator.diffusions, lines, strict=True))
    ]
    terms.append(Term(1.0, Field(potential, potential.shape), (PLAIN,) * len(lines)))
    margins = [(own.start, n - own.stop) for own, n in zip(box, operator.shape, strict=True)]
    return Room(Operator(tuple(lines), tuple(terms)), margins, ceiling)


def _between(line: Line, start: int, stop: int) -> slice:
    """Or the whole line, if that would change a wall's kind."""
    return slice(start, stop) if line.kind == "dirichlet" or (start > 0 and stop < line.n) else slice(0, line.n)


def within_walls(operator: Operator) -> Room | None:
    """Walls far above any kinetic energy would drown the rest of the potential.

    A state leaks into one layer of such a wall. The Schur complement of that layer lowers the potential next to it.
    """
    hops = [a.real / line.h**2 for a, line in zip(operator.diffusions, operator.lines, strict=True)]
    fastest, size = 4 * sum(hops), sum(term.size for term in operator.terms if term.is_potential)
    if not _is_schroedinger(operator) or size * math.sqrt(math.prod(operator.shape)) < _HIGH * fastest / 2:
        return None
    floor = np.min(potential := operator.whole_potential())
    is_open, box = potential <= floor + _HIGH * fastest, []
    for axis, line in enumerate(operator.lines):
        along = is_open.any(axis=tuple(k for k in range(potential.ndim) if k != axis))
        box.append(_between(line, int(np.argmax(along)), line.n - int(np.argmax(along[::-1]))))
    if (inner := potential[tuple(box)].copy()).shape == operator.shape:
        return None
    for axis, (own, line) in enumerate(zip(box, operator.lines, strict=True)):
        for end, layer in ((0, own.start - 1), (-1, own.stop)):
            if 0 <= layer < line.n:
                wall = potential[(*box[:axis], layer, *box[axis + 1 :])]
                inner[(*[slice(None)] * axis, end)] -= hops[axis] ** 2 / (wall - floor + fastest / 2)
    return _room(operator, box, inner, floor + fastest / 10)


def _model(samples: Any, hop: float, count: int) -> tuple[Any, Any]:
    return eigh_tridiagonal(samples + 2 * hop, np.full(len(samples) - 1, -hop), select="i", select_range=(0, count - 1))


def among_wells(operator: Operator, count: int) -> Room | None:
    """On a line with more wells than a mesh can hold: those where the levels of evenly spaced samples live."""
    (line, *others), (a, *_) = operator.lines, operator.diffusions
    if (
        others
        or line.kind != "dirichlet"
        or not _is_schroedinger(operator)
        or min(line.n, _SAMPLES) < 4 * (count + _RIVALS)
    ):
        return None
    potential, stride = operator.whole_potential(), 1 << (line.n // (2 * _SAMPLES)).bit_length()
    samples, hop = potential[stride // 2 :: stride].to_numpy(), a.real / (stride * line.h) ** 2
    if np.linalg.norm(np.diff(samples, 2)) > 0.1 * np.linalg.norm(samples - samples.mean()):  # they may miss wells
        return None
    (levels, states), rougher = _model(samples, hop, count + _RIVALS), _model(samples[::2], hop / 4, count + _RIVALS)[0]
    # Only how the errors differ from level to level could change their order.
    errors = levels - rougher
    states = np.abs(states[:, levels <= levels[count - 1] + np.ptp(errors)])
    alive = np.flatnonzero((states > _FAINT * states.max(axis=0)).any(axis=1))
    box = slice(int(alive[0]) * stride, min(int(alive[-1] + 1) * stride, line.n))
    if box.stop - box.start > line.n / 2:
        return None
    return _room(operator, [box], potential[box].copy(), levels[count - 1] + 2 * np.abs(errors).max())
