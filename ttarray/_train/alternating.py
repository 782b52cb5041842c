"""Elementwise products of trains in cubic time, by alternating cross interpolation (arXiv 2604.00037).

Each factor keeps its partial products at some prefixes and suffixes. At a bond, one matrix product for each factor
gives its entries on a block, the blocks are multiplied, and a rank-revealing LU picks the next prefixes and gives the
core. No entry is read along the whole chain, and no rank is squared.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .. import _kernels
from .._options import EPS, RANK_LIMIT, random_generator
from .._progress import tracked
from .reading import sample
from .rounding import FINEST, left_orthogonal, rounded
from .scaled import Scaled, root_mean_square, root_of
from .search import witnesses
from .train import Array, Train, require_room
from .trimming import POINTWISE

#: For each bond, and for each factor there, its vectors [prefix, state] at the same prefixes.
Frontiers = list[list[Array]]

_MAX_SWEEPS = 8
#: A bond has seen enough columns if this many of them were not needed.
_SPARE_COLUMNS = 16
#: The elimination threshold is this much finer than the tolerance, since errors add up along the train.
_MARGIN = 64
_CHECKS = 256
#: Where the rank of the product is more than this times the sum of its factors', a sketch is as quick.
_GROWTH = 2
#: Beyond this, the entries of a train of unit norm leave the range of a float.
_MOST_BITS = 400


def _frontiers(factors: Sequence[Train], digits: Array) -> Frontiers:
    """Those of the prefixes of some rows of digits."""
    rows, found = np.arange(len(digits)), [[np.ones((len(digits), 1)) for _ in factors]]
    for site, column in enumerate(digits.T):
        cores = (factor.cores[site] for factor in factors)
        branches = (
            (v @ c.reshape(len(c), -1)).reshape(len(v), *c.shape[1:]) for v, c in zip(found[-1], cores, strict=True)
        )
        found.append([branch[rows, column] for branch in branches])
    return found


def _distinct_suffixes(dims: Array, count: int, rng: np.random.Generator) -> Array:
    """Random rows of digits whose last ones count up: drawn at random, short suffixes would repeat and hide rank."""
    digits, numbers = rng.integers(dims, size=(count, len(dims))), np.arange(count)
    for site in reversed(range(len(dims))):
        if not numbers.any():
            break
        numbers, digits[:, site] = np.divmod(numbers, dims[site])
    return digits


def _sweep(factors: Sequence[Train], suffixes: Frontiers, rms: float, rtol: float) -> tuple[Train, Frontiers, bool]:
    """The product of the cores, the prefixes that it interpolates from, and whether some bond was short of columns."""
    dims, dtype = factors[0].dims.tolist(), np.result_type(*(factor.data for factor in factors))
    prefixes: Frontiers = [[np.ones((1, 1)) for _ in factors]]
    cores, gram, is_short, remaining = [], np.ones((1, 1), dtype), False, math.prod(dims)
    for site, n in enumerate(dims):
        own = (factor.cores[site] for factor in factors)
        rows = [(v @ c.reshape(len(c), -1)).reshape(-1, c.shape[2]) for v, c in zip(prefixes[-1], own, strict=True)]
        block = reduce(np.multiply, (v @ w.T for v, w in zip(rows, suffixes[-site - 2], strict=True))).astype(dtype)
        if site == len(dims) - 1:
            cores.append(block[:, :1].reshape(-1, n, 1))
            break
        weights, remaining = _kernels.lu.prefix_weights(gram, n, 1 / POINTWISE), remaining // n
        coefficients, kept, _ = _kernels.lu.interpolate(block, weights, rms, rtol, RANK_LIMIT)
        gram = _kernels.lu.next_gram(gram, coefficients)
        is_short |= block.shape[1] - _SPARE_COLUMNS < len(kept) < min(len(block), remaining)
        cores.append(coefficients.reshape(-1, n, len(kept)))
        prefixes.append([vectors[kept] for vectors in rows])
    return Train.pack(cores), [*prefixes, [np.ones((1, 1)) for _ in factors]], is_short


def _entries(train: Train, digits: Array) -> Array:
    """At these ranks, a matrix product for all the points is far quicker than a walk for each."""
    vectors = np.ones((len(digits), 1), train.data.dtype)
    for core, column in zip(train.plain_cores(), digits.T, strict=True):
        vectors, before = np.empty((len(digits), core.shape[2]), core.dtype), vectors
        for digit in range(core.shape[1]):
            vectors[column == digit] = before[column == digit] @ core[:, digit]
    return vectors[:, 0]


def _middle_rank(factors: Sequence[Train], side: int, rtol: float, rng: np.random.Generator) -> int:
    """That of a random block of the product at its middle bond, which is at most the product's."""
    dims = factors[0].dims
    cut = int(np.searchsorted(bits := np.cumsum(np.log2(dims)), bits[-1] / 2))
    digits = rng.integers(dims, size=(side, len(dims)))
    left, right = (
        _frontiers(factors, digits[:, :cut])[-1],
        _frontiers([f.mirror for f in factors], digits[:, : cut - 1 : -1])[-1],
    )
    block = reduce(np.multiply, (v @ w.T for v, w in zip(left, right, strict=True)))
    return len(_kernels.lu.interpolate(block, np.ones(side), float(np.abs(block).max()), rtol, side)[1])


