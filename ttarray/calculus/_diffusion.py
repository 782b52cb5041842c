"""∇·(a∇u), with `a` on the edge between two points taken as the mean of theirs."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._numpy.creation import zeros
from .._numpy.operands import along, formed, typed, with_noise
from .._options import current, using
from .._train.layout import Layout
from .._train.matrix import Matrix
from .._train.rounding import FINEST, roundoff
from ..operators._composite import Product, Sum, on_axis
from ..operators._form import Form
from ..operators._simple import Bands, Diagonal, facing
from ._line import Line

#: The values on the faces of a grid, by the axis and the end, 0 or -1. Each has length 1 along that axis.
Faces = Mapping[tuple[int, int], Any]


def face_of(x: Any, axis: int, end: int) -> Any:
    return along(x, axis, slice(-1, None) if end else slice(1))


def spike(shape: Sequence[int], axis: int, end: int) -> Any:
    """One at an end of an axis, and zero elsewhere."""
    mask = zeros([n if k == axis else 1 for k, n in enumerate(shape)])
    face_of(mask, axis, end)[...] = 1
    return mask


class Diffusion(Form):
    is_hermitian = True

    def __init__(self, lines: Sequence[Line], a: TTArray) -> None:
        super().__init__(a.shape, a.shape, float)
        self.lines, self.a = tuple(lines), a

    @property
    def layout(self) -> Layout:
        return self.a.layout

    def transposed(self, conjugate: bool) -> Form:
        return self

    def on_edges(self, axis: int) -> Any:
        """The coefficient on the edge before each point."""
        before: Any = np.roll(self.a, 1, axis)
        if self.lines[axis].kind != "periodic":
            face_of(before, axis, 0)[...] = face_of(self.a, axis, 0)
        return (before + self.a) / 2

    @cached_property
    def _parts(self) -> list[tuple[Form, Diagonal]]:
        """For each axis, the difference across each edge, and what turns that into a flux."""
        parts = []
        for axis, (n, kind, h) in enumerate(self.lines):
            bands: dict[int, complex] = {0: 1.0, -1: -1.0}
            if kind == "periodic":
                bands[n - 1] = bands.get(n - 1, 0.0) - 1
            difference: Form = Bands((n, n), bands, float)
            if kind == "neumann":
                difference = Product([Diagonal(1 - spike((n,), 0, 0)), difference])
            parts.append((on_axis(difference, self.in_shape, axis), Diagonal(self.on_edges(axis) / h**2)))
        return parts

    def divergence(self, x: Any, start: int, walls: Faces) -> Any:
        """With these values on the Dirichlet walls, and x taken to be exact.

        One difference at a time, the roundoff that a solve does not take back grows only as 1/h.
        """
        terms, x = [], with_noise(x, 0)
        with using(current().changed(rtol=4 * FINEST, max_rank=None)):
            for axis, (difference, conductance) in enumerate(self._parts):
                jumps, (_, kind, h) = difference.apply(x, start), self.lines[axis]
                if kind == "dirichlet":
                    first, last = (facing(spike(self.in_shape, axis, end), x, start) for end in (0, -1))
                    jumps = jumps - first * walls[axis, 0] if (axis, 0) in walls else jumps
                    outermost = walls.get((axis, -1), 0) - face_of(x, start + axis, -1)
                    outflow = facing(face_of(self.a, axis, -1), x, start) / h**2 * with_noise(outermost, 0)
                    terms.append(with_noise(last * with_noise(outflow, 0), 0))
                flux = with_noise(conductance.apply(with_noise(jumps, 0), start), 0)
                terms.append(-with_noise(difference.transposed(False).apply(flux, start), 0))
            return with_noise(reduce(np.add, terms), 0)

    def apply(self, x: TTArray, start: int) -> Any:
        operand, gain = formed(x), self.a.mean() * sum(2 / line.h**2 for line in self.lines)
        image, train = self.divergence(x, start, {}), operand.train
        result = formed(image).train.inheriting(train, gain).plus_noise(gain * roundoff(train) * train.norm)
        return typed(formed(image).holding(result), image.dtype, "operator", operand, cancels=True)

    def join(self) -> Matrix:
        terms: list[Form] = [Product([d.transposed(False), conductance, d]) for d, conductance in self._parts]
        for axis, (_, kind, h) in enumerate(self.lines):
            if kind == "dirichlet":
                terms.append(Diagonal(spike(self.in_shape, axis, -1) * self.a / h**2))
        return Sum([(-1, term) for term in terms], float).matrix
