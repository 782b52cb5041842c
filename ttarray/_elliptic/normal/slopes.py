"""The differences of a coefficient, which the product rule needs. They come from polynomials fitted to it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._array.array import stored
from ..._iterative.vectors import plain, rounding
from ..._options import EPS
from ..._train.rounding import FINEST, rounded
from ..._train.tensor import Tensor
from ..._train.train import Array, Train
from ...calculus._diffusion import neighbours
from ...calculus._faces import spike
from ...calculus._line import Line
from ..spaces.fields import Factor, Field
from ..spaces.mesh import Cell, Mesh, Unresolved
from ..spaces.shapes import Level, polynomial_shapes

_POLYNOMIALS, _MOST_SHAPES = 14, 2**14
#: Plain differences keep nine digits up to this length.
_SHORT = 2**20


def _array(field: Field, axis: int, mesh: Mesh, blocks: Sequence[Array]) -> Any:
    """The field with other functions along one axis, from their blocks [left, right, frame function]."""
    blocks = [block.swapaxes(1, 2) for block in blocks]
    size = math.sqrt(sum(np.linalg.norm(b) ** 2 * mesh.share(cell) for cell, b in zip(mesh.cells, blocks, strict=True)))
    own, rest = mesh.cores(blocks, EPS * size)
    own[-1] = own[-1] @ rest
    cores = [core for k, factor in enumerate(field.factors) for core in (own if k == axis else factor.cores)]
    return plain(stored(Tensor(rounded(Train.pack(cores).times(field.scale), FINEST), field.layout), field.array.dtype))


def _slopes_of(block: Array, level: Level) -> Array:
    """The backward differences of polynomials, which go on smoothly to the point before the cell."""
    degree = level.count - 1
    weights = block[..., 1 : degree + 1] @ np.linalg.inv(level.sums[:degree, 1 : degree + 1]) / level.size
    return np.pad(weights, [(0, 0), (0, 0), (0, block.shape[2] - degree)])


def _pieces(factor: Factor, mesh: Mesh, line: Line) -> dict[Cell, tuple[Array, Array]]:
    """For each cell, the differences of its polynomials, and by how much they jump from those of the cell before."""
    slopes, starts, ends = [], [], []
    for level, block in zip(map(mesh.level, mesh.cells), factor.blocks(mesh), strict=True):
        slopes.append(_slopes_of(block, level))
        starts.append((block - slopes[-1])[..., : level.count] @ level.first[: level.count])
        ends.append(block[..., : level.count] @ level.last[: level.count])
    jumps = np.subtract(starts, [ends[-1] if line.kind == "periodic" else starts[0], *ends[:-1]])
    return dict(zip(mesh.cells, zip(slopes, jumps, strict=True), strict=True))


def _backward(field: Field, axis: int, line: Line) -> list[Any]:
    """The smooth part, and the spikes at any jumps. They stay apart, or the one would be lost in rounding the other."""
    factor, shapes = field.factors[axis], polynomial_shapes(field.layout._radices(axis), _POLYNOMIALS)
    roughness, noise = (
        factor.roughness(shapes, np.ones(len(shapes.levels))),
        max(field.train.relative_noise, 8 * FINEST),
    )
    mesh = Mesh(shapes, line.n)
    mesh = mesh.split(lambda cell: factor.missed(cell, roughness) * mesh.share(cell) ** 0.25 > 4 * noise, _MOST_SHAPES)
    pieces = _pieces(factor, mesh, line).items()
    jumps = {mesh.start(cell) for cell, (_, jump) in pieces if np.linalg.norm(factor.weights @ jump) > 300 * noise}
    mesh = mesh.split(lambda cell: mesh.start(cell) in jumps, _MOST_SHAPES)
    smooth, sharp = [], []
    for cell, (slope, jump) in _pieces(factor, mesh, line).items():
        level = mesh.level(cell)
        smooth.append(slope * (not level.is_complete))
        sharp.append((slope + np.multiply.outer(jump, level.first / level.size)) * level.is_complete)
    return [_array(field, axis, mesh, part) / line.h for part in (smooth, sharp) if any(map(np.any, part))]


def slopes(c: Any, lines: Sequence[Line], axis: int, side: str) -> list[Any]:
    """Arrays that add up to the backward or forward difference over h, which is 0 across a wall."""
    line = lines[axis]
    with rounding(FINEST):
        field = Field(c.copy(), tuple(own.n for own in lines), FINEST)
        try:
            parts = _backward(field, axis, line)
        except Unresolved as error:
            if line.n > _SHORT:
                raise Unresolved("a coefficient that is differentiated oscillates too fast") from error
            parts = [(plain(field.array) - neighbours(plain(field.array), axis, line)) / line.h]
        if line.kind != "periodic":
            parts = [part * (1 - spike(part.shape, axis, 0)) for part in parts]
        return [plain(part if side == "backward" else np.roll(part, -1, axis)) for part in parts]
