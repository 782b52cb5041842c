"""First guesses at the lowest levels, from a spectral model on a few thousand points.

The model is repeated on ever smaller windows round the potential's minimum, until it resolves what is there.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import lobpcg

from .._errors import withheld_warnings
from .._numpy.creation import indices
from .._numpy.sampling import cross
from .._options import random_generator
from .._train.train import Array
from ..calculus._line import Line
from ._elliptic import Elliptic

#: The model has this many waves along each axis, by the number of axes.
WAVES = {1: 256, 2: 64, 3: 36, 4: 16, 5: 9}
_DIAGONALISED = 600
_ZOOM = 8


class _Window(NamedTuple):
    start: int
    line: Line
    size: int

    @property
    def coarse(self) -> Line:
        return self.line._replace(n=self.size)

    @property
    def places(self) -> Array:
        """Where the model's points lie among the window's own."""
        return (np.arange(self.size) + self.line.offset) * (self.line.steps / self.coarse.steps) - self.line.offset

    @property
    def norms(self) -> Array:
        return np.linalg.norm(self.coarse.waves(self.size, np.arange(self.size)), axis=0)

    @property
    def basis(self) -> Array:
        return self.coarse.waves(self.size, np.arange(self.size)) / self.norms


def _sampled(potential: Any, windows: Sequence[_Window]) -> Array:
    """At the model's points, which lie between those of the grid."""
    shape = tuple(window.size for window in windows)
    if np.ndim(potential) == 0:
        return np.full(shape, potential)
    below = [np.floor(window.places).astype(np.int64).clip(0) for window in windows]
    index = [window.start + own for window, own in zip(windows, below, strict=True)]
    values = total = potential[np.ix_(*index)]
    for axis, window in enumerate(windows):
        moved = [np.minimum(own + 1, potential.shape[k] - 1) if k == axis else own for k, own in enumerate(index)]
        share = (window.places - below[axis]).reshape(-1, *[1] * (len(windows) - axis - 1))
        total = total + share * (potential[np.ix_(*moved)] - values)
    return total


def _model_levels(windows: Sequence[_Window], samples: Array, stiffness: float, count: int) -> tuple[Array, Array]:
    """The energies, and the weights [waves..., level]."""
    shape, size, bases = samples.shape, samples.size, [window.basis for window in windows]
    kinetic = stiffness * reduce(np.add.outer, [w.line.levels(w.size) for w in windows]).reshape(size, 1)

    def transformed(block: Array, matrices: Sequence[Array]) -> Array:
        for matrix in matrices:
            block = block.reshape(len(matrix), -1).T @ matrix.T
        return block.reshape(-1, size).T

    def energy(block: Array) -> Array:
        return kinetic * block + transformed(samples.reshape(size, 1) * transformed(block, bases), [b.T for b in bases])

    if size <= max(_DIAGONALISED, 6 * count + 12):
        values, weights = scipy.linalg.eigh(energy(np.eye(size)), subset_by_index=(0, min(count, size) - 1))
        return values, weights.reshape(*shape, -1)
    damping = 1 / (kinetic + np.std(samples) + np.sort(kinetic, axis=0)[count + 1])
    start = damping**2 * random_generator().standard_normal((size, count + 2))
    with warnings.catch_warnings():
        # A guess need not converge. Filters are the whole process's, so this one must spare other threads' warnings.
        warnings.filterwarnings("ignore", module=rf"{__name__}|scipy\.")
        values, weights = lobpcg(
            energy, start, M=lambda r: damping * r, tol=1e-10 / damping.max(), maxiter=150, largest=False
        )
    order = np.argsort(values)[:count]
    return values[order], weights[:, order].reshape(*shape, -1)


def _on_the_grid(weights: Array, windows: Sequence[_Window], layout: str) -> Any:
    def values(*index: Array) -> Array:
        block = weights.reshape(1, -1)
        for window, own in zip(windows, index, strict=True):
            distinct, which = np.unique(own, return_inverse=True)
            waves = window.line.waves(window.size, distinct) / window.norms
            rows = block.reshape(len(block), window.size, -1)
            block = (waves @ rows[0])[which] if len(block) == 1 else np.einsum("pm,pmr->pr", waves[which], rows)
        return block[:, 0]

    shape = [window.line.n for window in windows]
    with withheld_warnings():
        return cross(values, *indices(shape, sparse=True), rtol=1e-9, max_rank=64).relayout(layout)


def guesses(problem: Elliptic, count: int) -> Iterator[tuple[float, Any]]:
    """Energies and vectors, `count` from each window that has something new to show."""
    potential, waves = (
        problem.potential,
        max(WAVES[len(problem.lines)], math.ceil(3 * count ** (1 / len(problem.lines)))),
    )
    windows = [_Window(0, line, min(waves, line.n)) for line in problem.lines]
    deepest = np.unravel_index(np.argmin(potential), problem.shape) if np.ndim(potential) else None
    layout, ceiling = potential.layout._style if deepest else "serial", math.inf
    while True:
        samples = _sampled(potential, windows)
        values, weights = _model_levels(windows, samples, problem.mean_diffusion, count)
        margins = [(w.start, n - w.start - w.line.n) for w, n in zip(windows, problem.shape, strict=True)]
        for value, own in zip(values, np.moveaxis(weights, -1, 0), strict=True):
            if value < ceiling:
                yield value, np.pad(_on_the_grid(own, windows, layout), margins)
        if deepest is None or all(window.size == window.line.n for window in windows):
            return
        shortest = max(
            np.abs(np.take(weights, [-2, -1], axis)).max() for axis in range(len(windows)) if windows[axis].size > 1
        )
        if shortest < 1e-4:  # these are true levels, so a smaller window must better them
            ceiling = min(ceiling, values[-1])
            if samples.min() - potential[deepest] <= (values[-1] - samples.min()) / 4:
                return
        sizes = [max(w.line.n // _ZOOM, w.size) for w in windows]
        windows = [
            _Window(min(max(int(centre) - size // 2, 0), line.n - size), Line(size, "dirichlet", line.h), w.size)
            for w, line, centre, size in zip(windows, problem.lines, deepest, sizes, strict=True)
        ]
