"""Boundary value problems by the general method."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..._errors import warn
from ..._options import EPS, random_generator
from ..normal.terms import MEAN, Operator, Term
from ..singular import require_compatible, require_regular, warn_of_resonance
from ..spaces.basis import Basis
from .adaptivity import Galerkin, array_of, size_of, train_of
from .inversion import LinearSolver
from .projection import Source, projected
from .sweeps import BEST_RTOL, Expansion, Sweeps
from .zigzag import has_zigzag, warn_of_zigzag


class BoundaryValueProblem:
    """It is solved when it is made. If any constant could be added, a further term pulls the mean to zero."""

    def __init__(
        self, operator: Operator, sources: Sequence[Source], rtol: float, gain: float, may_enrich: bool
    ) -> None:
        # What the bases miss comes back squared, and then times the `gain` of the inverse.
        rtol = min(rtol, math.sqrt(rtol / gain) / 100) if gain > 1 else rtol
        self.operator, self.sources, self.rtol = operator, sources, max(rtol, BEST_RTOL)
        self.pull = Term(operator.slowest * operator.phase, None, (MEAN,) * len(operator.lines))
        self.solver, self.method = LinearSolver(operator, gain), Galerkin(operator, sources, self.rtol, may_enrich)
        found = self.method.confirmed(self._attempt, self.method.on_polynomials(self._attempt))
        self.found = self.method.on_further_shapes(self._attempt, found, self.method.distance)

    def _attempt(self, bases: Sequence[Basis], start: Expansion | None) -> Expansion:
        operator, rng = self.operator, random_generator()
        terms = [
            projected(operator, term, bases, self.rtol) for term in (*operator.terms, *[self.pull] * operator.floats)
        ]
        start = start or Expansion(bases, [basis.random(1, rng)[..., None] for basis in bases], np.ones(1))
        found = Sweeps(operator, [terms, [own.projected(bases) for own in self.sources]], start, self.rtol).run(
            self.solver
        )
        require_regular(found.blur, "it is at a resonance, or its coefficients vanish")
        # Sources that oscillate give a solution far smaller than their roundoff does.
        cancelled = 4 * EPS * self.method.largest / max(size_of(found), 4 * EPS * self.method.largest)
        return found._replace(blur=max(found.blur, cancelled, operator.blur))

    def gain(self) -> float:
        """How much errors are magnified: by a resonance, or against the small solution of a source that oscillates."""
        cancelling = self.method.largest / (size_of(self.found) or math.inf)
        return max(cancelling, 1.0 if self.operator.is_definite else self.solver.gain())

    def _mean(self) -> complex:
        rows = (basis.means() @ core for basis, core in zip(self.found.bases, self.found.cores, strict=True))
        return reduce(np.matmul, rows).item()

    def solution(self, slack: float) -> Any:
        """With its warnings. If the problem floats, the sources' mean may be off by `slack`."""
        found, rtol = self.found, self.rtol
        train = train_of(found, 0, rtol)
        u = array_of(train.plus_noise((found.error + found.blur + rtol / 2) * train.norm), self.operator.shape)
        if self.operator.floats:
            require_compatible(self.pull.weight * self._mean(), slack)
            u = (u - self._mean()).compress()
        if found.error > max(4 * rtol, 8 * found.blur, 1e-10):
            warn(
                f"solve reached a relative error of {found.error:.1e}, not rtol={rtol:.1e}: the operator may be nearly "
                "singular, or its coefficients too uneven; loosen rtol"
            )
        warn_of_resonance(found.blur)
        if has_zigzag(self.operator, found, rtol):
            warn_of_zigzag()
        return u
