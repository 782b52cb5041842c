"""Finite differences along one line."""

from fractions import Fraction

import numpy as np

from .._numpy.creation import zeros
from .._train.matrix import Matrix
from ..operators._composite import Product, Sum
from ..operators._form import Explicit, Form
from ..operators._simple import Diagonal
from ._convolution import convolution
from ._faces import spike
from ._line import PARITY, Line, require_images
from ._weights import stencil


class ThreePoint(Form):
    """A central difference over three points. The solvers know it, and go round it."""

    order: int
    taps: tuple[float, float, float]

    def __init__(self, line: Line) -> None:
        super().__init__((line.n,), (line.n,), line.dtype)
        self.line = line

    def join(self) -> Matrix:
        line = self.line
        matrix = convolution(line._replace(kind="closed") if line.is_mixed else line, self.taps, -1)
        if line.is_mixed:
            ends = [(self.taps[end] * (1 - line.leaks[end]), Diagonal(spike((line.n,), 0, end))) for end in (0, -1)]
            matrix = Sum([(1, Explicit(matrix, float)), *ends], self.dtype).matrix
        return matrix.holding(matrix.train.times(line.h**-self.order))


class FirstDifference(ThreePoint):
    order, taps = 1, (-0.5, 0.0, 0.5)

    def transposed(self, conjugate: bool) -> Form:
        line = self.line.conjugate() if conjugate else self.line
        # It is skew, but for what it sees of the first and the last point beyond the walls.
        ends = [
            (2 * self.taps[end] * (1 - line.leaks[end]) / line.h, end) for end in (0, -1) if line.kind != "periodic"
        ]
        spikes = [(weight, Diagonal(spike((line.n,), 0, end))) for weight, end in ends if weight]
        return Sum([(-1, FirstDifference(line)), *spikes], self.dtype)


class SecondDifference(ThreePoint):
    order, taps = 2, (1.0, -2.0, 1.0)

    def __init__(self, line: Line) -> None:
        super().__init__(line)
        self.is_hermitian = self.dtype.kind == "f"

    def transposed(self, conjugate: bool) -> Form:
        return SecondDifference(self.line.conjugate()) if conjugate and not self.is_hermitian else self


def _in_rows(line: Line, rows: slice, offsets: range, weights: list[float], stride: int) -> Form:
    mask = zeros(line.n)
    mask[rows] = 1
    return Product(
        [Diagonal(mask), Explicit(convolution(line._replace(kind="closed"), weights, offsets[0], stride), float)]
    )


def _fitted(line: Line, order: int, accuracy: int, smoothing: int, stride: int, centred: range) -> Form:
    """Near each end, one-sided stencils of the same order, which use the boundary condition if there is one."""
    n, reach, has_wall = line.n, centred[-1], line.kind in PARITY and stride == 1
    width = order + accuracy + 2 * smoothing - has_wall
    if n < (needed := max(width, 2 * reach) * stride):
        raise ValueError(f"this stencil needs {needed} points, but the axis has {n}; lower accuracy, smoothing or step")
    parts = [
        _in_rows(line, slice(reach * stride, n - reach * stride), centred, stencil(order, centred, smoothing), stride)
    ]
    for row in range(reach):
        offsets = range(-row, width - row)
        weights = stencil(order, offsets, smoothing, (line.kind, -row - Fraction(line.offset)) if has_wall else None)
        parts.append(_in_rows(line, slice(row * stride, (row + 1) * stride), offsets, weights, stride))
        last, turned = slice(n - (row + 1) * stride, n - row * stride), (-1) ** order * np.array(weights[::-1])
        parts.append(_in_rows(line, last, range(row + 1 - width, row + 1), list(turned), stride))
    return Sum([(1, part) for part in parts], float)


def difference(line: Line, order: int, accuracy: int, smoothing: int, stride: int, mirrored: bool) -> Form:
    """Centred stencils. Beyond a wall they see the mirror image if `mirrored`, or if they have only three points."""
    reach = (order + 1) // 2 + (accuracy + 1) // 2 - 1 + smoothing
    centred, is_plain = range(-reach, reach + 1), reach * stride == 1
    if not is_plain:
        require_images(line, "a stencil of more than three points")
    if line.kind == "closed" or (line.kind in PARITY and not (mirrored or is_plain)):
        matrix = _fitted(line, order, accuracy, smoothing, stride, centred).matrix
    elif is_plain:
        return SecondDifference(line) if order == 2 else FirstDifference(line)
    else:
        matrix = convolution(line, stencil(order, centred, smoothing), -reach, stride)
    return Explicit(matrix.holding(matrix.train.times((stride * line.h) ** -order)), float)
