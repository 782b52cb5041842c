import math

import numpy as np
import pytest
import scipy.stats
from quantum.exact import MIXED, embedded, hermitian
from support import random_array

import ttarray as tt
from ttarray import quantum as q
from ttarray.quantum import X, Y, Z

QUBITS = (2,) * 6


def eigenvector():
    H = q.Hamiltonian(MIXED)
    H.add_pairs(random_array((5, 5)), [hermitian(n, n) for n in MIXED])
    return tt.linalg.eigsh(H.to_operator(), 2, which="SA")[1][..., 0]


#: States from anywhere, and their sites.
STATES = {
    "mixed": (lambda: q.random_state(MIXED, 5, rng=0), MIXED),
    "real": (lambda: q.random_state(QUBITS, 3, dtype=float, rng=0), QUBITS),
    "dense": (lambda: tt.asarray(random_array(64, complex)), QUBITS),
    "ndarray": (lambda: random_array(64, complex), QUBITS),
    "qutrits": (lambda: tt.asarray(random_array(81)), (3,) * 4),
    "integers": (lambda: tt.arange(64), QUBITS),
    "single precision": (lambda: tt.arange(64, dtype=np.float32), QUBITS),
    "sum": (lambda: 1e-120 * (q.ghz_state(MIXED) + 2j * q.w_state(MIXED) + q.ghz_state(MIXED)), MIXED),
    "sum with dense": (lambda: q.ghz_state(MIXED) + random_array(144), MIXED),
    "fft": (lambda: np.fft.fft(q.random_state(6, 2, rng=1)), QUBITS),
    "reversed": (lambda: q.random_state(MIXED, 2, rng=1)[::-1], MIXED),
    "flattened": (lambda: tt.asarray(random_array((8, 8)), layout="interleaved").ravel(), QUBITS),
    "eigenvector": (eigenvector, MIXED),
    "one site": (lambda: q.product_state([[1, 2j, 3]]), (3,)),
}


@pytest.fixture(params=STATES, scope="module")
def case(request):
    make, dims = STATES[request.param]
    before = np.asarray(psi := make()).astype(complex)
    yield psi, before / np.linalg.norm(before), dims
    np.testing.assert_allclose(np.asarray(psi), before, atol=1e-12 * np.abs(before).max())


