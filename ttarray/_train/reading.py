"""The entries of a tensor: at points, at random, or all of them."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from .. import _kernels
from .._options import current, random_generator
from .._progress import patiently, tracked
from .layout import Layout, by_axis, restricted
from .points import Block, Digits, Everywhere, Points, to_digits
from .rounding import left_orthogonal
from .scaled import Scaled
from .tensor import Tensor
from .train import Array, Train, scale_array

_NO_DICE = np.empty((0, 0))
_DIGITS_AT_ONCE = 2**18
_PEAK_SAMPLES = 48
_peaks: WeakKeyDictionary[Train, Scaled] = WeakKeyDictionary()


def bond_vectors(train: Train, digits: Array, dice: Array = _NO_DICE) -> tuple[Array, Array]:
    """The product of the first cores at each row of digits, and its power of two, without the train's."""
    return _kernels.reading.walk(train.data, train.dims, train.ranks, np.ascontiguousarray(digits), dice)


def at_digits(train: Train, digits: Array) -> Array:
    values, shifts = bond_vectors(train, digits)
    if len(train.dims) < _kernels.reading.RESCALED_EVERY and abs(train.exponent) < 512:
        return values[:, 0] * 2.0**train.exponent
    return scale_array(values, shifts + train.exponent)[:, 0]


def at_index(tensor: Tensor, index: Array) -> Array:
    if len(index) <= (step := max(_DIGITS_AT_ONCE // len(tensor.train.dims), 1)):
        return at_digits(tensor.train, to_digits(index, tensor.layout))
    starts = range(0, len(index), step)
    return np.concatenate([at_index(tensor, index[k : k + step]) for k in tracked(starts, "reading", len(starts))])


def block_of(train: Train, prefixes: Array, suffixes: Array, cut: int) -> Array:
    """[prefix, suffix, 1]: the entries with the first `cut` digits of one row, and the rest of another."""
    left, left_shifts = bond_vectors(train, prefixes[:, :cut])
    right, right_shifts = bond_vectors(train.mirror, suffixes[:, cut:][:, ::-1])
    return scale_array((left @ right.T)[..., None], left_shifts[:, None] + right_shifts + train.exponent)


def at_points(tensor: Tensor, points: Points) -> Array:
    train = tensor.train
    if isinstance(points, Everywhere):
        return to_dense(tensor)
    if isinstance(points, Digits) and points.layout == tensor.layout:
        return at_digits(train, points.digits)
    if isinstance(points, Block) and points.layout == tensor.layout:
        return points.select(block_of(train, points.prefixes, points.suffixes, points.cut))
    return at_index(tensor, points.index)


def to_dense(tensor: Tensor) -> Array:
    train, layout = tensor.train, tensor.layout
    size, padded_size = math.prod(layout.shape), math.prod(layout._padded)
    if size == 0 or padded_size > 4 * size:
        return at_index(tensor, Everywhere(layout.shape).index).reshape(layout.shape)
    # Multiply out each half, which is small, and write the array with one matrix product.
    middle = int(np.searchsorted(np.cumprod(train.dims), math.sqrt(padded_size)))
    left = right = np.ones((1, 1))
    for core in train.cores[:middle]:
        left = left.reshape(-1, len(core)) @ core.reshape(len(core), -1)
    for core in reversed(train.cores[middle:]):
        right = (core.reshape(-1, core.shape[2]) @ right).reshape(len(core), -1)
    half = train.exponent // 2
    halves = scale_array(left.reshape(-1, len(right)), half), scale_array(right, train.exponent - half)
    flat = patiently(np.matmul, padded_size, *halves)
    return _in_c_order(flat.reshape(1, -1), layout)[0, ...]


def _in_c_order(rows: Array, layout: Layout) -> Array:
    """Each row, which holds the padded entries in the order of the train, as an array."""
    order = sorted(range(len(layout.digits)), key=lambda k: by_axis(layout.digits[k]))
    by_digit = rows.reshape(len(rows), *(digit.radix for digit in layout.digits)).transpose(0, *(k + 1 for k in order))
    return by_digit.reshape(len(rows), *layout._padded)[(slice(None), *map(slice, layout.shape))]


def fibres(tensor: Tensor, axes: Sequence[int], index: Array) -> Array:
    """[point, entry]: all the entries along `axes`, in C order, through each row of an index array."""
    free = [k for k, digit in enumerate(tensor.layout.digits) if digit.axis in axes]
    if free and 2 * sum(free) < len(free) * (len(tensor.layout.digits) - 1):  # fan out late
        return fibres(tensor.mirror(), axes, index)
    values = np.ones((len(index), 1, 1))
    for (digit, _), core, chosen in zip(
        tensor.sites, tensor.train.plain_cores(), to_digits(index, tensor.layout).T, strict=True
    ):
        branches = (values.reshape(-1, len(core)) @ core.reshape(len(core), -1)).reshape(
            len(index), -1, *core.shape[1:]
        )
        is_free = digit and digit.axis in axes
        values = (
            branches.reshape(len(index), -1, core.shape[2]) if is_free else branches[np.arange(len(index)), :, chosen]
        )
    own = restricted(tensor.layout, axes)
    return _in_c_order(values[:, :, 0], own).reshape(len(index), -1)


def weighted_sums(train: Train, weights: Iterable[Array]) -> Array:
    """For each point, the sum of the entries times Π weights[site][point, digit]."""
    vectors = np.ones((1, 1))
    for core, weight in zip(train.plain_cores(), weights, strict=True):
        vectors = (vectors[:, :, None] * weight[:, None]).reshape(len(weight), -1) @ core.reshape(-1, core.shape[2])
    return vectors[:, 0]


def _drawn(train: Train, dice: Array) -> tuple[Array, Array, Array]:
    digits = np.zeros(dice.shape, np.int64)
    if train.mirror_norm is not None:
        values, shifts = bond_vectors(train, digits, dice)
        return digits, values, shifts + train.exponent
    backwards = left_orthogonal(train)
    values, shifts = bond_vectors(backwards.mirror, digits, dice)
    return digits[:, ::-1], values, shifts + backwards.exponent


def sample(train: Train, count: int, rng: np.random.Generator) -> Array:
    """Rows of digits, drawn with probability proportional to |entry|²."""
    return _drawn(train, rng.random((count, len(train.dims))))[0]


def overlap(a: Train, b: Train) -> float:
    """An estimate of Σ |a·b| over the two norms, from entries that carry the norm of one or of the other."""
    dice = _peak_dice(len(a.dims), current().seed)
    digits = np.concatenate([_drawn(train, dice)[0] for train in (a, b)])
    x, y = (
        np.log2(np.maximum(np.abs(values[:, 0]), 1e-300)) + shifts - math.log2(train.core_norm)
        for train in (a, b)
        for values, shifts in [bond_vectors(train, digits)]
    )
    ratios = np.exp2(-np.minimum(np.abs(x - y), 1000))
    return float(np.mean(2 * ratios / (1 + np.maximum(ratios, 1e-100) ** 2)))


@lru_cache(16)
def _peak_dice(sites: int, seed: int) -> Array:
    return random_generator().random((_PEAK_SAMPLES, sites))


def peak(train: Train) -> Scaled:
    """A quick estimate of the largest |entry| among those that carry the norm."""
    if (known := _peaks.get(train)) is None:
        _, values, shifts = _drawn(train, _peak_dice(len(train.dims), current().seed))
        exponent = int(shifts.max())
        known = _peaks[train] = Scaled(np.ldexp(np.abs(values[:, 0]), shifts - exponent).max(), exponent)
    return known
