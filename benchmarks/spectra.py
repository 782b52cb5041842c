"""Seeded families of eigenproblems on which sweeps tend to settle for an excited level, each with its true levels.

The truth is from LAPACK on the three diagonals, from ARPACK on a sparse matrix, or from free fermions.
"""

from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

import ttarray as tt

from .families import Case, Family, Rng, family

SPECTRA: dict[str, Family] = {}
spectrum = partial(family, table=SPECTRA)


def _lowest(A: Any, levels: np.ndarray, rtol: float = 1e-8, **keywords: Any) -> Case:
    return Case(
        lambda: tt.linalg.eigsh(A, len(levels), which="SA", return_eigenvectors=False, **keywords),
        lambda found: np.abs(found - levels).max() <= rtol * np.abs(levels).max(),
    )


def _of_chain(diagonal: np.ndarray, hopping: float, count: int) -> np.ndarray:
    beside = np.full(len(diagonal) - 1, -hopping)
    return scipy.linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, count - 1), tol=1e-300)


def _of_sparse(matrix: Any, count: int) -> np.ndarray:
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])
    return np.sort(scipy.sparse.linalg.eigsh(matrix, count + 3, which="SA", v0=start, ncv=40)[0])[:count]


def _hopping(shape: tuple[int, ...]) -> Any:
    lines = [scipy.sparse.diags_array([-1.0, -1.0], offsets=[-1, 1], shape=(n, n)) for n in shape]
    return reduce(scipy.sparse.kronsum, lines[::-1])


def _chain(potential: Any, count: int) -> Case:
    A = tt.operators.diags([-1, potential, -1], [-1, 0, 1], shape=(len(potential),) * 2)
    return _lowest(A, _of_chain(potential.to_numpy(), 1, count))


def _on_a_line(rng: Rng, grid: tt.Grid, potential: Any, count: int, methods: list[str | None], **keywords: Any) -> Case:
    H, h = tt.operators.diags(potential) - tt.calculus.laplacian(grid), grid.spacing[0]
    levels = _of_chain(potential.to_numpy() + 2 / h**2, 1 / h**2, count)
    return _lowest(H, levels, 1e-7, method=methods[rng.integers(len(methods))], **keywords)


def _count(rng: Rng) -> int:
    return int(rng.choice([1, 1, 2, 3]))


def _wells(rng: Rng, n: int) -> Any:
    x = tt.arange(n) / n
    waves = rng.uniform(1, 3) * np.cos(rng.uniform(0.05, 0.3) * n * x)
    return waves + rng.uniform(1, 4) * (x - rng.uniform(0.2, 0.8)) ** 2


@spectrum("Chains with many wells")
def many_wells(rng: Rng) -> Case:
    return _chain(_wells(rng, int(rng.choice([1024, 3000, 4096, 16384]))), _count(rng))


@spectrum("The same on rings, and with five diagonals")
def many_wells_in_a_band(rng: Rng) -> Case:
    n, count = int(rng.choice([500, 1024])), _count(rng)
    far, weight = (n - 1, -1) if rng.integers(2) else (2, 0.1)
    A = tt.operators.diags([weight, -1, _wells(rng, n), -1, weight], [-far, -1, 0, 1, far], shape=(n, n))
    return _lowest(A, scipy.linalg.eigvalsh(A.toarray(), subset_by_index=(0, count - 1)))


@spectrum("Many wells on a grid")
def many_wells_on_a_grid(rng: Rng) -> Case:
    grid, wells = tt.Grid((0, 1), int(rng.choice([2**12, 10_000, 2**14])), "dirichlet"), rng.uniform(10, 150)
    (x,) = grid.coords
    potential = np.cos(2 * np.pi * wells * x) * rng.uniform(1, 3) + (x - rng.uniform(0.2, 0.8)) ** 2
    return _on_a_line(rng, grid, 300 * wells**2 * potential, _count(rng), [None])


