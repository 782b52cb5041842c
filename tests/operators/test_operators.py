import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sparse
import scipy.sparse.linalg as spla
from support import HUGE_LENGTHS, LENGTHS, assert_formula, assert_matches, random_array

import ttarray as tt

ops = tt.operators


def tridiagonal(n):
    return sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))


def examples(n):
    """Operators of every structure, each with its dense matrix."""
    a, c, wide, small = (
        random_array((n, n)),
        random_array((n, n), complex, 1),
        random_array((5, n), seed=2),
        random_array((3, 2)),
    )
    v, w, eye = random_array(n, complex, 3), random_array(n, seed=4), np.eye(n)
    A, C, W = map(tt.asoperator, (a, c, wide))
    scattered = sparse.random_array((n + 3, n), density=0.2, rng=0, dtype=complex)
    return {
        "dense": (A, a),
        "rectangular": (W, wide),
        "row": (tt.asoperator(wide[:1]), wide[:1]),
        "sparse": (tt.asoperator(scattered), scattered.toarray()),
        "train": (tt.asoperator(tt.asarray(c)), c),
        "function": (
            tt.TTOperator.from_function(lambda i, j: 1 / (1 + i + 2 * j), (7, n)),
            1 / (1 + np.arange(7)[:, None] + 2 * np.arange(n)),
        ),
        "eye": (ops.eye(n), eye),
        "offset eye": (ops.eye(n, 7, -2), np.eye(n, 7, -2)),
        "diagonal": (ops.diags(tt.asarray(v)), np.diag(v)),
        "2-D diagonal": (ops.diags(tt.asarray(wide)), np.diag(wide.ravel())),
        "bands": (
            ops.diags([1, v, w[2:]], [-1, 0, 2], (n, n)),
            np.eye(n, k=-1) + np.diag(v) + np.diag(w[2:], 2),
        ),
        "wide bands": (
            ops.diags([w, 3], [1, -1], (5, n)),
            sparse.diags_array([w[:5], np.full(4, 3.0)], offsets=[1, -1], shape=(5, n)).toarray(),
        ),
        "shift": (ops.shift(n, -3), np.eye(n, k=3)),
        "roll": (ops.shift(n, 5, periodic=True), np.roll(eye, 5, 0)),
        "toeplitz": (ops.toeplitz(v[:7], w), scipy.linalg.toeplitz(v[:7], w)),
        "hermitian toeplitz": (ops.toeplitz(v), scipy.linalg.toeplitz(v)),
        "circulant": (ops.circulant(v), scipy.linalg.circulant(v)),
        "kron": (ops.kron(small, W), np.kron(small, wide)),
        "kronsum": (ops.kronsum(C, small[:2]), sparse.kronsum(sparse.coo_array(c), small[:2]).toarray()),
        "dft": (ops.dft(n), scipy.linalg.dft(n)),
        "partial dft": (
            ops.dft((n, 3), axes=0, norm="ortho"),
            np.kron(scipy.linalg.dft(n, "sqrtn"), np.eye(3)),
        ),
        "projector": (ops.projector(v), np.outer(v, v.conj()) / np.vdot(v, v)),
        "mask": (ops.projector(w > 0), np.diag(w > 0) * 1.0),
        "sum": (
            2 * A - C / 3j + ops.eye(n) - tridiagonal(n),
            2 * a - c / 3j + eye - tridiagonal(n).toarray(),
        ),
        "wide sum": (W - ops.eye(5, n), wide - np.eye(5, n)),
        "product": (W @ C @ ops.dft(n) @ ops.diags(w), wide @ c @ scipy.linalg.dft(n) * w),
        "normal": (W.T @ W, wide.T @ wide),
        "power": (A**3 + A**0, a @ a @ a + eye),
        "flat and shaped": (
            ops.kron(small[:2], A) @ ops.shift(2 * n) + ops.eye(2 * n),
            np.kron(small[:2], a) @ np.eye(2 * n, k=-1) + np.eye(2 * n),
        ),
    }


@pytest.fixture(scope="module", params=LENGTHS)
def cases(request):
    return examples(request.param)


NAMES = [
    "dense",
    "rectangular",
    "row",
    "sparse",
    "train",
    "function",
    "eye",
    "offset eye",
    "diagonal",
    "2-D diagonal",
    "bands",
    "wide bands",
    "shift",
    "roll",
    "toeplitz",
    "hermitian toeplitz",
    "circulant",
    "kron",
    "kronsum",
    "dft",
    "partial dft",
    "projector",
    "mask",
    "sum",
    "wide sum",
    "product",
    "normal",
    "power",
    "flat and shaped",
]


