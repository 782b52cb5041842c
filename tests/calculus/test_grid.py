import numpy as np
import pytest
from support import HUGE_LENGTHS, assert_formula, assert_matches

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


def test_functions_of_the_coordinates_take_the_layout():
    custom = tt.Layout((4, 6), [(1, 3, 2), (0, 2, 2), (1, 2, 1), (0, 2, 1)])
    for layout in ("serial", "interleaved", custom):
        grid = tt.Grid((0, 1), (4, 6), layout=layout)
        x, y = grid.coords
        assert np.sin(x * y).layout == (x + y).layout == grid.layout
        assert_matches(np.sin(x * y), np.sin(np.outer(np.arange(4) / 4, np.arange(6) / 6)))
    assert grid.layout == custom and "layout" in repr(grid)
    with pytest.raises(ValueError, match="layout"):
        tt.Grid((0, 1), 8, layout=custom)


@pytest.mark.parametrize("n", HUGE_LENGTHS)
def test_huge_axes(n):
    assert_formula(tt.Grid((1, 3), n, "neumann").coords[0], lambda i: 1 + (2 * i + 1) / n)
    assert_formula(tt.Grid((-1, 1), n, "chebyshev").coords[0], lambda i: -np.cos(np.pi * (i + 0.5) / n))
