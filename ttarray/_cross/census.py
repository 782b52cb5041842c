"""The cases in which samples cannot vouch for a train, and looking at every entry costs little more."""

import math

import numpy as np

from .._options import RANK_LIMIT, WORKING_ELEMENTS, random_generator
from .._train.dense import from_dense
from .._train.layout import Layout
from .._train.points import Points, random_index
from .._train.reading import to_dense
from .._train.rounding import capped
from .._train.scaled import root_mean_square
from .._train.tensor import Tensor
from .._train.train import Array
from .target import Target
from .validation import EXHAUSTIVE, passed_on

#: Integers count as exact within this distance.
INTEGER_SLACK = 0.02
#: An array of at most this many entries for each number in an operand, or in its own train, hardly compresses.
PER_OPERAND, _PER_RESULT = 8, 64
#: On a grid of up to this many points, a curve breaks up into single entries that no line need cross.
IMAGE = 2**20


def is_incompressible(target: Target, size: int) -> bool:
    return EXHAUSTIVE < size <= PER_OPERAND * (target.operand_size or 0)


def is_worth_checking(target: Target, tensor: Tensor, size: int) -> bool:
    """Whether the result is ragged, or a small image."""
    if target.operand_size is None or target.cost or not EXHAUSTIVE < size <= WORKING_ELEMENTS // 8:
        return False
    is_image = size <= IMAGE and max(tensor.shape) < size
    return is_image or size <= _PER_RESULT * tensor.train.data.size


def has_stray_entries(tensor: Tensor, values: Array) -> bool:
    """Whether the tensor is further from the values than its error says."""
    unit = np.abs(values).max() or 1.0
    misfit = np.linalg.norm((to_dense(tensor) - values) / unit)
    return misfit > 4 * tensor.train.noise.over(unit) + 1e-14 * np.linalg.norm(values / unit)


def compressed_entries(
    values: Array, layout: Layout, dtype: np.dtype, rtol: float, max_rank: int | None, rank_limit: int = RANK_LIMIT
) -> Tensor:
    return from_dense(
        values, layout, rtol / 2, max_rank, INTEGER_SLACK if dtype.kind in "biu" else math.inf, rank_limit
    )


def from_every_entry(target: Target, values: Array, rtol: float, max_rank: int | None) -> Tensor:
    shape, tensor = target.layout.shape, compressed_entries(values, target.layout, target.dtype, rtol, max_rank)
    uncertainty = target.uncertainty(Points(random_index(shape, 512, random_generator())))
    inherited = math.sqrt(values.size) * passed_on(root_mean_square(uncertainty), uncertainty.max())
    return tensor.holding(capped(tensor.train, rtol, max_rank).plus_noise(inherited))
