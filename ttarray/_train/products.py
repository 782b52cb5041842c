"""Products of trains: exact, by randomised sketch, and by variational fit.

``modes[k]`` is (h, i, m, j): at site k, out[h, i, j] = Σ_m a[h, i, m] b[h, m, j].
The results carry the noise of the product itself; how the factors' noise passes on is the caller's to say.
"""

import math
from functools import lru_cache

import numpy as np

from .. import _kernels
from .._errors import TooLargeError
from .._options import EPS, RANK_LIMIT, WORKING_ELEMENTS, current, random_generator
from .._progress import patiently, tracked
from .reading import bond_vectors, peak
from .rounding import FINEST, distance, rounded, roundoff
from .scaled import Scaled
from .train import Array, Train, require_room, scale_array

#: Up to this rank it is quicker to form a product and round it than to sketch it.
_EXACT_RANK_LIMIT = 40
#: A sketch of this many numbers takes seconds.
_SLOW_SKETCH = 2**24
#: A sketch is trusted if it has this many more states than the rounded result keeps.
_OVERSAMPLING = 5
_FIT_SWEEPS = 8


def elementwise(dims: Array) -> Array:
    modes = np.ones((len(dims), 4), np.int64)
    modes[:, 0] = dims
    return modes


def _dims(modes: Array) -> Array:
    return modes[:, 0] * modes[:, 1] * modes[:, 3]


def inner(a: Train, b: Train, conjugate: bool = False) -> Scaled:
    """Σ a·b."""
    is_complex = a.is_complex or b.is_complex
    value, shift = _kernels.rounding.inner(
        a.data_as(is_complex), a.ranks, b.data_as(is_complex), b.ranks, a.dims, conjugate
    )
    return Scaled(value, a.exponent + b.exponent + shift)


def _operands(a: Train, b: Train, is_complex: bool) -> tuple[Array, Array, Array, Array]:
    return a.data_as(is_complex), a.ranks, b.data_as(is_complex), b.ranks


def _multiplied(a: Train, b: Train, modes: Array) -> tuple[Array, Array, Array, int]:
    dims, ranks = _dims(modes), a.ranks * b.ranks
    size = np.sum(ranks[:-1] * (dims * ranks[1:].astype(float)))
    require_room(size, "this product")
    is_complex = a.is_complex or b.is_complex
    data = np.zeros(int(size), np.complex128 if is_complex else np.float64)
    _kernels.products.multiply(*_operands(a, b, is_complex), modes, data)
    return data, dims, ranks, a.exponent + b.exponent


def exact_product(a: Train, b: Train, modes: Array) -> Train:
    """The product, whose ranks are the products of theirs."""
    return Train.balanced(*_multiplied(a, b, modes))


