import numpy as np
import pytest
from support import assert_formula, assert_matches

import ttarray as tt


@pytest.mark.parametrize(
    ("kind", "points", "spacing"),
    [
        ("periodic", [1, 2, 3], 1),
        ("dirichlet", [1.75, 2.5, 3.25], 0.75),
        ("neumann", [1.5, 2.5, 3.5], 1),
        ("closed", [1, 2.5, 4], 1.5),
        ("chebyshev", 2.5 + 1.5 * np.polynomial.chebyshev.chebpts1(3), None),
        ("lobatto", [1, 2.5, 4], None),
    ],
)
def test_grid_kinds(kind, points, spacing):
    grid = tt.Grid([(0, 1), (1, 4)], (5, 3), ["periodic", kind])
    assert_matches(grid.coords[1], np.array([points], float))
    assert grid.spacing == (0.2, spacing) and grid.shape == (5, 3) and grid.coords[0].shape == (5, 1)


@pytest.mark.parametrize(
    "arguments",
    [
        ((1, 0), 4),
        ((0, 1), 0),
        ((0, 1), 1, "closed"),
        ((0, 1), 4, "round"),
        ([(0, 1)] * 2, (4, 4, 4)),
        ((0, np.inf), 4),
    ],
)
def test_bad_grids(arguments):
    with pytest.raises(ValueError):
        tt.Grid(*arguments)


@pytest.mark.parametrize("n", [1, 2, 12, 37])
@pytest.mark.parametrize(("kind", "mode"), [("dirichlet", "constant"), ("neumann", "edge"), ("periodic", "wrap")])
def test_laplacian(kind, mode, n):
    grid = tt.Grid([(0, 1), (0, 2)], (n, 6), kind)
    u = np.random.default_rng(0).random(grid.shape)
    padded = np.pad(u, 1, mode)
    expected = (
        np.diff(padded[:, 1:-1], 2, 0) / grid.spacing[0] ** 2 + np.diff(padded[1:-1], 2, 1) / grid.spacing[1] ** 2
    )
    assert_matches(tt.calculus.laplacian(grid) @ tt.asarray(u), expected)


@pytest.mark.parametrize("n", [2**30, 2**40, 10**9 + 7])
def test_poisson(n):
    grid = tt.Grid((0, 1), n, "dirichlet")
    (x,), A = grid.coords, -tt.calculus.laplacian(grid)
    assert_formula(tt.linalg.solve(A, np.sin(np.pi * x)), lambda i: np.sin(np.pi * (i + 1) / (n + 1)) / np.pi**2, 1e-10)
    assert_formula(
        tt.linalg.solve(A, np.exp(x)),
        lambda i: np.expm1(1) * (i + 1) / (n + 1) - np.expm1((i + 1) / (n + 1)),
        1e-10,
    )


def test_a_stencil_on_a_fine_grid_says_that_it_fails():
    grid = tt.Grid((0, 1), 2**30, "dirichlet")
    A, u = -tt.calculus.laplacian(grid), np.sin(np.pi * grid.coords[0])
    with pytest.warns(tt.AccuracyWarning, match="lost its digits"):
        (A @ u).compress()
    with pytest.warns(tt.AccuracyWarning, match="ill-conditioned"):
        tt.linalg.solve(A + tt.operators.eye(2**30), u)
    with pytest.warns(tt.AccuracyWarning, match="roundoff|miss tol"):
        tt.linalg.eigsh(A, 1, which="SA")
    with pytest.raises(tt.TooLargeError, match="steps"):
        tt.linalg.expm_multiply(-0.1 * A, u + 1)
