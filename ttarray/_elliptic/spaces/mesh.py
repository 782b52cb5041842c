"""An axis cut into cells of all sizes, and the train of a function that is given cell by cell."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import TooLargeError
from ..._train.train import Array
from .dense import svd
from .shapes import Level, Shapes

#: The digits that its points share.
Cell = tuple[int, ...]

#: The most shapes along an axis. Each factorisation of their matrices then takes a few seconds.
MOST_SHAPES = 1600


class Unresolved(TooLargeError):
    """The method cannot hold this problem. Where the stencil has its digits, sweeps on that may."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"{cause}, and on this grid the stencil has no digits to fall back on; loosen rtol, smooth the data, "
            "or use at most 2**20 points along each axis"
        )


@dataclass(frozen=True)
class Mesh:
    shapes: Shapes
    n: int
    #: From the first point to the last.
    cells: tuple[Cell, ...] = ((),)

    def level(self, cell: Cell) -> Level:
        return self.shapes.levels[len(cell)]

    def start(self, cell: Cell) -> int:
        return sum(digit * level.size for digit, level in zip(cell, self.shapes.levels[1:], strict=False))

    def share(self, cell: Cell) -> float:
        """Of the axis's points."""
        return self.level(cell).size / self.n

    def holds(self, cell: Cell, point: int) -> bool:
        return 0 <= point - self.start(cell) < self.level(cell).size

    def is_at_an_end(self, cell: Cell) -> bool:
        return self.holds(cell, 0) or self.holds(cell, self.n - 1)

    def parts(self, cell: Cell) -> list[Cell]:
        return [(*cell, digit) for digit in range(self.shapes.radices[len(cell)])]

    @property
    def count(self) -> int:
        return sum(self.level(cell).count for cell in self.cells)

    @property
    def large_cells(self) -> int:
        """How many are at least a quarter of the largest. A jump adds few, and a ripple many."""
        shares = list(map(self.share, self.cells))
        return sum(4 * share >= max(shares) for share in shares)

    def split(self, is_coarse: Callable[[Cell], bool], most: int = MOST_SHAPES) -> "Mesh":
        """With no cell left that `is_coarse`, or that reaches into the padding."""

        def leaves(cell: Cell, start: int) -> Iterator[Cell]:
            level = self.level(cell)
            if start + level.size <= self.n and (level.is_complete or not is_coarse(cell)):
                yield cell
            elif start < self.n:
                for part in self.parts(cell):
                    yield from leaves(part, start + part[-1] * self.level(part).size)

        cells, count = [], 0
        for leaf in (leaf for cell in self.cells for leaf in leaves(cell, self.start(cell))):
            cells.append(leaf)
            if (count := count + self.level(leaf).count) > most:
                raise Unresolved(f"the solution has more detail along an axis than {most:,} functions can hold")
        return replace(self, cells=tuple(cells))

    def with_at_least(self, count: float) -> "Mesh":
        """With so many shapes, evenly spread."""
        return self.split(lambda cell: count * self.share(cell) > self.shapes.polynomials)

    def halved(self, most: int = MOST_SHAPES) -> "Mesh":
        """With each cell split once."""
        return self.split(set(self.cells).__contains__, most)

    def on_cells_of(self, finer: "Mesh", blocks: Sequence[Array]) -> list[Array]:
        """Blocks [frame function, ...] on these cells, as blocks on smaller ones."""
        known = dict(zip(self.cells, blocks, strict=True))

        def block(cell: Cell) -> Array:
            if cell not in known:
                known[cell] = self.level(cell[:-1]).core[:, cell[-1]].T @ block(cell[:-1])
            return known[cell]

        return list(map(block, finer.cells))

    def cores(self, blocks: Sequence[Array], allowed: float) -> tuple[list[Array], Array]:
        """Cores for blocks [left, frame function, right] on the cells, and a matrix that must follow the last.

        A state is a cell that is still to be split, with a left index, or else stands for frame functions. Only the
        latter are truncated, by `allowed` in the root mean square at each bond.
        """
        left, _, right = blocks[0].shape
        leaves: dict[int, dict[Cell, Array]] = defaultdict(dict)
        for cell, block in zip(self.cells, blocks, strict=True):
            leaves[len(cell)][cell] = block
        rest, cores = leaves[0].get((), np.zeros((0, len(self.level(()).first), right))), []
        split: list[Cell] = [] if leaves[0] else [()]
        height = 1.0  # of a state that picks out one cell, and has a mean square of 1
        for site, radix in enumerate(self.shapes.radices):
            parts = np.tensordot(rest, self.shapes.levels[site].core, (1, 0)).transpose(0, 2, 3, 1)
            rows = np.zeros((len(rest) + left * len(split), *parts.shape[1:]), blocks[0].dtype)
            rows[: len(rest)], first = parts, {cell: len(rest) + left * k for k, cell in enumerate(split)}
            for cell, block in leaves[site + 1].items():
                rows[first[cell[:-1]] : first[cell[:-1]] + left, cell[-1]] = block / height
            flat = rows.reshape(radix * len(rows), -1) / math.sqrt(radix)
            basis, values, _ = svd(flat)
            basis = basis[:, : max(np.count_nonzero(np.cumsum(values[::-1] ** 2) > allowed**2), 1)]
            basis[~flat.any(axis=1)] = 0
            rest = (basis.conj().T @ flat).reshape(-1, *rows.shape[2:])
            split = sorted({cell[: site + 1] for cell in self.cells if len(cell) > site + 1})
            core = np.zeros((len(rows), radix, len(rest) + left * len(split)), rows.dtype)
            core[:, :, : len(rest)] = basis.reshape(len(rows), radix, -1)
            for k, cell in enumerate(split):
                core[first[cell[:-1]] + np.arange(left), cell[-1], len(rest) + left * k + np.arange(left)] = 1
            cores.append(core * math.sqrt(radix))
            height *= math.sqrt(radix)
        return cores, rest[:, 0]
