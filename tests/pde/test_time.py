import numpy as np
import pytest
import scipy.linalg
from support import HUGE_LENGTHS, assert_formula, assert_matches, random_array

import ttarray as tt
from ttarray.calculus import derivative, laplacian
from ttarray.linalg import expm_multiply
from ttarray.operators import diags, eye
from ttarray.pde import split_step


@pytest.mark.parametrize("kind", ["dirichlet", "neumann", "periodic"])
@pytest.mark.parametrize("shape", [(37,), (12, 8), (1, 5)])
@pytest.mark.parametrize("t", [1e-4, 0.5])
def test_heat_against_scipy(kind, shape, t):
    A, u = t * (laplacian(tt.Grid((0, 1), shape, kind)) + (1 + 2j) * eye(shape)), random_array(shape)
    assert_matches(expm_multiply(A, tt.asarray(u)), (scipy.linalg.expm(A.toarray()) @ u.ravel()).reshape(shape))


@pytest.mark.parametrize("t", [0.5, 0.06j])
@pytest.mark.parametrize("dtype", [float, complex])
def test_coefficients_against_scipy(t, dtype):
    grid, u = tt.Grid((0, 1), 48, "neumann"), np.exp(np.cos(np.pi * (np.arange(48) + 0.5) / 48))
    A = t * (
        laplacian(grid, diffusion=lambda x: 2 + np.cos(np.pi * x))
        - diags(dtype(9 if dtype is float else 9j) * np.cos(np.pi * grid.coords[0]))
    )
    assert_matches(expm_multiply(A, tt.asarray(u)), scipy.linalg.expm(A.toarray()) @ u, 1e-8)


def test_stiff_waves_with_a_complex_potential():
    grid, u = tt.Grid((0, 1), 48, "neumann"), np.exp(np.cos(np.pi * (np.arange(48) + 0.5) / 48))
    diffusion, potential = (lambda x: 2 + np.cos(np.pi * x)), 9j * np.cos(np.pi * grid.coords[0])
    A = 0.1j * (laplacian(grid, diffusion=diffusion) - diags(potential))
    assert_matches(expm_multiply(A, tt.asarray(u)), scipy.linalg.expm(A.toarray()) @ u, 1e-8)


@pytest.mark.parametrize("n", [2**20, 2**30, *HUGE_LENGTHS])
@pytest.mark.parametrize("t", [1e-3, 5])
def test_heat_on_fine_lines(n, t):
    odd = np.arange(1, 200, 2) * np.pi
    u = expm_multiply(t * laplacian(tt.Grid((0, 1), n, "dirichlet")), tt.ones(n))
    assert_formula(u, lambda i: np.sin(np.outer((i + 1) / (n + 1), odd)) @ (4 / odd * np.exp(-t * odd**2)))


@pytest.mark.parametrize("layout", ["serial", "interleaved"])
def test_heat_on_a_fine_plane(layout):
    grid = tt.Grid((-9, 9), (2**30, 2**30), ["neumann", "periodic"], layout=layout)
    x, y = grid.coords
    with tt.options(rtol=1e-10):
        u = expm_multiply(0.25 * laplacian(grid), np.exp(-(x**2) - y**2))
        assert np.linalg.norm(u - np.exp(-(x**2 + y**2) / 2) / 2) < 1e-9 * np.linalg.norm(u)


def test_a_potential_on_a_fine_line():
    n = 2**40
    grid = tt.Grid((-8, 8), n, "dirichlet")
    (x,), H = grid.coords, diags(grid.coords[0] ** 2 / 2) - laplacian(grid) / 2
    for tau in (2.0, 2j):
        psi = expm_multiply(-tau * H, (1 + x) * np.exp(-(x**2) / 2))
        assert_formula(psi, lambda i, tau=tau: (1 + x[i] * np.exp(-tau)) * np.exp(-(x[i] ** 2 + tau) / 2))


def test_heat_does_not_run_backwards():
    grid = tt.Grid((0, 1), 2**30, "dirichlet")
    with pytest.raises(tt.TooLargeError, match="steps"):
        expm_multiply(-0.1 * laplacian(grid), tt.ones(2**30))


def coherent(x, t):
    return np.exp(-((x - np.cos(t)) ** 2) / 2 - 1j * (x * np.sin(t) + t / 2 - np.sin(2 * t) / 4))


@pytest.mark.parametrize(
    ("n", "kind", "method"),
    [(2**40, "periodic", None), (2**30, "periodic", "hdaf"), (2**20, "dirichlet", None), (127, "dirichlet", "fourier")],
)
def test_split_step_has_second_order_and_keeps_the_norm(n, kind, method):
    grid = tt.Grid((-12, 12), n, kind)
    (x,), errors = grid.coords, []
    start = coherent(x, 0).compress()
    for steps in (5, 10):
        psi = split_step(grid, x**2 / 2, start, 1.0, steps=steps, method=method)
        assert np.linalg.norm(psi) == pytest.approx(np.linalg.norm(start), 1e-10)
        errors.append(np.linalg.norm(psi - coherent(x, 1.0)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.03)


def test_split_step_keeps_the_energy():
    grid = tt.Grid((-12, 12), 2**30)
    (x,) = grid.coords
    psi = split_step(grid, x**2 / 2, coherent(x, 0), 3.0, steps=100)
    slope = derivative(grid, method="fourier") @ psi
    assert (np.vdot(slope, slope) + np.vdot(psi, x**2 * psi)).real / 2 / np.vdot(psi, psi).real == pytest.approx(
        1, 2e-4
    )


@pytest.mark.parametrize("t", [0.3, -0.3j])
def test_split_step_against_numpy(t):
    grid = tt.Grid((0, 1), (12, 8))
    psi, potential = random_array((2, 12, 8), complex)
    k = 2 * np.pi * np.hypot(np.fft.fftfreq(12, 1 / 12)[:, None], np.fft.fftfreq(8, 1 / 8))
    expected, half = psi, np.exp(-1j * t / 6 * potential)
    for _ in range(3):
        expected = half * np.fft.ifft2(np.exp(-1j * t / 3 * k**2 / 80) * np.fft.fft2(half * expected))
    assert_matches(split_step(grid, potential, psi, t, steps=3, mass=40), expected)


def test_split_step_with_bad_arguments():
    grid = tt.Grid((0, 1), 64)
    for keywords, message in [({"steps": 0}, "steps"), ({"steps": 1, "method": "fd"}, "hdaf")]:
        with pytest.raises(ValueError, match=message):
            split_step(grid, 0, 1, 1.0, **keywords)
