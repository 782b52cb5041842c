"""Recognising scale·(-∇·(a∇u) + Vu) in the structure of an operator."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from .._numpy.creation import zeros
from .._train.layout import Layout, Shape, named_layout
from ..calculus._differences import SecondDifference
from ..calculus._diffusion import Diffusion
from ..calculus._line import Line
from ..operators._composite import Kron, Reshaped, Sum, on_axis
from ..operators._form import Form
from ..operators._simple import Diagonal, Identity
from ._maps import plain


def _terms(form: Form, weight: complex = 1, axis: int = 0) -> Iterator[tuple[complex, Form, int]]:
    """The weight of each term of a sum, its form, and the first axis that it acts on."""
    if isinstance(form, Sum):
        for own, term in form.weighted:
            yield from _terms(term, weight * own, axis) if own else ()
    elif isinstance(form, Kron) and sum(not isinstance(factor, Identity) for factor in form.factors) == 1:
        for factor in form.factors:
            yield from () if isinstance(factor, Identity) else _terms(factor, weight, axis)
            axis += len(factor.in_shape)
    elif isinstance(form, Reshaped) and isinstance(form.inner, Diagonal) and form.in_shape == form.out_shape:
        yield weight, Diagonal(form.inner.expression.reshape(form.in_shape)), axis
    elif isinstance(form, Reshaped) and isinstance(form.inner, Sum) and len(form.inner.weighted) == 1:
        ((own, term),) = form.inner.weighted
        yield from _terms(Reshaped(term, form.out_shape, form.in_shape), weight * own, axis)
    else:
        is_identity = isinstance(form, Reshaped) and isinstance(form.inner, Identity)
        yield weight, Identity(form.in_shape) if is_identity else form, axis


def real_if_possible(number: complex) -> Any:
    return number if number.imag else number.real


@dataclass(frozen=True, eq=False)
class Elliptic:
    """Its methods leave `scale` to the caller."""

    lines: tuple[Line, ...]
    #: A number, or an array of the whole shape.
    potential: Any = 0.0
    #: None where a = 1.
    diffusion: Diffusion | None = None
    scale: complex = 1.0
    #: The potential as it was written, before it was rounded.
    formula: Any = None

    @staticmethod
    def of(form: Form) -> "Elliptic | None":
        shape, potentials, diffusions = form.in_shape, [], []
        differences: dict[int, tuple[complex, Line]] = {}
        for weight, term, axis in _terms(form):
            if isinstance(term, Identity):
                potentials.append(weight)
            elif isinstance(term, Diagonal):
                potentials.append(weight * term.expression[(..., *[None] * (len(shape) - axis - len(term.in_shape)))])
            elif isinstance(term, Diffusion) and term.in_shape == shape:
                diffusions.append((weight, term))
            elif isinstance(term, SecondDifference) and differences.get(axis, (0, term.line))[1] == term.line:
                differences[axis] = differences.get(axis, (0,))[0] + weight, term.line
            else:
                return None
        if len(diffusions) == 1 and not differences:
            ((weight, diffusion),) = diffusions
            problem = Elliptic(diffusion.lines, 0.0, diffusion, real_if_possible(-weight))
        elif not diffusions and 0 < len(differences) == len(shape) and (weight := differences[0][0]):
            # An axis that counts for more is one with a finer spacing.
            ratios = [(differences[axis][0] / weight, differences[axis][1]) for axis in range(len(shape))]
            if any(abs(ratio.imag) > 1e-15 * ratio.real or ratio.real <= 0 for ratio, _ in ratios):
                return None
            lines = tuple(line._replace(h=line.h / math.sqrt(ratio.real)) for ratio, line in ratios)
            problem = Elliptic(lines, scale=real_if_possible(-weight))
        else:
            return None
        return problem.with_potential(reduce(np.add, potentials, 0.0) / problem.scale)

    def with_potential(self, potential: Any) -> "Elliptic":
        if np.ndim(potential) and not potential._node.axes:
            potential = potential[(0,) * potential.ndim]
        if np.ndim(potential) == 0:
            return replace(self, potential=real_if_possible(complex(potential)))
        potential = potential if potential.shape == self.shape else potential + zeros(self.shape)
        is_real = potential.dtype.kind == "c" and np.linalg.norm(potential.imag) <= 1e-15 * np.linalg.norm(potential)
        formula = potential.real if is_real else potential
        return replace(self, potential=plain(formula.copy()), formula=formula)

    @property
    def shape(self) -> Shape:
        return tuple(line.n for line in self.lines)

    @property
    def is_uniform(self) -> bool:
        return self.diffusion is None and np.ndim(self.potential) == 0

    @property
    def floats(self) -> bool:
        """Whether no boundary holds the solution, so that the constants cost no energy."""
        return all(line.kind != "dirichlet" for line in self.lines)

    @property
    def slowest(self) -> float:
        """About the lowest level that is not zero, for a = 1."""
        levels = [line.levels(2) for line in self.lines]
        return float(min(own[1] or math.inf for own in levels) if self.floats else sum(own[0] for own in levels))

    @property
    def fastest(self) -> float:
        return sum(4 / line.h**2 for line in self.lines)

    @property
    def mean_diffusion(self) -> float:
        return float(self.diffusion.a.mean()) if self.diffusion else 1.0

    def layout_like(self, x: Any) -> Layout:
        return named_layout(self.shape, x.layout._style)

    def size_of(self, values: Any) -> float:
        """The root mean square."""
        return float(np.linalg.norm(values) / math.sqrt(math.prod(self.shape)) if np.ndim(values) else abs(values))

    def multiplier(self, values: Any) -> Form:
        return (
            Diagonal(values) if np.ndim(values) else Sum([(values, Identity(self.shape))], np.result_type(values, 1.0))
        )

    def stencil(self) -> Form:
        parts = [on_axis(SecondDifference(line), self.shape, axis) for axis, line in enumerate(self.lines)]
        potential = self.multiplier(self.potential)
        terms = [(-1, part) for part in ([self.diffusion] if self.diffusion else parts)]
        return Sum([*terms, (1, potential)], potential.dtype)

    def names_of_the_lowest(self) -> tuple[str, ...]:
        """What `eigsh` calls the lowest levels, if the operator is Hermitian."""
        if np.iscomplexobj(self.scale) or np.iscomplexobj(self.potential):
            return ()
        return ("SA" if self.scale.real > 0 else "LA", *["SM"] * bool(np.min(self.potential) >= 0))
