"""One uniform axis of a grid: where its points lie, how it continues past its ends, and its standing waves."""

from typing import NamedTuple

import numpy as np

from .._train.layout import Layout, named_layout
from .._train.train import Array

#: For each uniform kind: the first point's distance from the start in steps, and the steps beyond N.
UNIFORM = {"periodic": (0.0, 0), "dirichlet": (1.0, 1), "neumann": (0.5, 0), "closed": (0.0, -1)}
#: The sign of a function's mirror image beyond an end.
PARITY = {"dirichlet": -1, "neumann": 1}


class Line(NamedTuple):
    n: int
    kind: str
    h: float

    @property
    def offset(self) -> float:
        return UNIFORM[self.kind][0]

    @property
    def steps(self) -> int:
        return self.n + UNIFORM[self.kind][1]

    @property
    def length(self) -> float:
        return self.steps * self.h

    @property
    def period(self) -> int:
        """After how many points a function and its mirror images repeat."""
        return self.steps * (2 if self.kind in PARITY else 1)

    @property
    def layout(self) -> Layout:
        return named_layout((self.n,), "serial")

    def _wave_numbers(self, count: int) -> Array:
        numbers = np.arange(count) + (self.kind == "dirichlet")
        return (numbers + 1) // 2 if self.kind == "periodic" else numbers

    def levels(self, count: int) -> Array:
        """The lowest eigenvalues of minus the second difference."""
        return (2 / self.h * np.sin(np.pi * self._wave_numbers(count) / self.period)) ** 2

    def waves(self, count: int, index: Array) -> Array:
        """[point, level]: their eigenvectors, which are not normalised."""
        angles = 2 * np.pi * ((index[:, None].astype(float) + self.offset) / self.period) * self._wave_numbers(count)
        is_sine = (
            (np.arange(count) % 2 == 0) & (np.arange(count) > 0)
            if self.kind == "periodic"
            else self.kind == "dirichlet"
        )
        return np.cos(angles - np.pi / 2 * is_sine)
