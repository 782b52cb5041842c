"""Seeded families of second-order equations with awkward coefficients, judged by SciPy on the sparse stencil.

The grids are as fine as the stencil's own roundoff allows, and far finer than the meshes that the method starts from.
"""

import math
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

import ttarray as tt

from .families import Case, Family, Rng, family

EQUATIONS: dict[str, Family] = {}
equation = partial(family, table=EQUATIONS)


def _feature(rng: Rng, grid: tt.Grid) -> Any:
    """A function between -1 and 1: smooth, with a jump, a kink, a narrow peak or a ripple."""
    factors, finest = [], min(grid.shape)
    for x in grid.coords:
        place, width = rng.uniform(0.1, 0.9), finest ** -rng.uniform(0.3, 0.9)
        shapes = [
            np.sin(rng.uniform(1, 9) * x + place),
            np.where(x < place, 1.0, -0.5),
            abs(x - place),
            np.exp(-(((x - place) / width) ** 2)),
            np.cos(x / width),
        ]
        factors.append(shapes[rng.integers(len(shapes))])
    return math.prod(factors) if rng.integers(2) else sum(factors) / len(factors)


class Problem(NamedTuple):
    grid: tt.Grid
    operator: tt.TTOperator
    matrix: Any


def _stencils(grid: tt.Grid, axis: int, alphas: Any) -> tuple[Any, Any]:
    """The first and the second difference, written out. `alphas` are those of ∂u/∂n + αu = 0 at the two walls."""
    n, h, kind = grid.shape[axis], grid.spacing[axis], grid.kinds[axis]
    before, after = (scipy.sparse.eye_array(n, k=k, dtype=complex).tolil() for k in (-1, 1))
    if kind == "periodic":
        before[0, -1] = after[-1, 0] = 1
    elif kind != "dirichlet":
        before[0, 0], after[-1, -1] = (-1 if a == math.inf else (2 - a * h) / (2 + a * h) for a in alphas)
    rest = [scipy.sparse.eye_array(math.prod(part)) for part in (grid.shape[:axis], grid.shape[axis + 1 :])]
    own = (after - before) / (2 * h), (after + before - 2 * scipy.sparse.eye_array(n)) / h**2
    first, second = (reduce(scipy.sparse.kron, [rest[0], matrix, rest[1]]).tocsr() for matrix in own)
    return first, second


def _problem(rng: Rng, shape: tuple[int, ...], is_symmetric: bool = False) -> Problem:
    """-a Δu - Δ(c u) + b·∇u + ∇·(d u) + m ∂x∂y u + Vu, or some of it."""
    walls = [rng.choice([math.inf, 0, 10 ** rng.uniform(-1, 2)], 2) for _ in shape]
    named = [tuple("dirichlet" if a == math.inf else tt.calculus.robin(a) for a in own) for own in walls]
    grid = tt.Grid((0, 1), shape, [["dirichlet", "periodic", own][rng.integers(3)] for own in named])
    ours = [[tt.calculus.derivative(grid, order, axis=k) for order in (1, 2)] for k in range(len(shape))]
    theirs = [_stencils(grid, k, own) for k, own in enumerate(walls)]

    def diagonal(values: Any) -> tuple[Any, Any]:
        values = values + tt.zeros(shape)
        return tt.operators.diags(values), scipy.sparse.diags_array(values.to_numpy().ravel())

    def coefficient(mean: complex, spread: complex) -> tuple[Any, Any]:
        return diagonal(mean + spread * _feature(rng, grid))

    laplacians, one = [sum(pair[1] for pair in side) for side in (ours, theirs)], diagonal(1.0)
    depth = 10 ** rng.uniform(0, 4)
    words = [(coefficient(depth, depth * (0.9 if is_symmetric else rng.choice([0.9, 1j]))), one)]
    stiffness = (one if is_symmetric or rng.integers(3) == 0 else coefficient(1, 0.6), [-own for own in laplacians])
    words.append(stiffness[:: rng.choice([1, -1])])
    for axis in range(len(shape) * (not is_symmetric)):
        word = coefficient(*rng.uniform(-1, 1, 2) * 10 ** rng.uniform(0, 1.5)), (ours[axis][0], theirs[axis][0])
        words.append(word[:: rng.choice([1, -1])])
    if len(shape) > 1 and not is_symmetric and rng.integers(2):
        words.append(((0.3 * ours[0][0], 0.3 * theirs[0][0]), (ours[1][0], theirs[1][0])))
    operator, matrix = (sum(a[side] @ b[side] for a, b in words) for side in (0, 1))
    return Problem(grid, operator, scipy.sparse.csc_array(matrix))


