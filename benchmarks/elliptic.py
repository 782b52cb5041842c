"""Equations with drifts and variable coefficients, beside Poisson's equation or another way to solve them."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.sparse.linalg

import ttarray as tt
from ttarray.calculus import derivative, laplacian
from ttarray.operators import diags

from .equations import Case, afresh, box, poisson
from .timing import heading, race, row


def _against(exact: Any) -> Callable[[Any], float]:
    return lambda u: float(np.linalg.norm(u - exact) / np.linalg.norm(exact))


def convection(varies: bool) -> Case:
    """The same layer, for which the source makes up for what varies."""
    grid = tt.Grid((0, 1), 2**40, "dirichlet")

    def work() -> Any:
        (x,) = grid.coords
        if not varies:
            return tt.linalg.solve(-0.01 * laplacian(grid) + derivative(grid), tt.ones(grid.shape))
        layer, a, b = np.exp(100 * (x - 1)), 0.01 + 0.005 * np.sin(3 * x), 1 + x * x
        f = (b - 0.015 * np.cos(3 * x)) * (1 - 100 * layer) + 1e4 * a * layer
        return tt.pde.solve(grid, f, diffusion=a, velocity=b)

    return work, _against(grid.coords[0] - np.exp(100 * (grid.coords[0] - 1)))


def ornstein_uhlenbeck(by_radau: bool) -> Case:
    grid = tt.Grid((-8, 8), 2**30, "dirichlet")

    def density(t: float) -> Any:
        variance = 1 - 0.75 * math.exp(-2 * t)
        return np.exp(-((grid.coords[0] - 2 * math.exp(-t)) ** 2) / 2 / variance) / math.sqrt(variance)

    def work() -> Any:
        A = laplacian(grid) + derivative(grid) @ diags(grid.coords[0])
        if by_radau:
            return tt.integrate.solve_ivp(A, (0, 1), density(0), "Radau").y[..., -1]
        return tt.linalg.expm_multiply(A, density(0), rtol=1e-7)

    return work, _against(density(1))


def diffusion(ndim: int, n: int, rtol: float, method: str | None = None) -> Case:
    """With a = 1 + r², and the source that the stencil itself gives for a product of parabolas."""
    grid = tt.Grid((0, 1), (n,) * ndim, "dirichlet")
    arches, h = [x * (1 - x) for x in grid.coords], 1 / (n + 1)

    def work() -> Any:
        a, f = 1 + sum(x * x for x in grid.coords), 0
        for k, x in enumerate(grid.coords):
            own = 2 * a + h * h - 2 * x * (1 - 2 * x)
            # On an edge to a wall, a is that of the outermost point, and not the mean.
            first, last = x < 1.5 * h, x > 1 - 1.5 * h
            own = own + first * (x - h / 2) * (1 - h) - last * (x + h / 2) * (1 - h)
            f = f + own * math.prod(arches[:k] + arches[k + 1 :])
        return tt.linalg.solve(-laplacian(grid, diffusion=a), f, rtol=rtol, method=method)

    return work, _against(math.prod(arches))


def helmholtz(n: int) -> Case:
    """The source is a sum of few sine waves, so the solution is known on any grid."""
    grid, numbers = tt.Grid((0, 1), (n, n), "dirichlet"), np.arange(1, 128)

    def peak(x: Any, centre: float) -> Any:
        return np.exp(-200 * (x - centre) ** 2) - np.exp(-200 * (x + centre) ** 2)

    weights = np.outer(*(scipy.fft.dst(peak(numbers / 128, centre), 1) / 128 for centre in (0.3, 0.4)))
    levels = (2 * (n + 1) * np.sin(np.pi * numbers / (2 * n + 2))) ** 2
    places = np.arange(n // 128, n, n // 64)
    waves = np.sin(np.pi * np.outer((places + 1) / (n + 1), numbers))
    exact = waves @ (weights / (levels[:, None] + levels - 100)) @ waves.T

    def work() -> Any:
        return tt.pde.solve(grid, lambda x, y: peak(x, 0.3) * peak(y, 0.4), potential=-100, rtol=1e-9)

    return work, lambda u: _against(exact)(u[np.ix_(places, places)])


def _coulomb(x: Any, y: Any, z: Any) -> Any:
    return -1 / np.sqrt(x * x + y * y + z * z)


def _by_arpack(n: int) -> float:
    h, x = 24 / (n + 1), np.linspace(-12, 12, n + 2)[1:-1]
    kinetic = scipy.sparse.diags_array([-0.5, 1, -0.5], offsets=[-1, 0, 1], shape=(n, n)) / h**2
    H = reduce(scipy.sparse.kronsum, [kinetic] * 3) + scipy.sparse.diags_array(_coulomb(*np.ix_(x, x, x)).ravel())
    return float(scipy.sparse.linalg.eigsh(H.tocsr(), 1, which="SA", tol=1e-4, rng=0)[0][0])


def hydrogen(n: int, energy: float) -> Case:
    grid = tt.Grid((-12, 12), (n,) * 3, "dirichlet")
    return lambda: tt.pde.eigenstates(grid, _coulomb, tol=1e-4, rtol=1e-5)[0][0], lambda found: abs(found / energy - 1)


def _row(name: str, allowed: float, case: Case, rival_name: str, rival: Case) -> None:
    ours, theirs = race(afresh(case[0]), afresh(rival[0]), seconds=1)
    errors = [case[1](ours.result), rival[1](theirs.result)]
    if not all(error < allowed for error in errors):
        raise AssertionError(f"{name}: the errors are {errors}")
    row(
        [
            name,
            str(ours),
            f"{errors[0]:.0e}",
            rival_name,
            str(theirs),
            f"{float(f'{ours.median / theirs.median:.2g}'):g}",
        ]
    )


def report() -> None:
    heading("Work", "Time", "Error", "Beside", "Its time", "Ratio")
    line, plane = ("-u″ = eˣ", poisson(2**40)), ("Poisson on a plane", box(2, 2**20))
    _row("-0.01u″ + u′ = 1, 2^40 points", 1e-9, convection(False), *line)
    _row("The same with variable coefficients", 1e-9, convection(True), *line)
    _row("Ornstein-Uhlenbeck to t = 1, 2^30 points, `expm_multiply`", 1e-7, ornstein_uhlenbeck(False), *line)
    _row("The same by Radau", 1e-7, ornstein_uhlenbeck(True), *line)
    for bits in (24, 40):
        _row(f"Variable diffusion on 2^{bits} × 2^{bits}, rtol 1e-6", 1e-6, diffusion(2, 2**bits, 1e-6), *plane)
    for name, ndim, n in (("1024²", 2, 1024), ("128³", 3, 128)):
        ours, by_sweeps = (diffusion(ndim, n, 1e-6, method) for method in (None, "amen"))
        _row(f"The same on {name}", 1e-6, ours, '`method="amen"`', by_sweeps)
    for name, n in (("1024²", 1024), ("2^20 × 2^20", 2**20)):
        _row(f"Helmholtz, k = 10, on {name}, rtol 1e-9", 1e-9, helmholtz(n), *plane)
    energy = _by_arpack(64)
    arpack = "SciPy's `eigsh` on 64³", (partial(_by_arpack, 64), hydrogen(64, energy)[1])
    _row("Hydrogen's ground state on 64³, rtol 1e-5", 1e-4, hydrogen(64, energy), *arpack)
    _row("The same on (2^12)³, against -1/2", 1e-3, hydrogen(2**12, -0.5), *arpack)