@pytest.mark.parametrize("name", NAMES)
def test_against_the_dense_matrix(cases, name):
    assert set(cases) == set(NAMES)
    A, dense = cases[name]
    assert isinstance(A, spla.LinearOperator) and (A.shape, A.dtype) == (dense.shape, dense.dtype)
    for B, expected in ((A, dense), (A.T, dense.T), (A.H, dense.conj().T), (A.compress(), dense)):
        assert_matches(B.toarray(), expected)
    x, block, y = (
        random_array(A.shape[1]),
        random_array((A.shape[1], 3), complex),
        random_array(A.shape[0], complex),
    )
    for make in (np.array, tt.asarray):
        assert isinstance(A @ make(x), type(make(x)))
        assert_matches(A @ make(x), dense @ x)
        assert_matches(A @ make(x.reshape(A.in_shape)), (dense @ x).reshape(A.out_shape))
        assert_matches(A @ make(block), dense @ block)
        assert_matches(make(y) @ A, y @ dense)
        assert_matches(make(np.stack([y, y])) @ A, np.stack([y, y]) @ dense)
        assert_matches(A.rmatvec(make(y)), dense.conj().T @ y)
        assert_matches(A.bilinear(make(y), make(x)), np.vdot(y, dense @ x))
    atol = 1e-12 * np.abs(dense).max()
    assert_matches(
        (A.diagonal(), A.diagonal(1), A.trace()),
        (np.diagonal(dense), np.diagonal(dense, 1), np.trace(dense)),
        atol=atol,
    )
    assert tt.linalg.norm(A) == pytest.approx(np.linalg.norm(dense))


@pytest.mark.parametrize("order", "CF")
def test_round_trips(order):
    for dense in (tridiagonal(64).toarray(), random_array((64, 64))):
        A = tt.asoperator(np.array(dense, order=order))
        assert_matches(A.toarray(), dense, 1e-13)
        assert_matches(tt.TTOperator.from_cores(A.cores).toarray(), dense, 1e-13)
    assert max(tt.asoperator(tridiagonal(64).toarray()).ranks) == 3


def test_the_adjoint_conjugates():
    assert_matches(tt.asoperator([[0, 1j], [0, 0]]).H.toarray(), np.array([[0, 0], [-1j, 0]]))


def test_rank_one_stays_rank_one():
    A = tt.TTOperator.from_cores([np.array([[1.0, 2], [0, 1]]).reshape(1, 2, 2, 1)] * 60)
    y = A @ tt.ones(2**60)
    assert max(y.ranks) == 1 and y[0] == pytest.approx(3.0**60)


