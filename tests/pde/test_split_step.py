import numpy as np
import pytest

import ttarray as tt
from ttarray.pde import split_step


def oscillator(n=2**10, kind="periodic"):
    grid = tt.Grid((-12, 12), n, kind)
    (x,) = grid.coords
    return grid, x**2 / 2, np.exp(-((x - 2) ** 2) / 2)


def gap(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.mark.parametrize("t", [0.75, -0.75j])
def test_the_callback_sees_each_state_and_changes_nothing(t):
    problem, seen = oscillator(), []

    def watch(time, psi):
        seen.append((time, psi.copy()))
        psi *= 0

    watched = split_step(*problem, t, steps=3, callback=watch)
    assert [time for time, _ in seen] == pytest.approx([t / 3, 2 * t / 3, t]) and type(seen[0][0]) is type(t)
    for steps, (time, psi) in enumerate(seen, 1):
        assert gap(psi, split_step(*problem, time, steps=steps)) < 1e-11
    assert gap(watched, seen[-1][1]) < 1e-14


def test_the_callback_may_end_the_run():
    def stop(time, psi):
        if time > 0.4:
            raise StopIteration

    problem = oscillator()
    assert gap(split_step(*problem, 1, steps=4, callback=stop), split_step(*problem, 0.5, steps=2)) < 1e-11
    with pytest.raises(TypeError, match="callback must be a function"):
        split_step(*problem, 1, steps=4, callback=3)


def test_rtol_and_max_rank_as_keywords_and_as_options():
    problem = oscillator(2**20)
    fine, rough = (split_step(*problem, 0.5, steps=4, rtol=rtol) for rtol in (None, 1e-5))
    assert 1e-8 < gap(rough, fine) <= rough.error / np.linalg.norm(fine) < 2e-4 and max(rough.ranks) < max(fine.ranks)
    with pytest.warns(tt.AccuracyWarning, match="max_rank=4") as warnings:
        capped = split_step(*problem, 0.5, steps=4, max_rank=4, rtol=1e-5)
    assert len(warnings) == 1 and max(capped.ranks) == 4 and np.linalg.norm(capped - fine) <= capped.error
    with tt.options(rtol=1e-5, max_rank=4), pytest.warns(tt.AccuracyWarning, match="max_rank=4"):
        same = split_step(*problem, 0.5, steps=4)
    assert gap(same, capped) < 1e-5
    assert gap(split_step(*problem, 0.5, steps=4, rtol=1e-5, max_rank=20), rough) < 1e-14


def test_the_functionals_do_not_chase_the_noise_of_a_loose_rtol():
    grid, potential, psi = oscillator(2**20 - 1, "dirichlet")
    psi = split_step(grid, potential, psi, 1.0, steps=20, rtol=1e-8)
    assert np.vdot(psi, grid.coords[0] * psi) / np.vdot(psi, psi) == pytest.approx(2 * np.cos(1), abs=1e-3)
