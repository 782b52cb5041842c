"""Walls that are far higher than any kinetic energy, taken out of an eigenproblem before they drown its digits.

A state leaks into one layer of such a wall. The Schur complement of that layer lowers the potential next to it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..calculus._line import Line
from ._elliptic import Elliptic

#: A wall is this many times the greatest kinetic energy above the floor. What the layer leaves out is then under 1e-8.
_HIGH = 100


class Room(NamedTuple):
    problem: Elliptic
    #: How many entries were cut off, before and after, along each axis.
    margins: list[tuple[int, int]]
    #: The room's levels are the whole problem's up to this energy.
    ceiling: float


def room_of(problem: Elliptic) -> Room | None:
    """The box that holds all of the potential but its walls, if that is smaller than the grid."""
    potential, fastest = problem.formula, problem.fastest
    if problem.diffusion or np.ndim(problem.potential) == 0:
        return None
    if np.linalg.norm(problem.potential) < _HIGH * fastest / 2:
        return None
    floor = np.min(potential)
    is_open, box, axes = potential <= floor + _HIGH * fastest, [], range(potential.ndim)
    for axis, line in enumerate(problem.lines):
        along = is_open.any(axis=tuple(k for k in axes if k != axis))
        start, stop = int(np.argmax(along)), line.n - int(np.argmax(along[::-1]))
        is_closed = line.kind == "dirichlet" or (start > 0 and stop < line.n)
        box.append(slice(start, stop) if is_closed else slice(0, line.n))
    if (inner := potential[tuple(box)].copy()).shape == problem.shape:
        return None
    for axis, (own, line) in enumerate(zip(box, problem.lines, strict=True)):
        for end, layer in ((0, own.start - 1), (-1, own.stop)):
            if 0 <= layer < line.n:
                wall = potential[(*box[:axis], layer, *box[axis + 1 :])]
                inner[(*[slice(None)] * axis, end)] -= line.h**-4 / (wall - floor + fastest / 2)
    lines = [
        line if n == line.n else Line(n, "dirichlet", line.h)
        for line, n in zip(problem.lines, inner.shape, strict=True)
    ]
    margins = [(own.start, n - own.stop) for own, n in zip(box, problem.shape, strict=True)]
    return Room(replace(problem, lines=tuple(lines)).with_potential(inner), margins, floor + fastest / 10)