def test_a_million_rows_are_never_dense():
    n = 10**6 + 3
    matrix = tridiagonal(n) + sparse.diags_array(np.sin(np.arange(n) / n)) + sparse.eye_array(n, k=1000)
    tracemalloc.start()
    A = tt.asoperator(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**29 and max(A.ranks) < 16
    assert_matches(A @ random_array(n), matrix @ random_array(n))


@pytest.mark.parametrize("n", HUGE_LENGTHS)
def test_huge_operators(n):
    x = tt.arange(n) / n
    v, k = np.exp(x).compress(), 123456789
    assert_formula(ops.shift(n, k, periodic=True) @ v, lambda i: np.exp((i - k) % n / n))
    assert_formula(ops.diags([x[1:], 2], [-1, 0]) @ v, lambda i: 2 * np.exp(i / n) + i / n * np.exp((i - 1) / n))
    assert_formula(ops.toeplitz(np.exp(x), tt.zeros(n)) @ v, lambda i: (i + 1) * np.exp(i / n))
    assert_formula(
        ops.circulant(np.cos(2 * np.pi * x)) @ np.sin(2 * np.pi * x),
        lambda i: n / 2 * np.sin(2 * np.pi * i / n),
    )
    assert_formula(ops.projector(v) @ (3 * v), lambda i: 3 * np.exp(i / n))
    assert ops.shift(n).bilinear(v, v) == pytest.approx(
        np.exp(1 / n) * np.expm1(2 - 2 / n) / np.expm1(2 / n), rel=1e-11
    )


def test_a_huge_kronecker_sum_and_dft():
    n = 2**20
    wave = np.exp(2j * np.pi * (3 * tt.arange(n)[:, None] + 5 * tt.arange(n)) / n)
    A = ops.kronsum(ops.shift(n, 1000, periodic=True), ops.eye(n))
    for layout in ("serial", "interleaved"):
        u = wave.relayout(layout)
        assert np.linalg.norm(A @ u - (1 + np.exp(-2j * np.pi * 5000 / n)) * u) < 1e-10 * n
    assert (ops.dft((n, n)) @ wave)[3, 5] == pytest.approx(n * n)
    assert max(ops.dft(2**40).ranks) <= 16


def test_a_band_from_a_function():
    n = 2**30
    A = tt.TTOperator.from_function(lambda i, j: 2.0 * (i == j) - (abs(i - j) == 1), (n, n))
    assert tt.linalg.norm(A - ops.diags([-1, 2, -1], [-1, 0, 1], (n, n))) < 1e-9


def test_scipys_own_solvers_take_it():
    matrix = (tridiagonal(300) + sparse.diags_array(np.linspace(1, 9, 300) ** 2)).tocsc()
    A, b = tt.asoperator(matrix), random_array(300)
    for solver in (spla.cg, spla.gmres):
        assert_matches(solver(A, b, rtol=1e-12)[0], spla.spsolve(matrix, b))
    values = np.linalg.eigvalsh(matrix.toarray())
    assert_matches(spla.eigsh(A, 2, v0=b)[0], values[-2:])
    assert_matches(np.sort(spla.lobpcg(A, random_array((300, 2)), tol=1e-7, maxiter=500)[0]), values[-2:])
    assert_matches(spla.expm_multiply(-A / 50, b, traceA=-A.trace() / 50), spla.expm_multiply(-matrix / 50, b))


def test_bad_input():
    A = ops.eye(4)
    for bad in (
        lambda: A @ tt.ones(5),
        lambda: A @ np.ones((4, 2, 2)),
        lambda: A @ ops.eye(5),
        lambda: A + ops.eye(5),
        lambda: A @ 2,
        lambda: A * np.nan,
        lambda: A**-1,
        lambda: ops.eye(0),
        lambda: ops.diags([1, 2], [0, 0], (3, 3)),
        lambda: ops.diags([[1, 2]], [0], (3, 3)),
        lambda: ops.diags([np.inf], [0], (3, 3)),
        lambda: ops.kronsum(np.ones((2, 3))),
        lambda: ops.projector(tt.zeros(4)),
        lambda: ops.toeplitz(np.ones((2, 2))),
        lambda: tt.asoperator(np.ones(3)),
        lambda: tt.asoperator(sparse.csr_array([[np.nan]])),
        lambda: tt.TTOperator.from_cores([np.ones((1, 2, 1))]),
    ):
        with pytest.raises(ValueError):
            bad()
    for bad in (
        lambda: A + 1,
        lambda: tt.TTOperator(np.eye(2)),
        lambda: tt.asoperator(spla.aslinearoperator(np.eye(2))),
    ):
        with pytest.raises(TypeError):
            bad()
    with pytest.raises(tt.TooLargeError):
        ops.eye(2**30).toarray()


def test_a_band_of_noise():
    wider = sparse.diags_array([random_array(2**15 - k, seed=k) for k in range(3)], offsets=range(3))
    assert_matches(tt.asoperator(wider) @ np.ones(2**15), wider @ np.ones(2**15))


def test_an_operator_as_an_array():
    assert_matches(
        tt.asarray(tt.asoperator(tridiagonal(12)) @ ops.shift(12)), tridiagonal(12) @ ops.shift(12).toarray()
    )
    huge = tt.asarray(ops.diags([-1, 2, -1], [-1, 0, 1], (2**40, 2**40))).compress()
    assert huge[5**15, 5**15 + np.arange(-2, 3)] == pytest.approx([0, -1, 2, -1, 0])


def test_joining_a_sum_leaves_no_haze_in_a_huge_matrix():
    n = 2**40
    v = np.exp(tt.arange(n) / n)
    joined = (ops.eye(n) + 4 * ops.projector(v) + 2 * ops.eye(n)).compress()
    assert joined.bilinear(v, v) / np.vdot(v, v) == pytest.approx(7, rel=1e-11)
