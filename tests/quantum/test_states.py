from functools import reduce

import numpy as np
import pytest
from quantum.exact import MIXED, embedded
from support import assert_matches, random_array

import ttarray as tt
from ttarray import quantum as q
from ttarray.quantum import X, Z


def test_a_product_state_is_the_kronecker_product():
    vectors = [random_array(n, complex, seed) for seed, n in enumerate((2, 37, 4))]
    psi = q.product_state(vectors)
    assert_matches(psi, reduce(np.kron, vectors))
    assert [core.shape for core in psi.cores] == [(1, 2, 1), (1, 37, 1), (1, 4, 1)]
    assert_matches(q.product_state("1+-"), np.array([0, 0, 0, 0, 1, -1, 1, -1]) / 2)
    assert np.linalg.norm(q.product_state([[0.1, 0]] * 200)) == pytest.approx(1e-200, rel=1e-12, abs=0)


@pytest.mark.parametrize("dims", [(2,), (2, 2), (3, 3, 3), MIXED])
def test_ghz_and_w(dims):
    ghz, w = np.zeros(dims), np.zeros(dims)
    for level in range(min(dims)):
        ghz[(level,) * len(dims)] = min(dims) ** -0.5
    for index in np.eye(len(dims), dtype=int):
        w[tuple(index)] = len(dims) ** -0.5
    assert_matches(q.ghz_state(dims), ghz.ravel())
    assert_matches(q.w_state(dims), w.ravel())


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("sites", [3, 200])
def test_aklt_has_the_least_energy_on_every_bond(sites, periodic):
    exchange = sum(np.kron(S, S) for S in q.spin_matrices(1))
    H, bonds = q.Hamiltonian([3] * sites), sites - 1 + periodic
    for i in range(bonds):
        H.add(1, {(i, (i + 1) % sites): exchange + exchange @ exchange / 3})
    psi = q.aklt_state(sites, periodic=periodic)
    assert q.expectation(psi, H) == pytest.approx(-2 / 3 * bonds, rel=1e-12)
    assert q.site_expectations(psi, q.spin_matrices(1)[2]).sum() == pytest.approx(1 - periodic, abs=1e-10)
    assert periodic or max(H.to_operator().ranks) <= 10


def test_a_graph_state_has_its_stabilisers():
    sites = 60
    edges = [(i, (i + step) % sites) for i in range(sites) for step in (1, 2)]
    psi = q.graph_state(sites, edges)
    assert psi.dtype == float and max(psi.ranks) == 16
    for i in (0, 1, 30, 59):
        stabiliser = {i: X} | {(i + step) % sites: Z for step in (-2, -1, 1, 2)}
        assert q.expectation(psi, stabiliser) == pytest.approx(1, abs=1e-11)


def test_a_graph_state_of_mixed_sites():
    edges, expected = [(0, 1), (4, 1), (1, 2), (1, 4), (0, 3)], np.full(144, 1 / 12 + 0j)
    for i, j in edges:
        phases = np.exp(2j * np.pi / min(MIXED[i], MIXED[j]) * np.outer(range(MIXED[i]), range(MIXED[j])))
        expected = embedded(MIXED, {(i, j): np.diag(phases.ravel())}) @ expected
    assert_matches(q.graph_state(MIXED, edges), expected)


@pytest.mark.parametrize(
    "make", [q.ghz_state, q.w_state, q.aklt_state, q.graph_state, lambda n: q.random_state(n, 4, rng=0)]
)
def test_thousands_of_sites_have_norm_one(make):
    psi = make(2500)
    assert len(psi.cores) == 2500
    assert np.linalg.norm(psi) == pytest.approx(1, abs=1e-11)


def test_random_states_follow_their_seed():
    a, b, c = (q.random_state(MIXED, 3, rng=seed).to_numpy() for seed in (1, 1, 2))
    assert np.array_equal(a, b) and not np.allclose(a, c)
    assert (a.dtype, q.random_state(3, dtype=float, rng=0).dtype) == (complex, float)


@pytest.mark.parametrize("dims", [(2, 3, 4), (4, 4, 4), (3, 2), (37,), (37, 2), (5, 41), (6, 10)])
def test_as_state_gives_each_site_a_core(dims):
    dense = random_array(dims, complex)
    for source in (dense, tt.asarray(dense), tt.asarray(dense.ravel()), tt.asarray(dense, layout="interleaved")):
        psi = q.as_state(source, dims)
        assert tuple(core.shape[1] for core in psi.cores) == dims
        assert_matches(psi, dense.ravel())


@pytest.mark.parametrize("spin", [0.5, 1, 1.5, 4])
def test_spin_matrices(spin):
    Sx, Sy, Sz = q.spin_matrices(spin)
    np.testing.assert_allclose(Sx @ Sy - Sy @ Sx, 1j * Sz, atol=1e-14)
    np.testing.assert_allclose(Sx @ Sx + Sy @ Sy + Sz @ Sz, spin * (spin + 1) * np.eye(int(2 * spin + 1)), atol=1e-13)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: q.product_state([1, 0]), ValueError, "one 1-D vector for each site"),
        (lambda: q.product_state([]), ValueError, "at least one site"),
        (lambda: q.product_state("012"), ValueError, "not '2'"),
        (lambda: q.product_state([[np.nan, 1]]), ValueError, "finite"),
        (lambda: q.ghz_state([2, 1]), ValueError, "dimension of 2 or more"),
        (lambda: q.ghz_state(2.5), TypeError, "number of qubits"),
        (lambda: q.random_state(3, 0), ValueError, "rank"),
        (lambda: q.graph_state(3, [(1, 1)]), ValueError, "twice"),
        (lambda: q.graph_state(3, [(1, 3)]), IndexError, "site 3"),
        (lambda: q.graph_state(3, [0, 1]), ValueError, "pair of sites"),
        (lambda: q.as_state(np.ones(8), (2, 3)), ValueError, "8 amplitudes"),
        (lambda: q.spin_matrices(0.3), ValueError, "multiple of 1/2"),
    ],
)
def test_bad_states_are_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()
