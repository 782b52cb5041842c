"""The cases in which samples cannot vouch for a train, and looking at every entry costs little more."""

import math

import numpy as np

from .._enclosure.boxes import Boxes
from .._enclosure.subdivision import in_order
from .._errors import count_text, warn
from .._options import RANK_LIMIT, WORKING_ELEMENTS, current, random_generator
from .._progress import tracked
from .._train.dense import from_dense
from .._train.layout import Layout
from .._train.points import Points, random_index
from .._train.reading import at_tiles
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
_BLOCK, _FLOPS_FOR_AN_ENTRY = 2**16, 100


def is_incompressible(target: Target, size: int) -> bool:
    return EXHAUSTIVE < size <= PER_OPERAND * (target.operand_size or 0)


def is_worth_checking(target: Target, tensor: Tensor, size: int) -> bool:
    """Whether the result is ragged, or a small image."""
    if target.operand_size is None or target.cost or not EXHAUSTIVE < size <= WORKING_ELEMENTS // 8:
        return False
    is_image = size <= IMAGE and max(tensor.shape) < size
    return is_image or size <= _PER_RESULT * tensor.train.data.size


def is_within_reach(target: Target, size: int) -> bool:
    """Whether every entry can be compared."""
    return size <= max(current().dense_limit, IMAGE) / max(target.cost / _FLOPS_FOR_AN_ENTRY, 1)


def warn_of_unverified(size: int) -> None:
    warn(
        f"this array was built from a sample of its {count_text(size)} entries, and single ones may be wrong: no bound "
        "decides them, and they are too many to read; raise dense_limit, or use a coarser grid or a slice"
    )


def has_stray_entries(target: Target, tensor: Tensor) -> bool:
    """Whether the tensor is further from the values than its error says. They are read in blocks."""
    boxes, misfit, norm = Boxes.whole(tensor.layout, frozenset(range(len(tensor.shape)))), 0.0, 0.0
    for digit in in_order(tensor.layout):
        boxes = boxes.split([digit])[0] if boxes.volume > _BLOCK else boxes
    for _, tiles in tracked(boxes.tiles(_BLOCK), "checking every entry", len(boxes)):
        values = target.values(tiles)
        gaps = at_tiles(tensor, tiles) - values
        if target.dtype.kind in "biu" and np.abs(gaps).max() > 0.25 + tensor.train.noise.over(1):
            return True
        misfit, norm = (
            math.hypot(total, root_mean_square(own) * math.sqrt(own.size))
            for total, own in [(misfit, gaps), (norm, values)]
        )
    return target.dtype.kind in "fc" and misfit > 4 * tensor.train.noise + 1e-14 * norm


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
