"""Counting a tridiagonal operator's levels below a shift: by Sylvester's law, they are as many as negative pivots."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dpttrf

from .._options import EPS
from .._train.train import Array
from ..operators import TTOperator

#: The count reads both diagonals, so it is made for at most this many rows.
MOST_ROWS = 2**20
#: Roundoff may leave this share of its squared norm off the three diagonals.
_STRAY = 1e-13
_NEGLIGIBLE = 1e-9
#: Once a level is parted from the next, the shift's bracket is halved this often, to part their states.
_SPARE_HALVINGS = 36


class Chain:
    """A Hermitian matrix with this diagonal, and `beside` just above it."""

    def __init__(self, diagonal: Array, beside: Array) -> None:
        self.diagonal, self.beside = diagonal, beside
        self._reach = 2 * np.abs(beside).max()

    @staticmethod
    def of(A: TTOperator) -> "Chain | None":
        if not 2 < A.shape[0] <= MOST_ROWS or sum(n > 1 for n in A.in_shape) > 1:
            return None
        n, entries = A.shape[0], A._as_array()
        if n >= 8 and np.abs(entries[[0, n // 4], [n // 2, n // 2]]).max() > 1e-6 * A._form.matrix.gain:
            return None  # a quick answer for spin chains
        diagonal, beside, norm = A.diagonal(), A.diagonal(1), A._form.matrix.train.float_norm or 1
        stray = 1 - (np.linalg.norm(diagonal) / norm) ** 2 - 2 * (np.linalg.norm(beside) / norm) ** 2
        return Chain(diagonal.to_numpy().real, beside.to_numpy()) if stray <= _STRAY else None

    def times(self, factor: float) -> "Chain":
        return Chain(factor * self.diagonal, factor * self.beside)

    def _pivots(self, shift: float, most: int) -> tuple[Array, list[int]]:
        """Those of LDLᴴ, and where they are negative. It stops at the `most`-th such."""
        pivots, beside, negative, start = self.diagonal - shift, np.abs(self.beside), list[int](), 0
        while start < len(pivots) and len(negative) < most:
            place = int(pivots[start] <= 0)
            if start < len(beside):  # LAPACK's factorisation ends at a pivot that is not positive
                pivots[start:], _, place = dpttrf(pivots[start:], beside[start:])
            if not place:
                break
            negative.append(last := (start := start + place) - 1)
            pivots[last] = min(pivots[last], -EPS * self._reach or -1e-300)
            pivots[start : start + 1] -= beside[last:start] ** 2 / pivots[last]
        return pivots, negative

    def has_more(self, count: int, below: float) -> bool:
        """Whether more than `count` levels lie below a value."""
        return len(self._pivots(below, count + 1)[1]) > count

    def skips(self, values: Array, margin: float) -> bool:
        """Whether some of these ascending values is more than `margin` above the level of its number."""
        margin += 64 * EPS * self._reach
        return any(self.has_more(number, value - margin) for number, value in enumerate(values))

    def witnesses(self, count: int, above: float) -> Iterator[tuple[float, Array]]:
        """Energies and trial states for the lowest `count` levels, which are below `above`.

        A pivot k that turns negative as the shift passes a level belongs to the vector L⁻ᴴeₖ, which is below the shift.
        """
        low, known = self.diagonal.min() - self._reach - abs(above) * EPS, list[int]()
        while len(known) < count:
            high, spare = above, _SPARE_HALVINGS
            while spare and low < (middle := (low + high) / 2) < high:
                spare -= not self.has_more(len(known) + 1, high)
                low, high = (low, middle) if self.has_more(len(known), middle) else (middle, high)
            pivots, negative = self._pivots(high, 2 * count)
            earlier = self._pivots(low, 2 * count)[1]
            yield from ((high, self._state(pivots, last)) for last in negative if last not in earlier)
            if len(negative) <= len(known):
                return
            low, known = high, negative

    def _state(self, pivots: Array, last: int) -> Array:
        ratios = np.append(-self.beside[:last] / pivots[:last], 1)[::-1]
        with np.errstate(divide="ignore"):
            logs = np.cumsum(np.log(np.abs(ratios)))
        state = np.exp(logs - logs.max()) * np.cumprod(np.sign(ratios)) * (logs > logs.max() + math.log(_NEGLIGIBLE))
        return np.pad(state[::-1], (0, len(pivots) - last - 1))
