"""The largest and smallest entries, and where they are."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from .._array.array import TTArray
from .._array.dispatch import implements
from .._errors import NonFiniteError
from .._expression.landmarks import landmarks, summit
from .._expression.nodes import Node
from .._expression.noise import resolution
from .._expression.reading import read
from .._options import EPS, random_generator
from .._pipeline.forming import form
from .._train import exact
from .._train.layout import Layout, by_axis
from .._train.points import Points, as_index, clipped, inside, random_index, ravelled, to_digits, to_index
from .._train.reading import at_index
from .._train.relayout import reordered
from .._train.rounding import exact_sum
from .._train.search import certainly_highest, first_nonzero, highest, highest_completions
from .._train.tensor import Tensor
from .._train.train import Array
from .fibres import FEW, SHORT, few_fibres, length_of, per_fibre, short_fibres
from .operands import Axes, axes_of, formed, others, reduced_to, wrap
from .sums import selected

#: Up to this many entries, padding included, branch and bound proves that it has found the extreme.
CERTIFIED = 2**24
_CLIMBERS = 8
_SEARCH_COST = 3e4


def first_true(mask: TTArray) -> Array:
    """The index array of the first true entry in C order."""
    tensor = formed(mask)
    digits = tensor.layout.digits
    order = sorted(range(len(digits)), key=lambda k: by_axis(digits[k]))
    return to_index(first_nonzero(tensor.train, order), tensor.layout)


def _candidates(tensor: Tensor, sign: int, is_integer: bool) -> Array:
    """An index array that holds the largest entry of sign · tensor: certainly, or as far as a search can tell."""
    layout, origin = tensor.layout, as_index([[0] * len(tensor.shape)], tensor.shape)
    # Measured from an entry, the padding's zeros cannot beat the maximum.
    base = sign * at_index(tensor, origin)[0].real
    train = (
        exact_sum([sign, -base], [tensor.train, exact.ones(layout).train])
        if layout._is_padded
        else tensor.train.times(sign)
    )
    index = np.concatenate([origin, to_index(highest(train), layout)])
    index = index[inside(index, tensor.shape)]
    if math.prod(layout._padded) > CERTIFIED:
        return index

    def position(digits: Array) -> Array:
        found = to_index(digits, layout)
        return np.where(inside(found, tensor.shape), ravelled(found, tensor.shape), np.inf)

    known = at_index(Tensor(train, layout), index).max()
    slack = 0.5 if is_integer else 32 * EPS * np.abs(at_index(tensor, index)).max()
    return np.concatenate([index, to_index(certainly_highest(train, known, slack, position), layout)])


def _heights(node: Node, index: Array, sign: int) -> Array:
    """The values to maximise. As in NumPy, a NaN beats everything."""
    values = read(node, Points(index), quiet=True).astype(np.float64) * sign
    return np.where(np.isnan(values), np.inf, values)


def _leftmost(node: Node, best: Array, sign: int, level: float) -> Array:
    """Move to the start of a plateau along each axis, by bisection."""
    for axis in range(len(node.shape)):
        for bit in reversed(range(int(best[0, axis]).bit_length())):
            trial = best.copy()
            trial[0, axis] = max(trial[0, axis] - (1 << bit), 0)
            if _heights(node, trial, sign)[0] >= level:
                best = trial
    return best


def _summit(a: TTArray, sign: int, first: bool) -> Array:
    """The index array of the largest entry of sign · a; on request the first, where there are several."""
    node = a._node
    try:
        index = _candidates(form(node), sign, a.dtype.kind in "biu")
    except NonFiniteError as error:
        if math.isnan(abs(error.value)) or sign * error.value.real > 0:
            return as_index([error.index], a.shape)
        # An infinity on the losing side may be replaced by any entry that loses too.
        sample = _heights(node, random_index(a.shape, 64, random_generator()), sign)
        if not (finite := sample[np.isfinite(sample)]).size:
            raise
        loser = sign * (finite.min() - (np.abs(finite).max() or 1))
        return _summit(wrap(np.where(a == error.value, loser, a)), sign, first)
    node = node.settled()
    if node.arguments or node.depth:  # the expression knows the values better than its train
        index = np.concatenate([index, landmarks(node)])
        starts = index[np.argsort(-_heights(node, index, sign))[:_CLIMBERS]]
        index = np.concatenate([index, summit(node, starts, lambda values: sign * values.astype(np.float64))])
    heights = _heights(node, index, sign)
    if not first:
        return index[[np.argmax(heights)]]
    if a.dtype.kind in "biu":
        if math.prod(a.layout._padded) > CERTIFIED:
            best = read(node, Points(index[[np.argmax(heights)]]), quiet=True)[0]
            index = np.concatenate([index, first_true(a == best)])
        tied = index[_heights(node, index, sign) == heights.max()]
        return tied[[np.argmin(ravelled(tied, a.shape))]]
    level = heights.max() - min(resolution(node), 32 * EPS * abs(heights.max()))
    tied = index[heights >= level]
    return _leftmost(node, tied[[np.argmin(ravelled(tied, a.shape))]], sign, level)


def _searched_fibres(a: TTArray, axes: Axes, sign: int, position: bool) -> Any:
    """The extremes of many long fibres, all searched at once."""
    digits = formed(a).layout.digits
    leading = [digit for digit in digits if digit.axis not in axes]
    trailing = sorted((digit for digit in digits if digit.axis in axes), key=by_axis)
    layout = Layout(a.shape, leading + trailing)
    train = reordered(formed(a), layout).train.times(sign)
    if layout._is_padded:  # lift every entry above the padding's zeros
        lowest, highest_entry = (float(_extreme(a, axes_of(a, None), side, False)) for side in (-1, 1))
        lift = 2 * max(abs(lowest), abs(highest_entry))
        train = exact_sum([1, lift], [train, exact.ones(layout).train])

    def places(starts: Array) -> Array:
        prefixes, repeats = np.unique(to_digits(starts, layout)[:, : len(leading)], axis=0, return_inverse=True)
        return clipped(to_index(highest_completions(train, prefixes), layout), a.shape)[repeats.ravel()]

    def graininess(tensor: Tensor, starts: Array) -> Array:
        """A peak falls anywhere between two entries, so the largest of them wobbles with the curvature."""
        index, wobble = places(starts), np.zeros(len(starts))
        for step in np.eye(a.ndim, dtype=int)[list(axes)]:
            middle = clipped(clipped(index + step, a.shape) - 2 * step, a.shape) + step
            left, centre, right = (at_index(tensor, clipped(middle + k * step, a.shape)) for k in (-1, 0, 1))
            wobble += np.abs(left - 2 * centre + right) / 16
        return wobble

    if position:
        return per_fibre(a, axes, lambda _, starts: places(starts)[:, axes[0]], np.dtype(np.intp), _SEARCH_COST)
    return per_fibre(
        a, axes, lambda tensor, starts: at_index(tensor, places(starts)), a.dtype, _SEARCH_COST, graininess
    )


def _extreme(a: TTArray, axes: Axes, sign: int, position: bool) -> Any:
    """The largest entry of sign · a over the axes, or its position along them."""
    function: Any = {(1, 0): np.max, (-1, 0): np.min, (1, 1): np.argmax, (-1, 1): np.argmin}[sign, position]
    length, dtype = length_of(a, axes), np.dtype(np.intp) if position else a.dtype
    if length == 0:
        function(np.empty(0))  # NumPy's error
    if others(a, axes) and length <= SHORT:
        return short_fibres(a, axes, lambda rows: function(rows, axis=1))
    if a.dtype.kind == "c":
        return short_fibres(a, axes, lambda rows: function(rows, axis=1)) if length <= SHORT else NotImplemented

    def one(fibre: TTArray) -> Any:
        index = _summit(fibre, sign, position)
        return ravelled(index, fibre.shape)[0] if position else read(fibre._node, Points(index))[0]

    if length_of(a, others(a, axes)) <= FEW:
        return few_fibres(a, axes, one, dtype)
    return _searched_fibres(a, axes, sign, position)


def _value(sign: int, ufunc: np.ufunc) -> Callable[..., Any]:
    def extreme(
        a: Any, axis: Any = None, out: Any = None, keepdims: bool = False, initial: Any = None, where: Any = True
    ) -> Any:
        a = wrap(a)
        axes = axes_of(a, axis)
        if initial is None and where is not True:
            raise ValueError(f"{ufunc.__name__} has no identity, so where= needs initial= as well")
        if initial is not None and a.size == 0:
            return reduced_to(
                np.full_like(a, initial, shape=[a.shape[k] for k in others(a, axes)]), a, axes, keepdims, out
            )
        filler = initial
        if where is not True and not np.isfinite(initial):  # a train cannot hold it, and any loser will do
            filler = _extreme(a, axes_of(a, None), -sign, False)
        result = _extreme(selected(a, where, filler), axes, sign, False)
        if result is NotImplemented:
            return result
        if filler is not initial:
            result = np.where(np.any(np.broadcast_to(wrap(where), a.shape), axes), result, initial)[()]
        return reduced_to(result if initial is None else ufunc(result, a.dtype.type(initial)), a, axes, keepdims, out)

    return extreme


def _position(sign: int) -> Callable[..., Any]:
    def position(a: Any, axis: int | None = None, out: Any = None, *, keepdims: bool = False) -> Any:
        a = wrap(a)
        axes = axes_of(a, axis if axis is None else normalize_axis_index(axis, max(a.ndim, 1)))
        result = _extreme(a, axes, sign, True)
        return result if result is NotImplemented else reduced_to(result, a, axes, keepdims, out)

    return position


max_ = implements(np.max, np.amax)(_value(1, np.maximum))
min_ = implements(np.min, np.amin)(_value(-1, np.minimum))
argmax = implements(np.argmax)(_position(1))
argmin = implements(np.argmin)(_position(-1))


@implements(np.ptp)
def ptp(a: Any, axis: Any = None, out: Any = None, keepdims: bool = False) -> Any:
    return np.subtract(np.max(a, axis, keepdims=keepdims), np.min(a, axis, keepdims=keepdims), out=out)
