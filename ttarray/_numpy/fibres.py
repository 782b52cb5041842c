"""Reductions that are not linear, over some of the axes: each entry of the result comes from one fibre."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._array.array import TTArray, stored
from .._array.evaluation import as_dtype
from .._cross.resample import Derived, witness_index
from .._progress import tracked
from .._train.layout import named_layout
from .._train.points import index_dtype
from .._train.reading import fibres
from .._train.tensor import Tensor
from .._train.train import Array
from .operands import Axes, formed, others, rtol_for, wrap

#: A fibre up to this length is read whole.
SHORT = 4096
#: Up to this many long fibres are taken one at a time.
FEW = 256
_SCRATCH = 2**21

Function = Callable[[Tensor, Array], Array]


def length_of(a: TTArray, axes: Axes) -> int:
    return math.prod(a.shape[axis] for axis in axes)


def per_fibre(
    a: TTArray, axes: Axes, function: Function, dtype: np.dtype[Any], cost: float, noise: Function | None = None
) -> Any:
    """The array of ``function(tensor, index)``, where each row of the index array is the start of a fibre.

    `cost` is the work for one fibre. `noise` says how far the function jumps about between fibres.
    """
    tensor, kept = formed(a), others(a, axes)
    shape = tuple(a.shape[axis] for axis in kept)

    def starts(index: Array) -> Array:
        full: Array = np.zeros((len(index), a.ndim), index_dtype(a.shape))
        full[:, kept] = index
        return full

    def values(source: Tensor, index: Array) -> Array:
        return function(source, starts(index))

    if math.prod(shape) <= SHORT:
        index = np.array(list(np.ndindex(shape)), np.int64).reshape(math.prod(shape), len(shape))
        result = values(tensor, index).astype(dtype).reshape(shape)
        return wrap(result) if shape else result[()]
    layout = named_layout(shape, tensor.layout._style)
    target = Derived(tensor, layout, values, lambda: witness_index(tensor)[:, kept], dtype)
    target.cost = cost
    target.own_noise = (lambda index: noise(tensor, starts(index))) if noise else None
    return stored(target.run(1 / math.sqrt(length_of(a, axes)), rtol_for(dtype) or 0.0), dtype)


def short_fibres(a: TTArray, axes: Axes, reduce: Callable[[Array], Array]) -> Any:
    """Reduce each fibre with a NumPy function of a matrix that has one in each row."""
    dtype = reduce(np.ones((1, length_of(a, axes)), a.dtype)).dtype
    if 0 in (shape := [a.shape[axis] for axis in others(a, axes)]):
        return np.zeros_like(a, dtype, shape=shape)

    def values(tensor: Tensor, starts: Array) -> Array:
        step = max(_SCRATCH // (length_of(a, axes) * 4 * tensor.train.rank), 1)
        groups = (fibres(tensor, axes, starts[first : first + step]) for first in range(0, len(starts), step))
        return np.concatenate([reduce(as_dtype(group, a.dtype)) for group in groups])

    return per_fibre(a, axes, values, dtype, 32.0 * length_of(a, axes))


def few_fibres(a: TTArray, axes: Axes, reduce: Callable[[TTArray], Any], dtype: np.dtype[Any]) -> Any:
    """Reduce each fibre as an array of its own; NotImplemented if there are too many."""
    kept = others(a, axes)
    if not kept:
        return reduce(a)
    if length_of(a, kept) > FEW:
        return NotImplemented
    front, shape = a.transpose(kept + axes), tuple(a.shape[axis] for axis in kept)
    results = [reduce(front[index]) for index in tracked(np.ndindex(shape), "reducing", math.prod(shape))]
    return (
        NotImplemented if any(r is NotImplemented for r in results) else wrap(np.array(results, dtype).reshape(shape))
    )
