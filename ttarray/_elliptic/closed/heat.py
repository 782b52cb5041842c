"""The Laplacian in several dimensions. Its exponential acts axis by axis, and its inverse is a sum of exponentials.

The sum is the trapezoid rule in log t for (σ - Δ)⁻¹ = ∫ exp(-t(σ - Δ)) dt.
"""

import cmath
import math
from functools import lru_cache
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from ..._array.array import TTArray, stored, tensor_in
from ..._options import current
from ..._progress import tracked
from ..._train.exact import without_padding
from ..._train.layout import Layout, named_layout
from ..._train.matrix import Matrix, transducer
from ..._train.rounding import FINEST, distance, exact_sum, rounded
from ..._train.scaled import ZERO, Scaled
from ..._train.sketching import rounded_product
from ..._train.tensor import Tensor
from ..._train.train import Train
from ...calculus._differences import SecondDifference
from ...calculus._green import heat_kernel
from ...calculus._line import Line

#: Times are whole powers of exp(_TICK), so that all sums share their kernels.
_TICK = 0.16
#: What a heat kernel is good to, relative to the vector that it acts on.
_KERNEL_ERROR = 2e-14
#: Terms are added up in batches of about this total rank.
_BATCH_RANK = 64
#: A decay by exp(-this) stands for any greater one, whose exponent no file could hold.
_NOTHING_LEFT = 7e5


class Laplacian(NamedTuple):
    """shift - Δ"""

    lines: tuple[Line, ...]
    shift: Any = 0.0

    @property
    def floats(self) -> bool:
        """Whether no wall holds the solution, so that the constants cost no energy."""
        return all(line.kind != "dirichlet" for line in self.lines)

    @property
    def lowest(self) -> float:
        """The lowest level of -Δ."""
        return sum(line.levels(0).item() for line in self.lines)

    @property
    def slowest(self) -> float:
        """The lowest that is not zero."""
        return self.lowest or min(line.levels(1).item() or math.inf for line in self.lines)

    def layout_like(self, x: Any) -> Layout:
        return named_layout(x.shape, x.layout._style)


@lru_cache(2048)
def _kernel(line: Line, t: float, power: int, digits: int) -> Matrix:
    kernel = heat_kernel(line, t, power)
    return kernel.holding(rounded(kernel.train, 10.0**-digits)) if digits < 14 else kernel


def _heated(lines: tuple[Line, ...], t: float, x: Train, layout: Layout, rtol: float, axis: int | None = None) -> Train:
    """exp(tΔ) x without the decay of the lowest level, to `rtol` of x; with `axis`, also times -t·Δ along it."""
    size, digits = x.norm, 2 * math.ceil(0.5 - math.log10(rtol) / 2)
    for own, line in enumerate(lines):
        machine = transducer(_kernel(line, t, int(own == axis), min(digits, 14)), layout, own) if line.n > 1 else None
        if machine is None:
            x = x.times(line.levels(0).item() * t if own == axis else 1)
            continue
        product = rounded_product(machine.operator, x, machine.modes, rtol).times(t if own == axis else 1)
        # What has all but decayed is mostly the kernel's own error.
        floor = max(rtol, _KERNEL_ERROR / 4) * size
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


def diffused(problem: Laplacian, tau: float, v: Any) -> Any:
    """exp(-τ·problem) v"""
    layout, rtol = problem.layout_like(v), max(current().rtol, FINEST)
    x = tensor_in(v._node, layout).train
    y = _heated(problem.lines, tau, x.bare, layout, rtol / 8)
    y, rate = y.inheriting(x).plus_noise((rtol + _KERNEL_ERROR) * x.norm), -tau * (problem.shift + problem.lowest)
    factor = Scaled.exp(max(rate.real, -_NOTHING_LEFT)) * (cmath.exp(1j * rate.imag) if rate.imag else 1)
    return stored(Tensor(y.times(factor), layout), np.result_type(v.dtype, problem.shift))


def inverse(problem: Laplacian, x: Any, axis: int | None = None) -> Any:
    """(σ - Δ)⁻¹ x for a real potential σ that leaves it positive; with `axis`, also times -Δ along that axis.

    If σ = 0 and the problem floats, the mean of x is left out.
    """
    lines, shift, layout, rtol = (
        problem.lines,
        problem.shift,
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
    decay, step = shift + problem.lowest, ticks * _TICK
    terms, total, first = [Train.zeros(f.dims)], ZERO, math.ceil(math.log((3 - math.log(rtol)) / gap) / step)
    rough, cut = f, FINEST
    for number in tracked(count(first, -1) if f.norm and limit.norm else (), "solve"):
        t = math.exp(number * ticks * _TICK)
        weight = step * (t if axis is None else 1) * math.exp(-decay * t)
        allowed = min(max(rtol / 16 * total.over(weight * f.norm), FINEST), 1e-3)
        if allowed > 8 * cut:  # the lighter the term, the fewer of the source's digits matter
            rough, cut = rounded(f, allowed), allowed
        y = _heated(lines, t, rough if cut <= allowed else f, layout, allowed, axis)
        terms.append(y.times(weight))
        total += terms[-1].norm
        y, rest = y.times(math.exp(-decay * t) / (1 if axis is None else t)), t * step / math.expm1(step)
        budget = rtol / 2 * total / rest
        if limit.norm - y.norm <= budget and distance(limit, y) <= budget:
            terms.append(limit.bare.times(rest))
            break
    result = _added(terms, rtol / 4)
    gain = 1 / gap if axis is None else 1.0
    result = result.bare.plus_noise(gain * _KERNEL_ERROR * f.norm + (rtol + flaw) * total).inheriting(f, gain)
    u = stored(Tensor(result, layout), np.result_type(x.dtype, float))
    return (u + mean / shift).compress() if mean and shift else u


def _second_difference(line: Line, f: Train, layout: Layout, axis: int) -> TTArray:
    machine = transducer(SecondDifference(line).matrix, layout, axis)
    return stored(Tensor(rounded_product(machine.operator, f, machine.modes, FINEST), layout), f.data.dtype)
