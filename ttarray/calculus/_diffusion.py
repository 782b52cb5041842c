"""∇·(a∇u), with `a` on the edge between two points taken as the mean of theirs."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._numpy.operands import formed, typed, with_noise
from .._options import current, using
from .._train.layout import Layout
from .._train.matrix import Matrix
from .._train.rounding import FINEST, roundoff
from ..operators._composite import Product, Sum, on_axis
from ..operators._form import Form
from ..operators._simple import Bands, Diagonal, facing
from ._faces import at_wall, face_of, spike
from ._line import Line


def neighbours(a: Any, axis: int, line: Line, step: int = -1) -> Any:
    """A coefficient at the point before each, or with a `step` of 1 after it. Beyond a wall it stays as it is."""
    shifted: Any = np.roll(a, -step, axis)
    if line.kind != "periodic":
        face_of(shifted, axis, -(step > 0))[...] = face_of(a, axis, -(step > 0))
    return shifted


def on_edges(a: Any, axis: int, line: Line) -> Any:
    """The coefficient on the edge before each point."""
    return (neighbours(a, axis, line) + a) / 2


class Diffusion(Form):
    def __init__(self, lines: Sequence[Line], a: TTArray) -> None:
        super().__init__(a.shape, a.shape, np.result_type(a.dtype, *(line.dtype for line in lines), float))
        self.lines, self.a = tuple(lines), a
        self.is_hermitian = self.dtype.kind == "f"

    @property
    def layout(self) -> Layout:
        return self.a.layout

    def transposed(self, conjugate: bool) -> Form:
        if self.is_hermitian or not conjugate:
            return self
        return Diffusion([line.conjugate() for line in self.lines], self.a.conj())

    def on_wall(self, axis: int, end: int) -> Any:
        """The coefficient of the flux that leaks out there."""
        return at_wall(self.a, axis, end) if self.lines[axis].is_mixed else face_of(self.a, axis, end)

    @cached_property
    def _parts(self) -> list[tuple[Form, Diagonal]]:
        """For each axis, the difference across each edge, and what turns that into a flux."""
        parts = []
        for axis, (n, kind, h) in enumerate(self.lines):
            bands: dict[int, complex] = {0: 1.0, -1: -1.0}
            if kind == "periodic":
                bands[n - 1] = bands.get(n - 1, 0.0) - 1
            difference: Form = Bands((n, n), bands, float)
            if kind not in ("periodic", "dirichlet"):
                difference = Product([Diagonal(1 - spike((n,), 0, 0)), difference])
            parts.append(
                (on_axis(difference, self.in_shape, axis), Diagonal(on_edges(self.a, axis, self.lines[axis]) / h**2))
            )
        return parts

    @cached_property
    def _leaks(self) -> list[tuple[int, int, Any]]:
        """The conductance of each wall that the differences leave out, after its axis and its end."""
        ends = [(k, end, line) for k, line in enumerate(self.lines) for end in (0, -1) if end or line.is_mixed]
        return [(k, end, own.leaks[end] / own.h**2 * self.on_wall(k, end)) for k, end, own in ends if own.leaks[end]]

    def _divergence(self, x: Any, start: int) -> Any:
        """One difference at a time, with x taken to be exact."""
        terms, x = [], with_noise(x, 0)
        with using(current().changed(rtol=4 * FINEST, max_rank=None)):
            for axis, end, conductance in self._leaks:
                outflow = facing(conductance, x, start) * with_noise(face_of(x, start + axis, end), 0)
                terms.append(-with_noise(facing(spike(self.in_shape, axis, end), x, start) * with_noise(outflow, 0), 0))
            for difference, conductance in self._parts:
                flux = with_noise(conductance.apply(with_noise(difference.apply(x, start), 0), start), 0)
                terms.append(-with_noise(difference.transposed(False).apply(flux, start), 0))
            return with_noise(reduce(np.add, terms), 0)

    def apply(self, x: TTArray, start: int) -> Any:
        operand, gain = formed(x), abs(self.a.mean()) * sum(2 / line.h**2 for line in self.lines)
        image, train = self._divergence(x, start), operand.train
        result = formed(image).train.inheriting(train, gain).plus_noise(gain * roundoff(train) * train.norm)
        return typed(formed(image).holding(result), image.dtype, "operator", operand, cancels=True)

    def join(self) -> Matrix:
        terms: list[Form] = [Product([d.transposed(False), conductance, d]) for d, conductance in self._parts]
        terms += [Diagonal(spike(self.in_shape, axis, end) * conductance) for axis, end, conductance in self._leaks]
        return Sum([(-1, term) for term in terms], self.dtype).matrix
