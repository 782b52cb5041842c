"""Eigensolvers that only multiply. Each yields ever better approximations, for all the wanted pairs at once."""

from collections.abc import Iterator

from .ritz import Approximation, Problem, Subspace
from .vectors import Vector, combined, length, plain


def arnoldi(problem: Problem, start: list[Vector], size: int) -> Iterator[Approximation]:
    """Block Arnoldi: grow a Krylov space to `size` vectors, then restart from its best."""
    kept = max(problem.count, size // 3)
    space = Subspace(problem, start)
    yield (found := space.approximation(problem.count))
    while True:
        # The residuals span the next Krylov block, and their images the ones after it.
        frontier = found.residuals
        while frontier and (known := len(space.basis)) < size:
            for vector in frontier:
                space.add(vector)
            frontier = space.images[known:]
        space = Subspace(problem, [combined(row, space.basis) for row in space.best(kept)[1]])
        yield (found := space.approximation(problem.count))


def gradient(problem: Problem, start: list[Vector], size: int) -> Iterator[Approximation]:
    """Steepest descent on the Rayleigh quotient; diagonalising within vectors and residuals is the optimal step."""
    while True:
        yield (found := Subspace(problem, start).approximation(problem.count))
        start = found.vectors + found.residuals


def power(problem: Problem, start: list[Vector], size: int) -> Iterator[Approximation]:
    """Power iteration on a block. For one end of the spectrum, a shift makes that end the largest."""
    side, reach = {"LA": 1, "LR": 1, "SA": -1, "SR": -1}.get(problem.which, 0), 0.0
    probe = start[-1]
    for _ in range(12 * abs(side)):
        probe = problem.apply(plain(probe / (length(probe) or 1)))
        reach = max(reach, length(probe))
    while True:
        space = Subspace(problem, start)
        yield space.approximation(problem.count)
        start = [combined([1, side * reach], pair) for pair in zip(space.images, space.basis, strict=True)]
        start = [new if length(new) else old for new, old in zip(start, space.basis, strict=True)]
