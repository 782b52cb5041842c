import math

import numpy as np
import pytest
import scipy.integrate
import scipy.special
from support import HUGE_LENGTHS, assert_matches, random_array

import ttarray as tt
from ttarray.integrate import quadrature

ORDERS = {"trapezoid": 2, "simpson": 4, "simpson38": 4, "fifth_order": 6, "gregory": 6}


def error(n, kind, rule):
    return abs(quadrature(lambda x: np.exp(3 * x), tt.Grid((-1, 2), n, kind), rule) / (np.expm1(9) / 3 / np.e**3) - 1)


@pytest.mark.parametrize("rule", ORDERS)
@pytest.mark.parametrize("kind", ["dirichlet", "neumann"])
def test_order_without_the_end_points(rule, kind):
    """The errors of the ends and of the middle may cancel at some length, so the worst of a few is taken."""
    coarse, fine = (max(error(n + spare, kind, rule) for spare in range(6)) for n in (150, 300))
    assert np.log2(coarse / fine) > ORDERS[rule] - 0.5


@pytest.mark.parametrize("rule", ORDERS)
@pytest.mark.parametrize("spare", [1, 2])
def test_order(rule, spare, kind="closed"):
    assert (
        ORDERS[rule] - 0.4 < np.log2(error(60 + spare, kind, rule) / error(120 + spare, kind, rule)) < ORDERS[rule] + 2
    )


@pytest.mark.parametrize("n", [2, 3, 4, 9, 12, 37])
def test_against_scipy(n):
    grid, u = tt.Grid((1, 3), n, "closed"), random_array(n, complex)
    for rule in ("trapezoid", "simpson"):
        assert quadrature(u, grid, rule) == pytest.approx(getattr(scipy.integrate, rule)(u, dx=grid.spacing[0]), 1e-11)


@pytest.mark.parametrize(("rule", "panel"), [("simpson38", 3), ("fifth_order", 5)])
def test_one_panel_against_scipy(rule, panel):
    weights = quadrature(np.eye(panel + 1), tt.Grid((0, panel), panel + 1, "closed"), rule)
    assert_matches(weights, scipy.integrate.newton_cotes(panel, 1)[0])


@pytest.mark.parametrize(("kind", "rule"), [("lobatto", "clenshaw_curtis"), ("chebyshev", "fejer")])
def test_chebyshev_rules_are_exact_for_polynomials_and_spectral(kind, rule):
    for n in (2, 5, 12):
        assert quadrature(lambda x, n=n: x ** (n - 1), tt.Grid((0, 2), n, kind), rule) == pytest.approx(2**n / n, 1e-12)
    assert error(5, kind, rule) > 1e-4 and error(10, kind, rule) < 1e-5 and error(20, kind, rule) < 1e-13
    assert error(2**14, kind, rule) < 1e-12 and error(2**14 + 1, kind, rule) < 1e-12


@pytest.mark.parametrize("rule", [None, *ORDERS])
def test_periodic(rule):
    integral = quadrature(lambda x: np.exp(np.sin(x)), tt.Grid((0, 2 * np.pi), 90), rule)
    assert integral == pytest.approx(2 * np.pi * scipy.special.i0(1), 1e-11)


@pytest.mark.parametrize("n", HUGE_LENGTHS)
@pytest.mark.parametrize(
    ("kind", "rule"),
    [*(("closed", rule) for rule in ORDERS), ("dirichlet", None), ("lobatto", None), ("chebyshev", None)],
)
def test_huge(n, kind, rule):
    assert error(n, kind, rule) < 1e-11


@pytest.mark.parametrize("layout", ["serial", "interleaved"])
def test_some_axes_and_own_weights(layout):
    grid, u = tt.Grid((0, 1), (5, 12, 37), "closed", layout=layout), random_array((5, 12, 37))
    weights, x = random_array(37, seed=1), tt.asarray(u, layout=layout)
    assert_matches(quadrature(x, grid, "simpson", axis=1), scipy.integrate.simpson(u, dx=1 / 11, axis=1))
    assert_matches(
        quadrature(x, grid, [weights, "trapezoid"], axis=(-1, 0)), np.trapezoid(u @ weights, dx=1 / 4, axis=0)
    )
    assert_matches(quadrature(x, grid, list(weights), axis=2), u @ weights)
    assert quadrature(grid.coords[1], grid) == pytest.approx(0.5) and quadrature(3, grid) == pytest.approx(3)


def test_a_function_that_only_takes_ndarrays_is_sampled():
    integral = quadrature(lambda x: np.array([math.exp(v) for v in np.asarray(x)]), tt.Grid((0, 1), 2**30, "closed"))
    assert integral == pytest.approx(np.e - 1, 1e-11)


@pytest.mark.parametrize(("ndim", "points", "rtol"), [(10, 16, 1e-9), (100, 8, 1e-8)])
def test_many_dimensions(ndim, points, rtol):
    grid = tt.Grid((0, 1), (points,) * ndim, "chebyshev")
    exact = scipy.integrate.quad(lambda t: np.exp(-t) * (-np.expm1(-t) / t) ** ndim, 0, 60, epsabs=0, epsrel=1e-13)[0]
    with tt.options(rtol=rtol):
        assert quadrature(1 / (1 + sum(grid.coords)), grid) == pytest.approx(exact, rtol, abs=0)


def test_bad_arguments():
    grid = tt.Grid((0, 1), (8, 8), ["closed", "lobatto"])
    for u, rule, message in [
        (1, "simpson", "clenshaw_curtis"),
        (1, ["fejer", None], "simpson"),
        (1, np.ones(7), "weights have shape"),
        (1, [None] * 3, "one for each"),
        (np.ones(8), None, "does not fit"),
    ]:
        with pytest.raises(ValueError, match=message):
            quadrature(u, grid, rule)
