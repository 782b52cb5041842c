"""Where an axis needs smaller cells: before a solve for what the data hold, and after it for what the solution does."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..._train.layout import default_radices
from ..._train.train import Array
from ..normal.terms import Operator, Term
from ..spaces.basis import Basis
from ..spaces.fields import Factor
from ..spaces.mesh import MOST_SHAPES, Cell, Mesh
from ..spaces.shapes import Shapes, polynomial_shapes
from .projection import Source
from .sweeps import Expansion

#: A cell holds a singularity if its error is this many times the usual, or at a wall that of its neighbour.
_SINGULAR, _STEEP = 30, 4
#: At a jump the tail falls slowly, and this much more of it is still to come. It was the worst of 200 random problems.
_MARGIN = 4
_HIGH_DEGREE, _MANY_WAVES = 30, 150


def first_mesh(operator: Operator, axis: int, rtol: float, for_waves: bool = False) -> Mesh:
    """A few cells. A layer that the drift makes, or a wave, would spoil the whole solution if they did not hold it."""
    line, a = operator.lines[axis], operator.diffusions[axis]
    wave = math.sqrt(max(-(operator.potential / a).real, 0)) if a else 0.0
    # Layers and corners want many cells of a low degree, and waves a few of a high one.
    count = (
        _HIGH_DEGREE if for_waves or wave * line.length > _MANY_WAVES else min(max(round(3 - math.log10(rtol)), 6), 14)
    )
    mesh = Mesh(polynomial_shapes(default_radices(line.n), count), line.n)
    drift = operator.drifts[axis] / abs(a) if a and line.kind != "periodic" else 0.0

    def is_coarse(cell: Cell) -> bool:
        rate = max(wave, drift * mesh.is_at_an_end(cell))
        return mesh.share(cell) > 0.3 or rate * mesh.level(cell).size * line.h > count

    return mesh.split(is_coarse)


def _waves(mesh: Mesh, h: float) -> Array:
    """For each level, about the least wave number in what its polynomials miss."""
    return 1.5 * mesh.shapes.polynomials / h / np.array([float(level.size) for level in mesh.shapes.levels])


def _symbol(operator: Operator, axis: int, waves: Array) -> Array:
    """About the least that the operator magnifies such waves by, and any shorter ones."""
    potential = operator.potential / operator.phase
    kinetic = abs(operator.diffusions[axis]) * waves**2
    return operator.slowest + np.maximum(kinetic + (abs(potential) if potential.real >= 0 else 2 * potential.real), 0)


def _coefficient_gains(operator: Operator, term: Term, axis: int, waves: Array, ripple: float, rtol: float) -> Array:
    """A ripple in a coefficient makes one in the solution, and their product changes the rest of it."""
    size = term.size * np.ones_like(waves)
    for k, (kernel, line) in enumerate(zip(term.kernels, operator.lines, strict=True)):
        usual = 4 * math.pi / line.length
        own = np.maximum(waves, usual) if k == axis else usual
        size *= sum(abs(p.weight) * (1, own, own * usual)[p.order] for p in kernel if not p.ends)
    symbol = _symbol(operator, axis, waves)
    return size * np.maximum(1 / symbol / ripple, 1 / np.sqrt(symbol * symbol.min() * rtol))


def response(operator: Operator, source: Source, axis: int, waves: Array) -> Array:
    """How large a solution the source would give, were it all of these waves."""
    if source.time is not None:  # a start, whose short waves decay if time is real; a may be far below its mean
        return source.field.size * np.exp(-np.minimum(source.time * abs(operator.diffusions[axis]) * waves**2 / 8, 80))
    symbol = _symbol(operator, axis, waves)
    if not source.face:
        return source.field.size / (symbol + operator.drifts[axis] / operator.lines[axis].length * (waves == 0))
    line, a = operator.lines[source.face[0]], abs(operator.diffusions[source.face[0]])
    rate = np.sqrt(symbol / a)  # at which it dies away from the wall
    at_wall = source.field.size * line.h / a / (rate + abs(line.leaks[source.face[1]]) / line.h)
    return at_wall / np.sqrt(1 + rate * line.length)


@lru_cache(64)
def _roughness(factor: Factor, shapes: Shapes, powers: tuple[int, ...]) -> list[Array]:
    """The gains are rounded up to powers of two, so that the steps of a run share the work."""
    return factor.roughness(shapes, np.exp2(powers))


def _holding(mesh: Mesh, factor: Factor, gains: Array, most: int) -> Mesh:
    roughness = _roughness(factor, mesh.shapes, tuple(np.ceil(np.log2(gains)).tolist()))
    return mesh.split(lambda cell: 4 * factor.missed(cell, roughness) * math.sqrt(mesh.share(cell)) > 1, most)


def holding_the_data(
    mesh: Mesh,
    operator: Operator,
    sources: Sequence[Source],
    axis: int,
    rtol: float,
    allowed: float,
    most: int = MOST_SHAPES,
) -> Mesh:
    """What the cells miss of the coefficients costs `rtol`, and of the sources `allowed` in the root mean square."""
    waves = _waves(mesh, operator.lines[axis].h)
    # With no source it is the levels that `rtol` is for, and a ripple in their states matters less.
    ripple = rtol if sources else math.sqrt(rtol) / 10
    data = [(t.field, _coefficient_gains(operator, t, axis, waves, ripple, rtol)) for t in operator.terms if t.field]
    data += [(source.field, response(operator, source, axis, waves) / allowed) for source in sources]
    for field, gains in data:
        if gains.any():
            mesh = _holding(mesh, field.factors[axis], gains, most)
    return mesh


def _errors(basis: Basis, section: Array, stiffness: float, energy: float) -> Array:
    """For each cell, the relative error that the two highest polynomials stand for: in it, or by their energy afar."""
    errors = []
    for level, share, block in zip(basis.levels, basis.shares, basis.jets["backward"].blocks, strict=True):
        tail = (
            0.0
            if level.is_complete
            else math.sqrt(share) * np.linalg.norm(block[level.count - 2 : level.count] @ section)
        )
        errors.append(
            max(
                tail * level.size * basis.line.h / (2 * level.count) / np.linalg.norm(section),
                stiffness * tail**2 / energy,
            )
        )
    return _MARGIN * np.array(errors)


def _refined(mesh: Mesh, errors: Array, rtol: float, is_rough: bool) -> Mesh:
    # Far from the tolerance, most tails only echo the worst.
    least = max(rtol, errors.max() * min(math.sqrt(errors.max()), 0.3), is_rough * _SINGULAR * np.median(errors))
    marked = {cell for cell, error in zip(mesh.cells, errors, strict=True) if error > least}
    depths = {  # at a corner or in a layer, each split gains only a few bits
        end % mesh.n: len(mesh.cells[end]) + min(math.ceil(math.log2(errors[end] / rtol) / 3), 8)
        for end, inner in ((0, 1), (-1, -2))
        if len(errors) > 1 and errors[end] > max(least, _STEEP * errors[inner])
    }
    return mesh.split(
        lambda cell: cell in marked or any(len(cell) < n and mesh.holds(cell, at) for at, n in depths.items())
    )


def holding_the_solution(found: Expansion, operator: Operator, rtol: float, rough: Sequence[bool]) -> list[Mesh]:
    """Along a `rough` axis every cell has a tail, and only those that stand out are split."""
    sections, stiffness = found.sections(), np.abs(operator.diffusions)
    slopes = [np.linalg.norm(basis.stacked("backward") @ own) for basis, own in zip(found.bases, sections, strict=True)]
    energy = stiffness @ np.square(slopes) + _symbol(operator, 0, np.zeros(1)).item() * np.linalg.norm(sections[0]) ** 2
    axes = zip(found.bases, sections, stiffness, rough, strict=True)
    return [_refined(basis.mesh, _errors(basis, own, a, energy), rtol, is_rough) for basis, own, a, is_rough in axes]
