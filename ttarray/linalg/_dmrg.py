"""The lowest eigenpairs by DMRG: when to stop, and how to get out of a local minimum."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from .._errors import warn
from .._expression.nodes import Stored
from .._options import EPS, random_generator
from .._progress import tracked
from .._questions.extrema import high_entries
from .._sweeps.eigen import EigenSweeps
from .._sweeps.environments import sandwich
from .._threads import THREADED_RANK, on_one_thread
from .._train.exact import random_train, sparse, without_padding
from .._train.matrix import Matrix
from .._train.points import to_digits
from .._train.reading import at_digits
from .._train.rounding import FINEST, exact_sum, real_part, rounded
from .._train.tensor import Tensor
from .._train.train import Array, Train
from ._amen import image, with_padding_at

_RANK_LIMIT = 512
_STIFF = 1e-3
#: Eigenvalues below this share of the operator's scale are not resolved any further.
_SMALLEST = 1e-10
#: At ``tol=0``: the accuracy of the eigenvalues, and the rank up to which vectors keep every digit.
_BEST_TOL, _FREE_RANK = 2e-14, 24
#: States of so low a rank are nearly classical, and there sweeps stick. They are shaken until it stops helping.
_CLASSICAL_RANK, _FUTILE_KICKS = 2, 3


@dataclass
class _Found:
    values: Array
    vectors: list[Train]
    problem: str | None


class _Search:
    """Works with operators scaled to a gain of 1."""

    def __init__(self, A: Matrix, M: Matrix | None, count: int, tol: float, max_rank: int | None, sweeps: int) -> None:
        self.count, self.tol, self.max_rank, self.sweeps = count, max(tol, _BEST_TOL), max_rank or _RANK_LIMIT, sweeps
        self.free_rank = _FREE_RANK * (tol < _BEST_TOL)
        self.rng, self.dims = random_generator(), A.columns._dims
        self.scale = (A.gain or 1) / (M.gain if M else 1)
        self.A, self.M = A.holding(A.train.times(1 / (A.gain or 1))), M and M.holding(M.train.times(1 / M.gain))
        if A.columns._is_padded:
            self.A, self.M = with_padding_at(self.A, self.above_the_wanted()), self.M and with_padding_at(self.M, 1.0)

    @property
    def metric(self) -> Matrix:
        return self.M or Matrix.identity(self.A.columns)

    def random(self, rank: int) -> Train:
        return random_train(self.dims, rank, self.rng).with_norm(1)

    def above_the_wanted(self) -> float:
        """No Ritz value is below the eigenvalue of the same number."""
        trials = [
            without_padding(self.random(self.count + 1), self.A.columns).with_norm(1).plain_cores()
            for _ in range(self.count)
        ]
        a, m = ([[sandwich(u, op.cores, v) for v in trials] for u in trials] for op in (self.A, self.metric))
        top = scipy.linalg.eigvalsh(a, m)[-1]
        return top + abs(top) + 1

    def residual(self, value: float, x: Train) -> Train:
        return exact_sum([1, -value], [image(self.A, x), image(self.M, x) if self.M else x])

    def descend(self, start: Train) -> _Found:
        sweeps = EigenSweeps(self.A.cores, self.M.cores if self.M else None, start, self.count)
        values, change, size = np.full(self.count, np.inf), 1.0, 1.0
        for turn in tracked(range(self.sweeps), "DMRG"):
            # A dropped weight costs that much of the operator's scale, which may dwarf the eigenvalues.
            least = self.tol * max(min(size, 1), _SMALLEST) / 16
            # Early sweeps are far off anyway, and are cheap at low rank.
            weight = max(least, min(size, 1) * min(change**2 / 100, 1e-6 * 0.01**turn))
            # Stiff problems are diagonalised whole, which only low ranks allow.
            sweeps.is_stiff |= size < _STIFF
            rank = min(self.max_rank, 6 + 2 * self.count + 2 * turn if sweeps.is_stiff else 8 * self.count << turn)
            sweep = partial(sweeps.sweep, weight, rank, self.free_rank * (weight == least))
            new, lost = sweep() if max(map(len, sweeps.x)) > THREADED_RANK else on_one_thread(sweep)
            size = max(np.abs(new).max(), _SMALLEST)
            change, values = float(np.abs(new - values).max()) if len(new) == len(values) else size, new
            settled = change <= max(self.tol * size, lost / 100, 4 * EPS * len(self.dims))
            change = 0.0 if settled else change / size
            if settled and weight == least and (lost <= weight or rank == self.max_rank):
                cramped = f"max_rank={rank} drops a weight of {lost:.1e}; raise max_rank or tol"
                return _Found(values, sweeps.vectors(), cramped if lost > 16 * least else None)
        slow = f"they still changed by {change:.1e} in sweep {self.sweeps}; raise maxiter or tol"
        return _Found(values, sweeps.vectors(), slow)

    def kicked(self, found: _Found, by: list[Train]) -> Train:
        trains = [*found.vectors, *by]
        return rounded(exact_sum([1.0] * len(trains), [train.with_norm(1) for train in trains if train.norm]), FINEST)

    def misfits(self, found: _Found) -> list[Train]:
        """The residuals that are too large for eigenvectors. Sweeps cannot see what lies outside their bases."""
        allowed = 30 * math.sqrt(self.tol * len(self.dims)) * max(np.abs(found.values).max(), 1)
        large = []
        for value, x in zip(found.values, found.vectors, strict=True):
            shifted = self.A.holding(exact_sum([1, -value], [self.A.train, self.metric.train]))
            cores = x.plain_cores()
            if sandwich(cores, shifted.squared_cores(), cores).real > allowed**2:
                large.append(rounded(self.residual(value, x), 0.1, 4 * x.rank))
        return large

    def wells(self, found: _Found) -> list[Train]:
        """Single entries with less energy than what was found. Sweeps can overlook so narrow a state for ever."""
        diagonal, weights = (matrix.main_diagonal().train for matrix in (self.A, self.metric))
        depth = real_part(exact_sum([found.values[-1], -1], [weights, diagonal]))
        margin = 100 * self.tol * max(abs(found.values[-1]), 1e-2)
        node = Stored(Tensor(depth, self.A.columns), np.dtype(float))
        digits = to_digits(high_entries(node, 1, 4 * self.count, above=margin), self.A.columns)
        depths = at_digits(depth, digits)
        deepest = [row for row in np.argsort(-depths)[: self.count] if depths[row] > margin]
        return [sparse(self.A.columns, digits[[row]], np.ones(1)).train for row in deepest]

    def run(self, start: Train | None) -> _Found:
        found = self.descend(self.random(self.count + 3))
        if start is not None:
            warm = self.descend(
                rounded(exact_sum([1, 1e-3], [start.with_norm(1), self.random(self.count + 1)]), FINEST)
            )
            found = warm if self.is_better(warm, found, -self.tol) else found
        if wells := self.wells(found):
            deeper = self.descend(self.kicked(found, [*wells, self.random(self.count + 1)]))
            found = deeper if self.is_better(deeper, found, 10 * self.tol) else found
        futile, wrong = 0, [] if found.problem else self.misfits(found)
        while futile < _FUTILE_KICKS and (
            wrong or max(rounded(x, 1e-5).rank for x in found.vectors) <= _CLASSICAL_RANK
        ):
            other = self.descend(self.kicked(found, [*wrong, self.random(4 * self.count + 4)]))
            if self.is_better(other, found, 10 * self.tol):
                found, futile, wrong = other, 0, [] if other.problem else self.misfits(other)
            else:
                futile += 1
        if wrong:
            found.problem = "the sweeps are stuck at vectors with a large residual; try v0 or method='arnoldi'"
        return found

    def is_better(self, one: _Found, other: _Found, margin: float) -> bool:
        return bool(one.values.sum() < other.values.sum() - margin * max(np.abs(other.values).sum(), 1))


def lowest(
    A: Matrix, M: Matrix | None, count: int, start: Train | None, tol: float, max_rank: int | None, sweeps: int
) -> tuple[Array, list[Train]]:
    search = _Search(A, M, count, tol, max_rank, sweeps)
    try:
        found = search.run(start)
    except np.linalg.LinAlgError as error:
        raise np.linalg.LinAlgError("M must be positive definite") from error
    if found.problem:
        warn(f"the eigenvalues miss tol={search.tol:.0e}: {found.problem}")
    vectors = [rounded(without_padding(x, A.columns), 1e-13).times((M.gain if M else 1) ** -0.5) for x in found.vectors]
    return found.values * search.scale, [x.with_noise(math.sqrt(search.tol) * x.norm) for x in vectors]
