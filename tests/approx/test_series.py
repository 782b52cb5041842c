"""Expansions in polynomials, and Clenshaw's recurrence."""

import numpy as np
import pytest
import scipy.linalg
import scipy.special
from numpy.polynomial import Chebyshev, Hermite, HermiteE, Laguerre, Legendre, Polynomial
from support import HUGE_LENGTHS, LENGTHS, assert_formula, assert_matches

import ttarray as tt
from ttarray import approx

POINTS = np.linspace(-1, 1, 2001)


def second_kind(k):
    return 2, 0, 1


def runge(x):
    return 1 / (1 + 25 * x**2)


def second_difference(n):
    return tt.operators.diags([1, -2, 1], [-1, 0, 1], shape=(n, n))


def test_the_coefficients_of_exp_are_bessel_functions():
    k = np.arange(9)
    expected = {
        "chebyshev": (2 - (k == 0)) * scipy.special.iv(k, 1),
        "legendre": (2 * k + 1) * scipy.special.spherical_in(k, 1),
        second_kind: 2 * (k + 1) * scipy.special.iv(k + 1, 1),
    }
    for basis, coef in expected.items():
        np.testing.assert_allclose(approx.expansion(np.exp, basis=basis, degree=8).coef, coef, atol=1e-14, rtol=0)


@pytest.mark.parametrize(("basis", "kind"), [("chebyshev", Chebyshev), ("legendre", Legendre)])
def test_collocation_interpolates_at_the_roots(basis, kind):
    series = approx.expansion(runge, (0, 3), basis=basis, degree=6, method="collocation")
    roots = kind.basis(7, (0, 3)).roots()
    assert type(series) is kind
    np.testing.assert_allclose(series(roots), runge(roots), atol=1e-13)


@pytest.mark.parametrize("basis", ["chebyshev", "legendre", second_kind])
@pytest.mark.parametrize("method", ["projection", "collocation"])
def test_orders_of_convergence(basis, method):
    def error(f, degree):
        series = approx.expansion(f, basis=basis, degree=degree, method=method)
        return np.abs(series(POINTS / 2) - f(POINTS / 2)).max()

    def cubic(x):
        return np.abs(x) ** 3

    # Geometric, by the ellipse through the poles; algebraic, by the first derivative that jumps.
    assert (error(runge, 40) / error(runge, 80)) ** (1 / 40) == pytest.approx((1 + 26**0.5) / 5, rel=0.02)
    assert np.log2(error(cubic, 64) / error(cubic, 128)) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-12])
def test_the_degree_is_about_the_least_that_will_do(rtol):
    series = approx.expansion(runge, rtol=rtol)
    shorter = series.truncate(int(0.9 * series.degree()))
    assert np.abs(series(POINTS) - runge(POINTS)).max() <= rtol < np.abs(shorter(POINTS) - runge(POINTS)).max()


def test_a_rough_function_warns():
    with pytest.warns(tt.AccuracyWarning, match="too rough"):
        approx.expansion(np.abs)
    with pytest.warns(tt.AccuracyWarning, match="too rough"):
        approx.compose(np.abs, tt.linspace(-1, 1, 16))


@pytest.mark.parametrize("kind", [Polynomial, Chebyshev, Legendre, Hermite, HermiteE, Laguerre])
@pytest.mark.parametrize("n", [1, *LENGTHS])
def test_every_kind_of_series_against_numpy(kind, n):
    p, x = kind([1, -2, 0.5j, 3, 0, 1], domain=[-2, 3]), np.random.default_rng(0).uniform(-2, 3, (3, n))
    assert_matches(approx.clenshaw(p, tt.asarray(x)), p(x), 1e-11)


def test_a_recurrence_of_ones_own():
    def gegenbauer(k):
        return 2 * (k + 1.5) / (k + 1), 0, (k + 2) / (k + 1)

    x, series = tt.linspace(-1, 1, 2**40), approx.Series([0] * 7 + [1], gegenbauer, (-1, 1))
    assert_formula(approx.clenshaw(series, x), lambda i: scipy.special.eval_gegenbauer(7, 1.5, x[i]), 1e-11)


def test_a_power_series_takes_a_complex_argument():
    x = tt.linspace(0, 6, 2**30)
    f = approx.clenshaw(1 / scipy.special.factorial(np.arange(20)), np.exp(1j * x))
    assert_formula(f, lambda i: np.exp(np.exp(1j * x[i])), 1e-11)


@pytest.mark.parametrize("n", HUGE_LENGTHS)
@pytest.mark.parametrize("basis", ["chebyshev", "legendre"])
def test_composition_with_a_stored_array(n, basis):
    x = tt.linspace(0, 1, n)
    f = approx.compose(lambda t: np.exp(2j * t) / (3 + t), np.sin(5 * x).compress(), basis=basis)
    assert_formula(f, lambda i: np.exp(2j * np.sin(5 * x[i])) / (3 + np.sin(5 * x[i])), 1e-10)


