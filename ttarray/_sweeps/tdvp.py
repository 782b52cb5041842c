"""Time steps by two-site TDVP.

Two sites see all that an operator does if it couples only neighbours. Otherwise they miss directions, and the state
may even stay frozen, so before each step the bases are expanded with A u and A² u (Yang and White, 2020).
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

#: With this many powers of the operator in the bases, one sweep is a step of this order.
_DEGREE = 2
#: The powers are rounded together with the state, so they must not dwarf it.
_LONGEST_REACH = 4.0
#: The expanded bases may pass a cap on the ranks by a quarter, or by this many states.
_SPARE_STATES = 4
#: One compiled call ends when the cubes of its ranks add up to this, which takes a fraction of a second.
_WORK = 2e6
#: A part of an operator below this share of it is roundoff.
_NEGLIGIBLE = 1e-13


def modes_of(matrix: Matrix) -> Array:
    """How the matrix multiplies a vector, for `rounded_product`."""
    return np.array([(1, *pair.radices, 1) for pair in matrix.pairs])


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


def couples_only_neighbours(matrix: Matrix) -> bool:
    """Whether it is a sum of terms on one site or on two adjacent ones.

    An automaton picks out the other terms. Its states are: nothing has acted yet, the last site was the first to act,
    the next site would be too far, and one that was too far has acted.
    """
    moves = np.eye(4)[np.array([[0, 2, 2, 3], [1, 2, 3, 3]])]  # [whether the site acts, from, to]
    train, cores = reduced(matrix.train), []
    for core in matrix.shaped(train.cores):
        idle = np.einsum("aiib,jk->ajkb", core, np.eye(core.shape[1]) / core.shape[1])
        both = np.einsum("pst,paijb->saijtb", moves, np.stack([idle, core - idle]))
        cores.append(both.reshape(4 * len(core), -1, 4 * core.shape[3]))
    cores[0] = cores[0][:1]
    cores[-1] = cores[-1][:, :, -1:]
    # A term that acts on few of very many states has no weight in the norm, but it does take up rank.
    is_all_seen = np.array_equal(rounded(train, _NEGLIGIBLE).ranks, train.ranks)
    return is_all_seen and Train.pack(cores).absolute_norm <= _NEGLIGIBLE * train.norm


class Evolution:
    """Steps of u' = A u, for a square matrix of two sites or more, with the same digits in its rows and columns."""

    def __init__(self, matrix: Matrix, dtype: np.dtype[Any], max_rank: int | None) -> None:
        self.matrix, self.dtype, self.max_rank = matrix, dtype, max_rank
        self.operators, self.places = _packed(matrix.cores, dtype)
        self.needs_expansion = not couples_only_neighbours(matrix)
        self._stack = lru_cache(2)(self._stacked)

    @property
    def is_unitary(self) -> bool:
        A = self.matrix.train
        twice_hermitian = exact_sum([1, 1], [A, self.matrix.adjoint.train])
        return ldexp(twice_hermitian.norm, twice_hermitian.exponent - A.exponent) <= _NEGLIGIBLE * A.norm

    def _stacked(self, h: float) -> Train:
        """The identity on top of hA."""
        parts = _flagged(Matrix.identity(self.matrix.columns), 0), _flagged(self.matrix, 1)
        return reduced(exact_sum([1, h], parts))

    def expanded(self, u: Train, h: float, rtol: float) -> Train:
        """The state in left bases that also hold the powers of hA on it: those of all of them, rounded together."""
        stack = self._stack(min(abs(h), _LONGEST_REACH / (self.matrix.gain or 1)))
        room = self.max_rank and self.max_rank + max(self.max_rank // 4, _SPARE_STATES)
        powers, modes, error, swell = u, modes_of(self.matrix), 0.0, 1.0
        modes[-1, 1] *= 2
        for _ in range(_DEGREE):
            for _ in range(2):  # the tolerance is meant for the state, and the powers may turn out larger
                product = rounded_product(stack, powers, modes, max(rtol / swell, FINEST), room)
                guess, swell = swell, ldexp(product.norm / u.norm, product.exponent - u.exponent)
                if swell < 2 * guess:
                    break
            powers = rounded(product, FINEST, room) if room and product.rank > room else product
            error, modes[-1, 3] = error + ldexp(powers.error, powers.exponent - u.exponent), 2 * modes[-1, 3]
        # The last core is [left, digit, flags], and the state is where no flag is set.
        start = len(powers.data) - powers.ranks[-2] * powers.dims[-1]
        last = powers.data[start :: 2**_DEGREE]
        data = np.concatenate([powers.data[:start], last * (u.norm / np.linalg.norm(last))])
        return Train(data, u.dims, powers.ranks, u.exponent, error, u.norm)

    def steps(self, u: Train, h: float, rtol: float, count: int) -> tuple[Train, int]:
        """Up to `count` steps from a state that is not zero, and their number: 0 if the operator is too stiff."""
        if self.needs_expansion:
            result, done = self._swept(self.expanded(u, h, rtol / 8), h, 1, rtol / 2)
            return result.mirror, done
        result, done = self._swept(left_orthogonal(u), h / 2, 2 * count, rtol / 4)
        return result, done // 2

    def _swept(self, u: Train, time: float, count: int, rtol: float) -> tuple[Train, int]:
        require_room(np.dot(u.ranks[:-1] ** 2.0, u.dims + self.matrix.train.ranks[:-1]), "a step of TDVP")
        per_bond = max(rtol, 4 * roundoff(u)) / math.sqrt(len(u.dims))
        data, ranks, growth, error, done = _kernels.tdvp.sweeps(
            *(self.operators, self.places),
            *(u.data.astype(self.dtype, copy=False), u.dims, u.ranks),
            *(time, count, per_bond, self.max_rank or NO_CAP, _WORK),
        )
        if not math.isfinite(growth):
            return u, 0
        shift, dims = round(growth / math.log(2)), u.dims[:: (-1) ** done].copy()
        norm = math.exp(growth - shift * math.log(2))
        data[-ranks[-2] * dims[-1] :] *= norm
        return Train(data, dims, ranks, u.exponent + shift, (error + u.error / u.norm) * norm, norm), done
