"""Multiples of shift - Δ, with one kind of wall to an axis: their resonances, and their boundary values."""

import math
from functools import reduce
from typing import Any

import numpy as np

from ..._iterative.vectors import length
from ..._options import EPS
from ...calculus._faces import Faces
from ..normal.terms import Operator, real_if_possible
from ..singular import balanced, require_regular
from .heat import Laplacian, inverse
from .wire import Wire

#: The most levels that are looked through for a resonance.
_MOST_LEVELS = 2**22


def laplacian_in(operator: Operator) -> tuple[Laplacian, complex] | None:
    """The operator as that, and its scale. An axis that counts for more is one with a finer spacing."""
    lines, scale = operator.lines, operator.diffusions[0]
    if not (scale and operator.is_diffusion_alone):
        return None
    ratios = [a / scale for a in operator.diffusions]
    if any(abs(ratio.imag) > 1e-15 * ratio.real or ratio.real <= 0 for ratio in ratios):
        return None
    scaled = tuple(line._replace(h=line.h / math.sqrt(ratio.real)) for ratio, line in zip(ratios, lines, strict=True))
    return Laplacian(scaled, real_if_possible(complex(operator.potential / scale))), real_if_possible(complex(scale))


def is_positive(problem: Laplacian) -> bool:
    """As a sum of heat kernels needs."""
    return not problem.shift.imag and problem.shift.real >= -0.9 * problem.lowest


def resonance(problem: Laplacian) -> float:
    """The share of the solution that roundoff may change, since minus the shift is near a level."""
    wanted, rest = -problem.shift, np.zeros(1)
    if wanted.real <= 0:
        return 0.0
    *others, line = problem.lines
    for own in others:
        count = min(int(2 * own.length * math.sqrt(wanted.real)) + 3, own.n, _MOST_LEVELS // len(rest))
        rest = np.add.outer(rest, own.levels(np.arange(max(count, 1)))).ravel()
    numbers = np.arcsin(np.minimum(line.h * np.sqrt(np.maximum(wanted.real - rest, 0)) / 2, 1)) * line.period / math.pi
    numbers = np.rint(numbers) * (2 if line.kind == "periodic" else 1) - (line.kind == "dirichlet")
    gap = np.abs(rest + line.levels(numbers.clip(0, line.n - 1)) - wanted).min()
    blur = 8 * EPS * abs(wanted) / (gap or 1e-300)
    require_regular(blur, "minus the potential is a level of the Laplacian")
    return float(blur)


def solution(problem: Laplacian, f: Any, sources: Faces, slack: float) -> Any:
    """In several dimensions, with `sources` on the faces. If any constant could be added, the one of mean zero."""
    lifts, is_free = [], problem.floats and not problem.shift
    for axis in sorted({axis for axis, _ in sources}):
        own = {end: sources[axis, end] for end in (0, -1) if (axis, end) in sources}
        lift, leak = Wire(problem.lines[axis]).lifted(own, axis)
        # It has sources along the other axes, which this takes away.
        lifts.append(inverse(problem, lift, axis))
        f = f + leak
    f = balanced(f, slack) if is_free else f.compress()
    u = reduce(np.add, lifts, inverse(problem, f) if length(f) else f).compress()
    return (u - u.mean()).compress() if is_free and lifts else u
