import numpy as np
import pytest
import scipy.linalg
from quantum.exact import MIXED, hermitian, quenched_field
from scipy.sparse.linalg import expm_multiply
from spins import ising_energy
from support import assert_matches, random_array

import ttarray as tt
from ttarray import quantum as q
from ttarray.quantum import X, Z


def disordered(dims):
    H = q.Hamiltonian(dims)
    H.add(0.3, {})
    H.add_sites(1, [hermitian(n, k) for k, n in enumerate(dims)])
    for i in range(len(dims) - 1):
        H.add(0.5, {(i, i + 1): hermitian(dims[i] * dims[i + 1], 10 + i)})
    return H


def evolved(H, psi, t):
    return scipy.linalg.expm(-1j * t * H.to_operator().toarray()) @ np.asarray(psi)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("t", [0.5, -0.5j, -0.3 - 0.3j])
def test_the_error_falls_with_the_order_and_is_reported(t, order):
    H, psi = disordered(MIXED), 3 * q.random_state(MIXED, 2, rng=0)
    results = [q.tebd(H, psi, t, steps=steps, order=order) for steps in (1, 16, 32)]
    errors = [np.linalg.norm(result.to_numpy() - evolved(H, psi, t)) for result in results]
    assert np.log2(errors[1] / errors[2]) == pytest.approx(order, abs=0.15)
    assert all(error <= result.error <= 30 * error for error, result in zip(errors, results, strict=True))


@pytest.mark.parametrize("steps", [1, 2, 3, 4])
@pytest.mark.parametrize("dims", [(3,), (2, 3)])
def test_one_or_two_sites_have_no_trotter_error(dims, steps):
    H, psi = disordered(dims), random_array(np.prod(dims))
    for t in (2.0, -1j):
        assert_matches(q.tebd(H, psi, t, steps=steps), evolved(H, psi, t), 1e-13)


def test_a_real_state_turns_complex():
    H = q.Hamiltonian(1)
    H.add(1, {0: X})
    assert_matches(q.tebd(H, tt.asarray([1.0, 0.0]), 0.7, steps=1), np.array([np.cos(0.7), -1j * np.sin(0.7)]))


def test_a_quench_on_100_sites_follows_free_fermions():
    times = np.linspace(0, 1, 3)
    states = q.tebd(q.ising(100, field=0.8), q.product_state("+" * 100), times, steps=4, order=4, rtol=1e-5)
    for t, psi in zip(times, states, strict=True):
        np.testing.assert_allclose(q.site_expectations(psi, X), quenched_field(100, 0.8, t), atol=1e-6)
        assert np.linalg.norm(psi) == pytest.approx(1, abs=1e-11)


def test_imaginary_time_finds_the_ground_state_and_stays_real():
    H = q.ising(40, field=2.0)
    psi = q.tebd(H, q.product_state("+" * 40), -5j, steps=25, order=4, normalize=True, rtol=1e-4)
    assert psi.dtype == float and np.linalg.norm(psi) == pytest.approx(1)
    assert q.expectation(psi, H) == pytest.approx(ising_energy(40, 2.0), rel=1e-8)


def test_a_norm_beyond_a_float_does_no_harm():
    psi = q.tebd(q.ising(1000, 0, longitudinal=500.0), q.product_state("+" * 1000), -4j, steps=2)
    np.testing.assert_allclose(q.site_expectations(psi, Z), 1)


def test_a_list_of_times():
    H, psi, times = q.heisenberg(6, field=0.3), np.fft.fft(q.w_state(6)), [0, *np.linspace(0.1, 1, 19), 1, 0.6]
    states = q.tebd(H, psi, times, steps=2, order=4)
    for t, state in zip(times, states, strict=True):
        assert np.linalg.norm(state.to_numpy() - evolved(H, psi, t)) <= state.error < 1e-4
    assert q.tebd(H, psi, [], steps=1) == []


def test_terms_need_not_be_hermitian():
    H, psi = disordered(MIXED), tt.asarray(random_array(144))
    H.add(-0.5j, {1: np.diag([0, 1, 2])})
    assert_matches(q.tebd(H, psi, 0.3, steps=30, order=4), evolved(H, psi, 0.3), 1e-8)


def test_truncation_keeps_within_its_tolerance_or_warns():
    H, psi = q.heisenberg(14), q.product_state("01" * 7)
    fine, rough = (q.tebd(H, psi, 1, steps=10, rtol=rtol) for rtol in (1e-12, 1e-3))
    assert np.linalg.norm(fine - rough) <= 1e-3 and max(rough.ranks) < max(fine.ranks) / 2
    with pytest.warns(tt.AccuracyWarning, match="max_rank=3"):
        capped = q.tebd(H, psi, 1, steps=10, max_rank=3)
    assert max(capped.ranks) == 3 and 1e-3 < np.linalg.norm(fine - capped) <= capped.error
    assert np.linalg.norm(capped) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("t", "steps"), [(100, 2), (8 * np.pi, 2), (30, 60), (-10j, 2)])
def test_steps_that_are_far_too_long_warn(t, steps):
    with pytest.warns(tt.AccuracyWarning, match="raise steps or order"):
        q.tebd(q.heisenberg(6, 2), q.product_state("010011"), t, steps=steps)


def test_a_long_imaginary_time_does_not_warn():
    H = q.ising(10, field=1.5)
    psi = q.tebd(H, q.product_state("+" * 10), -40j, steps=400, normalize=True)
    assert q.expectation(psi, H) == pytest.approx(ising_energy(10, 1.5), rel=1e-4)


def test_the_papers_evolution_example():
    H, psi = q.ising(10, 1 / 4, 1 / 2), q.product_state("+" * 10)
    result = q.tebd(H, psi, 1.0, steps=50, order=4)
    assert_matches(result, expm_multiply(-1j * H.to_operator().toarray(), psi.to_numpy()), 1e-10)


def test_zero_stays_zero():
    assert np.linalg.norm(q.tebd(q.ising(4, field=1), tt.zeros(16), 1, steps=2)) == 0


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"H": q.qubo(np.eye(4, k=2))}, ValueError, "spans sites . to [23]"),
        ({"H": q.ising(4).to_operator()}, TypeError, "expm_multiply"),
        ({"psi": q.ghz_state(5)}, ValueError, "32 amplitudes"),
        ({"order": 1}, ValueError, "2, 3 or 4"),
        ({"steps": 0}, ValueError, "steps"),
        ({"t": np.nan}, ValueError, "finite"),
        ({"t": -1e4j, "psi": q.product_state("0101")}, ValueError, "more steps"),
    ],
)
def test_bad_evolutions_are_refused(changes, error, words):
    with pytest.raises(error, match=words):
        q.tebd(**{"H": q.ising(4), "psi": q.ghz_state(4), "t": 1, "steps": 1} | changes)
