"""Runs that cannot succeed say so early, and runs that only look dangerous go on."""

import numpy as np
import pytest
import scipy.linalg
from spins import ising

import ttarray as tt
from ttarray.integrate import solve_ivp


def diffusion(sites):
    grid = tt.Grid((0, 1), 2**sites)
    return tt.calculus.laplacian(grid), np.exp(np.sin(2 * np.pi * grid.coords[0])).compress(), grid.spacing[0]


def assert_fails(result, cause):
    assert not result.success and result.status == -1 and cause in result.message, result.message


@pytest.mark.parametrize("courant", [1.2, 10, 1e9])
@pytest.mark.parametrize("method", ["Euler", "Heun", "RK4", "RK45"])
@pytest.mark.parametrize("sites", [10, 30])
def test_an_unstable_step_fails_early(sites, method, courant):
    laplacian, u, dx = diffusion(sites)
    result = solve_ivp(laplacian, (0, 10**7 * courant * dx**2), u, method, steps=10**7)
    assert_fails(result, "unstable")
    assert result.steps < 300 and result.t.tolist() == [0]


@pytest.mark.parametrize(("sites", "courant"), [(8, 1), (18, 1e5)])
def test_an_unstable_step_of_a_nonlinear_function(sites, courant):
    laplacian, u, dx = diffusion(sites)
    result = solve_ivp(lambda t, u: laplacian @ u - u**2, (0, 10**6 * courant * dx**2), u, "RK4", steps=10**6)
    assert_fails(result, "unstable")
    assert result.steps < 30


def test_what_a_failed_run_keeps_is_still_good():
    laplacian, u, dx = diffusion(8)
    times = np.linspace(0, 400 * 0.75 * dx**2, 81)
    result = solve_ivp(laplacian, (0, times[-1]), u, "RK4", times, steps=400)
    assert_fails(result, "unstable")
    exact = scipy.linalg.expm(result.t[-1] * laplacian.toarray()) @ u.to_numpy()
    assert 1 < len(result.t) < 81 and np.abs(result.y[:, -1].to_numpy() - exact).max() < 1e-2


@pytest.mark.parametrize("steps", [1, 3, 20, 90])
def test_a_short_unstable_run_is_no_success(steps):
    laplacian, u, _ = diffusion(8)
    assert_fails(solve_ivp(laplacian, (0, 1e-3), u, "RK4", steps=steps), "unstable")


def test_euler_slowly_blows_up_an_oscillation():
    laplacian, u, dx = diffusion(8)
    assert_fails(solve_ivp(1j * laplacian, (0, 10**4 * 0.1 * dx**2), u, "Euler", steps=10**4), "unstable")


def test_tdvp_on_a_stiff_equation():
    laplacian, u, _ = diffusion(8)
    for steps in (1, 5, 20):
        assert_fails(solve_ivp(laplacian, (0, 1e-3), u, "TDVP", steps=steps), "unstable")
    exact = scipy.linalg.expm(1e-3 * laplacian.toarray()) @ u.to_numpy()
    for steps in (24, None):
        assert np.abs(solve_ivp(laplacian, (0, 1e-3), u, "TDVP", steps=steps).y[:, -1] - exact).max() < 1e-5
    assert_fails(solve_ivp(1j * laplacian, (0, 1e3), u, "TDVP", steps=3), "too stiff")
    assert_fails(solve_ivp(-ising(20, 1.0), (0, 90), tt.ones(2**20), "TDVP", steps=3, normalize=True), "half steps")


def test_adaptive_steps_give_up_on_a_stiff_equation():
    laplacian, u, _ = diffusion(30)
    result = solve_ivp(laplacian, (0, 1), u)
    assert_fails(result, "'Radau'")
    assert result.steps < 300


def test_a_solution_that_blows_up():
    result = solve_ivp(lambda t, u: u**2, (0, 2), tt.ones(8), rtol=1e-4)
    assert not result.success and result.t[-1] == pytest.approx(1, abs=1e-3)


def test_a_function_that_is_not_finite():
    with np.errstate(all="ignore"):
        assert_fails(solve_ivp(lambda t, u: np.log(u), (0, 1), -np.ones(4), "RK4", steps=2), "nan")
        assert_fails(solve_ivp(lambda t, u: np.log(u), (0, 1), -np.ones(4)), "nan")


@pytest.mark.parametrize("method", ["RK4", "Krylov", "TDVP"])
def test_overflow_names_the_remedy(method):
    assert_fails(
        solve_ivp(np.eye(4), (0, 1000), np.ones(4), method, steps=2000 if method == "RK4" else 20), "normalize"
    )


@pytest.mark.parametrize("method", ["Euler", "Heun", "RK4"])
def test_true_growth_is_no_instability(method):
    assert solve_ivp(np.diag([50.0, 1]), (0, 2), [1e-9, 1], method, steps=150).success
    assert solve_ivp(lambda t, u: u**2 * (1 - u), (0, 200), [0.01, 0.01], method, steps=200).success  # it ignites
    assert solve_ivp(lambda t, u: 1e6 * (t > 0.5) - u, (0, 1), [1, 2], method, steps=20).success


@pytest.mark.parametrize("start", [(1, 0), (0, 1), (1, 300)])
@pytest.mark.parametrize("steps", [16, 37, 200])
def test_a_wave_with_unequal_scales_is_no_instability(start, steps):
    A = np.array([[0, 1], [-1e6, 0]])
    assert solve_ivp(A, (0, 4e-3 * np.pi), start, "RK4", steps=steps, callback=lambda t, u: None).success


def test_rough_data_at_the_edge_of_stability():
    laplacian, _, dx = diffusion(10)
    spike = tt.zeros(2**10)
    spike[333] = 1
    assert solve_ivp(laplacian, (0, 200 * 0.69 * dx**2), spike, "RK4", steps=200).success
