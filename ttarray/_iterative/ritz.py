"""What the iterative eigensolvers share: the best approximations within a few vectors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._train.train import Array
from .vectors import Vector, combined, length, plain

#: It is told the values and the vectors after each step.
Callback = Callable[[Array, list[Vector]], object]

_PREFERENCE: dict[str, Callable[[Array], Array]] = {
    "LM": lambda w: -np.abs(w),
    "SM": np.abs,
    "LA": lambda w: -w.real,
    "SA": np.real,
    "LR": lambda w: -w.real,
    "SR": np.real,
    "LI": lambda w: -w.imag,
    "SI": np.imag,
}


def preferred(values: Array, which: str) -> Array:
    """The order in which `which` wants these eigenvalues. ``"BE"`` takes from both ends in turn."""
    if which == "BE":
        rising = np.argsort(values)
        return np.column_stack([rising[::-1], rising]).ravel()[: len(values)]
    return np.argsort(_PREFERENCE[which](values), kind="stable")


def lowest_weights(energy: Array, overlap: Array, count: int) -> tuple[Array, Array]:
    """The lowest Ritz values, and their weights as rows, from the lower triangles. Dependent vectors are left out."""
    sizes, axes = np.linalg.eigh(overlap)
    if sizes[0] < -1e-7 * abs(sizes[-1]):
        raise np.linalg.LinAlgError("the metric must be positive definite")
    basis = axes[:, sizes > 1e-7 * overlap[0, 0].real] / np.sqrt(sizes[sizes > 1e-7 * overlap[0, 0].real])
    values, weights = np.linalg.eigh(basis.conj().T @ (np.tril(energy) + np.tril(energy, -1).conj().T) @ basis)
    return values[:count], (basis @ weights).T[:count]


@dataclass
class Problem:
    """`apply(x) = λ x`; if it is Hermitian, then in the inner product that `metric` gives."""

    apply: Callable[[Vector], Vector]
    metric: Callable[[Vector], Vector]
    is_hermitian: bool
    which: str
    count: int


class Approximation(NamedTuple):
    values: Array
    vectors: list[Vector]
    residuals: list[Vector]


class Subspace:
    """Rounded vectors are never quite orthogonal, so the overlap matrix is kept beside the projection."""

    def __init__(self, problem: Problem, vectors: Sequence[Vector]) -> None:
        self.problem = problem
        self.basis: list[Vector] = []
        self.images: list[Vector] = []
        self.duals: list[Vector] = []
        self.overlap = self.projection = np.zeros((0, 0))
        for vector in vectors:
            self.add(vector)

    def add(self, vector: Vector) -> None:
        """Take in the part of a vector that is new, if there is any."""
        size = length(vector)
        if self.basis and size:
            weights = np.linalg.solve(self.overlap, [np.vdot(dual, vector) for dual in self.duals])
            vector = combined([1, *-weights], [vector, *self.basis])
        if length(vector) <= 1e-10 * size:
            return
        self.basis.append(plain(vector / length(vector)))
        self.images.append(self.problem.apply(self.basis[-1]))
        self.duals.append(self.problem.metric(self.basis[-1]))
        self.overlap, self.projection = (
            self._bordered(self.overlap, self.basis),
            self._bordered(self.projection, self.images),
        )

    def _bordered(self, matrix: Array, columns: list[Vector]) -> Array:
        column = np.array([np.vdot(dual, columns[-1]) for dual in self.duals])
        row = [np.vdot(self.duals[-1], other) for other in columns[:-1]]
        return np.column_stack([np.vstack([matrix, row]), column])

    def best(self, count: int) -> tuple[Array, Array]:
        """Ritz values, and their vectors' weights as rows, the most wanted first."""
        if self.problem.is_hermitian:
            values, weights = scipy.linalg.eigh((self.projection + self.projection.conj().T) / 2, self.overlap)
        else:
            values, weights = scipy.linalg.eig(self.projection, self.overlap)
            weights = weights / np.sqrt(np.sum(weights.conj() * (self.overlap @ weights), axis=0).real)
        order = preferred(values, self.problem.which)[:count]
        return values[order], weights.T[order]

    def approximation(self, count: int) -> Approximation:
        values, weights = self.best(count)
        vectors = [combined(row, self.basis) for row in weights]
        residuals = [
            combined([*row, -value], [*self.images, x]) for value, row, x in zip(values, weights, vectors, strict=True)
        ]
        return Approximation(values, vectors, residuals)