class _Check:
    """A train against the product, at fresh points: where it is large, where a factor is, and at their features."""

    def __init__(self, train: Train, factors: Sequence[Train], marks: Array, rng: np.random.Generator) -> None:
        sources = [source for source in dict.fromkeys([left_orthogonal(train), *factors]) if source.norm]
        drawn = [rng.integers(train.dims, size=(_CHECKS, len(train.dims))), *(sample(s, _CHECKS, rng) for s in sources)]
        self.digits, count = np.concatenate([*drawn, marks]), _CHECKS * len(drawn)
        entries = {source: _entries(source, self.digits) for source in dict.fromkeys([train, *sources])}
        values = reduce(np.multiply, (entries[factor] for factor in factors))
        self.misfit, root = np.abs(entries[train] - values), root_of(math.prod(train.dims.tolist()))
        # How much more often than under a uniform draw each point comes up.
        odds = (1 + sum(np.abs(entries[s][:count] * root.over(s.norm)) ** 2 for s in sources)) / len(drawn)
        self.error, self.rms = (root_mean_square(part[:count] / np.sqrt(odds)) for part in (self.misfit, values))
        self.largest = float(np.abs(values).max())

    def meets(self, rtol: float) -> bool:
        return self.error <= rtol * self.rms and self.misfit.max() <= POINTWISE * rtol * self.largest


def alternating_product(factors: Sequence[Train], rtol: float) -> Train | None:
    """The product to `rtol`, with its own noise only; None if interpolation does not get there."""
    dims, rng = factors[0].dims, random_generator()
    if np.log2(dims).sum() * len(factors) > 2 * _MOST_BITS or not all(factor.norm for factor in factors):
        return None
    size, unit = root_of(math.prod(dims.tolist())), math.prod((factor.unit for factor in factors), start=Scaled(1))
    bare = {factor: factor.bare.in_core_units() for factor in factors}
    factors, goal = [bare[factor] for factor in factors], max(rtol / 4, 4 * FINEST * math.sqrt(len(dims)))
    ranks = sum(factor.rank for factor in factors)
    roundoff = EPS * max(8, ranks / 8)  # of the elimination, which would count as rank
    threshold, most = max(rtol / _MARGIN, roundoff), _GROWTH * ranks
    if (count := _middle_rank(factors, most + _SPARE_COLUMNS, max(rtol, 1e-11), rng)) > most:
        return None
    count = max(count, *(factor.rank for factor in factors)) + 3 * _SPARE_COLUMNS
    marks = np.concatenate([witnesses(factor) for factor in bare.values()])
    check, failed = _Check(Train.zeros(dims), factors, marks[:0], rng), marks[:0]
    previous: Frontiers | None = None
    for turn in tracked(range(_MAX_SWEEPS), "multiplying"):
        require_room(len(dims) * 2 * count * ranks + 8 * count**2, "this product")
        heavy = [sample(factor, count // (2 * len(bare)) + 1, rng) for factor in bare.values()]
        uniform = rng.integers(dims, size=(count // 2, len(dims))) if previous else _distinct_suffixes(dims, count, rng)
        seeds, forwards = np.concatenate([failed, uniform, *heavy]), turn % 2 == 0
        ahead = factors if forwards else [factor.mirror for factor in factors]
        suffixes = _frontiers(
            [factor.mirror for factor in factors] if forwards else factors, seeds[:, :: -1 if forwards else 1]
        )
        if previous:
            suffixes = [
                [np.concatenate(pair) for pair in zip(*both, strict=True)]
                for both in zip(previous, suffixes, strict=True)
            ]
        train, previous, is_short = _sweep(ahead, suffixes, check.rms, threshold)
        if train.rank > 2 * most:
            return None
        if is_short:
            count = train.rank
            continue
        train = train if forwards else train.mirror
        # The marks are many, and are read only if the drawn points pass.
        if all((check := _Check(train, factors, some, rng)).meets(goal) for some in (marks[:0], marks)):
            return rounded(train, max(rtol / 2, FINEST)).plus_noise(size * (2 * check.error)).times(unit)
        failed, count = (
            check.digits[np.argsort(-check.misfit)[: 4 * _SPARE_COLUMNS]],
            4 * _SPARE_COLUMNS + train.rank // 4,
        )
        threshold = max(threshold / 4, roundoff)
    return None
