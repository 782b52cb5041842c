"""Time steps by two-site TDVP, in bases that are first expanded (Yang and White, 2020).

Two sites alone cannot see the directions that a long-range term opens up, and the state would stay frozen.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from .. import _kernels
from .._train.matrix import Matrix
from .._train.products import rounded_product
from .._train.rounding import FINEST, NO_CAP, exact_sum, left_orthogonal, reduced, rounded, roundoff
from .._train.train import Array, Train, ldexp, require_room
from .environments import joined, mirrored

#: A step in which a rank grows by this factor, as from a product state, is taken again with higher powers.
_BRISK_GROWTH, _STARTING_DEGREE = 1.6, 3
#: The powers are rounded together with the state, so they must not dwarf it.
_LONGEST_REACH = 4.0


def _packed(cores: list[Array], dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """The operator's cores for one site and for two, in both directions, and their places, as the kernel wants."""
    pairs = sum(len(a) * (a.shape[1] * b.shape[1]) ** 2 * b.shape[3] for a, b in pairwise(cores))
    require_room(2 * pairs, "the operator on pairs of sites")
    blocks = []
    for singles in (mirrored(cores), cores):
        blocks += [*singles, *(joined(a, b) for a, b in pairwise(singles)), singles[-1]]  # the last fills the table
    starts = np.cumsum([0, *(block.size for block in blocks[:-1])])
    places = np.array([(start, len(b), *b.shape[2:]) for start, b in zip(starts, blocks, strict=True)])
    return np.concatenate([block.ravel() for block in blocks], dtype=dtype), places.reshape(2, 2, len(cores), 4)


def _flagged(matrix: Matrix, flag: int) -> Train:
    """The matrix with one more binary digit at the end of its row index; it is zero unless that is `flag`."""
    *cores, last = matrix.train.cores
    wider = np.zeros((len(last), matrix.pairs[-1].radices[0], 2, matrix.pairs[-1].radices[1]), last.dtype)
    wider[:, :, flag] = last.reshape(wider[:, :, flag].shape)
    return Train.pack([*cores, wider.reshape(len(last), -1, 1)], matrix.train.exponent)


class Evolution:
    """Steps of u' = A u, for a square matrix with the same digits in its rows and columns."""

    def __init__(self, matrix: Matrix, dtype: np.dtype[Any], max_rank: int | None) -> None:
        self.matrix, self.dtype, self.max_rank = matrix, dtype, max_rank
        self.operators, self.places = _packed(matrix.cores, dtype)
        self.modes = np.array([(1, *pair.radices, 1) for pair in matrix.pairs])
        self.modes[-1, 1] *= 2
        self._stack = lru_cache(2)(self._stacked)

    def _stacked(self, h: float) -> Train:
        """The identity on top of hA."""
        parts = _flagged(Matrix.identity(self.matrix.columns), 0), _flagged(self.matrix, 1)
        return reduced(exact_sum([1, h], parts))

    def expanded(self, u: Train, h: float, rtol: float, degree: int) -> Train:
        """The state in left bases that also hold the powers of hA on it, up to `degree`."""
        stack = self._stack(min(abs(h), _LONGEST_REACH / (self.matrix.gain or 1)))
        powers, modes, room = u, self.modes.copy(), self.max_rank and 2 * self.max_rank
        error, swell = 0.0, 1.0
        for _ in range(degree):
            for _ in range(2):  # the tolerance is meant for the state, and the powers may turn out larger
                product = rounded_product(stack, powers, modes, max(rtol / swell, FINEST), room)
                guess, swell = swell, ldexp(product.norm / u.norm, product.exponent - u.exponent)
                if swell < 2 * guess:
                    break
            powers = rounded(product, FINEST, room) if room and product.rank > room else product
            error, modes[-1, 3] = error + ldexp(powers.error, powers.exponent - u.exponent), 2 * modes[-1, 3]
        # The last core is [left, digit, flags], and the state is where no flag is set.
        start = len(powers.data) - powers.ranks[-2] * powers.dims[-1]
        last = powers.data[start :: 2**degree]
        data = np.concatenate([powers.data[:start], last * (u.norm / np.linalg.norm(last))])
        return Train(data, u.dims, powers.ranks, u.exponent, error, u.norm)

    def step(self, u: Train, h: float, rtol: float) -> Train | None:
        """The state after a time h, or None if the operator is too stiff for that. It must not be zero."""
        u = left_orthogonal(u)
        result = self._swept(self.expanded(u, h, rtol / 4, 1), h, rtol)
        if result and (result.ranks >= _BRISK_GROWTH * u.ranks).any():
            return self._swept(self.expanded(u, h, rtol / 16, _STARTING_DEGREE), h, rtol)
        return result

    def _swept(self, u: Train, h: float, rtol: float) -> Train | None:
        per_bond = max(rtol / 4, 4 * roundoff(u)) / math.sqrt(len(u.dims))
        require_room(np.dot(u.ranks[:-1] ** 2.0, u.dims + self.matrix.train.ranks[:-1]), "a step of TDVP")
        data, ranks, growth, error = _kernels.tdvp.step(
            *(self.operators, self.places),
            *(u.data.astype(self.dtype, copy=False), u.dims, u.ranks),
            *(h, per_bond, self.max_rank or NO_CAP),
        )
        if not math.isfinite(growth):
            return None
        shift = round(growth / math.log(2))
        norm = math.exp(growth - shift * math.log(2))
        data[-ranks[-2] * u.dims[-1] :] *= norm
        return Train(data, u.dims, ranks, u.exponent + shift, (error + u.error / u.norm) * norm, norm)
