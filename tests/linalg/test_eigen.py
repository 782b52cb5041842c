import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg as spla
from spins import X, Y, Z, ising, ising_energy, term
from support import LENGTHS, assert_formula, assert_matches, random_array

import ttarray as tt

la, ops = tt.linalg, tt.operators
METHODS = ["dmrg", "arnoldi", "power", "gradient"]


def with_spectrum(values, dtype, hermitian=True):
    n = len(values)
    basis = np.linalg.qr(random_array((n, n), dtype))[0]
    basis = basis if hermitian else basis + random_array((n, n), dtype, 1) / (4 * np.sqrt(n))
    matrix = basis * values @ np.linalg.inv(basis)
    return (matrix + matrix.conj().T) / 2 if hermitian else matrix


def spectrum(n):
    return np.concatenate([[-9, -6], np.linspace(-1.1, 2, n - 4), [5, 10]])


def check(matrix, found, expected, metric=None, orthonormal=True):
    (w, V), metric = found, np.eye(len(matrix)) if metric is None else metric
    assert isinstance(V[..., 0], tt.TTArray)
    np.testing.assert_allclose(w, expected, atol=1e-8)
    V = V.compress().to_numpy()
    np.testing.assert_allclose(matrix @ V, metric @ V * w, atol=1e-6)
    gram = V.conj().T @ metric @ V
    np.testing.assert_allclose(gram if orthonormal else np.diag(np.diag(gram)), np.eye(len(w)), atol=1e-7)


@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("method", METHODS)
def test_against_dense(method, dtype, n):
    matrix = with_spectrum(spectrum(n), dtype)
    for k, which, expected in ((1, "SA", [-9]), (2, "LA", [5, 10]), (2, "LM", [-9, 10])):
        check(matrix, la.eigsh(matrix, k, which=which, method=method), expected)
    check(matrix, la.eigsh(matrix, 1, sigma=4.9, method=method), [5])


@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.parametrize("method", ["dmrg", "arnoldi"])
def test_which_and_a_metric(method, n):
    values = spectrum(n)
    matrix, metric = with_spectrum(values, complex), np.diag(np.linspace(1, 2, n)) + 0.1
    check(matrix, la.eigsh(matrix, 3, which="BE", method=method), [-9, 5, 10])
    check(matrix, la.eigsh(matrix, 2, which="SM", method=method), np.sort(values[np.argsort(abs(values))[:2]]))
    general = scipy.linalg.eigvalsh(matrix, metric)
    check(matrix, la.eigsh(matrix, 2, metric, which="SA", method=method), general[:2], metric)
    check(matrix, la.eigsh(matrix, 1, metric, general[1] + 0.1, method=method), general[1:2], metric)
    positive = matrix + 20 * np.eye(n)  # the padding's zeros must not pass for eigenvalues
    assert_matches(la.eigsh(positive, 1, which="SA", method=method, return_eigenvectors=False), np.array([11.0]))


