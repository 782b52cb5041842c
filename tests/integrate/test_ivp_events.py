"""Events and dense output."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg

import ttarray as tt
from ttarray.integrate import solve_ivp

#: u[0] = cos t
TURN, START = np.kron([[0, 1], [-1.0, 0]], np.eye(2)), np.array([1.0, 0, 0, 0])
METHODS = ["Euler", "Heun", "RK4", "RK45", "CrankNicolson", "Radau", "Krylov", "TDVP"]


def event(function, **attributes):
    vars(function).update(attributes)
    return function


def exact(times):
    return np.transpose([scipy.linalg.expm(t * TURN) @ START for t in times])


@pytest.mark.parametrize("steps", [None, 6])
@pytest.mark.parametrize("method", METHODS)
def test_both_are_as_accurate_as_the_steps(method, steps):
    rtol = 1e-3 if steps is None and method in ("Euler", "Heun", "CrankNicolson") else 1e-8 if steps else 1e-6
    result = solve_ivp(TURN, (0, 1.5), START, method, None, True, lambda t, u: u[0] - 0.5, steps=steps, rtol=rtol)
    allowed, times = max(2 * np.linalg.norm(result.y[:, -1] - exact([1.5])[:, 0]), rtol), [1.4, 0, 0.123, 0.77]
    assert result.status == 0 and result.t_events[0] == pytest.approx([np.pi / 3], abs=allowed)
    assert result.y_events[0].shape == (1, 4) and result.y_events[0][0, 0] == pytest.approx(0.5, abs=rtol)
    assert np.abs(result.sol(times) - exact(times)).max() < allowed
    assert np.abs(result.sol(1.5) - result.y[:, -1]).max() < 1e-14


@pytest.mark.parametrize("t_eval", [None, np.arange(12.0)])
@pytest.mark.parametrize("steps", [None, 50])
@pytest.mark.parametrize("sign", [1, -1])
def test_events_agree_with_scipy(sign, steps, t_eval):
    events = [
        event(lambda t, u, level: u[0] - level, direction=-1),
        event(lambda t, u, level: u[0] + level, terminal=3),
        event(lambda t, u, level: u[2], direction=sign),
        event(lambda t, u, level: abs(t) - 8.38),  # in the last step, but after the end
        event(lambda t, u, level: abs(t) - 8.37),
    ]
    given = lambda t, u, level: TURN @ u, (0, 11 * sign), START, "RK45", None if t_eval is None else sign * t_eval
    ours = solve_ivp(TURN, *given[1:], events=events, args=(0.5,), steps=steps)
    theirs = scipy.integrate.solve_ivp(*given, events=events, args=(0.5,), rtol=1e-10, atol=1e-12)
    assert (ours.status, ours.success, ours.sol) == (1, True, None) and "termination event" in ours.message
    np.testing.assert_allclose(ours.t, theirs.t[[0, -1]] if t_eval is None else theirs.t, atol=1e-5)
    np.testing.assert_allclose(ours.y[:, -1].to_numpy(), theirs.y[:, -1], atol=1e-5)
    for k in range(len(events)):
        np.testing.assert_allclose(ours.t_events[k], theirs.t_events[k], atol=1e-5)
        np.testing.assert_allclose(ours.y_events[k].to_numpy(), theirs.y_events[k].reshape(-1, 4), atol=1e-5)


@pytest.mark.parametrize("method", ["Krylov", "TDVP"])
def test_exact_steps_do_not_leap_over_pairs_of_zeros(method):
    result = solve_ivp(TURN, (0, 1e4), START, method, events=event(lambda t, u: u[0] - 0.9, terminal=4))
    assert result.t_events[0] == pytest.approx(
        np.arccos(0.9) * np.array([1, -1, 1, -1]) + np.pi * np.array([0, 2, 2, 4])
    )


def test_a_long_span_is_not_refused_while_an_event_may_end_the_run():
    result = solve_ivp(TURN, (0, 1e7), START, events=event(lambda t, u: t - 60, terminal=True))
    assert result.status == 1 and result.steps > 200 and result.t[-1] == pytest.approx(60)


def test_a_zero_at_the_end_of_a_step_counts_once():
    assert solve_ivp(TURN, (0, 1), START, steps=4, events=lambda t, u: t - 0.5).t_events[0].tolist() == [0.5]


def test_a_terminal_zero_at_the_start():
    result = solve_ivp(TURN, (0, 1), START, dense_output=True, events=event(lambda t, u: t, terminal=True))
    assert (
        result.status == 1
        and result.t.tolist() == result.sol.ts.tolist() == [0]
        and result.sol(0)[0] == pytest.approx(1)
    )


def test_fixed_steps_keep_no_output_after_the_end():
    stop = event(lambda t, u: t - 0.35, terminal=True)
    result = solve_ivp(TURN, (0, 1), START, "RK4", [0.1, 0.3, 0.4, 0.5], True, stop, steps=4)
    assert result.t.tolist() == [0.1, 0.3] and result.sol.t_max == pytest.approx(0.35)


@pytest.mark.parametrize("method", ["Radau", "Krylov"])
def test_a_half_life_on_a_fine_grid(method):
    grid = tt.Grid((0, 1), 2**30, "dirichlet")
    sine, half = np.sin(np.pi * grid.coords[0]), event(lambda t, u: u[2**29] - 0.5, terminal=True)
    result = solve_ivp(tt.calculus.laplacian(grid), (0, 1), sine, method, dense_output=True, events=half)
    assert result.t[-1] == pytest.approx(np.log(2) / np.pi**2, rel=1e-6) and result.y_events[0].shape == (1, 2**30)
    for t in (1e-17, 0.05):
        assert np.linalg.norm(result.sol(t) - np.exp(-(np.pi**2) * t) * sine) < 1e-6 * 2**15


@pytest.mark.every_storage
def test_dense_output_backwards_on_two_axes_with_a_nonlinear_function():
    u = np.linspace(0.2, 0.8, 6).reshape(2, 3)
    result = solve_ivp(lambda t, u: u * (1 - u), (0, -1), u, dense_output=True)
    times = np.array([-0.3, -1, -0.01])
    np.testing.assert_allclose(result.sol(times).to_numpy(), 1 / (1 + (1 / u[..., None] - 1) * np.exp(-times)), 1e-5)
    assert result.sol(-0.5).shape == (2, 3) and result.sol([]).shape == (2, 3, 0) and result.t_events is None
    for t, message in [(0.1, "known only"), (np.nan, "known only"), ([[0]], "1-dimensional"), (1j, "real")]:
        with pytest.raises(ValueError, match=message):
            result.sol(t)


def test_an_unstable_run_keeps_no_spoilt_zeros():
    A, start = np.diag([-1.0, -300]), [1, 1e-6]
    result = solve_ivp(A, (0, 1), start, "Euler", None, True, lambda t, u: u[1], steps=100, rtol=1e-10)
    assert not result.success and result.sol.t_max < (result.steps - 0.5) / 100
    assert result.t_events[0].max() <= result.sol.t_max


@pytest.mark.parametrize(
    ("events", "kind", "message"),
    [
        (3, TypeError, "events must be"),
        (event(lambda t, u: t, terminal=-1), ValueError, "terminal"),
        (event(lambda t, u: t, terminal=1.5), ValueError, "terminal"),
        (event(lambda t, u: t, direction="up"), ValueError, "direction"),
        (lambda t, u: u, TypeError, "one real number"),
        (lambda t, u: 1j, TypeError, "one real number"),
        (lambda t, u: None, TypeError, "one real number"),
        (lambda t, u: np.nan, ValueError, "nan"),
    ],
)
def test_bad_events(events, kind, message):
    with pytest.raises(kind, match=message):
        solve_ivp(TURN, (0, 1), START, events=events)