def rounded_product(a: Train, b: Train, modes: Array, rtol: float, max_rank: int | None = None) -> Train:
    """The product to `rtol`, without forming it at full rank if that is large.

    `max_rank` only bounds the work: the result may have up to twice as many states, for `capped` to cut.
    """
    if a.rank * b.rank <= _EXACT_RANK_LIMIT or min(a.rank, b.rank) == 1:
        return rounded(Train.balanced(*_multiplied(a, b, modes)), rtol)
    return _sketched(a, b, modes, rtol, max_rank, np.maximum(a.ranks, b.ranks) + np.minimum(a.ranks, b.ranks) // 2)


@lru_cache(4)
def _gaussian(log_size: int, seed: int) -> Array:
    return random_generator(log_size).standard_normal(2**log_size)


def _random_probe(dims: Array, ranks: Array) -> Train:
    size = int(np.sum(ranks[:-1] * dims * ranks[1:]))
    data = _gaussian(17, current().seed)[:size] if size <= 2**17 else random_generator(size).standard_normal(size)
    if (dims == 1).any():  # a run of random matrices with no digit between them would be nearly singular
        cores = Train(data, dims, ranks).cores
        data = np.concatenate([np.eye(len(c), c.shape[2]).ravel() if c.shape[1] == 1 else c.ravel() for c in cores])
    return Train(data, dims, ranks)


def _projected(a: Train, b: Train, modes: Array, probe: Train) -> Train:
    """The product, projected bond by bond on what it has in common with `probe`, which runs backwards."""
    is_complex = a.is_complex or b.is_complex
    sketches = _kernels.products.sketch(
        *_operands(a.mirror, b.mirror, is_complex), modes[::-1].copy(), probe.data_as(is_complex), probe.ranks
    )
    data, ranks, norm, shift = _kernels.products.project(*_operands(a, b, is_complex), modes, *sketches, EPS)
    return Train(data, _dims(modes), ranks, a.exponent + b.exponent + shift, orthogonal_norm=norm)


def _refuse_hopeless(a: Train, b: Train, rtol: float) -> None:
    """Raise if some entries of an elementwise product show that no sketch which fits in memory can hold it.

    A submatrix of an unfolding is no further from low rank than the whole, whose norm is at most ‖a‖·‖b‖.
    A random one has 100 times its share of that distance at most once in 10,000 draws, by Markov's inequality.
    """
    most = WORKING_ELEMENTS // int((a.ranks * b.ranks).sum())
    digits = np.cumsum(np.log2(a.dims))
    cut = int(np.searchsorted(digits, digits[-1] / 2))
    if most >= min(a.ranks[cut] * b.ranks[cut], RANK_LIMIT):
        return
    rows = random_generator().integers(a.dims, size=(most + most // 4 + 16, len(a.dims)))
    sides = np.unique(rows[:, :cut], axis=0), np.unique(rows[:, cut:][:, ::-1], axis=0)
    entries = np.ones(())
    for train in (a, b):
        left, right = (scale_array(*bond_vectors(*pair)) for pair in zip((train, train.mirror), sides, strict=True))
        entries = entries * (left @ right.T)
    beyond = patiently(np.linalg.svdvals, entries.size, entries)[most:]
    share = min(100 * math.sqrt(entries.size) * 2 ** (-digits[-1] / 2), 1)
    if np.linalg.norm(beyond) > share * max(rtol, FINEST) * a.core_norm * b.core_norm:
        raise TooLargeError(
            f"this product has a rank above {most}, which is past the working limit: it does not compress at this "
            "tolerance; loosen rtol, set max_rank, or try the other layout"
        )


def _sketched(a: Train, b: Train, modes: Array, rtol: float, max_rank: int | None, guess: Array) -> Train:
    """Randomise, then orthogonalise (Al Daas et al., 2023), with a wider sketch until one proves ample."""
    dims, full = _dims(modes), a.ranks * b.ranks
    ceiling = full if max_rank is None else np.minimum(full, 2 * max_rank + _OVERSAMPLING)
    untested = max_rank is None
    while True:
        sizes = np.minimum(guess, ceiling) + _OVERSAMPLING
        sizes[0] = sizes[-1] = 1
        scratch = sizes * full.astype(float)
        require_room(scratch.sum() + 4 * scratch.max() * dims.max(), "this product")
        if untested and scratch.sum() > _SLOW_SKETCH and np.array_equal(modes, elementwise(a.dims)):
            _refuse_hopeless(a, b, rtol)
            untested = False
        projection = _projected(a, b, modes, _random_probe(dims[::-1].copy(), sizes[::-1].copy()))
        result = rounded(projection, max(rtol / 2, FINEST))
        cramped = (result.ranks + _OVERSAMPLING > sizes)[1:-1]
        if not cramped.any():
            # What a sketch with room to spare misses is less than what the rounding drops from it.
            return result.with_noise(2 * result.noise)
        if (guess >= ceiling)[1:-1][cramped].all():
            return result.with_noise(2 * result.noise + _unseen(a, b, modes, result))
        guess = np.maximum(guess, 2 * result.ranks)


def _unseen(a: Train, b: Train, modes: Array, projection: Train) -> Scaled:
    """An estimate of what a projection misses, from its distance to one through a sketch twice as wide."""
    sizes = 2 * projection.ranks + _OVERSAMPLING
    sizes[0] = sizes[-1] = 1
    probe = _random_probe(projection.dims[::-1].copy(), sizes[::-1].copy())
    return 2 * distance(projection, _projected(a, b, modes, probe))


def hadamard(a: Train, b: Train, rtol: float, max_rank: int | None = None) -> Train:
    """The elementwise product, with the factors' noise passed on."""
    return inheriting(rounded_product(a, b, elementwise(a.dims), rtol, max_rank), a, b)


def inheriting(product: Train, a: Train, b: Train) -> Train:
    """Add to an elementwise product's noise that of each factor, times the other's largest entry."""
    for uncertain, other in ((a, b), (b, a)):
        if uncertain.noise:
            product = product.inheriting(uncertain, peak(other))
    return product


def randomised(train: Train, rtol: float, max_rank: int | None) -> Train:
    """Round through a sketch: quicker than the SVD where the ranks fall a long way."""
    guess = np.full_like(train.ranks, 8)
    result = _sketched(train, Train.ones(train.dims), elementwise(train.dims), rtol, max_rank, guess)
    return result.inheriting(train)


def fitted(train: Train, rtol: float, max_rank: int | None) -> Train:
    """Round by SVD, then sweep back and forth, setting each core to its optimum given the others."""
    fit = rounded(train, rtol, max_rank)
    if not fit.norm:
        return fit
    error = distance(train, fit)
    for _ in tracked(range(_FIT_SWEEPS), "fitting"):
        better = fit
        for target in (train.mirror, train):
            better = _projected(target, Train.ones(target.dims), elementwise(target.dims), better)
        previous, error = error, min(error, distance(train, better))
        if error < previous:
            fit = better
        if not error < previous * (1 - 1e-3):
            break
    return fit.with_noise(error + roundoff(train) * train.norm).inheriting(train)
