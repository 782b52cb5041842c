"""The normal form of an operator: a sum of weight·testᵀ·coefficient·trial, with at most one difference on each side."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._options import EPS
from ..._train.layout import Shape
from ...calculus._line import Line
from ..spaces.fields import Field, unit_field

SIDES = ("backward", "forward")


def real_if_possible(number: complex) -> Any:
    return number if number.imag else number.real


class Piece(NamedTuple):
    """Along one axis: which `Jet` of the test function meets which of the trial function."""

    weight: complex
    test: str = "value"
    trial: str = "value"
    #: The ends, 0 or -1, that the sum over the points is confined to.
    ends: tuple[int, ...] = ()

    @property
    def order(self) -> int:
        return (self.test != "value") + (self.trial != "value")


Kernel = tuple[Piece, ...]
PLAIN: Kernel = (Piece(1.0),)
#: It stands for the projection on the constants.
MEAN: Kernel = ()


class Term(NamedTuple):
    weight: complex
    #: None for a constant.
    field: Field | None
    kernels: tuple[Kernel, ...]

    @property
    def is_potential(self) -> bool:
        return all(kernel == PLAIN for kernel in self.kernels)

    @property
    def coefficient(self) -> Any:
        """A number or an array, as it was written."""
        return self.weight * (self.field.array if self.field else 1)

    @property
    def mean(self) -> complex:
        return self.weight * (self.field.mean if self.field else 1)

    @property
    def size(self) -> float:
        return abs(self.weight) * (self.field.size if self.field else 1)

    @property
    def is_complex(self) -> bool:
        weights = [self.weight, *(piece.weight for kernel in self.kernels for piece in kernel)]
        return any(weight.imag for weight in weights) or bool(self.field and self.field.is_complex)


def second_difference(line: Line) -> Kernel:
    """Minus that. Each edge has half of its weight from the point on either side."""
    walls = [Piece(line.leaks[end] / line.h**2, ends=(end,)) for end in (0, -1) if line.leaks[end]]
    return (*(Piece(0.5, side, side) for side in SIDES), *walls)


def on_axis_only(kernel: Kernel, axis: int, ndim: int) -> tuple[Kernel, ...]:
    return tuple(kernel if k == axis else PLAIN for k in range(ndim))


@dataclass(frozen=True, eq=False)
class Operator:
    lines: tuple[Line, ...]
    terms: tuple[Term, ...]

    def plus(self, shift: complex) -> "Operator":
        return Operator(self.lines, (*self.terms, Term(shift, None, (PLAIN,) * len(self.lines))))

    def times(self, factor: complex) -> "Operator":
        return Operator(
            self.lines, tuple(term._replace(weight=real_if_possible(factor * term.weight)) for term in self.terms)
        )

    @property
    def shape(self) -> Shape:
        return tuple(line.n for line in self.lines)

    @property
    def stencil_error(self) -> float:
        """About what roundoff costs any method that applies the stencil."""
        return EPS * max(self.shape) ** 2

    @property
    def is_complex(self) -> bool:
        return any(term.is_complex for term in self.terms)

    @property
    def is_diffusion_alone(self) -> bool:
        """Whether its terms are multiples of the identity, and of second differences between plain walls."""
        plain = [on_axis_only(second_difference(line), k, len(self.lines)) for k, line in enumerate(self.lines)]
        is_uniform = all(not term.field and (term.is_potential or term.kernels in plain) for term in self.terms)
        return is_uniform and not any(line.is_mixed for line in self.lines)

    @property
    def contrast(self) -> float:
        """That of the diffusion. The general method loses as many digits."""
        return max((term.field.contrast for term in self.terms if term.field and term.field.is_relative), default=1.0)

    @property
    def blur(self) -> float:
        """The relative error that rounding has left in the diffusion, along the axis where it is least known."""
        own = (term for k in range(len(self.lines)) for term, _ in self.parts(k, 2))
        return max((min(t.field.blur, 1) for t in own if t.field and t.field.is_everywhere), default=0.0)

    @property
    def is_definite(self) -> bool:
        """Whether its terms plainly show that it is positive, or its negative is."""
        pieces = [piece for term in self.terms for kernel in term.kernels for piece in kernel]
        is_plain = not self.is_complex and all(p.test == p.trial and p.weight.real > 0 for p in pieces)
        return is_plain and all(
            np.min(np.multiply(self.phase, part)) >= 0 for part in (self.diffusions, self.whole_potential())
        )

    def whole_potential(self) -> Any:
        """A number or an array, as it was written."""
        return sum(term.coefficient for term in self.terms if term.is_potential)

    def field_of(self, term: Term) -> Field:
        return term.field or unit_field(self.shape)

    def parts(self, axis: int, order: int) -> list[tuple[Term, Piece]]:
        """Those of this order that act along this axis alone, away from the walls."""
        own = (term for term in self.terms if term.kernels == on_axis_only(term.kernels[axis], axis, len(self.lines)))
        return [
            (term, piece) for term in own for piece in term.kernels[axis] if piece.order == order and not piece.ends
        ]

    @cached_property
    def diffusions(self) -> list[complex]:
        """The mean coefficient of minus the second derivative, along each axis."""
        return [sum(term.mean * piece.weight for term, piece in self.parts(k, 2)) for k in range(len(self.lines))]

    @cached_property
    def phase(self) -> complex:
        """That of the diffusion."""
        total = complex(max(self.diffusions, key=abs))
        return total / abs(total) if total.imag else math.copysign(1, total.real)

    @cached_property
    def drifts(self) -> list[float]:
        """The size of the first derivative's coefficient, along each axis."""
        return [sum(term.size * abs(piece.weight) for term, piece in self.parts(k, 1)) for k in range(len(self.lines))]

    @cached_property
    def potential(self) -> complex:
        """Its mean."""
        return sum(term.mean for term in self.terms if term.is_potential)

    @cached_property
    def slowest(self) -> float:
        """The energy of the longest wave."""
        waves = zip(self.diffusions, self.lines, strict=True)
        return min(abs(a) * (math.pi / line.length) ** 2 for a, line in waves if a)

    @cached_property
    def zigzag_axes(self) -> list[int]:
        """Those whose differences are all central, and so blind to a zigzag."""

        def is_blind(axis: int) -> bool:
            felt = sum(t.size * abs(p.weight) * (-1) ** (p.test != p.trial) for t, p in self.parts(axis, 2))
            return felt <= 1e-9 * abs(self.diffusions[axis]) and self.lines[axis].n > 1

        differenced = {
            k for term in self.terms for k, kernel in enumerate(term.kernels) if any(p.order for p in kernel)
        }
        return sorted(filter(is_blind, differenced))

    @cached_property
    def floats(self) -> bool:
        """Whether the constants are in its null space, or in that of its transpose."""

        def kills(side: str, term: Term) -> bool:
            return any(kernel and all(getattr(p, side) != "value" for p in kernel) for kernel in term.kernels)

        return any(all(kills(side, term) for term in self.terms) for side in ("test", "trial"))

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex if self.is_complex else float)
