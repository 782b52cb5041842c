"""Finding the few entries of a train that matter: those that witness its features, and the largest."""

from collections.abc import Callable, Iterable
from functools import lru_cache, reduce
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .. import _kernels
from .._options import random_generator
from .reading import bond_vectors
from .rounding import FINEST, NO_CAP
from .spots import spikes
from .train import Array, Train, scale_array

_BEAM_WIDTH, _NARROW_BEAM, _GUIDES = 64, 4, 24
_BRANCH_ELEMENTS = 2**17
_MAX_SWEEPS = 8
_MAX_WITNESSES, _MAX_SPIKES = 2048, 512
_witnesses: WeakKeyDictionary[Train, Array] = WeakKeyDictionary()


class _Frontier(NamedTuple):
    """Some prefixes at a bond: their digits, and their bond vectors up to a common scale."""

    digits: Array
    vectors: Array


def _sweep(train: Train, guides: list[_Frontier] | None = None) -> list[_Frontier]:
    """Prefixes for each bond: enough to span its states, and those that score best against `guides`.

    `guides` come from a sweep of the mirror image.
    """
    frontiers = [_Frontier(np.zeros((1, 0), np.int64), np.ones((1, 1), train.data.dtype))]
    for k, core in enumerate(train.cores):
        digits, vectors = frontiers[-1]
        left, n, right = core.shape
        vectors = (vectors @ core.reshape(left, -1)).reshape(-1, right)
        vectors /= np.abs(vectors).max() or 1
        kept = _kernels.lu.interpolate(vectors, np.ones(len(vectors)), 0.0, FINEST, NO_CAP)[1]
        if guides is not None:
            scores = (vectors @ guides[-k - 2].vectors.T).max(axis=1)
            kept = np.union1d(kept, np.argsort(-scores, kind="stable")[:_BEAM_WIDTH])
        frontiers.append(_Frontier(np.column_stack([digits[kept // n], kept % n]), vectors[kept]))
    return frontiers


def witnesses(train: Train) -> Array:
    """Rows of digits that touch every feature of the train, however narrow.

    A feature makes its prefix independent of the others at some bonds, and its suffix too, so it lies among
    the pairs of spanning prefixes and suffixes. Spikes are each touched, even if they repeat one another.
    """
    if (found := _witnesses.get(train)) is None:
        forward, backward = _sweep(train), _sweep(train.mirror)
        bonds = range(len(train.dims), 0, -3)
        rng, rows = random_generator(), [spikes(train, _MAX_SPIKES)]
        for k in bonds:
            prefixes, suffixes = forward[k].digits, backward[-k - 1].digits[:, ::-1]
            pairs = np.arange(len(prefixes) * len(suffixes))
            if len(pairs) > (share := max(_MAX_WITNESSES // len(bonds), 4 * len(prefixes))):
                pairs = rng.choice(pairs, share, replace=False)
            rows.append(np.hstack([prefixes[pairs // len(suffixes)], suffixes[pairs % len(suffixes)]]))
        found = _witnesses[train] = np.concatenate(rows)
    return found


def highest(train: Train) -> Array:
    """Rows of digits of the largest entries of a real train that a beam search finds."""
    guides, found = _sweep(train.mirror), list[Array]()
    for turn in range(_MAX_SWEEPS):
        guides = _sweep(train.mirror if turn % 2 else train, guides)
        digits, values = guides[-1]
        found.append(digits[np.argsort(-values[:, 0], kind="stable"), :: -1 if turn % 2 else 1])
        if turn and any((found[-1][0] == earlier[0]).all() for earlier in found[:-1]):
            break
    return np.concatenate(found)


def highest_completions(train: Train, prefixes: Array) -> Array:
    """For each row of leading digits, the full row of the largest entry that a narrow beam search finds.

    A branch is judged by its best value over a fixed choice of suffixes: random, extreme and witnessing ones.
    """
    (count, cut), cores = prefixes.shape, train.cores
    rows, digits = np.arange(count)[:, None], prefixes[:, None]
    vectors = bond_vectors(train, prefixes)[0][:, None]
    for core, guides in zip(cores[cut:], _guides(train)[cut:], strict=True):
        left, n, right = core.shape
        vectors = (vectors.reshape(-1, left) @ core.reshape(left, -1)).reshape(count, -1, right)
        scores = (guides @ vectors.reshape(-1, right).T).max(axis=0).reshape(count, -1)
        kept = np.argsort(-scores, axis=1, kind="stable")[:, :_NARROW_BEAM]
        vectors, digits = vectors[rows, kept], np.dstack([digits[rows, kept // n], kept % n])
    return digits[:, 0]


@lru_cache(1)
def _guides(train: Train) -> list[Array]:
    """For each core, the bond vectors of some suffixes right of it."""
    random = random_generator().integers(train.dims, size=(_GUIDES, len(train.dims)))
    chosen, guides = np.vstack([random, 0 * train.dims, train.dims - 1])[:, ::-1], []
    for length, frontier in enumerate(_sweep(train.mirror)[:-1]):
        vectors, shifts = bond_vectors(train.mirror, np.vstack([chosen[:, :length], frontier.digits]))
        guides.append(scale_array(vectors, shifts - shifts.max()))
    return guides[::-1]


def enclosures(cores: list[Array]) -> list[tuple[Array, Array]]:
    """For each bond from the last, the centre and the radius of a box that holds all the vectors right of it."""
    boxes = [(np.ones(1), np.zeros(1))]
    for core in reversed(cores):
        centres, radii = core @ boxes[-1][0], np.abs(core) @ boxes[-1][1]
        low, high = (centres - radii).min(axis=1), (centres + radii).max(axis=1)
        boxes.append(((low + high) / 2, (high - low) / 2))
    return boxes


def certainly_highest(train: Train, known: float, slack: float, rank_of: Callable[[Array], Array]) -> Array:
    """The digits of the largest entry of a real train, by branch and bound from a `known` entry.

    Among entries within `slack` of it, the one that `rank_of` puts lowest wins; an infinite rank is ignored.
    """
    cores = train.plain_cores()
    boxes = enclosures(cores[1:])
    leaders, stack = np.zeros((0, 3)), [(0, np.zeros(1, np.int64), np.ones((1, 1)))]
    while stack:
        k, numbers, vectors = stack.pop()
        (left, n, right), (centre, radius) = cores[k].shape, boxes[-k - 1]
        vectors = (vectors @ cores[k].reshape(left, -1)).reshape(-1, right)
        alive = np.flatnonzero(vectors @ centre + np.abs(vectors) @ radius >= known - 2 * slack)
        numbers, vectors = numbers[alive // n] * n + alive % n, vectors[alive]
        if k + 1 < len(cores):
            step = max(_BRANCH_ELEMENTS // right, 1)
            stack += [(k + 1, numbers[i : i + step], vectors[i : i + step]) for i in range(0, len(alive), step)]
        elif len(alive):
            ranks = rank_of(np.column_stack(np.unravel_index(numbers, train.dims)))
            leaders = np.concatenate([leaders, np.column_stack([ranks, vectors[:, 0], numbers])[np.isfinite(ranks)]])
            known = leaders[:, 1].max(initial=known)
            # An entry matters only if none of lower rank is as large.
            leaders = leaders[np.argsort(leaders[:, 0])]
            leaders = leaders[np.diff(np.maximum.accumulate(leaders[:, 1]), prepend=-np.inf) > 0]
    tied = leaders[leaders[:, 1] >= leaders[:, 1].max(initial=-np.inf) - slack]
    return np.column_stack(np.unravel_index(tied[:1, 2].astype(np.int64), train.dims))


def first_nonzero(train: Train, order: Iterable[int]) -> Array:
    """The digits of the first one in a train of zeros and ones, when its sites are compared in `order`."""
    cores = train.plain_cores()
    sums, digits = [core.sum(axis=1) for core in cores], np.zeros((1, len(cores)), np.int64)
    for k in order:
        left = reduce(np.matmul, sums[:k], np.ones(1))
        right = reduce(lambda vector, matrix: matrix @ vector, reversed(sums[k + 1 :]), np.ones(1))
        digits[0, k] = np.argmax(left @ (cores[k] @ right) > 0.5)
        sums[k] = cores[k][:, digits[0, k]]
    return digits


def nonzero(train: Train) -> Array:
    """Rows of digits of the ones in a train of zeros and ones, in the order of the train.

    It descends only where the sum over the remaining digits says that there is something to find.
    """
    sums = [np.ones(1)]
    cores = train.plain_cores()
    for core in reversed(cores[1:]):
        sums.append(core.sum(axis=1) @ sums[-1])
    vectors, steps = np.ones((1, 1)), []
    for core, rest in zip(cores, reversed(sums), strict=True):
        vectors = (vectors @ core.reshape(len(core), -1)).reshape(-1, core.shape[2])
        steps.append(np.flatnonzero(vectors @ rest > 0.5))
        vectors = vectors[steps[-1]]
    digits, place = (
        np.empty((len(vectors), len(cores)), np.uint8 if train.dims.max() < 256 else np.int64),
        np.arange(len(vectors)),
    )
    for k in reversed(range(len(cores))):
        place, digits[:, k] = np.divmod(steps[k][place], train.dims[k])
    return digits