@pytest.mark.parametrize("n", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("method", ["dmrg", "arnoldi"])
def test_all_of_a_tiny_spectrum(method, n):
    values = np.arange(n) - 0.7
    matrix = with_spectrum(values, float)
    check(matrix, la.eigsh(matrix, n, method=method), values)
    if n > 2:
        check(matrix, la.eigsh(matrix, n - 1, method=method), np.sort(values[np.argsort(abs(values))[1:]]))


@pytest.mark.parametrize("method", ["dmrg", "arnoldi"])
def test_degenerate_levels(method):
    H = sum(term(4, {k: S / 2, (k + 1) % 4: S / 2}) for k in range(4) for S in (X, Y, Z)) + ops.eye(16)
    check(H.toarray(), la.eigsh(H, 4, which="SA", method=method), [-1, 0, 0, 0])
    check(np.eye(16), la.eigsh(ops.eye(16), 2, method=method), [1, 1])


@pytest.mark.parametrize("sites", [10, 40])
def test_a_poor_start(sites):
    neel = tt.from_cores([np.eye(2)[k % 2].reshape(1, 2, 1) for k in range(sites)])
    assert la.eigsh(ising(sites, 0), 1, which="SA", v0=neel)[0] == pytest.approx([1 - sites])


def test_long_range_terms():
    H = (
        -term(12, {0: X, 11: X})
        - term(12, {0: Z, 11: Z})
        - sum(term(12, {k: Z}) for k in range(1, 11))
        - 0.3 * term(12, {2: X, 9: X})
    )
    assert la.eigsh(H, 1, which="SA")[0] == pytest.approx([-10 - np.hypot(2, 0.3)], abs=1e-10)


def test_a_critical_chain():
    H = ising(100, 1)
    w, V = la.eigsh(H, 1, which="SA", tol=1e-13)
    assert abs(w[0] - ising_energy(100, 1)) < 1e-10
    assert H.bilinear(V[..., 0], V[..., 0]) == pytest.approx(w[0], rel=1e-12)


def test_excited_states_of_a_chain():
    gaps = 2 * np.linalg.svd(1.5 * np.eye(30) + np.eye(30, k=1), compute_uv=False)[::-1]
    w = la.eigsh(ising(30, 1.5), 3, which="SA", tol=1e-10, return_eigenvectors=False)
    assert w == pytest.approx(ising_energy(30, 1.5) + np.array([0, *gaps[:2]]), rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_huge_operator(method):
    n = 2**40
    v = np.exp(tt.arange(n) / n)
    w, V = la.eigsh(ops.eye(n) + 4 * ops.projector(v), 1, which="LA", v0=tt.ones(n), method=method)
    assert w == pytest.approx([5], rel=1e-11)
    assert_formula(V[..., 0] / V[0, 0], lambda i: np.exp(i / n), 1e-7)


@pytest.mark.parametrize("n", LENGTHS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_eigs(dtype, n):
    values = spectrum(n) + (1j * np.cos(np.arange(n)) if dtype is complex else 0)
    matrix = with_spectrum(values, dtype, hermitian=False)
    for keywords, expected in (
        ({}, [-1, 0]),
        ({"method": "power"}, [-1, 0]),
        ({"which": "SR"}, [0, 1]),
        ({"sigma": 7.4 + 0.01j}, [-2, -1]),
    ):
        w, V = la.eigs(matrix, 2, **keywords)
        check(matrix, (w, V), w, orthonormal=False)
        np.testing.assert_allclose(np.sort(w), np.sort(values[expected]), atol=1e-8)


def test_a_real_operator_with_complex_eigenvalues():
    assert la.eigs(ops.shift(12, periodic=True), 1, which="LI", return_eigenvectors=False) == pytest.approx([1j])


def test_a_linear_operator():
    matrix = with_spectrum(spectrum(12), float)
    A = tt.asoperator(matrix)
    check(matrix, la.eigsh(spla.LinearOperator((12, 12), lambda v: A @ v, dtype=float), 2, which="SA"), [-9, -6])
    check(matrix, la.eigsh(spla.aslinearoperator(matrix), 1, sigma=4.5), [5])


def test_failures_are_reported():
    H = ising(20, 1)
    with pytest.warns(tt.AccuracyWarning, match="max_rank=2"):
        la.eigsh(H, 1, which="SA", max_rank=2)
    for method in METHODS:
        with pytest.warns(tt.AccuracyWarning, match="maxiter"):
            la.eigsh(ising(8, 1), 1, which="SA", maxiter=1, method=method)
    for A in (ops.shift(16), spla.aslinearoperator(np.eye(16, k=1)), 1j * ops.eye(2**40)):
        with pytest.raises(ValueError, match=r"Hermitian.*eigs"):
            la.eigsh(A, 1)
    for keywords in (
        {"k": 0},
        {"k": 17},
        {"which": "LR"},
        {"v0": tt.zeros(16)},
        {"v0": tt.ones(3)},
        {"method": "qr"},
        {"M": ops.eye(3)},
        {"tol": -1},
    ):
        with pytest.raises(ValueError, match=next(iter(keywords))):
            la.eigsh(ops.eye(16), **keywords)
    for method in ("dmrg", "arnoldi"):
        with pytest.raises(np.linalg.LinAlgError, match="positive definite"):
            la.eigsh(ops.eye(16), 1, -ops.eye(16), method=method)


@pytest.mark.parametrize("offset", [0, 1])
def test_levels_that_are_close_against_the_operators_scale(offset):
    n = 2**14
    w = la.eigsh(ops.diags([-1, 2 + offset, -1], [-1, 0, 1], (n, n)), 3, which="SA", return_eigenvectors=False)
    assert w - offset == pytest.approx(4 * np.sin(np.pi / 2 * np.arange(1, 4) / (n + 1)) ** 2, abs=1e-13)


def test_shift_invert_uses_the_closed_form():
    n = 2**40
    w = la.eigsh(-tt.calculus.laplacian(tt.Grid((0, 1), n, "dirichlet")), 2, sigma=0, return_eigenvectors=False)
    assert w == pytest.approx([np.pi**2, 4 * np.pi**2], rel=1e-10)


def test_narrow_states_are_found():
    n = 2**40
    well = tt.zeros(n)
    well[n // 3] = -3
    assert la.eigsh(ops.diags([-1, well, -1], [-1, 0, 1], (n, n)), 1, which="SA")[0] == pytest.approx([-(13**0.5)])
    assert la.eigsh(ops.diags(np.sin(7 * tt.arange(n) / n)), 1, which="LA")[0] == pytest.approx([1], abs=1e-11)


def test_interior_eigenvalues():
    exact = 2 - 2 * np.cos(np.pi * np.arange(1, 513) / 513)
    w = la.eigsh(ops.diags([-1, 2, -1], [-1, 0, 1], (512, 512)), 3, sigma=1.003, return_eigenvectors=False)
    assert w == pytest.approx(np.sort(exact[np.argsort(abs(exact - 1.003))[:3]]), rel=1e-10)
