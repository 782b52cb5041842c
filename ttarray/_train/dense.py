"""Dense data to a train, by tall-skinny QR (Röhrig-Zöllner, Thies and Basermann, 2022)."""

import math
from collections.abc import Callable, Iterator
from itertools import islice, product
from typing import Any

import numpy as np

from .. import _kernels
from .._errors import TooLargeError, non_finite
from .._options import RANK_LIMIT, WORKING_ELEMENTS, random_generator
from .._progress import interruptibly, tracked
from .._threads import on_one_thread
from .layout import Layout, by_axis, falling
from .points import Block, as_index, random_index, to_digits
from .reading import to_dense
from .relayout import reordered
from .rounding import FINEST, NO_CAP, reduced, rounded
from .scaled import Scaled, ldexp
from .tensor import Tensor
from .train import Array, Train, require_room, working_dtype

#: The data is read in chunks of about this many numbers, which stay in cache.
_CHUNK = 2**16
#: Each step takes in enough digits for this many columns, so that the first one shrinks the data a lot.
_MIN_COLUMNS = 16
#: What is left is unfolded in one piece once it is this small.
_SMALL = 1024
#: Data that is still of full rank here may be noise.
_SUSPECT_RANK = 32
#: From this size on, it pays to guess the basis of so many columns from so many rows.
_GUESSED_SIZE, _GUESSED_COLUMNS, _GUESSED_ROWS = 2**20, 128, 512


def from_dense(
    array: Array,
    layout: Layout,
    rtol: float,
    max_rank: int | None = None,
    atol: float = math.inf,
    rank_limit: int = RANK_LIMIT,
) -> Tensor:
    """The array within both `rtol` and `atol`, with no second copy of it unless it fails to compress.

    `max_rank` only bounds the work: the result may have up to twice as many states, for `capped` to cut.
    Without it, data whose rank passes `rank_limit` is refused.
    """
    if array.size == 0:
        return Tensor(Train.zeros(layout._dims), layout)
    readable = falling(layout)
    share = 1 if readable == layout else 2
    sweep = _Sweep(array, readable, rtol / share, 2 * max_rank if max_rank else NO_CAP, atol / share, rank_limit)
    train = on_one_thread(sweep.run)  # its products are too thin to share out
    if sweep.fits_one_chunk and (train.rank >= _full_rank(sweep.dims) or array.size <= _SMALL):
        train = _lossless(array, readable, train.rank) or train
    return reordered(Tensor(train, readable), layout, sweep.rtol)


def _lossless(array: Array, layout: Layout, rank: int) -> Train | None:
    """A train that holds every bit of the array, if one is found with no more than this rank."""
    train = Train.pack(_unfolded(next(_chunks(array, layout, 0)).reshape(1, -1, 1), layout._dims.tolist()))
    if train.rank <= rank:
        return train
    train = reduced(train)
    return train if train.rank <= rank and np.array_equal(to_dense(Tensor(train, layout)), array) else None


def _full_rank(dims: list[int]) -> int:
    return max(min(math.prod(dims[:k]), math.prod(dims[k:])) for k in range(len(dims)))


def _chunks(array: Array, layout: Layout, lead: int) -> Iterator[Array]:
    """The padded entries in the order of the train, one flat chunk for each value of the first `lead` digits."""
    inner, dtype = layout.digits[lead:], working_dtype(array.dtype)
    lengths = [math.prod(digit.radix for digit in inner if digit.axis == axis) for axis in range(array.ndim)]
    if (
        array.flags.carray
        and array.dtype == dtype
        and not layout._is_padded
        and layout.digits == tuple(sorted(layout.digits, key=by_axis))
    ):
        yield from np.asarray(array).reshape(-1, math.prod(lengths))
        return
    stored = sorted(inner, key=by_axis)
    order = [stored.index(digit) for digit in inner]
    for values in product(*(range(digit.radix) for digit in layout.digits[:lead])):
        corner = [0] * array.ndim
        for value, digit in zip(values, layout.digits, strict=False):
            corner[digit.axis] += value * digit.weight
        key: Any = (*(slice(c, c + n) for c, n in zip(corner, lengths, strict=True)), ...)
        box = array[key]
        if list(box.shape) != lengths:
            box, part = np.zeros(lengths, dtype), box
            box[tuple(map(slice, part.shape))] = part
        box = np.require(box, dtype, ["C", "W", "A", "E"])
        yield box.reshape([digit.radix for digit in stored]).transpose(order).ravel()


def first_non_finite(array: Array) -> tuple[int, ...] | None:
    """The index of an inf or a NaN, found without a copy of the array."""
    if array.size <= _CHUNK:
        found = np.argwhere(~np.isfinite(array))
        return tuple(found[0].tolist()) if len(found) else None
    axis = int(np.argmax(array.shape))
    start = 0
    for half in np.array_split(array, 2, axis):
        if index := first_non_finite(half):
            return (*index[:axis], index[axis] + start, *index[axis + 1 :])
        start = half.shape[axis]
    return None


