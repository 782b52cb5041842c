"""Changing the import is enough: the rest of scipy.sparse.linalg, small against SciPy and huge against closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg as spla
from support import assert_formula, assert_matches, random_array

import ttarray as tt

la, ops, N = tt.linalg, tt.operators, 2**40


def definite(n, dtype=float, seed=0):
    noise = random_array((n, n), dtype, seed=seed) / np.sqrt(n) / 4
    return 2 * np.eye(n) + noise + noise.conj().T


def stencil(u):
    return 4 * u - np.roll(u, 1, 0) - np.roll(u, -1, 0)


def wave():
    return np.cos(2 * np.pi * tt.arange(N) / N)


def test_scipys_names_are_all_there():
    apart = {"SuperLU", "LaplacianNd", "use_solver", "is_sptriangular", "spbandwidth", "funm_multiply_krylov"}
    modules = {"dsolve", "eigen", "interface", "isolve", "matfuncs"}
    assert set(spla.__all__) - apart - modules <= set(la.__all__)
    assert la.ArpackNoConvergence is spla.ArpackNoConvergence


class Shifted(spla.LinearOperator):
    def __init__(self, A):
        super().__init__(float, A.shape)
        self.A = A

    def _matvec(self, x):
        return self.A @ x + x


class ByBlocks(spla.LinearOperator):
    def _matmat(self, X):
        return stencil(X)

    def _adjoint(self):
        return self


@pytest.mark.parametrize(
    "make",
    [
        lambda: Shifted(ops.eye(N)),
        lambda: ByBlocks(float, (N, N)),
        lambda: SimpleNamespace(shape=(N, N), matvec=stencil),
        lambda: la.LinearOperator((N, N), stencil),
        lambda: la.aslinearoperator(SimpleNamespace(shape=(N, N), matvec=stencil, dtype=float)) * 2 - 2 * ops.eye(N),
    ],
)
def test_an_operator_is_what_its_functions_say(make):
    x, info = la.cg(make(), wave(), rtol=1e-10)
    assert info == 0
    assert_formula(x, lambda i: np.cos(2 * np.pi * i / N) / 2, 1e-9)


def test_an_adjoint_comes_from_any_method_that_gives_it():
    assert_formula(la.lsqr(ByBlocks(float, (N, N)), wave())[0], lambda i: np.cos(2 * np.pi * i / N) / 2, 1e-5)
    with pytest.raises(NotImplementedError, match="rmatvec"):
        la.lsqr(Shifted(ops.eye(N)), wave())


def test_our_linear_operator_takes_dense_vectors_too():
    matrix, v = random_array((6, 4), complex), random_array(6)
    A = la.LinearOperator((6, 4), lambda x: matrix @ x, lambda x: matrix.conj().T @ x)
    assert isinstance(A, spla.LinearOperator) and isinstance(ops.eye(3), la.LinearOperator) and A.dtype == complex
    assert_matches((A.H @ v, A.T @ tt.asarray(v)), (matrix.conj().T @ v, matrix.T @ v))
    with pytest.raises(ValueError, match="dimension mismatch"):
        A @ tt.ones(5)


@pytest.mark.parametrize("dtype", [float, complex])
def test_functions_of_an_operator(dtype):
    matrix, block = definite(12, dtype) + np.eye(12, k=3), random_array((12, 2))
    for A in (tt.asoperator(matrix), scipy.sparse.csr_array(matrix)):
        for ours, theirs in [
            (la.inv(A), np.linalg.inv(matrix)),
            (la.expm(A), scipy.linalg.expm(matrix)),
            (la.matrix_power(A, 3), matrix @ matrix @ matrix),
            (la.matrix_power(A, -2), np.linalg.matrix_power(matrix, -2)),
        ]:
            found = ours @ tt.asarray(block), ours.H @ block, ours.compress().toarray()
            assert_matches(found, (theirs @ block, theirs.conj().T @ block, theirs), 1e-9)
        assert_matches(la.factorized(A)(tt.asarray(block)), np.linalg.solve(matrix, block), 1e-9)
        assert_matches(la.spsolve_triangular(A, block), np.linalg.solve(np.tril(matrix), block), 1e-9)
        assert la.onenormest(A) == pytest.approx(np.linalg.norm(matrix, 1))


def test_huge_functions_of_an_operator():
    A = 4 * ops.eye(N) - ops.shift(N, periodic=True) - ops.shift(N, periodic=True).T
    for B, factor in [(la.inv(A), 0.5), (la.expm(-A), np.exp(-2)), (la.matrix_power(A, 3), 8)]:
        assert_formula(B @ wave(), lambda i: factor * np.cos(2 * np.pi * i / N), 1e-9)  # noqa: B023


def test_arrays_keep_numpys_meaning():
    assert_matches(la.inv(definite(3)), np.linalg.inv(definite(3)))
    assert_matches(la.matrix_power(tt.asarray(definite(3)), n=2), definite(3) @ definite(3))


@pytest.mark.parametrize("name", ["splu", "spilu"])
def test_factorisations_say_what_to_use(name):
    with pytest.raises(NotImplementedError, match=r"use tt\.linalg"):
        getattr(la, name)(ops.eye(8))


def test_a_sparse_right_hand_side():
    b = scipy.sparse.csc_array(np.eye(12)[:, [2, 7]])
    assert_matches(la.spsolve(definite(12), b), np.linalg.inv(definite(12))[:, [2, 7]], 1e-9)
    assert_matches(la.cg(definite(12), b[:, [0]], rtol=1e-11)[0], np.linalg.inv(definite(12))[:, 2], 1e-9)


def test_minres_takes_an_indefinite_operator_and_a_shift():
    matrix, b = definite(16, complex), random_array(16)
    x, info = la.minres(matrix, tt.asarray(b), shift=2.05, rtol=1e-10)
    assert info == 0
    assert_matches(x, np.linalg.solve(matrix - 2.05 * np.eye(16), b), 1e-7)
    with pytest.raises(ValueError, match="Hermitian"):
        la.minres(ops.shift(16), tt.ones(16), check=True)


@pytest.mark.parametrize("shape", [(12, 5), (5, 12)])
@pytest.mark.parametrize("damp", [0, 0.7])
def test_lsmr_against_scipy(shape, damp):
    matrix, b = random_array(shape, complex), random_array(shape[0], complex)
    ours, theirs = (f(matrix, b, damp, 1e-11, 1e-11, maxiter=50) for f in (la.lsmr, spla.lsmr))
    assert_matches(ours[0], theirs[0], 1e-8)
    assert ours[1] == theirs[1] and (ours[3], ours[7]) == pytest.approx((theirs[3], theirs[7]), abs=1e-8)


@pytest.mark.parametrize("shape", [(16, 9), (9, 16)])
@pytest.mark.parametrize("which", ["LM", "SM"])
def test_svds_against_dense(shape, which):
    matrix = random_array(shape, complex)
    u, s, vh = (np.asarray(part) for part in la.svds(matrix, 3, which=which, rng=0))
    values = np.sort(scipy.linalg.svdvals(matrix))
    assert_matches(s, values[:3] if which == "SM" else values[-3:], 1e-9)
    assert_matches((matrix @ vh.conj().T, matrix.conj().T @ u), (u * s, vh.conj().T * s), 1e-6)


def test_svds_of_a_matrix_that_does_not_compress():
    matrix = random_array((100, 100))
    assert_matches(la.svds(matrix, 1, return_singular_vectors=False), scipy.linalg.svdvals(matrix)[:1], 1e-9)


def test_one_equation_may_have_a_number_for_its_side():
    assert_matches(la.lsmr(np.array([[1.0, 2.0]]), 3)[0], np.array([0.6, 1.2]))


@pytest.mark.parametrize("largest", [True, False])
def test_lobpcg_against_dense(largest):
    A, B, seen = definite(16, complex), definite(16, seed=1), []
    values, vectors = scipy.linalg.eigh(A, B)
    values, vectors = (values[::-1], vectors[:, ::-1]) if largest else (values, vectors)
    w, V = la.lobpcg(
        A,
        random_array((16, 2)),
        B,
        Y=vectors[:, :1],
        tol=1e-7,
        maxiter=200,
        largest=largest,
        callback=lambda w, V: seen.append(w),
    )
    assert_matches((w, seen[-1]), (values[1:3],) * 2, 1e-10)
    assert_matches(A @ V.to_numpy(), B @ V.to_numpy() * w, 1e-6)
    with pytest.warns(tt.AccuracyWarning, match="maxiter"):
        la.lobpcg(A, random_array((16, 2)), maxiter=1)


def test_huge_lobpcg():
    A = ops.diags(np.minimum(1 + tt.arange(N) // 2**37, 4))
    w, _ = la.lobpcg(A, tt.ones((N, 1)), largest=False, tol=1e-9)
    assert w == pytest.approx([1], rel=1e-9)


@pytest.mark.parametrize("mode", ["normal", "buckling", "cayley"])
@pytest.mark.parametrize("has_inverse", [False, True])
def test_eigsh_modes_against_scipy(mode, has_inverse):
    A, M, sigma = definite(12), definite(12, seed=1), 1.01
    inverse = {"OPinv": np.linalg.inv(A - sigma * M)} if has_inverse else {}
    ours, theirs = (f(A, 2, M, sigma, "LA", mode=mode, rng=1, **inverse)[0] for f in (la.eigsh, spla.eigsh))
    assert_matches(ours, theirs, 1e-8)


def test_given_inverses_are_used_and_checked():
    A, M = definite(12), definite(12, seed=1)
    assert_matches(la.eigs(A, 1, M, Minv=2 * np.linalg.inv(M))[0].real, 2 * scipy.linalg.eigvalsh(A, M)[-1:], 1e-8)
    for keywords in ({"Minv": M}, {"OPinv": M}, {"M": M, "Minv": M, "sigma": 1}, {"OPpart": "r"}):
        with pytest.raises(ValueError, match="needs"):
            la.eigs(A, 1, **keywords)
