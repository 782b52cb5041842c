"""The functions of a mesh, as an orthonormal basis in which the second difference is about diagonal."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._options import EPS
from ..._train.train import Array
from ...calculus._line import Line
from .dense import r_factor, svd
from .mesh import Mesh


class Jet(NamedTuple):
    """The values of all the functions, or their backward or forward differences over h, which are 0 across a wall."""

    #: For each cell, [frame function, basis function]. They are wrong at the marked points.
    blocks: list[Array]
    #: [point, basis function] at the axis's first point and at each cell's last: the truth, and what the blocks give.
    points: Array
    in_blocks: Array


def _orthogonal_to(row: Array) -> Array:
    """Columns from one reflection, whose small entries keep their digits."""
    pivot = int(np.argmax(np.abs(row)))
    normal = row.copy()
    normal[pivot] += math.copysign(np.linalg.norm(row), row[pivot])
    return np.delete(np.eye(len(row)) - 2 * np.outer(normal, normal) / (normal @ normal), pivot, 1)


class Basis:
    """A function is given by its slopes on each cell and its values at the two ends, scaled so that their sum of
    squares is its energy. The singular vectors of the map from those to its values are the basis.
    """

    def __init__(self, line: Line, mesh: Mesh) -> None:
        self.line, self.mesh, self.levels = line, mesh, [mesh.level(cell) for cell in mesh.cells]
        #: Each cell's share of the points.
        self.shares = np.array(list(map(mesh.share, mesh.cells)))
        free, first = np.eye(mesh.count + 2), self.levels[0]
        if first.first[: first.count] @ first.first[: first.count] > 0.99 * first.size:
            free = _orthogonal_to(np.pad(first.first[: first.count], (2, mesh.count - first.count)))
        value = self._jets(free, joined=False)["value"]
        joined = _orthogonal_to(value.points[-1] - value.in_blocks[-1])
        values = np.vstack([math.sqrt(share) * block for share, block in zip(self.shares, value.blocks, strict=True)])
        _, sizes, turn = svd(r_factor(values := values @ joined))
        # The small singular vectors hold some roundoff of the large, which would put fast waves in a smooth start.
        triangle = r_factor(values @ turn.T)
        np.fill_diagonal(
            triangle, sizes := np.copysign(np.maximum(abs(triangle.diagonal()), EPS * sizes[0]), triangle.diagonal())
        )
        #: The wave number of each function.
        self.waves = 1 / np.abs(sizes)
        self.jets = self._jets(free @ (joined @ scipy.linalg.solve_triangular(triangle, turn, "T").T))

    def __len__(self) -> int:
        return len(self.waves)

    def _ends(self, weights: Array) -> tuple[Array, Array, Array]:
        """The values at the first and the last point, and the slope from the last to the first on a ring."""
        n, _, h = self.line
        if self.line.kind == "periodic":
            first, seam = n * h * weights[0], math.sqrt(n) * weights[1]
            return first, first - h * seam, seam
        first, last = (h * math.sqrt(n / max(abs(leak), 1 / n)) * weights[k] for k, leak in enumerate(self.line.leaks))
        return first, last, np.zeros_like(first)

    def _jets(self, weights: Array, joined: bool = True) -> dict[str, Jet]:
        h, levels, (first, last, seam) = self.line.h, self.levels, self._ends(weights)
        parts = np.split(weights[2:], np.cumsum([level.count for level in levels[:-1]]))
        slopes = [part / math.sqrt(share) for part, share in zip(parts, self.shares, strict=True)]
        openings = [level.first[: level.count] @ slope for level, slope in zip(levels, slopes, strict=True)]
        before, values = first - h * openings[0], []
        for level, slope in zip(levels, slopes, strict=True):
            values.append(level.size * h * level.sums.T @ slope)
            values[-1][0] += before
            before = before + level.size * h * slope[0]
        value = self._jet(values)
        value.points[0], value.points[-1] = first, last
        if not joined:
            return {"value": value}
        backward = self._jet(
            [np.pad(s, [(0, len(own.first) - len(s)), (0, 0)]) for own, s in zip(levels, slopes, strict=True)]
        )
        forward = self._jet([level.ahead.T @ slope for level, slope in zip(levels, slopes, strict=True)])
        backward.points[0], forward.points[1:] = seam, [*openings[1:], seam]
        if levels[0].size == 1:  # the first two marks are one point
            forward.points[0] = forward.points[1]
        return {"value": value, "backward": backward, "forward": forward}

    def _jet(self, blocks: list[Array]) -> Jet:
        points = np.array(
            [self.levels[0].first @ blocks[0], *(own.last @ b for own, b in zip(self.levels, blocks, strict=True))]
        )
        return Jet(blocks, points.copy(), points)

    def marks(self, end: int | None = None) -> Array:
        """How often each marked point counts: all of them once, or only that at an end."""
        counts = np.ones(len(self.levels) + 1) if end is None else np.eye(len(self.levels) + 1)[end]
        if self.levels[0].size == 1:
            counts[0], counts[1] = counts[:2].max(), 0
        return counts

    def stacked(self, jet: str) -> Array:
        """[frame function of each cell, basis function], scaled so that plain products are means over the axis."""
        return np.vstack([math.sqrt(s) * block for s, block in zip(self.shares, self.jets[jet].blocks, strict=True)])

    def means(self) -> Array:
        return self.shares @ np.array([block[0] for block in self.jets["value"].blocks])

    def random(self, count: int, rng: np.random.Generator) -> Array:
        """The weights of smooth functions, as rows of length 1."""
        rows = rng.standard_normal((count, len(self))) / (self.waves / self.waves[0] + count + 1) ** 3
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def from_coarser(self, other: "Basis") -> Array:
        """The matrix that takes weights in a basis on larger cells to weights in this one."""
        blocks = other.mesh.on_cells_of(self.mesh, other.jets["value"].blocks)
        return self.stacked("value").T @ np.vstack([math.sqrt(s) * b for s, b in zip(self.shares, blocks, strict=True)])


@lru_cache(8)
def basis_of(line: Line, mesh: Mesh) -> Basis:
    return Basis(line, mesh)