def test_expectations(case):
    psi, dense, dims = case
    A, B = [hermitian(n, k) for k, n in enumerate(dims)], [random_array((n, n), complex, n) for n in dims]
    last = len(dims) - 1
    pair = {(last, 0): hermitian(dims[0] * dims[-1], 0)} if last else {0: B[0]}
    for factors in ({}, {0: A[0]}, {last: B[-1]}, {last: B[-1], last // 3: A[last // 3]}, dict(enumerate(A)), pair):
        matrix = embedded(dims, factors)
        for observable in (factors, matrix):
            value = q.expectation(psi, observable)
            assert value == pytest.approx(np.vdot(dense, matrix @ dense), abs=1e-11)
            assert isinstance(value, float) == np.allclose(matrix, matrix.conj().T)
    left, right = ([embedded(dims, {i: M[i]}) for i in range(len(dims))] for M in (A, B))
    np.testing.assert_allclose(q.site_expectations(psi, B), [np.vdot(dense, b @ dense) for b in right], atol=1e-11)
    for values, others in ((q.pair_expectations(psi, A), left), (q.pair_expectations(psi, A, B), right)):
        np.testing.assert_allclose(values, [[np.vdot(a @ dense, b @ dense) for b in others] for a in left], atol=1e-11)
    assert q.site_expectations(psi, A).dtype == q.pair_expectations(psi, A).dtype == float


def test_entanglement(case):
    psi, dense, dims = case
    for bond in range(len(dims) + 1):
        values = np.linalg.svd(dense.reshape(math.prod(dims[:bond]), -1), compute_uv=False)
        values = values[values > 1e-13]
        np.testing.assert_allclose(q.schmidt_values(psi, bond), values, atol=1e-11)
        assert q.entropy(psi, bond) == pytest.approx(scipy.stats.entropy(values**2), abs=1e-10)
        assert q.entropy(psi, bond, alpha=1 + 1e-13) == pytest.approx(q.entropy(psi)[bond], abs=1e-10)
        assert q.entropy(psi, bond, alpha=np.inf) == pytest.approx(-2 * np.log(values[0]), abs=1e-10)
        for alpha in (0, 0.5, 0.95, 2):
            expected = np.log2(np.sum(values ** (2 * alpha))) / (1 - alpha)
            assert q.entropy(psi, bond, alpha=alpha, base=2) == pytest.approx(expected, abs=1e-9)


def test_density_matrices(case):
    psi, dense, dims = case
    for sites in ([0], [-1], [1, 2], [3, 0], [2, -1, 0], list(range(len(dims)))) if len(dims) > 1 else ([0],):
        rows = np.moveaxis(dense.reshape(dims), sites, range(len(sites))).reshape(np.prod(np.take(dims, sites)), -1)
        np.testing.assert_allclose(q.density_matrix(psi, sites), rows @ rows.conj().T, atol=1e-11)


def test_samples_follow_the_born_rule(case):
    psi, dense, dims = case
    shots = q.sample(psi, 50_000, rng=0)
    counts, expected = np.bincount(np.ravel_multi_index(shots.T, dims), minlength=dense.size), 50_000 * abs(dense) ** 2
    assert np.all(np.abs(counts - expected) <= 5 * np.sqrt(expected) + 2 * (expected > 1e-9))
    assert np.array_equal(shots, q.sample(psi, 50_000, rng=np.random.default_rng(0)))
    assert q.sample(psi, 0).shape == (0, len(dims))


def test_a_thousand_sites_whose_norm_is_beyond_a_float():
    psi = q.product_state([[30.0, 40.0]] * 1000)
    np.testing.assert_allclose(q.site_expectations(psi, X), 0.96)
    assert q.expectation(psi, q.ising(1000, field=1.0)) == pytest.approx(-999 * 0.28**2 - 960, rel=1e-12)
    assert q.expectation(psi, {0: Z, 999: Z}) == pytest.approx(0.28**2)
    assert q.sample(psi, 1100, rng=0).mean() == pytest.approx(0.64, abs=2e-3)
    assert q.entropy(psi).max() == 0


def test_a_thousand_entangled_sites():
    n, psi = 1000, q.w_state(1000)
    np.testing.assert_allclose(q.pair_expectations(psi, Y), 2 / n + (1 - 2 / n) * np.eye(n), atol=1e-12)
    shares = np.arange(n + 1) / n
    np.testing.assert_allclose(q.entropy(psi), scipy.stats.entropy([shares, 1 - shares]), atol=1e-12)
    expected = np.array([[n - 2, 0, 0, 0], [0, 1, 1, 0], [0, 1, 1, 0], [0, 0, 0, 0]]) / n
    np.testing.assert_allclose(q.density_matrix(psi, (990, 3)), expected, atol=1e-12)
    assert q.expectation(psi + q.ghz_state(n), {0: Z, 500: Z}) == pytest.approx(1 - 2 / n)


def test_operators_of_any_kind_are_observables():
    psi = q.random_state(MIXED, 3, rng=0)
    dense = psi.to_numpy()
    for A in (tt.operators.shift(144), tt.operators.dft(144), tt.operators.kron(hermitian(9, 0), hermitian(16, 1))):
        assert q.expectation(psi, A) == pytest.approx(np.vdot(dense, A @ dense), abs=1e-10)


def test_a_state_that_is_changed_is_measured_anew():
    psi = q.product_state("00")
    assert q.expectation(psi, {1: Z}) == pytest.approx(1)
    psi[1] = 1
    assert q.expectation(psi, {1: X}) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda psi: q.expectation(psi, {40: Z}), IndexError, "site 40 is out of range"),
        (lambda psi: q.expectation(psi, {0: np.eye(3)}), ValueError, "site 0 has dimension 2"),
        (lambda psi: q.expectation(psi, q.ising(5)), ValueError, r"2\*\*40 amplitudes"),
        (lambda psi: q.expectation(psi, Z), ValueError, "amplitudes"),
        (lambda psi: q.expectation(0 * psi, {0: Z}), ValueError, "zero"),
        (lambda psi: q.expectation(psi - psi, q.ising(40)), ValueError, "zero"),
        (lambda psi: q.expectation(psi, [Z, Z]), TypeError, r"not an array of shape \(2, 2, 2\)"),
        (lambda psi: q.expectation("01", {0: Z}), TypeError, "product_state"),
        (lambda psi: q.entropy(psi, base=np.inf), ValueError, "base"),
        (lambda psi: q.sample(0 * psi), ValueError, "zero"),
        (lambda psi: q.sample(psi, 2.5), ValueError, "shots"),
        (lambda psi: q.entropy(psi, 41), IndexError, "0 to 40"),
        (lambda psi: q.entropy(psi, -1), IndexError, "0 to 40"),
        (lambda psi: q.entropy(psi, 1, alpha=-1), ValueError, "alpha"),
        (lambda psi: q.entropy(psi.reshape(4, -1), 1), ValueError, "1-D"),
        (lambda psi: q.entropy(tt.ones(37), 1), ValueError, "as_state"),
        (lambda psi: q.density_matrix(psi, range(20)), tt.TooLargeError, "fewer sites"),
        (lambda psi: q.density_matrix(psi, [1, 1]), ValueError, "twice"),
    ],
)
def test_bad_measurements_are_refused(call, error, words):
    with pytest.raises(error, match=words):
        call(q.ghz_state(40))
