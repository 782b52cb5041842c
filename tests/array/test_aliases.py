"""A write that NumPy would pass on through a view, and that is not passed on here, warns."""

import warnings

import numpy as np
import pytest
from support import cases

import ttarray as tt

pytestmark = pytest.mark.on("trains", "held")

DERIVED = cases("""
a.reshape(-1); a.reshape(2, 12); a.ravel(); a.T; a.mT; a.real; a.imag; a.swapaxes(0, 1); np.flip(a); np.rot90(a)
np.moveaxis(a, 0, 1); np.expand_dims(a, 0); a[None].squeeze(); np.atleast_3d(a); a.T[1:].T; a[1:3].ravel(); a[1].real
a.reshape(3, 8).T; a[:, :4].reshape(4, 2, 2); np.unstack(a, axis=1)[2]; a.real.T; a.reshape(3, 8).ravel(); a.flatten()
a.T.ravel(); a[:, :4].ravel(); a[::2].reshape(-1); a.T.copy(); a.reshape(-1, copy=True); a.T + 0; a.flat[2:]
a.ravel('F'); a.conj(); np.meshgrid(a[0], a[1])[0]; np.roll(a, 1); (a + 1).T; a.copy().real; a.real.astype(int)
""")
WRITES = ["b[...] = 7", "b[-1:] += 1", "b *= 2", "np.add(b, 1, out=b)", "b[b != 0] = 0", "b.fill(7)", "np.copyto(b, 7)"]


@pytest.mark.parametrize("write", WRITES)
@pytest.mark.parametrize("derived", DERIVED)
def test_it_warns_just_where_numpy_would_write_through(derived, write):
    start = (np.arange(1, 25) * (1 + 2j)).reshape(4, 6)
    theirs, ours = {"np": np, "a": start.copy()}, {"np": np, "a": tt.asarray(start)}
    exec(f"b = {derived}; {write}", theirs)
    with warnings.catch_warnings(record=True, action="always") as heard:
        exec(f"b = {derived}; {write}", ours)
    assert len(heard) == (not np.array_equal(theirs["a"], start))
    assert all("does not reach" in str(w.message) and ".copy()" in str(w.message) for w in heard)
    assert np.allclose(ours["a"].to_numpy(), start) and np.allclose(np.asarray(ours["b"]), theirs["b"])


def test_nothing_is_lost_once_the_source_is_gone():
    x = tt.arange(12.0).reshape(3, 4)
    x[0] = 1
    x = x.T
    x += 1
    wave = np.fft.ifft(x).real
    wave[0] = 0
    assert x.sum() == 76


def test_an_update_of_a_part_is_stored_back():
    z = tt.ones(4, complex)
    z.real += 1
    z.imag -= 3
    assert z[0] == 2 - 3j


def test_a_refused_write_changes_nothing_and_names_the_line():
    a = tt.zeros((2**20, 2**20))
    b = a.T
    with pytest.raises(tt.AccuracyWarning, match="transpose"):
        b[0] = 1
    assert b.sum() == 0
    with pytest.warns(tt.AccuracyWarning) as heard:
        b[0] = 1
    assert heard[0].filename == __file__
