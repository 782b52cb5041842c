"""Eigenpairs by the general method.

A few more states than are wanted go along, roughly, so that one which is about to be lower has its cells.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import warn
from ..._iterative.eigen import arnoldi
from ..._iterative.ritz import Callback, Problem
from ..._iterative.vectors import length, rounding
from ..._options import EPS, LOST_DIGITS, current
from ..._train.rounding import capped
from ..._train.train import Array
from ..normal.terms import PLAIN, Operator, Term
from ..spaces.basis import Basis
from ..spaces.mesh import MOST_SHAPES, Mesh, Unresolved
from .adaptivity import Galerkin, array_of, train_of
from .projection import projected
from .reduced import as_expansion, as_vector, inverse_of
from .spectra import EigenSolver, Wish
from .sweeps import Expansion, Sweeps
from .wells import Landscape, first_states
from .zigzag import has_zigzag, warn_of_zigzag

_BEST_RTOL, _GUARD_RTOL, _PICKED_RTOL = 1e-10, 2e-2, 3e-3
_MOST_RESTARTS = 12
#: The stencil's error on 2^14 points, and the size of basis that takes as long as DMRG there.
SHORT_LINE, _LARGE_BASIS = 1e-7, 700
#: On a line, this many further states go along.
_MOST_GUARDS = 24


class Levels:
    """The lowest levels of an operator whose diffusion is positive, or on a line those nearest to `sigma`."""

    def __init__(
        self,
        operator: Operator,
        metric: Operator | None,
        count: int,
        is_hermitian: bool,
        sigma: complex | None,
        rtol: float,
    ) -> None:
        self.operator, self.count, self.rtol = operator, count, max(rtol, _BEST_RTOL)
        self.metric = metric or Operator(operator.lines, (Term(1.0, None, (PLAIN,) * len(operator.lines)),))
        self.wish = Wish(count, is_hermitian, operator.slowest / abs(self.metric.potential), sigma)
        self.visits, self.size = math.inf, math.prod(operator.shape)
        self.callback: Callback | None = None
        #: The sizes of the bases in which the states were last picked.
        self.picked_with = np.zeros(0)

    def _minus(self, value: complex) -> Operator:
        return Operator(self.operator.lines, self.operator.terms + self.metric.times(-value).terms)

    def _by_sweeps(self, start: Expansion, rtol: float, visits: float, follows: bool = False) -> Expansion:
        """On a line that is one factorisation, in which any number of further states costs nothing."""
        bases = start.bases
        count = min(self.count + _MOST_GUARDS if len(bases) == 1 else len(start.weights), math.prod(map(len, bases)))
        if count < self.count:
            raise Unresolved("too many levels are asked for")
        weights = np.where(np.arange(max(count, len(start.weights))) < self.count, 1, min(rtol / _GUARD_RTOL, 1))
        solver = EigenSolver(replace(self.wish, count=count), weights, follows)
        sums = [[projected(own, term, bases, rtol) for term in own.terms] for own in (self.operator, self.metric)]
        return (
            Sweeps(self.operator, sums, start._replace(weights=weights), rtol)
            .run(solver, visits)
            ._replace(values=solver.values)
        )

    def _picked(self, bases: Sequence[Basis]) -> Expansion:
        """Between truncated bases there are false levels: inside the spectrum, and anywhere if it is not normal.

        So Arnoldi's process on a resolvent picks the states, roughly, and the sweeps only follow them.
        """
        sigma, count = self.wish.sigma, min(self.count + 2, self.size)
        start = first_states(self.operator, bases, count)
        if sigma is None:
            start = self._by_sweeps(start, _GUARD_RTOL, 1)
            sigma = start.values.real.min() - (np.ptp(start.values.real) + self.wish.unit) / 2
        shift = sigma - self.wish.unit / 997
        inverse = inverse_of(self._minus(shift), bases, self.rtol)
        vectors = [as_vector([first[None], *start.cores[1:]]) for first in start.cores[0][:count]]
        pairs = arnoldi(Problem(inverse, lambda x: x, self.wish.is_hermitian, "LM", count), vectors, 6 * count)
        for _ in range(_MOST_RESTARTS):
            with rounding(_PICKED_RTOL / 10):
                inverses, vectors, residuals = next(pairs)
            wanted = self._order(shift + 1 / inverses)[: self.count]
            if all(length(residuals[k]) <= _PICKED_RTOL * abs(inverses[k]) for k in wanted):
                break
        else:
            raise Unresolved("the levels near sigma cannot be told apart")
        self.picked_with = np.array(list(map(len, bases)))
        return as_expansion([vectors[k] for k in wanted], bases, _PICKED_RTOL / 30)

    def _order(self, values: Array) -> Array:
        return np.argsort(values.real if self.wish.sigma is None else np.abs(values - self.wish.sigma), kind="stable")

    def _attempt(self, bases: Sequence[Basis], start: Expansion | None) -> Expansion:
        sigma = self.wish.sigma
        if len(bases) == 1 or (self.wish.is_hermitian and sigma is None):
            start = start or first_states(self.operator, bases, min(self.count + 2 + self.count // 4, self.size))
            found = self._by_sweeps(start, self.rtol, self.visits)
        else:
            is_alike = start and (list(map(len, bases)) < 2 * self.picked_with).all()
            found = self._by_sweeps(start if start and is_alike else self._picked(bases), self.rtol, self.visits, True)
            order = self._order(found.values)
            found = found._replace(cores=[found.cores[0][order], *found.cores[1:]], values=found.values[order])
        self.landscape = Landscape(self._minus(found.values[: self.count].real.max()), [basis.mesh for basis in bases])
        # Those that are far off have served their turn.
        gaps = (found.values - found.values[self.count - 1]).real if sigma is None else np.abs(found.values - sigma)
        reach = (
            -self.landscape.values.min() / abs(self.metric.potential) / 4 if sigma is None else 2 * gaps[self.count - 1]
        )
        kept = max(np.count_nonzero(gaps <= reach), self.count + 1 + self.count // 4)
        found = found._replace(
            cores=[found.cores[0][:kept], *found.cores[1:]], weights=found.weights[:kept], values=found.values[:kept]
        )
        if self.callback:
            self.callback(*self.result(found))
        return found

    def _change(self, before: Expansion, after: Expansion) -> float:
        return float(np.abs(after.values[: self.count] - before.values[: self.count]).max() / self._scale(after))

    def _scale(self, found: Expansion) -> float:
        return max(np.abs(found.values[: self.count]).max(), self.wish.unit)

    def result(self, found: Expansion) -> tuple[Array, list[Any]]:
        options, vectors = current(), []
        for number in range(self.count):
            train = train_of(found, number, max(options.rtol, self.rtol / 100)).times(self.size**-0.5)
            train = capped(
                train.plus_noise(max(found.error, self.rtol) * train.norm),
                max(options.rtol, math.sqrt(self.rtol)),
                options.max_rank,
            )
            vectors.append(array_of(train, self.operator.shape))
        return found.values[: self.count], vectors

    def _adapted(self, may_enrich: bool) -> Expansion:
        """The meshes start from the waves at sigma. They hold the coefficients as far as the levels' size asks."""
        mean, sigma = self.operator.potential / self.metric.potential, self.wish.sigma
        method = Galerkin(self._minus(mean if sigma is None else max(mean.real, sigma.real)), [], self.rtol, may_enrich)
        method.meshes = [mesh.with_at_least(2 * self.count ** (1 / len(method.meshes))) for mesh in method.meshes]
        method.most_shapes, centred = (
            MOST_SHAPES if may_enrich or self.operator.stencil_error > SHORT_LINE else _LARGE_BASIS,
            self._minus(mean),
        )
        method.operator = centred.plus(sum(term.size for term in self.operator.terms if term.is_potential))

        def holding_the_wells(found: Expansion, meshes: list[Mesh]) -> list[Mesh]:
            method.operator = centred.plus(self._scale(found) * abs(self.metric.potential))
            return [self.landscape.holding_the_wells(mesh, axis) for axis, mesh in enumerate(meshes)]

        return method.on_further_shapes(
            self._attempt, method.on_polynomials(self._attempt, holding_the_wells), self._change
        )

    def found(self, visits: float, callback: Callback | None, may_enrich: bool) -> tuple[Array, list[Any]]:
        self.visits, self.callback = visits, callback
        found = self._adapted(may_enrich)
        potentials = [term for term in self.operator.terms if term.is_potential and term.field]
        blur = sum(
            term.size * min(max(self.operator.field_of(term).train.relative_noise, 4 * EPS), current().rtol)
            for term in potentials
        )
        blur += self.operator.blur * self._scale(found)
        if blur > max(LOST_DIGITS, 10 * self.rtol) * max(self._scale(found), -self.landscape.values.min()):
            warn(
                f"the coefficients span so much that rounding them may move the levels by {blur:.0e}; "
                "lower the potential's walls, or tighten rtol"
            )
        elif found.error > (math.sqrt(self.rtol) if self.wish.is_hermitian else 100 * self.rtol):
            warn(f"the levels have a relative residual of {found.error:.1e}, not {self.rtol:.0e}; raise maxiter or tol")
        if self.operator.zigzag_axes and (self.count > 1 or has_zigzag(self.operator, found, self.rtol)):
            warn_of_zigzag()
        return self.result(found)