@pytest.mark.parametrize("layout", ["serial", "interleaved"])
@pytest.mark.parametrize("n", [2**10, 2**30])
def test_exp_of_x_plus_y(layout, n):
    with tt.options(layout=layout):
        x, y = tt.Grid((-1, 1), (n, n)).coords
        f = approx.clenshaw(approx.expansion(np.exp, (-2, 2), rtol=1e-14), x + y)
        g = approx.compose(np.exp, x + y)
    i, j = np.random.default_rng(0).integers(n, size=(2, 500))
    for result in (f, g):
        assert [digit.axis for digit in result.layout.digits[:2]] == [0, layout == "interleaved"]
        assert max(result.ranks) == 1
        np.testing.assert_allclose(result[i, j], np.exp(2 * (i + j) / n - 2), rtol=1e-12)


@pytest.mark.parametrize("rtol", [1e-3, 1e-7, 1e-11])
def test_rtol_is_met_and_the_error_is_honest(rtol):
    f = approx.compose(runge, tt.linspace(-1, 2, 4096), rtol=rtol)
    expected = runge(np.linspace(-1, 2, 4096))
    assert np.linalg.norm(f.to_numpy() - expected) <= f.error <= rtol * np.linalg.norm(expected)


@pytest.mark.parametrize("dtype", ["f4", "i8"])
def test_dtypes_follow_numpy(dtype):
    assert_matches(approx.compose(np.cos, tt.arange(9, dtype=dtype)), np.cos(np.arange(9, dtype=dtype)))


def test_rtol_zero_asks_for_what_floating_point_allows():
    assert_matches(approx.compose(np.exp, tt.linspace(0, 1, 64), rtol=0), np.exp(np.linspace(0, 1, 64)), 1e-14)


def test_the_scale_does_not_matter():
    x = tt.linspace(0, 1, 64)
    f = approx.compose(lambda t: 1e-200 * np.cos(t / 1e150), 1e150 * x)
    assert_matches(f, 1e-200 * np.cos(x.to_numpy()), 1e-12)


@pytest.mark.parametrize("n", LENGTHS)
def test_functions_of_an_operator_against_scipy(n):
    A = second_difference(n)
    dense = A.toarray()
    assert_matches(approx.compose(lambda t: np.exp(3j * t), A).toarray(), scipy.linalg.expm(3j * dense), 1e-11)
    assert_matches(approx.compose(lambda t: 1 / (1 - t), A).toarray(), np.linalg.inv(np.eye(n) - dense), 1e-11)
    B = tt.operators.diags([1, -2j, 0.3], [-1, 0, 1], shape=(n, n))
    taylor = 1 / scipy.special.factorial(np.arange(30))
    assert_matches(approx.clenshaw(taylor, B).toarray(), scipy.linalg.expm(B.toarray()), 1e-11)


def test_the_heat_kernel_of_a_huge_operator():
    n = 2**40
    kernel = approx.compose(np.exp, second_difference(n))
    assert kernel.trace() / n == pytest.approx(scipy.special.ive(0, 2), rel=1e-10)


def test_lost_accuracy_warns():
    x = tt.linspace(0, 1, 2**20)
    with pytest.warns(tt.AccuracyWarning, match="larger than their sum"):
        approx.clenshaw(1 / scipy.special.factorial(np.arange(140)), -30 - x)
    with pytest.warns(tt.AccuracyWarning, match="raise the degree"):
        f = approx.compose(np.exp, x, degree=3)
    assert np.linalg.norm(f - np.exp(x)) <= f.error
    with pytest.warns(tt.AccuracyWarning, match="max_rank"):
        assert max(approx.compose(np.cos, 40 * x * x, max_rank=3).ranks) == 3


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x: approx.clenshaw(approx.expansion(np.exp), 2 * x), ValueError, r"ranges over \[0, 2\]"),
        (lambda x: approx.compose(np.exp, second_difference(16), (-1, 1)), ValueError, "holds only on"),
        (lambda x: approx.compose(np.exp, 1j * x), ValueError, "real array"),
        (lambda x: approx.compose(np.exp, tt.operators.eye(8, k=1)), ValueError, "Hermitian"),
        (lambda x: approx.compose(np.exp, tt.operators.eye(8, 4)), ValueError, "square"),
        (lambda x: approx.compose(np.exp, x[:0]), ValueError, "empty"),
        (lambda x: approx.compose(np.log, x), tt.NonFiniteError, r"-inf at \(0\)"),
        (lambda x: approx.clenshaw([0, 0, 1], 1e200 * x), tt.NonFiniteError, "overflows"),
        (lambda x: approx.expansion(np.exp, (1, 0)), ValueError, "rise"),
        (lambda x: approx.expansion(np.exp, basis="fourier"), ValueError, "basis"),
        (lambda x: approx.expansion(np.exp, basis=lambda k: (1, 0, k)), ValueError, "orthogonal"),
        (lambda x: approx.expansion(np.exp, method="fit"), ValueError, "method"),
        (lambda x: approx.expansion(np.exp, degree=2.5), ValueError, "integer"),
        (lambda x: approx.expansion(np.exp, degree=2, rtol=0.1), ValueError, "not both"),
        (lambda x: approx.Series([1, 2], lambda k: (1, 0))(0.5), ValueError, "three"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(tt.linspace(0, 1, 64))
