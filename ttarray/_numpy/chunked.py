"""A dask array to a train: its blocks are compressed where they are, and merged in a tree.

A block is a box in which only the low digits of each axis vary. A merge stacks the trains of neighbouring boxes
under one more digit and rounds them. The boxes are disjoint, so their errors add in squares.
"""

import math
import operator
import sys
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._array.recording import numeric_array
from .._errors import TooLargeError, non_finite
from .._options import RANK_LIMIT
from .._progress import meter, tracked
from .._train.dense import first_non_finite, from_dense
from .._train.layout import Digit, Layout, Shape
from .._train.rounding import FINEST, rounded, rounded_sum, warn_of_cap
from .._train.scaled import ONE, Scaled
from .._train.tensor import Tensor, passing_core
from .._train.train import Array, Train, working_dtype

#: A block has at most this many entries, however large the chunks are.
_MAX_BLOCK = 2**24
#: An array of more blocks than this is tried on a few before it is all read.
_MANY_BLOCKS, _TRIAL_BLOCKS = 1024, 8
#: Merging beyond this rank takes minutes, and mostly means noise.
_MERGE_RANK_LIMIT = 512
_PROGRESS_STEPS = 128
#: The relative error that the roundings of a deep tree may leave, whatever the tolerance.
_ROUNDOFF = 1e-13


def _as_declared(block: Any, chunks: tuple[Shape, ...], dtype: np.dtype[Any], block_id: Shape = ()) -> Any:
    """dask takes a function's word for the shape and the dtype of what it returns."""
    shape, block = tuple(sizes[k] for sizes, k in zip(chunks, block_id, strict=True)), numeric_array(block)
    if block.shape != shape or not np.can_cast(block.dtype, dtype, "equiv"):
        raise ValueError(
            f"block {block_id} of the dask array is {block.dtype} of shape {block.shape}, but was declared {dtype} "
            f"of shape {shape}; give map_blocks or from_delayed the right chunks and dtype"
        )
    return block


def checked_lazy(array: Any) -> Any:
    numeric_array(array._meta)
    if any(map(math.isnan, array.shape)):
        raise ValueError("the dask array has chunks of unknown size; call compute_chunk_sizes() on it first")
    return array.map_blocks(_as_declared, array.chunks, array.dtype, meta=array._meta)


def _box(array: Any, layout: Layout) -> Shape:
    """The largest box of whole digits that fits in a chunk, so that rechunking only joins neighbours."""
    chunk = [full if c == n else c for c, n, full in zip(array.chunksize, layout.shape, layout._padded, strict=True)]
    inner = [digit for digit in layout.digits if digit.weight * digit.radix <= chunk[digit.axis]]
    box = [math.prod(digit.radix for digit in inner if digit.axis == axis) for axis in range(array.ndim)]
    while math.prod(map(min, box, layout.shape)) > _MAX_BLOCK:
        top = next(digit for digit in inner if digit.weight * digit.radix == box[digit.axis])
        box[top.axis] = top.weight
    return tuple(box)


def _measured(block: Array, corner: Shape) -> Scaled:
    """The norm of a block."""
    block = numeric_array(block)
    values = np.ravel(np.asarray(block, working_dtype(block.dtype)), "K").view(np.float64)
    with np.errstate(all="ignore"):
        if 1e-200 < (square := float(values @ values)) < 1e200:
            return Scaled(math.sqrt(square))
        if (index := first_non_finite(block)) is not None:
            raise non_finite(block[index], tuple(map(sum, zip(corner, index, strict=True))))
        exponent = math.frexp(np.abs(values).max())[1]
        return Scaled(np.linalg.norm(np.ldexp(values, -exponent)), exponent)


def _compressed(block: Array, box: Layout, rtol: float, max_rank: int | None) -> Train:
    block = numeric_array(block)
    # An axis with digits needs two entries, and the last block may have one.
    missing = [(0, int(n == 1 < full)) for n, full in zip(block.shape, box.shape, strict=True)]
    block = np.pad(block, missing) if np.any(missing) else block
    return from_dense(block, Layout(block.shape, box.digits), rtol, max_rank).train


def _incompressible(rank: int) -> TooLargeError:
    return TooLargeError(
        f"a part of this dask array has rank {rank}: it does not compress at this tolerance; "
        "loosen rtol, try the other layout, or set max_rank to go on regardless"
    )


@dataclass(frozen=True)
class _Merge:
    """Stacks trains under a new digit, and spends a `share` of what they have left of their error budget."""

    site: int
    radix: int
    share: float
    #: That of the budgets.
    unit: Scaled
    max_rank: int | None
    rank_limit: float

    def stacked(self, budget: float, *trains: Train) -> Train:
        if (rank := max(train.rank for train in trains)) > self.rank_limit:
            raise _incompressible(rank)
        error = math.hypot(*(train.noise.over(self.unit) for train in trains))
        norm = math.hypot(*(train.norm.over(self.unit) for train in trains))
        rtol = min(max(self.share * (budget - error) / (norm or 1), FINEST), 0.5)
        total = rounded_sum([1] * len(trains), [self.selected(*item) for item in enumerate(trains)], rtol)
        if self.max_rank and total.rank > 2 * self.max_rank:
            total = rounded(total, FINEST, 2 * self.max_rank)
        return total.plus_noise(error * self.unit)

    def selected(self, value: int, train: Train) -> Train:
        """The train where the new digit has this value, and zero elsewhere."""
        cores, site = train.cores, self.site
        selector = passing_core(train.ranks[site]) * (np.arange(self.radix) == value)[:, None]
        cores = [*cores[:site], selector, *cores[site:]] if train.dims[0] > 1 else [selector * cores[0]]
        return train.bare.with_cores(cores)


