"""A state that gates act on in place."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from .. import _kernels
from .._errors import TooLargeError
from .._options import EPS, RANK_LIMIT, Options
from .._sweeps.environments import unit_cores
from .._train.rounding import FINEST, NO_CAP, warn_of_cap
from .._train.train import Array, Train, require_room
from ._sites import Dims, Sites

#: Up to this rank a state is too small for its memory to be worth counting.
_SMALL_RANK = 64


class Register:
    """factor · 2**exponent times cores that are isometries towards the centre, so that a cut there is optimal.

    What the cuts of one pass drop is orthogonal, and the passes add up. So `work` is Σ √(cuts in a pass) over
    all that is to come, and each cut may drop that share of the tolerance. Cuts do not change the norm.
    """

    def __init__(self, train: Train, options: Options, work: float) -> None:
        self.options, self.rtol = options, max(options.rtol / max(work, 1), FINEST)
        #: The relative errors of all the cuts, and whether the rank cap forced one.
        self.dropped, self.was_capped = 0.0, False
        self.load(train)

    def load(self, train: Train) -> None:
        self.dims: Dims = tuple(train.dims.tolist())
        self.cores = unit_cores(train, complex if train.is_complex else float)
        self.centre, self.factor, self.exponent = len(self.cores) - 1, train.norm, train.exponent
        #: The relative error before the present pass, and the share of the squared norm that this has lost.
        self.error, self.lost = train.error / (train.norm or 1), 0.0
        self.last_cut, self.operations = (0, False), 0

    def fork(self) -> "Register":
        other = copy.copy(self)
        other.cores = self.cores.copy()
        return other

    def train(self) -> Train:
        self._end_pass()
        if self.factor == 0:
            return Train.zeros(np.array(self.dims))
        train = Train.pack(self.cores, self.exponent).times(self.factor)
        # The roundoff of the arithmetic is random, but that in a gate comes again with each use.
        roundoff = EPS * (8 * math.sqrt(self.operations + len(self.cores)) + self.operations / 2)
        return train.with_error((self.error + roundoff) * train.norm)

    def warn_if_capped(self) -> None:
        self._end_pass()
        if self.was_capped and self.options.max_rank:
            warn_of_cap(self.dropped, self.options.rtol, self.options.max_rank)

    def scale(self, factor: complex, exponent: int = 0) -> None:
        self.factor *= factor
        if not 1e-100 < abs(self.factor) < 1e100:
            shift = math.frexp(abs(self.factor))[1]
            self.factor, exponent = self.factor * 2.0**-shift, exponent + shift
        self.exponent += exponent

    def gate(self, sites: Sites, matrix: Array) -> None:
        """Apply a matrix to ascending sites. On one site of several it must be unitary."""
        first = sites[0]
        if len(sites) == 1:
            self.cores[first] = matrix @ self.cores[first]
            self.operations += 1
        elif sites[-1] == first + 1:
            rightwards = self.centre <= first
            self._move(first if rightwards else first + 1)
            a, b = self.cores[first : first + 2]
            pair = np.dot(a.reshape(-1, len(b)), b.reshape(len(b), -1)).reshape(len(a), len(matrix), -1)
            left, right = self._cut((matrix @ pair).reshape(len(a) * a.shape[1], -1), first, rightwards)
            self.cores[first : first + 2] = left.reshape(len(a), a.shape[1], -1), right.reshape(-1, *b.shape[1:])
            self.centre = first + rightwards
        else:
            self.string(sites, split_gate(matrix, [self.dims[site] for site in sites]))

    def string(self, sites: Sites, operator: Sequence[Array]) -> None:
        """Apply operator cores [left, row, column, right] to ascending sites, which may lie far apart."""
        self._end_pass()
        near, far = sorted((sites[0], sites[-1]), key=lambda site: abs(site - self.centre))
        self._move(min(max(self.centre, sites[0]), sites[-1]))
        at, width = dict(zip(sites, operator, strict=True)), 1
        for site in range(sites[0], sites[-1] + 1):
            left, n, right = (core := self.cores[site]).shape
            if site in at:
                width = at[site].shape[3]
                joined = core.swapaxes(1, 2)[:, None, None] @ at[site]  # [left, state, row, right, state]
            else:
                joined = np.zeros((left, width, n, right, width), core.dtype)
                for state in range(width):
                    joined[:, state, :, :, state] = core
            self.cores[site] = joined.reshape(-1, n, width * right)
        self.centre = near
        self._move(far)
        self._move(near, cutting=True)

    def _move(self, site: int, cutting: bool = False) -> None:
        cores = self.cores
        while (k := self.centre) != site:
            rightwards, (left, n, right) = k < site, cores[k].shape
            block = cores[k].reshape(-1, right) if rightwards else cores[k].reshape(left, -1)
            a, b = self._cut(block, k - (not rightwards), rightwards) if cutting else _split(block, rightwards)[:2]
            if rightwards:
                cores[k] = a.reshape(left, n, -1)
                cores[k + 1] = np.dot(b, cores[k + 1].reshape(right, -1)).reshape(len(b), self.dims[k + 1], -1)
            else:
                cores[k] = b.reshape(-1, n, right)
                cores[k - 1] = np.dot(cores[k - 1].reshape(-1, left), a).reshape(-1, self.dims[k - 1], len(b))
            self.centre += 1 if rightwards else -1

    def _cut(self, block: Array, site: int, rightwards: bool) -> tuple[Array, Array]:
        """Two factors of the centre, as a matrix across the bond after `site`, within the tolerance."""
        weight = float(np.vdot(block, block).real)
        if not 1e-20 < weight < 1e20:
            if not weight > 1e-280:
                if self.factor:
                    raise ValueError("a step shrinks the state beyond the range of a float; take more steps")
                return _split(block, rightwards)[:2]
            self.scale(math.sqrt(weight))
            block, weight = block / math.sqrt(weight), 1.0
        allowed = self.rtol**2 * weight
        left, right, dropped = _split(block, rightwards, allowed, self.options.max_rank or NO_CAP)
        previous, was_rightwards = self.last_cut
        if rightwards != was_rightwards or (site <= previous if rightwards else site >= previous):
            self._end_pass()
        self.last_cut = site, rightwards
        self.operations += 1
        if dropped:
            self.lost += dropped / weight * (1 - self.lost)
            self.was_capped |= dropped > allowed
            self.scale(1 / math.sqrt(1 - dropped / weight))
        if len(right) > _SMALL_RANK:
            self._require_room(len(right))
        return left, right

    def _end_pass(self) -> None:
        # The distance between a unit vector and its projection, once that has been normalised.
        distance = math.sqrt(2 * self.lost / (1 + math.sqrt(1 - self.lost)))
        self.error, self.dropped, self.lost = self.error + distance, self.dropped + distance, 0.0

    def _require_room(self, rank: int) -> None:
        if rank > (self.options.max_rank or RANK_LIMIT // 2):
            raise TooLargeError(
                f"at rank {rank} the state is too entangled for this tolerance; loosen rtol or set max_rank"
            )
        require_room(sum(core.size for core in self.cores), "this state")


def _split(block: Array, rightwards: bool, allowed: float = 0.0, max_rank: int = NO_CAP) -> tuple[Array, Array, float]:
    """block ≈ left @ right, with the isometry on the side that the centre leaves, and the squared error."""
    basis, dropped = _kernels.factor.row_basis((block.T if rightwards else block).copy(), allowed, max_rank)
    if rightwards:
        return basis.T, np.dot(basis.conj(), block), dropped
    return np.dot(block, basis.conj().T), basis, dropped


def split_gate(matrix: Array, dims: Sequence[int]) -> list[Array]:
    """The operator cores of a matrix on sites of these dimensions."""
    count = len(dims)
    rest = matrix.reshape([*dims, *dims]).transpose([k + side for k in range(count) for side in (0, count)])
    allowed, cores, rank = FINEST**2 * float(np.vdot(matrix, matrix).real), [], 1
    for n in dims[:-1]:
        left, rest, _ = _split(rest.reshape(rank * n * n, -1), True, allowed)
        cores.append(left.reshape(rank, n, n, -1))
        rank = len(rest)
    return [*cores, rest.reshape(rank, dims[-1], dims[-1], 1)]


def work_of(sites: Sites) -> float:
    """What a gate on these sites adds to the `work` of a register."""
    return math.sqrt(sites[-1] - sites[0])


def apply_phases(register: Register, site: int, tables: dict[int, Array]) -> None:
    """Multiply by tables[other][digit of site, digit of other] for later sites, all in one pass."""
    n, others = register.dims[site], sorted(tables)
    if others == [site + 1]:
        register.gate((site, site + 1), np.diag(tables[site + 1].ravel()))
        return
    # The bond of the operator carries the digit of `site`.
    cores = [(np.eye(n)[:, :, None] * np.eye(n))[None]]
    for other in others:
        states, digits = np.indices(tables[other].shape, sparse=True)
        cores.append(np.zeros((n, digits.size, digits.size, n), tables[other].dtype))
        cores[-1][states, digits, digits, states] = tables[other]
    cores[-1] = cores[-1].sum(axis=3, keepdims=True)
    register.string((site, *others), cores)
