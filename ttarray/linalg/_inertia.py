"""Counting a sparse operator's levels below a shift: by Sylvester's law, they are as many as its negative pivots."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg.lapack import dpttrf
from scipy.sparse.linalg import splu

from .._options import EPS
from .._train.train import Array
from ..operators import TTOperator

#: The count reads the diagonals, so it is made for at most this many rows: of a tridiagonal operator, and of another.
MOST_ROWS, MOST_BANDED_ROWS = 2**20, 2**16
#: The latter may have this many diagonals above the main one, and this many entries within its band.
_MOST_DIAGONALS, _MOST_FILL = 8, 2**24
#: Roundoff may leave this share of its squared norm off the diagonals.
_STRAY = 1e-13
_NEGLIGIBLE = 1e-9
#: Once a level is parted from the next, the shift's bracket is halved this often: for a chain, and for a band.
_CHAIN_HALVINGS, _BAND_HALVINGS = 36, 10


class _Factors(NamedTuple):
    """Those of LDLᴴ: the places of the first negative pivots, and for a place k the vector L⁻ᴴeₖ."""

    negative: list[int]
    state: Callable[[int], Array]


def sparse_matrix(A: TTOperator) -> Any:
    """A Hermitian operator on one axis as a SciPy matrix, if it has few diagonals and is small enough for a count."""
    n = A.shape[0]
    if not 2 < n <= MOST_ROWS or sum(length > 1 for length in A.in_shape) > 1:
        return None
    entries, matrix = A._as_array(), A._form.matrix
    if n >= 64 and np.abs(entries[[0, n // 4], [n // 2, n // 2]]).max() > 1e-6 * matrix.gain:
        return None  # a quick answer for spin chains
    offsets = {1}
    for row in (0, n // 3, n // 2) * (n <= MOST_BANDED_ROWS):
        offsets |= set(np.abs(np.flatnonzero(np.abs(entries[row].to_numpy()) > 1e-12 * matrix.gain) - row).tolist())
    offsets.discard(0)
    if len(offsets) > _MOST_DIAGONALS or n * max(min(k, n - k) for k in offsets) > _MOST_FILL:
        return None
    diagonal, above, norm = A.diagonal(), [A.diagonal(k) for k in offsets], matrix.train.float_norm or 1
    if 1 - sum((np.linalg.norm(own) / norm) ** 2 for own in (diagonal, *above, *above)) > _STRAY:
        return None
    upper = scipy.sparse.diags_array([own.to_numpy() for own in above], offsets=list(offsets), shape=(n, n))
    return upper + upper.conj().T + scipy.sparse.diags_array(diagonal.to_numpy().real)


class Inertia:
    """For a Hermitian SciPy matrix."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self._diagonal = matrix.tocsc(), matrix.diagonal().real
        upper = scipy.sparse.triu(matrix, 1)
        self._beside = matrix.diagonal(1) if (upper.col - upper.row <= 1).all() else None
        self._reach = float((abs(upper).sum(axis=0) + abs(upper).sum(axis=1)).max())

    def _factors(self, shift: float, most: int) -> _Factors:
        return self._of_band(shift, most) if self._beside is None else self._of_chain(self._beside, shift, most)

    def _of_band(self, shift: float, most: int) -> _Factors:
        shifted = self.matrix - shift * scipy.sparse.eye_array(len(self._diagonal))
        try:
            lu = splu(shifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:  # the shift is a level
            return self._of_band(shift + 8 * EPS * (abs(shift) + self._reach), most)
        negative = np.flatnonzero(lu.U.diagonal().real < 0)[:most].tolist()

        def state(place: int) -> Array:
            x = lu.L[:, [place]].toarray()[lu.perm_r, 0]
            for _ in range(3):  # two more solves are far cheaper than a nearer shift
                x = lu.solve(x / np.abs(x).max())
            return x

        return _Factors(negative, state)

    def _of_chain(self, beside: Array, shift: float, most: int) -> _Factors:
        pivots, sizes, negative, start = self._diagonal - shift, np.abs(beside), list[int](), 0
        while start < len(pivots) and len(negative) < most:
            place = int(pivots[start] <= 0)
            if start < len(sizes):  # LAPACK's factorisation ends at a pivot that is not positive
                pivots[start:], _, place = dpttrf(pivots[start:], sizes[start:])
            if not place:
                break
            negative.append(last := (start := start + place) - 1)
            pivots[last] = min(pivots[last], -EPS * self._reach or -1e-300)
            pivots[start : start + 1] -= sizes[last:start] ** 2 / pivots[last]
        return _Factors(negative, partial(_chain_state, beside, pivots))

    def has_more(self, count: int, below: float) -> bool:
        """Whether more than `count` levels lie below a value."""
        return len(self._factors(below, count + 1).negative) > count

    def skips(self, values: Array, margin: float) -> bool:
        """Whether some of these ascending values is more than `margin` above the level of its number."""
        margin += 64 * EPS * self._reach
        return any(self.has_more(number, value - margin) for number, value in enumerate(values))

    def witnesses(self, count: int, above: float) -> Iterator[tuple[float, Array]]:
        """Energies and trial states for the lowest `count` levels, which are below `above`.

        The state of a pivot that turns negative as the shift passes a level has less energy than the shift.
        """
        low, known = self._diagonal.min() - self._reach - abs(above) * EPS, 0
        while known < count:
            high, below = above, self._factors(above, 2 * count)
            spare = _BAND_HALVINGS if self._beside is None else _CHAIN_HALVINGS
            while spare and low < (middle := (low + high) / 2) < high:
                spare -= len(below.negative) <= known + 1 or high - low < 1e-9 * abs(high)
                if len((factors := self._factors(middle, 2 * count)).negative) > known:
                    high, below = middle, factors
                else:
                    low = middle
            earlier = self._factors(low, 2 * count).negative
            for state in (below.state(place) for place in below.negative if place not in earlier):
                yield high, state / np.abs(state).max()
            if len(below.negative) <= known:
                return
            low, known = high, len(below.negative)


def _chain_state(beside: Array, pivots: Array, last: int) -> Array:
    """In logarithms, since it may grow by any factor from its last entry to its peak."""
    ratios = np.append(-beside[:last] / pivots[:last], 1)[::-1]
    with np.errstate(divide="ignore"):
        logs = np.cumsum(np.log(np.abs(ratios)))
    state = np.exp(logs - logs.max()) * np.cumprod(np.sign(ratios)) * (logs > logs.max() + math.log(_NEGLIGIBLE))
    return np.pad(state[::-1], (0, len(pivots) - last - 1))
