"""Formulas times spectra with few lines."""

import numpy as np
import pytest

import ttarray as tt

FILTERS = {
    "heat": lambda k, w, v: np.exp(-1e-3 * k**2) * w,
    "drift": lambda k, w, v: np.exp(-0.01j * k**2) * w,
    "two spectra": lambda k, w, v: (w - 0.1j * k * v) / (1 + k**2),
    "band": lambda k, w, v: np.where((abs(k) > 2) & (abs(k) < 9), 1j * k * w, 0),
    "reversed": lambda k, w, v: np.cos(k) * w[::-1] - v,
    "none left": lambda k, w, v: np.cos(k) * (w - w) + np.tanh(k) * v,
}


def spectra(xp, n):
    x = xp.linspace(0, 2 * np.pi, n, endpoint=False)
    return xp.fft.fftfreq(n, 1 / n), np.fft.fft(np.exp(2 * np.sin(x))), np.fft.fft(1 / (1.2 + np.cos(x)))


@pytest.mark.parametrize("n", [2**17, 3**5 * 5**4])
@pytest.mark.parametrize("name", FILTERS)
def test_against_numpy(name, n):
    ours, dense = FILTERS[name](*spectra(tt, n)).compress(), FILTERS[name](*spectra(np, n))
    gap = np.linalg.norm(ours.to_numpy() - dense)
    assert "multiplier" in tt.explain(ours) and gap < 1e-10 * np.linalg.norm(dense) and gap < 4 * ours.error


@pytest.mark.parametrize("layout", ["serial", "interleaved"])
@pytest.mark.parametrize("axes", [2, 3])
def test_heat_on_a_huge_torus(axes, layout):
    n = 2**14
    with tt.options(layout=layout, rtol=1e-10):
        x = np.meshgrid(*[tt.linspace(0, 2 * np.pi, n, endpoint=False)] * axes, indexing="ij")
        k2 = sum(k**2 for k in np.meshgrid(*[tt.fft.fftfreq(n, 1 / n)] * axes, indexing="ij"))
        slow, fast = np.cos(x[0] + x[-1]), np.sin(3 * x[0] - 5 * x[1])
        spectrum = (np.fft.fftn(slow + fast) * np.exp(-0.05 * k2)).compress()
        expected = (np.exp(-0.1) * slow + np.exp(-1.7) * fast).compress()
        assert "multiplier" in tt.explain(spectrum)
        assert np.linalg.norm(np.fft.ifftn(spectrum) - expected) < 1e-9 * np.linalg.norm(expected)


def test_a_pole_off_the_lines_is_still_an_error():
    k, w, _ = spectra(tt, 2**30)
    with pytest.raises(tt.NonFiniteError):
        (w / (k - 123456)).compress()


def test_a_factor_that_magnifies_the_noise_off_the_lines_warns():
    k, w, _ = spectra(tt, 2**30)
    with pytest.warns(tt.AccuracyWarning, match="digits"):
        (np.cos(k) * k**4 * w).compress()


def test_a_broad_operand_is_left_to_the_other_strategies():
    x = tt.linspace(0, 1, 2**30)
    f = np.sin(5 * x).compress()
    f[12345] = 2**15
    product = (np.exp(x) * f.compress()).compress()
    assert "multiplier" not in tt.explain(product) and product[-1] == pytest.approx(np.e * np.sin(5), rel=1e-8)


@pytest.mark.parametrize("n", [2**9, 2**10, 2**11])
def test_smooth_tails_are_not_cut_into_steps(n):
    """Particles stream freely. Transformed along x alone, they have lines with Gaussian tails along v."""

    def streamed(xp):
        x, v = xp.linspace(0, 2 * np.pi, n, endpoint=False)[:, None], xp.linspace(-8, 8, n, endpoint=False)
        f, drift = (1 + np.cos(x) / 100) * np.exp(-(v**2) / 2), np.exp(-0.02j * xp.fft.fftfreq(n, 1 / n)[:, None] * v)
        for _ in range(10):
            spectrum = drift * np.fft.fft(f, axis=0)
            f = np.fft.ifft(spectrum, axis=0).real
        return spectrum

    with tt.options(rtol=1e-8):
        ours, dense = streamed(tt), streamed(np)
    assert "multiplier" in tt.explain(ours)
    assert np.linalg.norm(ours.to_numpy() - dense) < 1e-8 * np.linalg.norm(dense)
    assert max(ours.ranks) <= max(tt.asarray(dense, rtol=1e-9).ranks)
