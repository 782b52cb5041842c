import numpy as np
import pytest
import scipy.linalg
from support import assert_formula, assert_matches, random_array

import ttarray as tt
from ttarray.calculus import derivative, derivative_function, free_propagator, laplacian

#: Functions that meet each kind's boundary condition on [0, 1] and no more, as sums of weight·exp(rate·x).
WAVES = {
    "periodic": [(1, 2j * np.pi), (0.2j, 4j * np.pi)],
    "closed": [(1, 1 + 3j)],
    "dirichlet": [(-1j, 1 + 1j * np.pi)],
    "neumann": [(1 + 1j / np.pi, 1 + 1j * np.pi)],
}


def wave(kind, x, order=0):
    return sum((weight * rate**order * np.exp(rate * x)).real for weight, rate in WAVES[kind])


def worst_error(kind, n, order, **keywords):
    grid = tt.Grid((0, 1), n, kind)
    x = grid.coords[0].to_numpy()
    result = derivative(grid, order, **keywords) @ tt.asarray(wave(kind, x), rtol=1e-15)
    return np.abs(result.to_numpy() - wave(kind, x, order)).max()


@pytest.mark.parametrize("kind", WAVES)
@pytest.mark.parametrize(
    ("order", "accuracy", "smoothing"),
    [(1, 2, 0), (2, 2, 0), (1, 4, 0), (2, 4, 0), (3, 2, 0), (1, 6, 0), (4, 2, 0), (1, 2, 1), (2, 2, 2), (1, 4, 1)],
)
def test_order_of_finite_differences(kind, order, accuracy, smoothing):
    coarse, fine = (worst_error(kind, n, order, accuracy=accuracy, smoothing=smoothing) for n in (37, 74))
    # The three-point Neumann stencil is symmetric, at the price of one order in the outermost cell.
    expected = 1 if (kind, order, accuracy, smoothing) == ("neumann", 2, 2, 0) else accuracy
    assert expected - 0.4 < np.log2(coarse / fine) < expected + 1.5


def test_smoothing_gives_the_noise_robust_stencils():
    grid = tt.Grid((0, 16), 16)
    assert_matches(derivative(grid, smoothing=1).toarray()[8, 6:11], np.array([-1, -2, 0, 2, 1]) / 8)
    assert_matches(derivative(grid, 2, smoothing=2).toarray()[8, 5:12], np.array([1, 2, -1, -4, -1, 2, 1]) / 16)
    noise = np.random.default_rng(0).standard_normal(256)
    plain, robust = (np.linalg.norm(derivative(tt.Grid((0, 1), 256), smoothing=s) @ noise) for s in (0, 3))
    assert robust < plain / 2


@pytest.mark.parametrize("n", [1, 2, 12, 37])
@pytest.mark.parametrize("layout", ["serial", "interleaved"])
@pytest.mark.parametrize(("kind", "mode"), [("dirichlet", "constant"), ("neumann", "edge"), ("periodic", "wrap")])
def test_laplacian(kind, mode, n, layout):
    grid = tt.Grid([(0, 1), (0, 2)], (n, 6), kind, layout=layout)
    u, a = np.random.default_rng(0).random((2, *grid.shape)) + 1
    for diffusion in (2.0, a):
        wide, c = np.pad(u, 1, mode), np.pad(diffusion + 0 * a, 1, "wrap" if kind == "periodic" else "edge")
        expected = sum(
            np.diff(np.diff(p, 1, 0) * (q[1:] + q[:-1]) / 2, 1, 0)[:, 1:-1].transpose(axes) / h**2
            for p, q, axes, h in zip((wide, wide.T), (c, c.T), ((0, 1), (1, 0)), grid.spacing, strict=True)
        )
        A = laplacian(grid, diffusion=diffusion)
        assert_matches(A @ tt.asarray(u, layout=layout), expected)
        assert_matches(A.toarray() @ u.ravel(), expected.ravel())


