"""The closed forms, asked for by name."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Hermite, Laguerre, Legendre, Polynomial
from support import HUGE_LENGTHS, LENGTHS, assert_formula, assert_matches

import ttarray as tt
from ttarray import approx

QUINTIC = [1, -2, 0, 3, 0.5, 1]
#: The construction, the same in NumPy, and the rank.
FORMS = {
    "exponential": (lambda x: approx.exponentials(x, -3), lambda x: np.exp(-3 * x), 1),
    "exponentials": (
        lambda x: approx.exponentials(x, [1, -4, 9j], [2, 1j, 3]),
        lambda x: 2 * np.exp(x) + 1j * np.exp(-4 * x) + 3 * np.exp(9j * x),
        3,
    ),
    "sin": (lambda x: approx.sin(x, 40, 1), lambda x: np.sin(40 * x + 1), 2),
    "cos": (lambda x: approx.cos(x, -7), lambda x: np.cos(7 * x), 2),
    "polynomial": (lambda x: approx.polynomial(QUINTIC, x), Polynomial(QUINTIC), 6),
    "step": (lambda x: approx.step(x, 0.31), lambda x: np.heaviside(x - 0.31, 1), 2),
    "absolute": (lambda x: approx.absolute(x, 0.31), lambda x: np.abs(x - 0.31), 3),
}
each_form = pytest.mark.parametrize(("build", "formula", "rank"), FORMS.values(), ids=FORMS)


@each_form
@pytest.mark.parametrize("n", [0, 1, 2, *LENGTHS])
@pytest.mark.parametrize("ends", [(-1, 1), (2, -1)])
def test_small(build, formula, rank, n, ends):
    assert_matches(build(tt.linspace(*ends, n)), formula(np.linspace(*ends, n)), 1e-13)


@each_form
@pytest.mark.parametrize("n", HUGE_LENGTHS)
def test_huge_at_the_exact_rank(build, formula, rank, n):
    x = tt.linspace(-1, 1, n)
    f = build(x)
    assert_formula(f, lambda i: formula(x[i]), 1e-13, extra=int(0.655 * n) + np.arange(-3, 4))
    assert max(f.ranks) <= 2 * rank if n == 10**9 + 7 else max(f.ranks) == rank


@each_form
@pytest.mark.parametrize("layout", ["serial", "interleaved"])
@pytest.mark.parametrize("shape", [(16, 16), (12, 37)])
def test_several_axes(build, formula, rank, layout, shape):
    def coordinate(xp):
        return xp.arange(shape[0])[:, None] / 16 - xp.arange(shape[1]) / 32

    with tt.options(layout=layout):
        assert_matches(build(coordinate(tt)), formula(coordinate(np)), 1e-12)


def test_a_layout_with_the_fine_digits_first():
    x = tt.linspace(0, 1, 64)
    layout = tt.Layout(x.shape, x.layout.digits[::-1])
    f = approx.absolute(x, 0.3, layout=layout)
    assert f.layout == layout
    assert_matches(f, np.abs(np.linspace(0, 1, 64) - 0.3), 1e-14)


@pytest.mark.parametrize("kind", [Chebyshev, Legendre, Hermite, Laguerre, Polynomial])
def test_numpy_polynomials_keep_their_domain(kind):
    p = kind([1, 2j, -1, 0.5], domain=[3, -2])
    assert_matches(approx.polynomial(p, tt.linspace(-2, 3, 37)), p(np.linspace(-2, 3, 37)), 1e-13)


def test_a_high_degree_loses_no_digits():
    x = tt.linspace(-1, 1, 2**40)
    assert_formula(approx.polynomial(Chebyshev.basis(100), x), lambda i: np.cos(100 * np.arccos(x[i])), 1e-11)


def test_an_exponential_keeps_the_digits_of_its_smallest_entries():
    x, index = tt.linspace(0, 1, 2**40 + 1), np.arange(9) * 2**37
    np.testing.assert_allclose(approx.exponentials(x, -600)[index], np.exp(-600 * x[index]), rtol=1e-13)


def test_the_padding_does_not_overflow():
    n = 2**30 + 3
    assert approx.exponentials(tt.linspace(0, 1, n), 700)[-1] == pytest.approx(np.exp(700), rel=1e-12)


def test_a_wave_is_right_where_the_angle_is_not_a_double():
    index = 2**69 + 1
    expected = np.sin(2.0**69) * np.cos(1) + np.cos(2.0**69) * np.sin(1)
    assert approx.sin(tt.Grid((0, 2.0**70), 2**70).coords[0])[index] == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("at", [-1, 0, 0.1, 0.3, 0.7, 1, 2])
def test_a_step_falls_where_numpy_puts_it(at):
    result = approx.step(tt.linspace(0, 1, 11), at, 0.5).to_numpy()
    np.testing.assert_array_equal(result, np.heaviside(np.linspace(0, 1, 11) - at, 0.5))


def test_a_step_counts_exactly():
    assert approx.step(tt.arange(10**9 + 7), 1000.5).sum() == 10**9 + 7 - 1001


def test_cancelling_terms_warn():
    x = tt.linspace(0.45, 0.55, 2**30)
    with pytest.warns(tt.AccuracyWarning, match="cancel"):
        approx.polynomial(Polynomial.fromroots([0.5] * 20).coef, x)
    with pytest.warns(tt.AccuracyWarning, match="cancel"):
        approx.exponentials(x, [1e-12, 0], [1, -1])


def test_max_rank_warns():
    with tt.options(max_rank=1), pytest.warns(tt.AccuracyWarning, match="max_rank"):
        assert max(approx.sin(tt.linspace(0, 9, 2**20)).ranks) == 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x: approx.sin(x**2), ValueError, "affine"),
        (lambda x: approx.sin(1j * x), ValueError, "affine"),
        (lambda x: approx.sin(x.compress()), ValueError, "affine"),
        (lambda x: approx.sin(np.arange(4)), ValueError, "affine"),
        (lambda x: approx.cos(x, 1j), ValueError, "frequency"),
        (lambda x: approx.step(x, np.nan), ValueError, "finite"),
        (lambda x: approx.exponentials(x, [1, 2], [1, 2, 3]), ValueError, "2 rates but 3 weights"),
        (lambda x: approx.exponentials(x, 1000), tt.NonFiniteError, "overflows"),
        (lambda x: approx.polynomial([], x), ValueError, "coefficients"),
        (lambda x: approx.polynomial(np.exp, x), TypeError, "compose"),
        (lambda x: approx.polynomial(Chebyshev([1, 2]), 2 * x), ValueError, "holds only on"),
        (lambda x: approx.step(x[:, None] - x), tt.TooLargeError, "interleaved"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(tt.linspace(0, 1, 2**30))
