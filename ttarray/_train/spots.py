"""Where a train is narrow: the blocks of a few entries that hold its spikes, or the lines of a spectrum.

Pivots touch each state of a train once, which is enough to rebuild it. A function of it needs every one of these
entries, since it may vanish on just those that were touched.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np

from .. import _kernels
from .rounding import FINEST, left_orthogonal, right_orthogonal
from .train import Array, Train

#: A spot has at least this many entries. With fewer, a spike would share its state with the background.
_ENTRIES = 16
_MOST = 512
_spots: WeakKeyDictionary[Train, Array] = WeakKeyDictionary()


def spots(train: Train) -> Array:
    """Rows of leading digits, in order: the blocks of high leverage, and if there are any, those with the most mass."""
    if (found := _spots.get(train)) is None:
        sites = max(int((np.cumsum(np.log2(train.dims[::-1])) >= math.log2(_ENTRIES)).sum()) - 1, 0)
        if len(found := _heavy(left_orthogonal(train), sites, 0.0, True)):
            falling = right_orthogonal(train)
            faint = max(min(train.relative_noise, 1e-6) / 8, FINEST) * falling.core_norm
            found = distinct([found, _heavy(falling, sites, faint**2, False)])
        _spots[train] = found
    return found


def _heavy(train: Train, sites: int, floor: float, is_leverage: bool) -> Array:
    return _kernels.support.heavy_prefixes(train.data, train.dims, train.ranks, sites, floor, is_leverage, _MOST)[0]


def distinct(parts: list[Array]) -> Array:
    """The rows of digits that any of the parts has, in order."""
    rows = np.concatenate(parts)
    if sum(len(part) > 0 for part in parts) < 2 or not rows.shape[1]:
        return rows[: None if rows.shape[1] else 1]
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[np.append(True, (rows[1:] != rows[:-1]).any(axis=1))]


def entries_in(train: Train, prefixes: Array) -> Array:
    """[prefix, suffix], in the units of the cores."""
    values = _kernels.alternating.entries(
        train.data, train.dims, train.ranks[None], np.ones(1, train.data.dtype), prefixes
    )
    return values.reshape(len(prefixes), -1)


def digits_in(prefixes: Array, dims: Array, numbers: Array) -> Array:
    """The rows of digits of some entries of these blocks, which are numbered block by block."""
    block, *suffix = np.unravel_index(numbers, (len(prefixes), *dims[prefixes.shape[1] :].tolist()))
    return np.column_stack([prefixes[block], *suffix])


def spikes(train: Train, most: int) -> Array:
    """Rows of digits of the entries that stand out most from the others in their spot."""
    if not len(prefixes := spots(train)):
        return np.zeros((0, len(train.dims)), np.int64)
    values = entries_in(train, prefixes)
    heights = np.abs(values - values.mean(axis=1, keepdims=True)).ravel()
    return digits_in(prefixes, train.dims, np.argsort(-heights, kind="stable")[:most])
