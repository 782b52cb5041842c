"""-(a u')' + Vu = f on a line, by a Green's function G in closed form.

It is the resolvent if a and V are constant, and made of running sums of 1/a if V is zero. With W for what else there
is, sweeps can solve u + G W u = G f. That is slower than the general method, but holds any number of waves and any
contrast in a.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from ..._array.array import stored, tensor_in
from ..._iterative.vectors import length, plain, rounding
from ..._numpy.creation import ones
from ..._numpy.ranges import arange
from ..._options import current, using
from ..._sweeps.amen import solve_by_sweeps
from ..._train import relations
from ..._train.matrix import Matrix
from ..._train.rounding import FINEST, exact_sum, rounded
from ...calculus._diffusion import on_edges
from ...calculus._green import resolvent
from ...calculus._line import Line
from ...operators import TTOperator, diags, projector
from ...operators._form import Explicit
from ...operators._simple import banded_matrix, facing
from ..normal.terms import Operator, real_if_possible, second_difference
from ..singular import balanced

_OPERATOR_RTOL = 2e-14


@lru_cache(16)
def _triangle(line: Line, diagonal: int) -> TTOperator:
    radices = line.layout._radices(0)
    return TTOperator(
        Explicit(banded_matrix(relations.at_most((line.n,) * 2, (radices,) * 2, (-1, 1), diagonal)), float)
    )


@dataclass(frozen=True, eq=False)
class Wire:
    line: Line
    #: Real and positive, or None for 1.
    a: Any = None
    potential: Any = 0.0

    @staticmethod
    def of(operator: Operator) -> "tuple[Wire, complex] | None":
        """With the factor that it is to be multiplied by."""
        (line, *others), terms = operator.lines, [term for term in operator.terms if not term.is_potential]
        if others or line.is_mixed or len(terms) != 1 or terms[0].kernels != (second_difference(line),):
            return None
        scale, field, _ = terms[0]
        if field and (field.is_complex or not field.is_positive):
            return None
        potential = operator.whole_potential() / scale
        return Wire(
            line, field and field.array, potential if np.ndim(potential) else real_if_possible(potential)
        ), scale

    @property
    def is_closed_form(self) -> bool:
        return np.ndim(self.potential) == 0 and (not self.potential or self._shift is not None)

    @cached_property
    def _shift(self) -> Any:
        """That of the resolvent, if one will do. Between Dirichlet walls it cancels for a small shift."""
        line, potential = self.line, self.potential
        shift = np.linalg.norm(potential).item() / math.sqrt(line.n) if np.ndim(potential) else potential
        return (
            shift
            if self.a is None and abs(shift) * line.length**2 >= (1 if line.kind == "dirichlet" else 1e-200)
            else None
        )

    @cached_property
    def _resistances(self) -> tuple[Any, float]:
        """Those of the edges before each point, and that of the whole circuit."""
        line, a = self.line, self.a
        edges = line.h**2 * ones(line.n) if a is None else (line.h**2 / on_edges(a, 0, line)).compress()
        last = line.h**2 / (1 if a is None else a[-1]) if line.kind == "dirichlet" else 0.0
        return edges, math.inf if line.kind == "neumann" else float(edges.sum() + last)

    def _joined(self, A: TTOperator) -> TTOperator:
        matrix = A._form.matrix_in(self.line.layout)
        return TTOperator(Explicit(matrix.holding(rounded(matrix.train, _OPERATOR_RTOL).bare), A.dtype))

    def _by_resistances(self, finish: Callable[[TTOperator], TTOperator]) -> TTOperator:
        """A source at j raises u at i by the resistance that they share. With no wall, G also holds the mean."""
        line, (edges, circuit) = self.line, self._resistances
        with rounding(_OPERATOR_RTOL):
            reached = plain(np.cumsum(edges))
        green = _triangle(line, 0) @ diags(reached) + diags(reached) @ _triangle(line, -1).T
        green = finish(green - length(reached) ** 2 / circuit * projector(reached) if circuit < math.inf else green)
        if line.kind == "dirichlet":
            return green
        mean = projector(ones(line.n))
        return finish(
            green - mean @ green - green @ mean + mean @ green @ mean + line.n * float(edges.sum()) / 10 * mean
        )

    def _system(self) -> tuple[TTOperator, Matrix | None]:
        """G, and I + G W unless W is zero."""
        line, potential, shift = self.line, self.potential, self._shift
        if shift is not None:
            green = TTOperator(Explicit(resolvent(line, shift), np.result_type(shift, 1.0)))
        else:
            green = self._by_resistances((lambda A: A) if self.is_closed_form else self._joined)
        if self.is_closed_form:
            return green, None
        rest = green @ diags((potential - (shift or 0)) * ones(line.n))
        rest = rest - projector(ones(line.n)) if shift is None and line.kind != "dirichlet" else rest
        # Rounded together with the identity, whose Frobenius norm is √N, the rest would lose its digits.
        identity = Matrix.identity(line.layout)
        return green, identity.holding(exact_sum([1, 1], [identity.train, self._joined(rest)._form.matrix.train]))

    def lifted(self, sources: Mapping[int, Any], axis: int = 0) -> tuple[Any, Any]:
        """A function that answers the sources at the ends, and the even source that it leaves for the rest."""
        line, (edges, circuit), parts = self.line, self._resistances, []
        for end, source in sources.items():
            if line.kind == "dirichlet":
                rising = np.cumsum(edges) / circuit
                profile = (rising if end else 1 - rising) * (line.h**2 / (1 if self.a is None else self.a[end]))
            else:  # the flux enters at that end, and leaves everywhere alike
                profile = np.cumsum(edges * (arange(float(line.n)) / line.n - (not end)))
            parts.append(facing(profile.compress(), source, axis) * source)
        return reduce(np.add, parts).compress(), 0 if line.kind == "dirichlet" else sum(sources.values()) / line.n

    def solution(self, f: Any, sources: Mapping[int, Any], slack: float) -> Any:
        """With `sources` at the ends. If any constant could be added, the one of mean zero."""
        is_free = self.line.kind != "dirichlet" and np.ndim(self.potential) == 0 and not self.potential
        if sources:
            lift, leak = self.lifted(sources)
            u = self.solution(f + leak - self.potential * lift, {}, slack) + lift
            return (u - lift.mean() * is_free).compress()
        f, options = balanced(f, slack) if is_free else f.compress(), current()
        if not length(f):
            return f
        green, system = self._system()
        with using(options.given(rtol=max(options.rtol / 16, 4 * FINEST))):
            start = (green @ f).compress()
        if system is None:
            return start.compress(options.rtol)
        u = solve_by_sweeps(system, tensor_in(start._node, self.line.layout).train, None, options)
        return stored(u, u.train.data.dtype)