def _computed(tasks: list[Any], label: str) -> list[Any]:
    """The results of delayed tasks, from whichever scheduler is in force."""
    import dask
    from dask.callbacks import Callback

    client: Any = getattr(dask.base.get_scheduler(collections=tasks), "__self__", None)
    if "distributed" in sys.modules and isinstance(client, sys.modules["distributed"].Client):
        futures = client.compute(tasks)
        try:
            return [future.result() for future in tracked(futures, label, len(futures))]
        finally:  # after an error or Ctrl-C, the workers stop too
            for future in futures:
                future.release()
    keys = {task.key for task in tasks}
    with meter(label, len(tasks)) as advance:
        hooks = Callback(posttask=lambda key, *_: advance(key in keys))._callback
        return list(dask.compute(*tasks, callbacks=[*Callback.active, hooks]))


def _norms(blocks: dict[Shape, Any]) -> tuple[list[float], Scaled]:
    """The norms of the blocks, in a unit that is returned too."""
    from dask import delayed

    sizes = _computed([delayed(_measured)(block, corner) for corner, block in blocks.items()], "measuring")
    unit = max(sizes) or ONE
    return [size.over(unit) for size in sizes], unit


def _refuse_noise(blocks: dict[Shape, Any], box: Layout, rtol: float) -> None:
    """Give up if the largest of a few blocks does not compress, since reading them all could take days."""
    from dask import delayed

    corners = list(blocks)[len(blocks) // _TRIAL_BLOCKS // 2 :: len(blocks) // _TRIAL_BLOCKS]
    largest = corners[np.argmax(_norms({corner: blocks[corner] for corner in corners})[0])]
    (train,) = _computed([delayed(_compressed)(blocks[largest], box, rtol, None)], "compressing")
    if train.rank > _MERGE_RANK_LIMIT // 2 and train.data.size > math.prod(box.shape):
        raise _incompressible(train.rank)


def from_chunks(array: Any, layout: Layout, rtol: float, max_rank: int | None, atol: float) -> Tensor:
    """The dask array within both `rtol` and `atol`, or cut to `max_rank` with a warning.

    A first pass finds the norm. Without it, a block of faint noise would be held to its own scale.
    """
    from dask import delayed

    if array.size == 0:
        return Tensor(Train.zeros(layout._dims), layout)
    lengths = _box(array, layout)
    box = Layout(lengths, [digit for digit in layout.digits if digit.weight < lengths[digit.axis]])
    grid = array.rechunk(lengths).to_delayed()
    blocks = {tuple(map(operator.mul, place, lengths)): grid[place] for place in np.ndindex(grid.shape)}
    if max_rank is None and len(blocks) > _MANY_BLOCKS:
        _refuse_noise(blocks, box, rtol)
    norms, unit = _norms(blocks)
    norm = math.hypot(*norms)
    wanted = min(rtol, float(atol / unit) / (norm or 1))

    # Half of the squared error is shared out by the blocks' norms, and half evenly.
    level: dict[Shape, tuple[float, Any]] = {}
    for (corner, block), own in zip(blocks.items(), norms, strict=True):
        budget = wanted * math.sqrt((own**2 + norm**2 / len(blocks)) / 2)
        level[corner] = budget, delayed(_compressed)(block, box, min(budget / 2 / (own or 1), 0.5), max_rank)

    rank_limit = _MERGE_RANK_LIMIT if max_rank is None and array.size > RANK_LIMIT**2 else math.inf
    waiting, milestones = [digit for digit in layout.digits if digit not in box.digits], list[Any]()
    while waiting:
        digit = waiting.pop()
        site = layout.digits.index(digit) - len(waiting)
        merge = _Merge(site, digit.radix, 0.9 / min(len(waiting) + 1, 3), unit, max_rank, rank_limit)
        if not milestones and len(level) <= _PROGRESS_STEPS:
            milestones = [task for _, task in level.values()]
        level = _next_level(level, digit, merge)

    ((_, root),) = level.values()
    train = _computed([*milestones, root], "compressing")[-1]
    if max_rank:
        train = rounded(train, FINEST, max_rank) if train.rank > max_rank else train
        if train.rank == max_rank and train.relative_noise > _ROUNDOFF:
            warn_of_cap(train.relative_noise, rtol, max_rank)
    return Tensor(train, layout)


def _next_level(level: dict[Shape, tuple[float, Any]], digit: Digit, merge: _Merge) -> dict[Shape, tuple[float, Any]]:
    """Merge the boxes whose corners differ only in this digit. Those that are missing lie in the padding."""
    from dask import delayed

    groups, (axis, radix, weight) = defaultdict(list), digit
    for corner in sorted(level):
        start = corner[axis] - corner[axis] // weight % radix * weight
        groups[*corner[:axis], start, *corner[axis + 1 :]].append(level[corner])
    merged = {}
    for corner, group in groups.items():
        budget = math.hypot(*(own for own, _ in group))
        merged[corner] = budget, delayed(merge.stacked)(budget, *(task for _, task in group))
    return merged
