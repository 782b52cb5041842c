import numpy as np
import pytest
import scipy.signal
from support import assert_formula, assert_matches, random_array

import ttarray as tt
from ttarray.calculus import refine

KINDS = ["periodic", "dirichlet", "neumann", "closed"]


def smooth(x):
    return np.exp(np.sin(2 * np.pi * x + 1))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("accuracy", "factor"), [(2, 2), (4, 3), (6, 4)])
def test_order(kind, accuracy, factor):
    errors = []
    for n in (100, 200):
        grid = tt.Grid((0, 1), n, kind)
        u, fine = refine(smooth, grid, factor, accuracy=accuracy)
        assert fine.spacing[0] == pytest.approx(grid.spacing[0] / factor) and fine.kinds == grid.kinds
        errors.append(np.abs(u.to_numpy() - smooth(fine.coords[0].to_numpy())).max())
    assert accuracy - 0.3 < np.log2(errors[0] / errors[1]) < accuracy + 1


def test_linear_against_numpy():
    grid, values = tt.Grid((0, 1), 11, "closed"), random_array(11)
    u, fine = refine(values, grid, 5, "linear")
    assert_matches(u, np.interp(fine.coords[0].to_numpy(), grid.coords[0].to_numpy(), values))


@pytest.mark.parametrize("shape", [(8, 9), (2, 1), (37, 6)])
@pytest.mark.parametrize("dtype", [float, complex])
def test_fourier_against_scipy(shape, dtype):
    values = random_array(shape, dtype)
    u, fine = refine(values, tt.Grid((0, 1), shape), (3, 2), "fourier")
    assert_matches(u, scipy.signal.resample(scipy.signal.resample(values, fine.shape[0]), fine.shape[1], axis=1))


@pytest.mark.parametrize("layout", ["serial", "interleaved"])
@pytest.mark.parametrize(("method", "kinds"), [("fd", ["neumann", "periodic"]), ("fourier", "periodic")])
def test_planes(layout, method, kinds):
    grid = tt.Grid((0, 1), (64, 64), kinds, layout=layout)
    u, fine = refine(lambda x, y: np.sin(2 * np.pi * (x + y)), grid, 2**14, method, accuracy=8)
    x, y = fine.coords
    assert u.layout == fine.layout == getattr(tt.Layout, layout)((2**20, 2**20))
    assert np.linalg.norm(u - np.sin(2 * np.pi * (x + y))) < 1e-8 * np.linalg.norm(u)


@pytest.mark.parametrize("kind", KINDS)
def test_to_a_huge_grid(kind):
    u, fine = refine(smooth, tt.Grid((0, 1), 1024, kind), 2**30, accuracy=6)
    assert_formula(u, lambda i: smooth(fine.coords[0][i]), 1e-9)


def test_bad_arguments():
    grid = tt.Grid((0, 1), 8, "closed")
    for arguments, message in [
        ((grid, 0), "factor"),
        ((grid, (2, 2)), "factor"),
        ((grid, 2, "fourier"), "periodic"),
        ((tt.Grid((0, 1), 9), 2), "fit"),
    ]:
        with pytest.raises(ValueError, match=message):
            refine(np.ones(8), *arguments)
