"""Recursive sketching from samples."""

import numpy as np
import pytest
from support import HUGE_LENGTHS, assert_formula, assert_matches

import ttarray as tt
from ttarray.approx import sketch


def uniform(*shape):
    return np.random.default_rng(0).random(shape)


@pytest.mark.parametrize("layout", ["serial", "interleaved"])
@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (16, 16), (12, 37)])
def test_small(layout, shape):
    def f(x, y):
        return np.exp(1j * x * y) / (1 + x + y)

    grid = tt.Grid((0, 1), shape)
    assert_matches(sketch(f, grid, uniform(100, 2), layout=layout), f(*(x.to_numpy() for x in grid.coords)), 1e-11)


@pytest.mark.parametrize("n", HUGE_LENGTHS)
def test_huge(n):
    def f(x):
        return np.exp(-30 * (x - 0.4) ** 2)

    assert_formula(sketch(f, tt.Grid((0, 1), n), uniform(200)), lambda i: f(i / n), 1e-10)


@pytest.mark.parametrize(("ndim", "n"), [(10, 37), (12, 32)])
def test_a_correlated_density_has_its_mass_and_its_covariance(ndim, n):
    def density(*x):
        return np.exp(-(x[0] ** 2) / 2 - sum((x[k + 1] - x[k] / 2) ** 2 for k in range(ndim - 1)) / 1.5)

    covariance = 0.5 ** np.abs(np.subtract.outer(range(ndim), range(ndim)))
    grid, samples = (
        tt.Grid((-6, 6), (n,) * ndim),
        np.random.default_rng(0).multivariate_normal([0] * ndim, covariance, 300),
    )
    p = sketch(density, grid, samples, rtol=1e-4)
    assert p.sum() * (12 / n) ** ndim == pytest.approx(np.sqrt(np.linalg.det(2 * np.pi * covariance)), rel=5e-4)
    pair, x = p.sum(axis=tuple(range(2, ndim))).to_numpy(), grid.coords[0].ravel().to_numpy()
    assert x @ pair @ x / pair.sum() == pytest.approx(0.5, abs=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_mode_with_few_samples_is_kept(seed):
    def density(*x):
        return np.exp(-sum((t - 3) ** 2 for t in x)) + 0.01 * np.exp(-sum((t + 3) ** 2 for t in x))

    samples = 0.7 * np.random.default_rng(seed).standard_normal((303, 6)) + np.repeat([3, -3], [300, 3])[:, None]
    p = sketch(density, tt.Grid((-8, 8), (64,) * 6), samples, rtol=1e-7)
    assert p.sum() * (0.25 / np.sqrt(np.pi)) ** 6 == pytest.approx(1.01, rel=1e-6)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
def test_the_error_follows_rtol(rtol):
    def f(x, y, z):
        return 1 / (0.3 + x + y + z)

    grid = tt.Grid((0, 1), (64,) * 3)
    result, expected = sketch(f, grid, uniform(200, 3), rtol=rtol), f(*(x.to_numpy() for x in grid.coords))
    assert np.linalg.norm(result.to_numpy() - expected) <= result.error <= 1.25 * rtol * np.linalg.norm(expected)


@pytest.mark.parametrize("scale", [0, 1e-280, 1e280])
def test_the_scale_does_not_matter(scale):
    result = sketch(lambda x: scale * np.exp(x), tt.Grid((0, 1), 2**30), uniform(50))
    assert max(result.ranks) == 1
    assert result[2**29] == pytest.approx(scale * np.exp(0.5), rel=1e-12, abs=0)


def test_noise_warns():
    rng = np.random.default_rng(0)
    with pytest.warns(tt.AccuracyWarning, match="sketching reached"):
        sketch(lambda x: rng.random(len(x)), tt.Grid((0, 1), 2**20), uniform(1000))


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.zeros((0, 2)), "at least one"),
        (np.zeros((5, 3)), "2 coordinates"),
        ([[0, 2]], "within"),
        ([[0, np.nan]], "within"),
    ],
)
def test_bad_samples(samples, message):
    with pytest.raises(ValueError, match=message):
        sketch(np.add, tt.Grid((0, 1), (8, 8)), samples)
