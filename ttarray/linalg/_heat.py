"""The Laplacian in several dimensions. Its exponential acts axis by axis, and its inverse is a sum of exponentials.

The sum is the trapezoid rule in log t for (σ - Δ)⁻¹ = ∫ exp(-t(σ - Δ)) dt.
"""

import math
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from .._array.array import TTArray, stored, tensor_in
from .._options import current
from .._progress import tracked
from .._train.exact import without_padding
from .._train.layout import Layout
from .._train.matrix import Matrix, transducer
from .._train.rounding import FINEST, distance, exact_sum, rounded
from .._train.scaled import ZERO
from .._train.sketching import rounded_product
from .._train.tensor import Tensor
from .._train.train import Train
from ..calculus._differences import SecondDifference
from ..calculus._green import heat_kernel
from ..calculus._line import Line
from ._elliptic import Elliptic

#: Times are whole powers of exp(_TICK), so that all sums share their kernels.
_TICK = 0.16
#: What a heat kernel is good to, relative to the vector that it acts on.
KERNEL_ERROR = 2e-14
#: Terms are added up in batches of about this total rank.
_BATCH_RANK = 64


@lru_cache(2048)
def _kernel(line: Line, t: float, power: int, digits: int) -> Matrix:
    kernel = heat_kernel(line, t, power)
    return kernel.holding(rounded(kernel.train, 10.0**-digits)) if digits < 14 else kernel


def heated(lines: tuple[Line, ...], t: float, x: Train, layout: Layout, rtol: float, axis: int | None = None) -> Train:
    """exp(tΔ) x without the decay of the lowest level, to `rtol` of x; with `axis`, also times -t·Δ along it."""
    size, digits = x.norm, 2 * math.ceil(0.5 - math.log10(rtol) / 2)
    for own, line in enumerate(lines):
        machine = transducer(_kernel(line, t, int(own == axis), min(digits, 14)), layout, own) if line.n > 1 else None
        if machine is None:
            x = x.times(line.levels(1).item() * t if own == axis else 1)
            continue
        product = rounded_product(machine.operator, x, machine.modes, rtol).times(t if own == axis else 1)
        # What has all but decayed is mostly the kernel's own error.
        floor = max(rtol, KERNEL_ERROR / 4) * size
        x = rounded(product, 0.0, floor=floor) if 4 * product.norm < size else product
    return without_padding(x, layout).bare


def _added(terms: list[Train], rtol: float) -> Train:
    """For terms that do not cancel. The smallest come first, while few of their digits matter."""
    allowed, batch = rtol * sum((term.norm for term in terms), ZERO) / math.sqrt(len(terms)), list[Train]()
    for left, term in reversed(list(enumerate(terms))):
        batch.append(term)
        if not left or sum(part.rank for part in batch[1:]) >= _BATCH_RANK - batch[0].rank // 2:
            total = exact_sum([1] * len(batch), batch)
            batch = [rounded(total, FINEST, floor=allowed)]
    return batch[0]


def _ticks_per_term(rtol: float) -> tuple[int, float]:
    """The widest spacing that will do, and its relative error."""
    errors = {
        ticks: 13 / math.sqrt(ticks * _TICK) * math.exp(-(math.pi**2) / (ticks * _TICK)) for ticks in (2, 3, 4, 6)
    }
    return max((pair for pair in errors.items() if pair[1] <= rtol), default=(2, errors[2]))


def inverse(problem: Elliptic, x: Any, axis: int | None = None) -> Any:
    """(σ - Δ)⁻¹ x for a real potential σ that leaves it positive; with `axis`, also times -Δ along that axis.

    If σ = 0 and the problem floats, the mean of x is left out.
    """
    lines, shift, layout, rtol = (
        problem.lines,
        problem.potential,
        problem.layout_like(x),
        max(current().rtol, 16 * FINEST),
    )
    mean = x.mean() if problem.floats and axis is None else 0.0
    source = x - mean if mean else x
    f = tensor_in(source._node, layout).train
    # What the terms tend to as t goes to 0.
    limit = (
        f if axis is None else tensor_in(_second_difference(lines[axis], f, layout, axis)._node, layout).train.times(-1)
    )
    (ticks, flaw), gap = _ticks_per_term(rtol), shift + problem.slowest
    decay, step = shift + sum(line.levels(1).item() for line in lines), ticks * _TICK
    terms, total, first = [Train.zeros(f.dims)], ZERO, math.ceil(math.log((3 - math.log(rtol)) / gap) / step)
    rough, cut = f, FINEST
    for number in tracked(count(first, -1) if f.norm and limit.norm else (), "solve"):
        t = math.exp(number * ticks * _TICK)
        weight = step * (t if axis is None else 1) * math.exp(-decay * t)
        allowed = min(max(rtol / 16 * total.over(weight * f.norm), FINEST), 1e-3)
        if allowed > 8 * cut:  # the lighter the term, the fewer of the source's digits matter
            rough, cut = rounded(f, allowed), allowed
        y = heated(lines, t, rough if cut <= allowed else f, layout, allowed, axis)
        terms.append(y.times(weight))
        total += terms[-1].norm
        y, rest = y.times(math.exp(-decay * t) / (1 if axis is None else t)), t * step / math.expm1(step)
        budget = rtol / 2 * total / rest
        if limit.norm - y.norm <= budget and distance(limit, y) <= budget:
            terms.append(limit.bare.times(rest))
            break
    result = _added(terms, rtol / 4)
    gain = 1 / gap if axis is None else 1.0
    result = result.bare.plus_noise(gain * KERNEL_ERROR * f.norm + (rtol + flaw) * total).inheriting(f, gain)
    u = stored(Tensor(result, layout), np.result_type(x.dtype, float))
    return (u + mean / shift).compress() if mean and shift else u


def _second_difference(line: Line, f: Train, layout: Layout, axis: int) -> TTArray:
    machine = transducer(SecondDifference(line).matrix, layout, axis)
    return stored(Tensor(rounded_product(machine.operator, f, machine.modes, FINEST), layout), f.data.dtype)
