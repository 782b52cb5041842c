"""Alternating least squares over the axes, with one core for each. A few random directions widen each bond."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._options import random_generator
from ..._train.train import Array
from ..normal.terms import Operator
from ..spaces.basis import Basis
from ..spaces.dense import r_factor, svd
from ..spaces.mesh import Unresolved
from .local import Local, Outcome, extended
from .projection import Core

#: Roundoff in the projections lets no more be asked for.
BEST_RTOL = 1e-13
#: The singular values kept beyond the tolerance, and the least number of random directions.
_SPARE, _FRESH = 2, 2
#: The most unknowns at one axis.
_MOST_UNKNOWNS = 2**20
#: The sweeps give up when this many visits to each axis have not halved the change.
_PATIENCE = 6

#: From the sums, each as a `Local`, the guess, the kinetic energy of each function, and the tolerance.
Solver = Callable[[list[Local], Array, Array, float], Outcome]


class Expansion(NamedTuple):
    """Functions in the bases. The first core's left bond counts them, and the other cores are right-orthogonal."""

    bases: Sequence[Basis]
    cores: list[Array]
    #: How much each function matters.
    weights: Array
    #: The relative error that the sweeps have left, and that of roundoff.
    error: float = 0.0
    blur: float = 0.0
    #: Their eigenvalues, if they have any.
    values: Array = np.zeros(0)

    def in_finer(self, bases: Sequence[Basis]) -> "Expansion":
        pairs = zip(bases, self.bases, self.cores, strict=True)
        return self._replace(
            bases=bases, cores=[core if new is old else new.from_coarser(old) @ core for new, old, core in pairs]
        )

    def sections(self) -> list[Array]:
        """For each axis, [basis function, k]: the functions along it, weighted by their singular values."""
        carry, found = np.diag(self.weights), []
        for core in self.cores:
            centre = np.tensordot(carry, core, 1)
            found.append(r_factor(centre.swapaxes(1, 2).reshape(-1, core.shape[1])).T)
            carry = r_factor(centre.reshape(-1, core.shape[2]))
        return found


class Sweeps:
    """They always run forwards: at the last axis, everything is mirrored. `sums` hold the terms of each operator."""

    def __init__(self, operator: Operator, sums: Sequence[Sequence[list[Core]]], start: Expansion, rtol: float) -> None:
        self.start, self.rtol, self.rng, self.weights = start, rtol, random_generator(), start.weights
        self.counts = np.cumsum([0, *map(len, sums)])
        self.terms = [list(term) for own in sums for term in own]
        self.kinetic = [abs(a) * basis.waves**2 for a, basis in zip(operator.diffusions, start.bases, strict=True)]
        self.unit = operator.slowest
        self.cores, self.centre, self.site, self.is_mirrored = list(start.cores), start.cores[0][:, None], 0, False
        #: At each bond: the environment of each term, and the kinetic energy of each state.
        self.environments = [[np.ones((1, 1, 1))] * len(self.terms)] * (len(self.cores) + 1)
        self.energies = [np.zeros(1)] * (len(self.cores) + 1)

    def _turn(self) -> None:
        self.terms = [[core.mirror for core in term[::-1]] for term in self.terms]
        self.cores = [core.transpose(2, 1, 0) for core in self.cores[::-1]]
        self.centre, self.site, self.is_mirrored = self.centre.transpose(0, 3, 2, 1), 0, not self.is_mirrored
        for row in (self.kinetic, self.environments, self.energies):
            row.reverse()

    def _split(self, spare: int) -> tuple[Array, bool]:
        """A basis for the centre's left bond and function, and whether it needs all of its right bond."""
        weighted = (self.centre * self.weights[: len(self.centre), None, None, None]).transpose(1, 2, 0, 3)
        flat = weighted.reshape(-1, len(self.centre) * self.centre.shape[3])
        basis, values, _ = svd(flat)
        rank = max(int(np.sum(values > self.rtol / 8 * np.linalg.norm(values))), 1)
        return basis[:, : rank + spare], rank + spare > len(values)

    def _move(self, basis: Array) -> None:
        self.cores[self.site] = core = basis.reshape(*self.centre.shape[1:3], -1)
        rest = np.tensordot(self.centre, core.conj(), ((1, 2), (0, 1))).swapaxes(1, 2)
        self.site += 1
        self.centre = np.tensordot(rest, self.cores[self.site], 1)

    def _advance(self, fresh: int) -> None:
        site, (basis, is_cramped) = self.site, self._split(_SPARE)
        energy = np.add.outer(self.energies[site], self.kinetic[site]).reshape(-1, 1) + self.unit
        fresh += is_cramped * (basis.shape[1] // 3)
        # Each is smooth down to a scale of its own.
        scales = np.quantile(energy, self.rng.random(fresh) ** 2)
        basis = np.linalg.qr(
            np.hstack([basis, self.rng.standard_normal((len(energy), fresh)) / (1 + energy / scales) ** 2])
        )[0]
        _, roots, turn = svd(r_factor(np.sqrt(energy) * basis))
        self._move(basis @ turn.conj().T)
        self.energies[site + 1], core = np.maximum(roots**2 - self.unit, 0), self.cores[site]
        pairs = zip(self.environments[site], self.terms, strict=True)
        self.environments[site + 1] = [extended(left, term[site], core) for left, term in pairs]

    def _visit(self, solver: Solver) -> Outcome:
        site = self.site
        if math.prod(self.centre.shape[1:]) > _MOST_UNKNOWNS:
            raise Unresolved("the solution has too high a rank between the axes")
        parts = [
            (a, term[site], b)
            for a, term, b in zip(self.environments[site], self.terms, self.environments[site + 1], strict=True)
        ]
        sums = [Local(parts[a:b]) for a, b in zip(self.counts, self.counts[1:], strict=False)]
        energy = self.energies[site][:, None, None] + self.kinetic[site][:, None] + self.energies[site + 1]
        outcome = solver(sums, self.centre, energy, self.rtol)
        self.centre = outcome.block
        return outcome

    def run(self, solver: Solver, most_sweeps: float = math.inf) -> Expansion:
        ndim, changes = len(self.cores), list[float]()
        while self.site < ndim - 1:
            self._advance(2 * _FRESH)
        while True:
            if self.site == ndim - 1:
                self._turn()
            outcome = self._visit(solver)
            changes.append(outcome.change if ndim > 1 else 0.0)
            errors = [max(changes[max(k - ndim, 0) : k]) for k in range(min(ndim, len(changes)), len(changes) + 1)]
            is_stalled = (
                len(changes) >= most_sweeps * ndim or min(errors) > min(errors[: -_PATIENCE * ndim] or [math.inf]) / 2
            )
            if len(changes) >= ndim and (
                errors[-1] <= max(self.rtol, 8 * outcome.blur) or is_stalled or outcome.blur > 1e-3
            ):
                break
            self._advance(_FRESH)
        while self.is_mirrored or self.site:  # back to the first axis
            self._turn() if self.site == ndim - 1 else self._move(self._split(0)[0])
        return self.start._replace(
            cores=[self.centre[:, 0], *self.cores[1:]],
            weights=self.weights[: len(self.centre)],
            error=errors[-1],
            blur=outcome.blur,
        )