def all_whole(array: Array) -> bool:
    """Whether real data holds only whole numbers. Other data shows itself in its first chunk."""
    if array.dtype.kind != "f":
        return array.dtype.kind != "c"
    chunks = np.nditer(array, ["external_loop", "buffered", "zerosize_ok"], buffersize=_CHUNK // 8)
    return all((np.rint(chunk) == chunk).all() for chunk in chunks)  # type: ignore[call-overload]


def _unfolded(block: Array, dims: list[int]) -> list[Array]:
    """Exact cores for block[left, digits, right]: identities that fan out to one core with all the numbers."""
    first: list[Array] = []
    last: list[Array] = []
    left, right = block.shape[0], block.shape[-1]
    while len(dims) > 1:
        if left * dims[0] <= right * dims[-1]:
            first.append(np.eye(left * dims[0]).reshape(left, dims[0], -1))
            left, dims = left * dims[0], dims[1:]
        else:
            last.append(np.eye(dims[-1] * right).reshape(-1, dims[-1], right))
            right, dims = right * dims[-1], dims[:-1]
    return [*first, block.reshape(left, dims[0], right), *reversed(last)]


class _Sweep:
    """Peels groups of digits off the end. What remains is a stream of chunks, stored once it has shrunk."""

    def __init__(self, array: Array, layout: Layout, rtol: float, max_rank: int, atol: float, rank_limit: int) -> None:
        self.rank_limit = rank_limit
        self.array, self.rtol, self.max_rank, self.atol = array, rtol, max_rank, atol
        self.dims: list[int] = layout._dims.tolist()
        #: A chunk spans the sites from this one on.
        self.lead = next(k for k in range(len(self.dims)) if math.prod(self.dims[k + 1 :]) < _CHUNK)
        self.layout, self.first_lead = layout, self.lead
        self.fits_one_chunk = self.lead == 0
        self.source: Callable[[], Iterator[Array]] = lambda: _chunks(array, layout, self.lead)
        self.projections: list[Array] = []
        self.exponent, self.rank = 0, 1
        #: The sites from `end` on have become the cores in `tail`.
        self.end, self.tail = len(self.dims), list[Array]()
        #: The squared norm that a step may drop and that all have dropped, in units of 4**scale.
        self.allowed, self.dropped, self.scale = 0.0, 0.0, 0

    def chunks(self) -> Iterator[Array]:
        for chunk in tracked(self.source(), "compressing", math.prod(self.dims[: self.lead])):
            if self.exponent:
                chunk = np.ldexp(chunk.view(np.float64), -self.exponent).view(chunk.dtype)
            for projection in self.projections:
                chunk = (chunk.reshape(-1, len(projection)) @ projection).ravel()
            yield chunk

    def store(self, size: int) -> Array:
        require_room(size, "compressing this array")
        stored, start = np.empty(size, working_dtype(self.array.dtype)), 0
        for chunk in self.chunks():
            stored[start : start + len(chunk)] = chunk
            start += len(chunk)
        return stored

    def triangle(self, columns: int) -> Array:
        lower = np.zeros((columns, 0), working_dtype(self.array.dtype))
        for chunk in self.chunks():
            lower = _kernels.tall.fold_rows(lower, chunk.reshape(-1, columns))
        return lower

    def first_triangle(self, columns: int) -> Array:
        """The first pass finds out, at no cost to ordinary data, whether the data is finite and of sane scale."""
        lower = self.triangle(columns)
        if not 1e-100 < np.abs(lower).max() < 1e100:
            if (index := first_non_finite(self.array)) is not None:
                raise non_finite(self.array[index], index)
            self.exponent = math.frexp(max(np.abs(chunk.view(np.float64)).max() for chunk in self.chunks()))[1]
            lower = self.triangle(columns)
        return lower

    def is_noise(self) -> bool:
        """Whether a corner of one unfolding proves that the rank is past the limit, which is quick to find out."""
        side = self.rank_limit + self.rank_limit // 8
        width = next((n for n in np.cumprod(self.dims[::-1]).tolist() if n >= side), self.array.size)
        if self.array.size // width < side or math.prod(self.dims[self.first_lead :]) % width:
            return False
        rows = (
            row[:side].copy()
            for chunk in _chunks(self.array, self.layout, self.first_lead)
            for row in chunk.reshape(-1, width)
        )
        corner = np.array(list(islice(rows, side))) * 2.0**-self.scale
        return bool(np.sum(interruptibly(np.linalg.svdvals, corner)[self.rank_limit :] ** 2) > self.allowed)

    def rtol_at(self, norm: float) -> float:
        return max(min(self.rtol, ldexp(self.atol, -self.scale) / (norm or 1)), FINEST)

    def set_budget(self, norm: float) -> None:
        self.rtol, self.allowed = self.rtol_at(norm), self.allowance(norm)

    def allowance(self, norm: float) -> float:
        return (self.rtol_at(norm) / 4 * norm) ** 2 / len(self.dims)

    def group(self, least: int) -> tuple[int, int]:
        """The first site of the next group, which makes `least` columns if it can, and how many it makes."""
        start, columns = self.end, self.rank
        while start > 0 and columns < least:
            start, columns = start - 1, columns * self.dims[start - 1]
        return start, columns

    def peel(self, start: int, basis: Array, lost: float) -> None:
        self.tail[:0] = _unfolded(basis.reshape(len(basis), -1, self.rank), self.dims[start : self.end])
        self.end, self.rank, self.dropped = start, len(basis), self.dropped + lost

    def go_on_from(self, stored: Array) -> None:
        self.source, self.lead, self.projections, self.exponent = lambda: iter([stored]), 0, [], 0

    def sampled_rows(self, start: int) -> Array:
        shape = self.array.shape
        random = random_index(shape, _GUESSED_ROWS, random_generator())
        prefixes = to_digits(
            np.concatenate([random, as_index([[0] * len(shape), np.subtract(shape, 1)], shape)]), self.layout
        )
        prefixes[:, start:] = 0
        suffixes = np.indices([1] * start + self.dims[start:]).reshape(len(self.dims), -1).T
        block = Block(self.layout, start, prefixes, suffixes)
        return block.matrix(np.array(self.array[tuple(block.index.T)], working_dtype(self.array.dtype)))

    def guess_first_step(self) -> None:
        """A few rows of smooth data span them all. Then one pass both projects the data and proves it right."""
        start, columns = self.group(_GUESSED_COLUMNS)
        sample = self.sampled_rows(start) if columns <= 8 * _GUESSED_COLUMNS else np.zeros(1)
        if not 1e-100 < np.abs(sample).max() < 1e100:
            return
        most = min(columns // 8, self.max_rank)
        basis, _ = _kernels.factor.row_basis(sample, self.allowance(float(np.linalg.norm(sample))) / 4, most + 1)
        if len(basis) > most or (count := math.prod(self.dims[:start])) * len(basis) > WORKING_ELEMENTS:
            return
        shares, lost, first = np.empty((count, len(basis)), basis.dtype), 0.0, 0
        for chunk in self.chunks():
            rows = chunk.reshape(-1, columns)
            lost += _kernels.tall.project_rows(rows, basis, shares[first : (first := first + len(rows))])
        if (squares := np.vdot(shares, shares).real) < 1e200 and lost <= self.allowance(norm := math.sqrt(squares)):
            self.set_budget(norm)
            self.peel(start, basis, lost)
            self.go_on_from(shares.ravel())

    def step(self) -> None:
        start, columns = self.group(max(_MIN_COLUMNS, 2 * self.rank))
        size, previous_rank = math.prod(self.dims[: self.end]) * self.rank, self.rank
        if self.projections and (start < self.lead or size <= self.array.size // 8):
            self.go_on_from(self.store(size))
        if self.tail:
            lower = self.triangle(columns)
        else:
            lower, self.scale = self.first_triangle(columns), self.exponent
            self.set_budget(float(np.linalg.norm(lower)))
        basis, lost = _kernels.factor.row_basis(np.ascontiguousarray(lower.T), self.allowed, self.max_rank)
        self.peel(start, basis, lost)
        self.projections.append(np.ascontiguousarray(basis.conj().T))
        is_suspect = self.rank == columns and previous_rank < _SUSPECT_RANK <= columns
        is_past_limit = start and min(math.prod(self.dims[: start - 1]), 2 * self.rank) > self.rank_limit
        if self.max_rank == NO_CAP and (is_past_limit or (is_suspect and self.is_noise())):
            raise TooLargeError(
                f"this array has reached rank {self.rank} and is still growing: it does not compress at "
                f"rtol={self.rtol:.0e}; loosen rtol, set max_rank, or try the other layout"
            )

    def run(self) -> Train:
        if self.array.size >= _GUESSED_SIZE:
            self.guess_first_step()
        while not self.tail or math.prod(self.dims[: self.end]) > max(_SMALL // self.rank, 4 * self.rank):
            self.step()
        dims, (first, *rest) = self.dims[: self.end], self.tail
        head = self.store(math.prod(dims) * self.rank).reshape(1, -1, self.rank)
        cores = [*_unfolded(head, dims), first, *rest] if dims else [head.item() * first, *rest]
        return rounded(
            Train.pack(cores, self.scale).plus_noise(Scaled(math.sqrt(self.dropped), self.scale)), 0.7 * self.rtol
        )
