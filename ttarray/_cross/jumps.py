"""Finding where a function jumps. Random samples cannot tell that an edge is a few entries out of place."""

import numpy as np

from .._train.points import Points, as_index, clipped, fraction_of, random_index
from .._train.train import Array
from .target import Target

_SCAN_POINTS = 1024
#: Sweeps try every index of an axis that is no longer than this.
_SHORT = 64
_ABOVE_NOISE = 100


def _blur(target: Target, points: Points) -> Array:
    """The noise at each point; one estimate may be small by chance, so never less than is typical."""
    blur = target.noise(points) + target.uncertainty(points)
    return np.maximum(blur, np.median(blur))


def jumps(target: Target, rtol: float, rng: np.random.Generator) -> Array:
    """An index array of the entries on either side of the jumps that a line along each axis crosses.

    Halving an interval quarters its second difference where the function is smooth, and leaves it at a jump.
    """
    shape = target.layout.shape
    axes = [axis for axis, n in enumerate(shape) if n > _SHORT]
    if not axes:
        return as_index([], shape)
    count = max(_SCAN_POINTS // len(axes), 16)
    lines = np.repeat(random_index(shape, len(axes), rng)[:, None], count, axis=1)
    for line, axis in zip(lines, axes, strict=True):
        line[:, axis] = fraction_of(as_index([shape], shape)[:, axis], (np.arange(count) + rng.random(count)) / count)
        line[0, axis], line[-1, axis] = 0, shape[axis] - 1

    def at(index: Array) -> Array:
        return target.values(Points(index.reshape(-1, len(shape)))).reshape(index.shape[:-1])

    def halved(index: Array, values: Array) -> tuple[Array, Array]:
        middles = (index[:, :-1] + index[:, 1:]) // 2
        places = range(1, index.shape[1])
        return np.insert(index, places, middles, axis=1), np.insert(values, places, at(middles), axis=1)

    def bends(index: Array, values: Array) -> Array:
        """How far each inner value lies from the chord between its neighbours."""
        steps = np.diff(index.sum(axis=2)).astype(float)
        share = steps[:, :-1] / np.maximum(steps[:, :-1] + steps[:, 1:], 1)
        return np.abs(values[:, 1:-1] - values[:, :-2] - share * (values[:, 2:] - values[:, :-2]))

    values = at(lines)
    sizes, floor = bends(lines, values), 100 * rtol * np.abs(values).max()
    rows, starts = np.nonzero(sizes > floor)
    triples = rows[:, None], starts[:, None] + np.arange(3)
    index, values, size, found = lines[triples], values[triples], sizes[rows, starts], [as_index([], shape)]
    while len(index):
        index, values = halved(index, values)
        sizes = bends(index, values)
        triples = np.arange(len(index))[:, None], sizes.argmax(axis=1)[:, None] + np.arange(3)
        index, values, previous, size = index[triples], values[triples], size, sizes.max(axis=1)
        persists, narrow = (
            (size > 0.4 * previous) & (size > floor),
            (index[:, 2] - index[:, 0]).sum(axis=1) <= 3,
        )
        if (ended := np.flatnonzero(persists & narrow)).size:
            middles = Points(index[ended, 1])
            ended = ended[size[ended] > _ABOVE_NOISE * _blur(target, middles)]
            found += [np.minimum(index[ended, 0] + k, index[ended, 2]) for k in range(4)]
        index, values, size = (part[persists & ~narrow] for part in (index, values, size))
    return np.concatenate(found)


def beside_steps(target: Target, index: Array, most: int) -> Array:
    """The distinct pairs of neighbours, at the rows of an index array, between which the value changes."""
    if not index.size:
        return index[:0]
    after = clipped(index + 1, target.layout.shape)
    before_values, after_values = target.values(Points(np.concatenate([index, after]))).reshape(2, -1)
    steps = np.hstack([index, after])[before_values != after_values]
    return as_index(
        list(dict.fromkeys(map(tuple, steps.reshape(-1, index.shape[1]).tolist())))[:most],
        target.layout.shape,
    )