@spectrum("Anderson chains")
def anderson_chain(rng: Rng) -> Case:
    return _chain(tt.asarray(rng.uniform(1, 6) * rng.uniform(-1, 1, rng.choice([256, 1000, 1024, 4096]))), _count(rng))


@spectrum("Anderson squares")
def anderson_square(rng: Rng) -> Case:
    shape = (int(rng.choice([16, 24, 32])),) * 2
    matrix = _hopping(shape) + scipy.sparse.diags_array(rng.uniform(4, 12) * rng.uniform(-1, 1, shape).ravel())
    return _lowest(tt.operators.asoperator(matrix), _of_sparse(matrix, _count(rng)))


@spectrum("The lowest pair of random Ising chains")
def ising_pair(rng: Rng) -> Case:
    n = int(rng.choice([20, 30]))
    J, h = rng.uniform(0.1, 1, n - 1) * rng.choice([-1, 1], n - 1), rng.uniform(0.05, 0.5) * rng.uniform(0, 1, n)
    modes = scipy.linalg.svdvals(np.diag(h) + np.diag(J, 1))
    return _lowest(tt.quantum.ising(n, J, h).to_operator(), np.array([0, 2 * modes.min()]) - modes.sum())


@spectrum("Disordered Heisenberg chains")
def heisenberg_chain(rng: Rng) -> Case:
    n = int(rng.integers(10, 14))
    couplings, fields = rng.uniform(0.2, 1.5, n - 1), rng.uniform(0.5, 8) * rng.uniform(-1, 1, n)

    def at(site: int, matrix: np.ndarray) -> Any:
        left, right = scipy.sparse.eye_array(2**site), scipy.sparse.eye_array(2 ** (n - site) // len(matrix))
        return scipy.sparse.kron(scipy.sparse.kron(left, matrix), right, "csr")

    spins = tt.quantum.spin_matrices(0.5)
    bond = sum(np.kron(S, S) for S in spins).real
    matrix = sum(at(k, J * bond) for k, J in enumerate(couplings)) - sum(
        at(k, h * spins[2].real) for k, h in enumerate(fields)
    )
    return _lowest(tt.quantum.heisenberg(n, couplings, fields).to_operator(), _of_sparse(matrix, _count(rng)))


@spectrum("Hydrogen, with a loose tolerance")
def hydrogen(rng: Rng) -> Case:
    grid = tt.Grid((-(size := rng.uniform(6, 14)), size), (int(rng.choice([16, 32])),) * 3, "dirichlet")
    potential = (-rng.uniform(0.8, 1.5) / np.sqrt(sum(x * x for x in grid.coords))).compress(1e-5)
    kinetic = (_hopping(grid.shape) + 6 * scipy.sparse.eye_array(potential.size)) / (2 * grid.spacing[0] ** 2)
    levels = _of_sparse(kinetic + scipy.sparse.diags_array(potential.to_numpy().ravel()), 1)
    H, tol = tt.operators.diags(potential) - tt.calculus.laplacian(grid) / 2, 10 ** -rng.uniform(3, 6)
    return _lowest(H, levels, tol, tol=tol, method="dmrg")


@spectrum("Wells with high walls")
def walls(rng: Rng) -> Case:
    grid = tt.Grid((-2, 2), int(rng.choice([500, 2**10, 2**12])), "dirichlet")
    (x,), height = grid.coords, 10 ** rng.uniform(4, 30)
    potential = np.where(abs(x - rng.uniform(-0.5, 0.5)) < rng.uniform(0.5, 1.2), rng.uniform(0, 60) * x * x, height)
    return _on_a_line(rng, grid, potential, _count(rng), [None])


@spectrum("Double wells")
def double_well(rng: Rng) -> Case:
    grid = tt.Grid((-2, 2), int(rng.choice([256, 1000, 2**12])), "dirichlet")
    (x,), tilt = grid.coords, rng.choice([-1, 0, 1]) * 10 ** rng.uniform(-4, 0)
    return _on_a_line(rng, grid, 10 ** rng.uniform(1, 3.5) * (x * x - 1) ** 2 + tilt * x, _count(rng), [None, "dmrg"])
