import numpy as np
import pytest
import scipy.special
from support import HUGE_LENGTHS, assert_formula, assert_matches, random_array

import ttarray as tt


def unit(n):
    return tt.linspace(0, 1, n, endpoint=False)


@pytest.mark.parametrize("n", HUGE_LENGTHS)
@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.exp(-(x**2)) * np.cos(40 * x),
        lambda x: 1 / (1 + x * x),
        lambda x: np.tanh(5 * x) + np.log(9 + x),
        lambda x: np.where(x == 0, 1, np.sin(x) / x),
        lambda x: scipy.special.j0(10 * x) * scipy.special.erf(x),
        lambda x: np.exp(3j * x * x),
        lambda x: np.exp(30 * x),
        lambda x: x**3 - x,
        lambda x: 64 - x**2,
        lambda x: np.sin(8 - x),
        lambda x: np.sqrt(8 + x),
    ],
)
def test_smooth_expressions(f, n):
    with np.errstate(invalid="ignore"):
        assert_formula(f(tt.linspace(-8, 8, n, endpoint=False)), lambda i: f(i * (16 / n) - 8), extra=[n // 2])


@pytest.mark.parametrize("width", 10.0 ** -np.arange(2, 8))
@pytest.mark.parametrize(("low", "high"), [(0, 1), (-8, 8), (0.1, 0.73)])
def test_narrow_gaussians(width, low, high):
    x = tt.linspace(low, high, 2**40, endpoint=False)
    for share in (0.5, 0.25, *np.random.default_rng(0).uniform(0.1, 0.9, 5)):
        f = np.exp(-(((x - (low + share * (high - low))) / width) ** 2))
        assert f.mean() == pytest.approx(width * np.sqrt(np.pi) / (high - low), rel=1e-7, abs=0)


def test_a_peak_whose_first_samples_are_all_zero():
    assert np.exp(-((unit(2**16) - 0.7) ** 2) / 2e-6).mean() == pytest.approx(2.5066283e-3)
    assert tt.cross(lambda x: np.exp(-((x - 0.7) ** 2) / 2e-6), unit(2**16)).mean() == pytest.approx(2.5066283e-3)


def test_a_peak_on_a_background():
    f = (1 + np.exp(-(((unit(2**30) - 0.3712) / 1e-4) ** 2))).compress()
    assert f.max() == pytest.approx(2, abs=1e-9) and f.mean() == pytest.approx(1 + 1e-4 * np.sqrt(np.pi), abs=1e-11)


def test_several_peaks_and_a_peak_in_two_dimensions():
    x, centres = unit(2**30), (0.11, 0.503, 0.87)
    assert sum(np.exp(-(((x - c) / 1e-6) ** 2)) for c in centres).mean() == pytest.approx(
        3e-6 * np.sqrt(np.pi), rel=1e-8
    )
    assert np.exp(-((x[:, None] - 0.3) ** 2 + (x - 0.6) ** 2) / 1e-10).mean() == pytest.approx(
        np.pi * 1e-10, rel=1e-8, abs=0
    )


def test_a_spike_in_a_stored_operand_survives():
    x = np.sin(unit(2**40))
    x[123456789012] = 3
    assert np.exp(x.compress()).compress()[123456789012] == pytest.approx(np.exp(3))


def test_hint_points_find_a_needle():
    f = tt.cross(lambda i: 1.0 + (i == 987654321), tt.arange(2**30), points=[987654321])
    assert f[987654321] == pytest.approx(2) and f[987654320] == pytest.approx(1)


def test_zero():
    for zero in (tt.cross(lambda x: 0 * x, unit(2**30)), np.sin(tt.zeros(2**30)), np.sin(0 * unit(2**30))):
        assert max(zero.ranks) == 1 and np.linalg.norm(zero) == 0


def test_an_impossible_tolerance_ends_with_a_warning():
    with pytest.warns(tt.AccuracyWarning, match="loosen rtol"):
        f = tt.cross(np.exp, unit(2**30), rtol=1e-17)
    assert f[2**29] == pytest.approx(np.exp(0.5), rel=1e-13)


def test_a_rank_cap_warns():
    with pytest.warns(tt.AccuracyWarning, match="max_rank=3"):
        f = tt.cross(lambda x: np.sin(300 * x * x), unit(2**30), max_rank=3)
    assert max(f.ranks) == 3 and f.error > 1e-3 * np.linalg.norm(f)


def test_small_arrays_are_exact():
    assert_matches(tt.fromfunction(lambda i, j: i + j, (8, 8)), np.add.outer(np.arange(8.0), np.arange(8)), 1e-14)
    dense = random_array(64)
    assert_matches(tt.fromfunction(lambda i: dense[i], (64,), dtype=int), dense, 1e-13)


@pytest.mark.parametrize("seed", range(5))
def test_a_sparse_array(seed):
    dense = random_array((4,) * 6, seed=seed) * (np.random.default_rng(seed).random((4,) * 6) < 0.03)
    x = tt.fromfunction(lambda *index: dense[index], dense.shape, dtype=int)
    assert_matches(x, dense, 1e-12)
    assert all(rank <= 2 ** min(k, 12 - k) for k, rank in enumerate(x.ranks))


def test_the_function_gets_flat_arrays_and_never_the_padding():
    n = 10**9 + 7

    def f(i, y):
        assert type(i) is np.ndarray and i.ndim == 1 and i.shape == y.shape and 0 <= i.min() <= i.max() < n
        return np.sqrt(n - i + 1e8) * y

    assert tt.cross(f, tt.arange(n)[:, None], [1.0, 2.0, 3.0])[-1, 2] == pytest.approx(3 * np.sqrt(1e8 + 1))


def test_a_hundred_dimensions():
    grids = tt.indices((8,) * 100, float, sparse=True)
    f = tt.cross(lambda *index: np.cos(sum(index) / 50), *grids)
    assert f.mean() == pytest.approx((np.exp(1j * np.arange(8) / 50).mean() ** 100).real, abs=1e-11)


def test_noise_is_refused_before_memory_runs_out():
    with pytest.raises(tt.TooLargeError, match="does not compress"):
        tt.cross(lambda i: (i * i % 1000003 * i % 1009) / 1009, tt.arange(2**30))


def test_bad_functions_and_arguments():
    x = unit(2**20)
    with pytest.raises(ValueError, match=r"given \d+ points but returned 5 values"):
        tt.cross(lambda v: np.ones(5), x)
    with pytest.raises(tt.NonFiniteError, match=r"index 0.*np\.where"):
        np.log(x).compress()
    with pytest.raises(tt.NonFiniteError, match=f"index {2**38}"):
        (1 / (unit(2**40) - 0.25)).compress()
    with pytest.raises(ValueError, match="method"):
        tt.cross(np.sin, x, method="magic")
    with pytest.raises(ValueError, match="integer indices"):
        tt.cross(np.sin, x, points=[0.5])
    with pytest.raises(IndexError):
        tt.cross(np.sin, x, points=[2**20])
    with pytest.raises(TypeError, match="function"):
        tt.cross(x, x)


@pytest.mark.parametrize("n", [50_003, 2**18])
@pytest.mark.parametrize("seed", range(4))
def test_every_edge_is_in_its_place(n, seed):
    rate, phase, level = np.random.default_rng(seed).uniform([3, 0, -0.4], [200, 6, 0.4])
    x, dense = (np.sin(rate * xp.arange(n) / n + phase) for xp in (tt, np))
    for f in (lambda a: a < level, lambda a: np.where(a < level, a, 2), lambda a: np.floor(3 * a)):
        assert_matches(f(x.compress()), f(dense), 1e-9)


def test_the_size_of_an_error_can_be_measured():
    """The difference is noise, which has no low rank."""
    exact = np.sin(7 * unit(2**40))
    for u in (exact.compress(), np.fft.ifft(np.fft.fft(exact))):
        sample = abs(u - exact)[np.arange(0, 2**40, 2**40 // 997)]
        assert sample.max() / 2 < abs(u - exact).max() < 1e-11
        assert abs(u - exact).mean() == pytest.approx(sample.mean(), rel=0.3, abs=0)


def test_single_precision():
    f = np.exp(unit(2**40).astype(np.float32))
    assert max(f.ranks) <= 3 and f.mean() == pytest.approx(np.e - 1, rel=1e-6)


def test_extremes_beside_an_infinity():
    x = unit(2**40)
    assert (np.log(x).max(), (1 / x).max(), (1 / x).min()) == pytest.approx((0, np.inf, 1), abs=1e-11)


@pytest.mark.parametrize("n", [2**19, 300_007])
@pytest.mark.parametrize(
    "f",
    [
        lambda x: abs(np.sin(7 * x) + 0.624) < 1.3e-3,
        lambda x: 1.0 * (abs(np.sin(27 * x) + 0.007) < 1e-2),
        lambda x: np.exp(-(((np.exp(-((x / 1.7e-3) ** 2)) - 0.463) / 2.5e-3) ** 2)),
    ],
)
def test_narrow_bands_and_peaks_within_peaks(f, n):
    assert_matches(f(tt.linspace(-1, 1.1, n)), f(np.linspace(-1, 1.1, n)), 1e-8)


@pytest.mark.parametrize("shape", [(521, 521), (512, 2**30)])
@pytest.mark.parametrize("f", [lambda x: np.floor(3 * np.log1p(x**2) + 0.01), lambda x: abs(x - 0.75) < 1.8e-3])
def test_single_rows_are_not_missed(f, shape):
    x = np.broadcast_to(tt.linspace(-1, 1.1, shape[0])[:, None], shape)
    assert_matches(f(x).compress()[:, 77], f(np.linspace(-1, 1.1, shape[0])))


def test_curves_in_a_small_image():
    for f in (lambda x, y: np.maximum(x, y), lambda x, y: abs(x * y + 0.635) < 1e-5):
        ours, numpys = (f(xp.linspace(-1, 1.1, 300)[:, None], xp.linspace(-0.7, 0.8, 257)) for xp in (tt, np))
        assert_matches(ours, numpys)


def test_a_spike_is_not_repeated_in_blocks_that_look_like_its_own():
    def stairs(xp):
        x = 2 * xp.linspace(-1, 1.1, 500_000)
        x[168] = 0.202
        return np.floor(3 * x + 0.01)

    assert_matches(stairs(tt), stairs(np))


def test_noise_that_sits_in_one_spot():
    def f(x):
        return abs(np.tanh(9317 * (x * x - 0.939)) - 0.24)

    n = 2**40
    edge = int((0.939**0.5 + 1) / 2.1 * n)
    assert_formula(
        f(tt.linspace(-1, 1.1, n)), lambda i: f(i * (2.1 / (n - 1)) - 1), extra=edge + 10**6 * np.arange(-50, 50)
    )
