"""A coefficient or a source, as one factor for each axis, with its moments against the shape functions."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..._array.array import tensor_in
from ..._cross.resample import conformed
from ..._errors import TooLargeError, withheld_warnings
from ..._expression.nodes import Stored
from ..._numpy.creation import ones, zeros
from ..._options import DEFAULT_RTOL, random_generator
from ..._pipeline.forming import form_anew
from ..._train.layout import Shape, named_layout
from ..._train.points import random_index
from ..._train.products import inner
from ..._train.rounding import right_orthogonal, rounded
from ..._train.scaled import root_of
from ..._train.train import Array, Train
from .dense import r_factor
from .mesh import Cell, Mesh, Unresolved
from .shapes import Shapes

#: The most numbers in the moments of one level.
_MOST_MOMENTS = 2**23
_FINEST_RTOL, _CORNERS, _SAMPLES = 1e-14, 32, 256


class Factor:
    """The cores of one axis: a matrix [left, right] of functions, orthonormal in the mean square from the right."""

    def __init__(self, cores: Sequence[Array], weights: Array) -> None:
        #: What the earlier axes make of the left index, in the root mean square.
        self.weights, self.cores = weights, cores
        self.left = weights.shape[1]
        self.right = cores[-1].shape[2] if cores else self.left
        self._states: dict[Cell, Array] = {(): np.eye(self.left)}
        self.projections, self.moments = lru_cache(2)(self._projections), lru_cache(2)(self._moments)

    def state(self, cell: Cell) -> Array:
        """[left, bond], after the cell's digits."""
        if cell not in self._states:
            self._states[cell] = self.state(cell[:-1]) @ self.cores[len(cell) - 1][:, cell[-1]]
        return self._states[cell]

    @cached_property
    def _at_ends(self) -> list[Array]:
        """For each level, [end, bond, right] at the first and the last point of a cell."""
        ends = [np.array([np.eye(self.right)] * 2)]
        for core in self.cores[::-1]:
            ends.append(core[:, [0, -1]].swapaxes(0, 1) @ ends[-1])
        return ends[::-1]

    def at(self, cell: Cell, end: int) -> Array:
        return self.state(cell) @ self._at_ends[len(cell)][end]

    def at_marks(self, mesh: Mesh) -> Array:
        """[point, left, right], at the marked points of a `Jet`."""
        return np.array([self.at(mesh.cells[0], 0), *(self.at(cell, -1) for cell in mesh.cells)])

    def _projections(self, shapes: Shapes) -> list[tuple[Array, Array]]:
        """For each level: [bond, right, frame function], and [bond, ...] for what only the next level's frames hold."""
        found = [(np.eye(self.right)[..., None], np.zeros((self.right, 0)))]
        for core, level in zip(self.cores[::-1], shapes.levels[-2::-1], strict=True):
            parts = np.tensordot(core, found[-1][0], 1).swapaxes(1, 2).reshape(len(core), self.right, -1)
            frame = level.core.reshape(len(level.core), -1)
            held = parts @ frame.T / core.shape[1]
            found.append((held, (parts - held @ frame).reshape(len(core), -1) / math.sqrt(core.shape[1])))
        return found[::-1]

    def _moments(self, shapes: Shapes) -> list[Array]:
        """For each level, [bond, right, frame function, frame function]: the means of the three's product."""
        found = [np.eye(self.right)[..., None, None]]
        for core, level in zip(self.cores[::-1], shapes.levels[-2::-1], strict=True):
            if len(core) * self.right * len(level.core) ** 2 > _MOST_MOMENTS:
                raise Unresolved("a coefficient has too high a rank")
            parts = zip(core.swapaxes(0, 1), level.core.swapaxes(0, 1), strict=True)
            found.append(sum(frame @ np.tensordot(own, found[-1], 1) @ frame.T for own, frame in parts) / core.shape[1])
        return found[::-1]

    def blocks(self, mesh: Mesh, cells: Sequence[Cell] = ()) -> list[Array]:
        """For each cell, [left, right, frame function]."""
        projections = self.projections(mesh.shapes)
        return [np.tensordot(self.state(cell), projections[len(cell)][0], 1) for cell in cells or mesh.cells]

    def roughness(self, shapes: Shapes, gains: Array) -> list[Array]:
        """For each level, [bond, ...] with the norm of all that its shapes miss. Each level's part has its own gain."""
        finer = np.zeros((self.right, 0))
        found = [finer]
        for site in reversed(range(len(self.cores))):
            core, (held, detail), count = self.cores[site], self.projections(shapes)[site], shapes.levels[site].count
            both = np.hstack([gains[site] * detail, (core @ finer).reshape(len(core), -1) / math.sqrt(core.shape[1])])
            finer = r_factor(both.T).T
            found.append(np.hstack([finer, gains[site] * held[..., count:].reshape(len(core), -1)]))
        return found[::-1]

    def missed(self, cell: Cell, roughness: list[Array]) -> float:
        """What the cell's shapes miss, in the root mean square over the cell."""
        return float(np.linalg.norm(self.weights @ self.state(cell) @ roughness[len(cell)]))


