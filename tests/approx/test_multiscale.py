"""Multiscale Chebyshev-Lagrange interpolation."""

import numpy as np
import pytest
from support import LENGTHS, assert_formula, assert_matches

import ttarray as tt
from ttarray.approx import multiscale

each_method = pytest.mark.parametrize("method", ["basic", "revealing", "local"])


def dense(f, grid):
    return f(*(x.to_numpy() for x in grid.coords))


def worst_error(f, **keywords):
    """Of one level of interpolation, which is too coarse for the tolerance and says so."""
    grid = tt.Grid((0, 1), 2**14)
    with pytest.warns(tt.AccuracyWarning, match="raise the degree"):
        return np.abs(multiscale(f, grid, levels=1, **keywords).to_numpy() - dense(f, grid)).max()


@each_method
@pytest.mark.parametrize("n", [1, 2, *LENGTHS, 1009, 3**7])
def test_small(method, n):
    def f(x):
        return np.exp(5j * x) * np.sqrt(x + 1)

    grid = tt.Grid((-1, 2), n)
    assert_matches(multiscale(f, grid, method=method), dense(f, grid), 1e-11)


@each_method
@pytest.mark.parametrize("n", [2**40, 10**9 + 7])
@pytest.mark.parametrize("f", [lambda x: np.cos(200 * x**2), np.sqrt, lambda x: x > 0.3], ids=["chirp", "root", "step"])
def test_huge(method, n, f):
    grid = tt.Grid((0, 1), n)
    near_the_step = int(0.3 * n) + np.arange(-3, 4)
    assert_formula(multiscale(f, grid, method=method), lambda i: f(grid.coords[0][i]), 1e-10, near_the_step)


@pytest.mark.parametrize("method", ["basic", "revealing"])
def test_convergence_is_geometric_in_the_degree(method):
    # From the first half of the interval, the pole is at -1.2.
    errors = [worst_error(lambda x: 1 / (x + 0.05), method=method, degree=degree) for degree in (12, 24)]
    assert (errors[0] / errors[1]) ** (1 / 12) == pytest.approx(1.2 + np.sqrt(1.2**2 - 1), rel=0.03)


@pytest.mark.parametrize("width", [2, 4, 6])
def test_the_order_of_local_interpolation_is_its_width(width):
    errors = [worst_error(lambda x: np.sin(20 * x), method="local", width=width, degree=d) for d in (64, 128)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(width, abs=0.3)


def test_basic_has_a_state_for_each_node_where_revealing_has_the_true_rank():
    grid = tt.Grid((0, 1), 2**40)
    assert max(multiscale(np.sin, grid, method="basic", degree=14).ranks) == 15
    assert max(multiscale(np.sin, grid, degree=14).ranks) == 2


@pytest.mark.parametrize("layout", ["serial", "interleaved"])
@pytest.mark.parametrize("shape", [(2**20, 2**20), (10007, 1000)])
def test_two_dimensions(layout, shape):
    def f(x, y):
        return 1 / (1 + x**2 + 2 * y**2)

    grid = tt.Grid((-1, 1), shape)
    result, (i, j) = multiscale(f, grid, layout=layout), np.random.default_rng(0).integers(shape, size=(2000, 2)).T
    expected = f(2 * i / shape[0] - 1, 2 * j / shape[1] - 1)
    assert np.linalg.norm(result[i, j] - expected) <= 1e-12 * np.linalg.norm(expected)


@each_method
def test_two_dimensions_by_each_method(method):
    def f(x, y):
        return np.exp(x * y)

    grid = tt.Grid((0, 1), (256, 128))
    assert_matches(multiscale(f, grid, method=method, layout="interleaved"), dense(f, grid), 1e-11)


@pytest.mark.parametrize("kind", ["closed", "dirichlet", "neumann", "chebyshev", "lobatto"])
def test_every_kind_of_grid(kind):
    grid = tt.Grid((0, 2), 1000, kind)
    assert_matches(multiscale(np.sqrt, grid), dense(np.sqrt, grid), 1e-11)


def test_a_layout_with_the_fine_digits_first():
    grid = tt.Grid((0, 1), 1024)
    layout = tt.Layout(grid.shape, grid.coords[0].layout.digits[::-1])
    result = multiscale(np.sqrt, grid, layout=layout)
    assert result.layout == layout
    assert_matches(result, dense(np.sqrt, grid), 1e-11)


@pytest.mark.parametrize("scale", [0, 1e-250, 1e250])
def test_the_scale_does_not_matter(scale):
    result = multiscale(lambda x: scale * np.exp(x), tt.Grid((0, 1), 2**50))
    assert max(result.ranks) == 1
    assert result[2**49] == pytest.approx(scale * np.exp(0.5), rel=1e-12, abs=0)


def test_a_named_needle_is_found():
    f = multiscale(lambda x: 1 + np.exp(-(((x - 0.3712) / 1e-6) ** 2)), tt.Grid((0, 1), 2**30), points=[0.3712])
    assert f.mean() - 1 == pytest.approx(1e-6 * np.sqrt(np.pi), rel=1e-6)


@pytest.mark.parametrize("rtol", [1e-4, 1e-9])
def test_rtol_is_met_and_the_error_is_honest(rtol):
    grid = tt.Grid((0, 1), 2**16)
    result, expected = multiscale(np.sqrt, grid, rtol=rtol), dense(np.sqrt, grid)
    assert np.linalg.norm(result.to_numpy() - expected) <= result.error <= rtol * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("f", "keywords", "error", "message"),
    [
        (np.log, {}, tt.NonFiniteError, r"-inf at \(0\)"),
        (lambda x: x[1:-1], {}, ValueError, "shape|length"),
        (lambda x: np.random.default_rng(0).random(len(x)), {}, tt.TooLargeError, "rough or noisy"),
        (np.exp, {"method": "fast"}, ValueError, "method"),
        (np.exp, {"width": 4}, ValueError, "local"),
        (np.exp, {"degree": 0}, ValueError, "degree"),
        (np.exp, {"points": [2.0]}, ValueError, "within"),
        (np.exp, {"grid": (0, 1)}, TypeError, "Grid"),
        (lambda *x: sum(x), {"grid": tt.Grid((0, 1), (64,) * 10)}, tt.TooLargeError, "10 dimensions"),
    ],
)
def test_bad_input(f, keywords, error, message):
    with pytest.raises(error, match=message):
        multiscale(f, **{"grid": tt.Grid((0, 1), 2**30)} | keywords)