def _is_near(expected: np.ndarray, rtol: float, found: Any) -> bool:
    return bool(np.linalg.norm(np.asarray(found).ravel() - expected) <= rtol * np.linalg.norm(expected))


def _solving(rng: Rng, shape: tuple[int, ...]) -> Case:
    grid, A, matrix = _problem(rng, shape)
    f, rtol = _feature(rng, grid) + tt.zeros(shape), 10 ** -rng.uniform(4, 7)
    expected = scipy.sparse.linalg.spsolve(matrix, f.to_numpy().ravel().astype(complex))
    return Case(lambda: tt.linalg.solve(A, f, rtol=rtol).to_numpy(), partial(_is_near, expected, 3 * rtol))


@equation("Equations on a line")
def on_a_line(rng: Rng) -> Case:
    return _solving(rng, (int(rng.choice([2**14, 2**15, 20_000, 30_011])),))


@equation("On a plane")
def on_a_plane(rng: Rng) -> Case:
    return _solving(rng, tuple(rng.choice([128, 200, 251, 256], 2).tolist()))


@equation("In a box")
def in_a_box(rng: Rng) -> Case:
    return _solving(rng, tuple(rng.choice([16, 20, 23], 3).tolist()))


@equation("The lowest levels on a plane")
def levels_on_a_plane(rng: Rng) -> Case:
    _, A, matrix = _problem(rng, tuple(rng.choice([128, 200], 2).tolist()), True)
    count = int(rng.choice([1, 2, 4]))
    expected = np.sort(scipy.sparse.linalg.eigsh(matrix.real.copy(), count + 6, sigma=0)[0])[:count]
    return Case(lambda: tt.linalg.eigsh(A, count, which="SA", tol=1e-7)[0], partial(_is_near, expected, 1e-7))


@equation("Many wells on a plane")
def wells_on_a_plane(rng: Rng) -> Case:
    grid, count = tt.Grid((0, 1), (256, 256), "dirichlet"), int(rng.choice([1, 2]))
    potential: Any = 0
    for width in 10 ** rng.uniform(-2, -1, rng.integers(3, 9)):
        squares = sum((x - rng.uniform(0.05, 0.95)) ** 2 for x in grid.coords)
        potential = potential - (2000 + rng.uniform(2, 4) / width**2) * np.exp(-squares / width**2 / 2)
    second = sum(_stencils(grid, axis, ())[1].real for axis in range(2))
    values = potential.to_numpy().ravel()
    levels = scipy.sparse.linalg.eigsh(scipy.sparse.diags_array(values) - second, count + 3, sigma=values.min())[0]
    ask = partial(tt.pde.eigenstates, grid, potential, count, mass=0.5, tol=1e-6, rtol=1e-8)
    return Case(lambda: ask()[0], partial(_is_near, np.sort(levels)[:count], 1e-6))


@equation("Flows on a line")
def flow_on_a_line(rng: Rng) -> Case:
    is_wave = bool(rng.integers(2))
    grid, A, matrix = _problem(rng, (int(rng.choice([400, 512])),), is_wave)
    v, rtol = _feature(rng, grid).compress(), 10 ** -rng.uniform(4, 8)
    time = -(10 ** -rng.uniform(2, 3)) * (1j if is_wave else 1)
    expected = scipy.linalg.expm(time * matrix.toarray()) @ v.to_numpy()
    return Case(
        lambda: tt.linalg.expm_multiply(time * A, v, rtol=rtol).to_numpy(), partial(_is_near, expected, 3 * rtol)
    )


@equation("Flows on a plane")
def flow_on_a_plane(rng: Rng) -> Case:
    grid, A, matrix = _problem(rng, (100, 128))
    v, rtol, time = (
        (_feature(rng, grid) + tt.zeros(grid.shape)).compress(),
        10 ** -rng.uniform(4, 7),
        -rng.uniform(0.008, 0.02),
    )
    expected = scipy.sparse.linalg.expm_multiply(time * matrix, v.to_numpy().ravel())
    return Case(
        lambda: tt.linalg.expm_multiply(time * A, v, rtol=rtol).to_numpy(), partial(_is_near, expected, 3 * rtol)
    )
