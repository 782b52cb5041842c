"""Work that does not compress is refused early, with a tolerance that works."""

import re

import numpy as np
import pytest

import ttarray as tt
from ttarray._cross import interpolation


def split_step(steps):
    n = 2**30
    x, k = tt.linspace(-20, 20, n, endpoint=False), 2 * np.pi * tt.fft.fftfreq(n, 40 / n)
    u, kinetic = np.exp(1j * x) / np.cosh(x), np.exp(-0.005j * k**2)
    for _ in range(steps):
        u = np.fft.ifft(kinetic * np.fft.fft(u * np.exp(0.01j * abs(u) ** 2)))
    return u


def test_the_tolerance_that_is_named_works(monkeypatch):
    ranks, sweep = [], interpolation.sweep

    def spy(*arguments):
        ranks.append((last := sweep(*arguments)).train.mean_rank)
        return last

    monkeypatch.setattr(interpolation, "sweep", spy)
    with pytest.raises(tt.TooLargeError) as refusal:
        split_step(1)
    assert max(ranks) < 200
    rtol, rank = re.findall(r"rtol=(\S+) gives rank (\d+)", str(refusal.value))[-1]
    with tt.options(rtol=float(rtol)):
        assert max(split_step(5).ranks) <= int(rank) + 2


def test_a_black_box_is_advised_too():
    x = tt.linspace(0, 1, 2**40)
    with pytest.raises(tt.TooLargeError, match=r"rtol=1e-02 gives rank \d\b"):
        tt.cross(lambda t: np.cos(t) + 1e-4 * np.sin(1e9 * t * t), x)


def test_no_tolerance_is_named_if_none_helps():
    with pytest.raises(tt.TooLargeError, match="not even rtol=1e-02"):
        np.sin(1e12 * tt.linspace(0, 1, 2**40) ** 2).sum()


def test_a_high_rank_within_reach_is_not_refused():
    x = tt.linspace(0, 1, 2**30)
    assert 100 < max((chirp := np.sin(3e4 * x * x).compress()).ranks) < 400
    assert chirp[2**29] == pytest.approx(np.sin(3e4 * x[2**29] ** 2), abs=1e-8)