@pytest.mark.parametrize(("kind", "f"), [("dirichlet", np.sin), ("neumann", np.cos), ("periodic", np.sin)])
@pytest.mark.parametrize("keywords", [{"accuracy": 8}, {"method": "fourier"}, {"method": "hdaf"}])
@pytest.mark.parametrize("n", [48, 53])
def test_wide_laplacians_are_symmetric_and_accurate(kind, f, keywords, n):
    grid = tt.Grid((0, 1), n, kind)
    A, u = laplacian(grid, **keywords), f(2 * np.pi * grid.coords[0])
    dense, expected = A.toarray(), -4 * np.pi**2 * u.to_numpy()
    assert_matches(dense, dense.T)
    for result in (A @ u, A @ u.to_numpy(), dense @ u.to_numpy(), A.H @ u):
        assert_matches(result, expected, 1e-9)


@pytest.mark.parametrize("n", [1, 2, 12, 15, 64])
@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("dtype", [float, complex])
def test_fourier_against_numpy(n, order, dtype):
    grid, u = tt.Grid((0, 2), (3, n)), random_array((3, n), dtype)
    factors = (2j * np.pi * np.fft.fftfreq(n, 2 / n)) ** order
    factors[n // 2] *= n % 2 or order % 2 == 0
    expected = np.fft.ifft(factors * np.fft.fft(u))
    expected = expected if dtype is complex else expected.real
    D = derivative(grid, order, axis=-1, method="fourier")
    for result in (D @ tt.asarray(u), D @ u, (D.toarray() @ u.ravel()).reshape(u.shape)):
        assert_matches(result, expected, atol=1e-12)
    assert_matches(D.T @ tt.asarray(u), (-1) ** order * expected, atol=1e-12)


@pytest.mark.parametrize("n", [2**20, 2**40, 10**9])
def test_fourier_on_fine_grids(n):
    grid = tt.Grid((0, 2 * np.pi), n)
    u, h = np.exp(np.sin(grid.coords[0])).compress(), 2 * np.pi / n
    first = derivative(grid, method="fourier") @ u
    assert_formula(first, lambda i: np.cos(i * h) * np.exp(np.sin(i * h)), 1e-10)
    assert first.error < 1e-9 * np.linalg.norm(first) and first.dtype == float
    second = laplacian(grid, method="fourier") @ u
    assert_formula(second, lambda i: (np.cos(i * h) ** 2 - np.sin(i * h)) * np.exp(np.sin(i * h)), 1e-9)


@pytest.mark.parametrize("layout", ["serial", "interleaved"])
@pytest.mark.parametrize("axis", [0, 1])
def test_fourier_along_one_axis_of_a_fine_plane(layout, axis):
    grid = tt.Grid((0, 2 * np.pi), (2**20, 2**20), layout=layout)
    x, y = grid.coords
    result = derivative(grid, axis=axis, method="fourier") @ np.sin(x + 2 * y).compress()
    assert result.layout == grid.layout
    assert np.linalg.norm(result - (1 + axis) * np.cos(x + 2 * y)) < 1e-10 * np.linalg.norm(result)


@pytest.mark.parametrize("method", ["fd", "hdaf"])
def test_a_stencil_on_a_fine_grid_warns_and_its_remedy_works(method):
    n = 2**40
    grid = tt.Grid((0, 2 * np.pi), n)
    u = np.exp(np.sin(grid.coords[0])).compress()
    with pytest.warns(tt.AccuracyWarning, match="lost its digits.*method='fourier'.*step"):
        (derivative(grid, 2, method=method) @ u).compress()
    result = derivative(grid, method=method, accuracy=8, step=0.02) @ u
    assert_formula(result, lambda i: np.cos(2 * np.pi * i / n) * np.exp(np.sin(2 * np.pi * i / n)), 1e-9)


@pytest.mark.parametrize("n", [2**40, 10**9, 10**9 + 7])
def test_a_step_on_a_closed_axis(n):
    grid = tt.Grid((0, 1), n, "closed")
    result = derivative(grid, accuracy=6, step=0.01) @ np.exp(grid.coords[0]).compress()
    assert_formula(result, lambda i: np.exp(i / (n - 1)), 1e-8)


def test_hdaf_converges_faster_than_any_power():
    errors = []
    for n in (12, 24, 96):
        grid = tt.Grid((0, 2 * np.pi), n)
        x = grid.coords[0].to_numpy()
        result = derivative(grid, method="hdaf") @ tt.asarray(np.exp(np.sin(x)))
        errors.append(np.abs(result.to_numpy() - np.cos(x) * np.exp(np.sin(x))).max())
    assert errors[1] < errors[0] / 2**8 and errors[2] < 1e-10


def test_any_function_of_the_derivative():
    n = 2**40
    grid = tt.Grid((0, 2 * np.pi), n)
    u = np.exp(np.sin(grid.coords[0])).compress()
    moved = derivative_function(lambda d: np.exp(0.3 * d), grid) @ u
    assert_formula(moved, lambda i: np.exp(np.sin(2 * np.pi * i / n + 0.3)), 1e-10)
    root = derivative_function(np.abs, grid) @ np.sin(5 * grid.coords[0])
    assert_formula(root, lambda i: 5 * np.sin(10 * np.pi * i / n), 1e-10)
    A = derivative_function(lambda d: 1j * d + np.exp(d / 9), tt.Grid((0, 1), 12))
    assert_matches(A.H.toarray(), A.toarray().conj().T)
    assert_matches(A.T.toarray(), A.toarray().T)


@pytest.mark.parametrize("kind", ["periodic", "dirichlet", "neumann"])
@pytest.mark.parametrize("method", ["fourier", "hdaf"])
@pytest.mark.parametrize("t", [0.4, -0.4j])
def test_free_propagator_against_scipy(kind, method, t):
    grid = tt.Grid((-5, 5), 128 - (kind == "dirichlet"), kind)
    x = grid.coords[0].to_numpy()
    psi = np.exp(-2 * x**2 + 1j * x)
    expected = scipy.linalg.expm(0.25j * t * laplacian(grid, method="fourier").toarray()) @ psi
    assert_matches(free_propagator(grid, t, mass=2, method=method) @ tt.asarray(psi), expected, 1e-9)


@pytest.mark.parametrize("keywords", [{}, {"method": "hdaf", "step": 0.1}])
def test_a_packet_spreads_on_a_huge_grid(keywords):
    n = 2**40
    grid = tt.Grid((-20, 20), n)
    psi = free_propagator(grid, 1.5, **keywords) @ np.exp(-(grid.coords[0] ** 2) / 2).compress()
    assert_formula(psi, lambda i: np.exp(-((40 * i / n - 20) ** 2) / (2 + 3j)) / np.sqrt(1 + 1.5j))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda g: derivative(g, 0), ValueError, "order"),
        (lambda g: derivative(g, axis=1), ValueError, "axis"),
        (lambda g: derivative(g, method="spline"), ValueError, "hdaf"),
        (lambda g: derivative(g, method="fourier", step=0.1), ValueError, "no step"),
        (lambda g: derivative(g, method="hdaf", smoothing=1), ValueError, "smoothing"),
        (lambda g: derivative(g, step=-1), ValueError, "step"),
        (lambda g: derivative(8), TypeError, "Grid"),
        (lambda g: derivative(tt.Grid((0, 1), 8, "closed"), method="fourier"), ValueError, "closed"),
        (lambda g: derivative(tt.Grid((0, 1), 4, "closed"), accuracy=6), ValueError, "needs 7 points"),
        (lambda g: laplacian(tt.Grid((0, 1), 8, "lobatto"), accuracy=4), ValueError, "evenly"),
        (lambda g: laplacian(g, diffusion=g.coords[0] - 0.5), ValueError, "positive"),
        (lambda g: laplacian(g, diffusion=np.ones(3)), ValueError, "does not fit"),
        (lambda g: laplacian(g, diffusion=g.coords[0] + 1, accuracy=4), ValueError, "three-point"),
        (lambda g: free_propagator(g, 1j), ValueError, "imaginary"),
        (lambda g: free_propagator(g, 1, mass=0), ValueError, "mass"),
        (lambda g: free_propagator(g, 1, method="hdaf"), tt.TooLargeError, "wider step"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call(tt.Grid((0, 1), 2**20))
