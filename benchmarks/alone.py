"""Work that has no peer, on 2**40 points unless it says otherwise."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse

import ttarray as tt

from .timing import Work, heading, race, row


def _cases() -> Iterator[tuple[str, Work]]:
    n = 2**40
    x = tt.linspace(0, 1, n, endpoint=False)
    f = np.sin(7 * x).compress()

    def bell() -> tt.TTArray:
        return np.exp(-(((x - 0.5) / 0.02) ** 2))

    def spike() -> int:
        g = f.copy()
        g[987654321012] = 2
        return g.argmax()

    yield "`np.exp(-((x - c) / w) ** 2)`, formed", lambda: bell().compress()
    yield "`f[12345:-7:3]`, formed", lambda: f[12345:-7:3].compress()
    yield "`np.cumsum(f)`", lambda: np.cumsum(f)
    yield "`np.roll(f, 123456789)`, formed", lambda: np.roll(f, 123456789).compress()
    yield "`np.count_nonzero(x < 0.3)`", lambda: np.count_nonzero(x < 0.3)
    yield "`argmax` after setting a spike", spike
    yield "`np.convolve` of two Gaussians", lambda: np.convolve(bell(), bell())
    band = scipy.sparse.diags_array(
        [-1.0, 2 + np.linspace(0, 1, 10**6) ** 2, -1.0], offsets=[-1, 0, 1], shape=(10**6,) * 2
    )
    yield "`asoperator` of a tridiagonal matrix with 10^6 rows", lambda: tt.asoperator(band)


def report() -> None:
    heading("Work", "Time")
    for name, work in _cases():
        row([name, *race(work, seconds=0.5)])
