"""The inertia count of -Δ + V, which shows the wells that a few waves cannot: on the grid, or on a coarser one."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse

from .._numpy.operands import wrap
from .._train.train import Array
from ..calculus._line import Line
from ._elliptic import Elliptic
from ._inertia import MOST_BANDED_ROWS, MOST_ROWS, Inertia

#: The coarser grid has about this many points along each axis, by the number of axes.
_MODEL = {1: 2**16, 2: 2**7}


def _kinetic(line: Line, n: int, h: float) -> Any:
    diagonal = np.full(n, 2.0)
    diagonal[[0, -1]] -= line.kind == "neumann"
    hop = scipy.sparse.eye_array(n, k=1) + (line.kind == "periodic") * scipy.sparse.eye_array(n, k=1 - n)
    return (scipy.sparse.diags_array(diagonal) - hop - hop.T) / h**2


class Census:
    def __init__(self, problem: Elliptic) -> None:
        self.problem, lines = problem, problem.lines
        is_chain = len(lines) == 1 and lines[0].kind != "periodic"
        self.is_exact = math.prod(problem.shape) <= (MOST_ROWS if is_chain else MOST_BANDED_ROWS)
        self.strides = [
            1 if self.is_exact else 1 << (n // (2 * _MODEL[len(lines)])).bit_length() for n in problem.shape
        ]
        potential = problem.potential[tuple(slice(step // 2, None, step) for step in self.strides)].to_numpy()
        parts = [
            _kinetic(line, n, line.h * step) for line, n, step in zip(lines, potential.shape, self.strides, strict=True)
        ]
        self.shape = potential.shape
        self.inertia = Inertia(reduce(scipy.sparse.kronsum, parts[::-1]) + scipy.sparse.diags_array(potential.ravel()))

    @staticmethod
    def of(problem: Elliptic) -> "Census | None":
        has_wells = np.ndim(problem.potential) and not problem.diffusion
        return Census(problem) if has_wells and len(problem.lines) in _MODEL and min(problem.shape) > 2 else None

    def doubts(self, values: Array) -> bool:
        """A coarser grid's levels are a little off, so only their number tells."""
        if self.is_exact:
            return self.inertia.skips(values, 1e-10 * np.abs(values).max())
        return self.inertia.has_more(len(values), values[-1])

    def witnesses(self, values: Array) -> Iterator[tuple[float, Any]]:
        """Energies and trial states on the whole grid, for as many levels."""
        for value, state in self.inertia.witnesses(len(values), values[-1] + 1e-9 * np.abs(values).max()):
            steps: Any = wrap(np.pad(state.reshape(self.shape), (0, 1))).compress(1e-8)
            for axis, step in enumerate(self.strides):
                steps = np.repeat(steps, step, axis)
            whole = steps[tuple(map(slice, self.problem.shape))].compress()
            yield value, whole.relayout(self.problem.potential.layout._style)