class Field:
    """An array of the grid's shape, or one that broadcasts to it."""

    def __init__(self, array: Any, shape: Shape, rtol: float = DEFAULT_RTOL, is_relative: bool = False) -> None:
        """If `rtol` `is_relative`, it is meant for the smaller entries too."""
        self.layout, self.rtol, self.is_relative = named_layout(shape, "serial"), rtol, is_relative
        #: As it was written, before it is rounded to `rtol`.
        self.array = array if array.shape == shape else array + zeros(shape, layout=self.layout)
        self.is_complex = array.dtype.kind == "c"

    @cached_property
    def _magnitudes(self) -> Array:
        """Of some entries: first at corners, and then at random."""
        shape, rng = self.layout.shape, random_generator()
        places = random_index(shape, _CORNERS + _SAMPLES, rng)
        places[:_CORNERS] = np.where(rng.random((_CORNERS, len(shape))) < 0.5, 0, np.array(shape, places.dtype) - 1)
        sizes = np.abs(self.array[tuple(places.T)])
        return np.maximum(sizes, 1e-30 * sizes.max()) if sizes.any() else sizes + 1

    @property
    def contrast(self) -> float:
        """The greatest magnitude over the least."""
        return float(self._magnitudes.max() / self._magnitudes.min())

    @property
    def is_everywhere(self) -> bool:
        """One that is zero in places is only a part of a diffusion."""
        return bool(self._magnitudes[_CORNERS:].min() > 1e-30 * self._magnitudes.max())

    @property
    def blur(self) -> float:
        """The relative error of the smaller entries. A few may vanish, as at a wall, and do no harm."""
        return self.train.relative_noise * self.size / float(np.quantile(self._magnitudes[_CORNERS:], 0.03))

    @cached_property
    def is_positive(self) -> bool:
        return bool(np.min(self.array) > 0)

    @cached_property
    def train(self) -> Train:
        node, rtol = self.array._node, max(self.rtol / (self.contrast if self.is_relative else 1), _FINEST_RTOL)
        try:
            train = tensor_in(node, self.layout).train
            if min(train.relative_noise, node.options.rtol) > 2 * rtol and not isinstance(node, Stored):
                with suppress(TooLargeError), withheld_warnings() as warnings:
                    finer = conformed(form_anew(node, self.layout, rtol), self.layout).train
                    train = finer if finer.noise < train.noise and not warnings else train
            return right_orthogonal(rounded(train, rtol / 2) if rtol > 10 * node.options.rtol else train)
        except TooLargeError as error:
            raise Unresolved("the data have too high a rank between the axes") from error

    @cached_property
    def size(self) -> float:
        """The root mean square, the padding included."""
        return self.train.norm.over(root_of(math.prod(self.layout._padded)))

    @cached_property
    def mean(self) -> complex:
        total = inner(self.train, Train.ones(self.train.dims)) / math.prod(self.layout.shape)
        return total.value

    @cached_property
    def factors(self) -> list[Factor]:
        cores = [core * math.sqrt(core.shape[1]) for core in self.train.cores]
        cores[0] = cores[0] / (self.train.core_norm or 1)
        factors, weights, sites = [], np.ones((1, 1)), iter(cores)
        for axis in range(len(self.layout.shape)):
            factors.append(Factor([next(sites) for _ in self.layout._along(axis)], weights))
            for core in factors[-1].cores if axis + 1 < len(self.layout.shape) else ():
                weights = r_factor(np.tensordot(weights, core, 1).reshape(-1, core.shape[2]))
                weights /= math.sqrt(core.shape[1])
        return factors

    @cached_property
    def scale(self) -> complex:
        """What the product of the factors is to be multiplied by. A single point has no digit to hold its sign."""
        return self.size if self.layout.digits else self.mean


@lru_cache(8)
def unit_field(shape: Shape) -> Field:
    return Field(ones(shape, layout="serial"), shape)
