import numpy as np
import pytest
import scipy.linalg
from support import assert_formula, random_array

import ttarray as tt
from ttarray.calculus import laplacian
from ttarray.operators import diags
from ttarray.pde import eigenstates


@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "periodic"])
@pytest.mark.parametrize("shape", [(5,), (37,), (300,), (12, 9)])
def test_against_dense(kind, shape):
    grid, potential = tt.Grid((0, 2), shape, kind), 30 * random_array(shape)
    matrix = np.diag(potential.ravel()) - laplacian(grid).toarray() / 6
    energies, states = eigenstates(grid, potential, 4, mass=3)
    np.testing.assert_allclose(energies, np.linalg.eigvalsh(matrix)[:4], atol=1e-8)
    columns = states.to_numpy().reshape(-1, 4)
    np.testing.assert_allclose(columns.T @ columns, np.eye(4), atol=1e-9)
    np.testing.assert_allclose(matrix @ columns, columns * energies, atol=1e-5)


@pytest.mark.parametrize(
    ("n", "kind"), [(2**20, "dirichlet"), (2**30, "periodic"), (2**40, "dirichlet"), (10**9 + 7, "closed")]
)
def test_oscillator(n, kind):
    grid = tt.Grid((-8, 8), n, kind)
    energies, states = eigenstates(grid, lambda x: x**2 / 2, 4)
    np.testing.assert_allclose(energies, [0.5, 1.5, 2.5, 3.5], atol=1e-9 if n == 2**20 else 1e-11, rtol=0)
    assert_formula(states[:, 0] / states[n // 2, 0], lambda i: np.exp(-(grid.coords[0][i] ** 2) / 2), 1e-8)


def test_eigsh_takes_the_same_way():
    grid = tt.Grid((-8, 8), 2**40, "dirichlet")
    H = diags(grid.coords[0] ** 2) - laplacian(grid)
    for A, which, expected in [(H, "SA", [1, 3]), (H, "SM", [1, 3]), (-2 * H, "LA", [-6, -2])]:
        np.testing.assert_allclose(tt.linalg.eigsh(A, 2, which=which)[0], expected, 1e-10)
    box = tt.Grid((0, np.pi), 2**40, "dirichlet")
    np.testing.assert_allclose(tt.linalg.eigsh(-laplacian(box), 2, sigma=22)[0], [16, 25], 1e-9)


def test_variable_diffusion():
    grid = tt.Grid((1, np.e), 2**30, "dirichlet")
    levels = tt.linalg.eigsh(-laplacian(grid, diffusion=lambda x: x**2), 2, which="SA")[0]
    np.testing.assert_allclose(levels, 0.25 + (np.pi * np.arange(1, 3)) ** 2, 1e-9)


def test_free_levels_with_zero_and_double_ones():
    np.testing.assert_allclose(eigenstates(tt.Grid((0, 2 * np.pi), 2**40), 0, 5)[0], [0, 0.5, 0.5, 2, 2], atol=1e-10)


def test_negative_potential():
    energies = eigenstates(tt.Grid((-20, 20), 2**40, "dirichlet"), lambda x: -6 / np.cosh(x) ** 2, 3)[0]
    np.testing.assert_allclose(energies, [-4.5, -2, -0.5], atol=1e-9)


def test_radial_hydrogen():
    energies = eigenstates(tt.Grid((0, 80), 2**30, "dirichlet"), lambda r: -1 / r, 2)[0]
    np.testing.assert_allclose(energies, [-1 / 2, -1 / 8], atol=1e-9)


def test_a_narrow_well_far_from_the_other_states_is_found():
    grid, width = tt.Grid((-8, 8), 2**40, "dirichlet"), 1e-4
    energies = eigenstates(grid, lambda x: x**2 / 2 - 3 / (width * np.cosh((x - 7) / width)) ** 2, 2, tol=1e-10)[0]
    np.testing.assert_allclose(energies, np.array([-2, -0.5]) / width**2 + 24.5, 1e-9)


def test_bounds_that_are_far_too_wide():
    energies = eigenstates(tt.Grid((-300, 300), 2**30, "dirichlet"), lambda x: x**2 / 2, 2, tol=1e-10)[0]
    np.testing.assert_allclose(energies, [0.5, 1.5], 1e-8)


def test_coupled_oscillators_on_a_fine_plane():
    energies = eigenstates(
        tt.Grid((-8, 8), (2**20, 2**20), "dirichlet"), lambda x, y: (x**2 + y**2 + x * y / 2) / 2, 2
    )[0]
    slow, fast = np.sqrt([0.75, 1.25])
    np.testing.assert_allclose(energies, (slow + fast) / 2 + np.array([0, slow]), 1e-9)


def test_a_miss_is_reported():
    with pytest.warns(tt.AccuracyWarning, match="residual"):
        eigenstates(tt.Grid((-4, 4), (64, 64), "dirichlet"), lambda x, y: np.abs(x - y), 2, maxiter=1)


def test_bad_arguments():
    grid = tt.Grid((0, 1), 8)
    for arguments, message in [((1j,), "real"), ((0, 9), "k must be"), ((np.ones(3),), "does not fit")]:
        with pytest.raises(ValueError, match=message):
            eigenstates(grid, *arguments)


def test_hydrogen_follows_rtol_and_max_rank():
    grid, rtol = tt.Grid((-12, 12), (64,) * 3, "dirichlet"), 1e-5
    potential = -1 / np.sqrt(sum(x * x for x in grid.coords))
    (energy,), states = eigenstates(grid, potential, tol=1e-4, rtol=rtol)
    assert energy == pytest.approx(-0.484733, abs=2e-6)  # SciPy's eigsh on the sparse matrix
    assert max(states.ranks) <= 1.3 * max(states.compress(rtol).ranks)
    with pytest.warns(tt.AccuracyWarning, match="max_rank=3"):
        assert max(eigenstates(grid, potential, tol=1e-4, rtol=1e-3, max_rank=3)[1].ranks) == 3


def test_a_lattice_of_a_hundred_thousand_wells():
    """A ripple K·cos(Kx) lowers each level by 1, up to terms in 1/K."""
    k = 2 * np.pi * 1e5
    energies = eigenstates(tt.Grid((0, 1), 2**40, "dirichlet"), lambda x: k * np.cos(k * x), 2, tol=1e-8)[0]
    np.testing.assert_allclose(energies, (np.pi * np.arange(1, 3)) ** 2 / 2 - 1, 1e-7)


def test_robin_walls():
    """Between walls with α = 2 the even levels have k·tan(k/2) = 2."""
    k = np.sqrt(2 * eigenstates(tt.Grid((0, 1), 2**40, tt.calculus.robin(2)), 0)[0][0])
    assert k * np.tan(k / 2) == pytest.approx(2, 1e-10)


def test_three_hundred_deep_wells_on_a_fine_line():
    def potential(x):
        return 1e8 * np.cos(1000 * x + 900 * x * x)

    x, hop = np.arange(1, 2**19) / 2**19, 2.0**37
    levels = scipy.linalg.eigvalsh_tridiagonal(
        potential(x) + 2 * hop, np.full(len(x) - 1, -hop), select="i", select_range=(0, 1)
    )
    np.testing.assert_allclose(
        eigenstates(tt.Grid((0, 1), 2**40, "dirichlet"), potential, 2, tol=1e-8)[0], levels, 1e-6
    )
