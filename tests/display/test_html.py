from xml.etree import ElementTree

import numpy as np
import pytest
import xarray
from support import assert_matches, random_array

import ttarray as tt


def text(value):
    """Parsing it as XML shows that it is well formed."""
    return " ".join(ElementTree.fromstring(value._repr_html_()).itertext())


def test_an_array():
    x = np.sin(tt.linspace(0, 9, 2**40))
    shown, stored = text(x), f"{x.nbytes / 1024:.3g} KiB"
    for fact in ("(2**40,)", "float64", "8 TiB dense", stored, f"{x.error:.1e}", "up to 2, over 40"):
        assert fact in shown
    assert ElementTree.fromstring(x._repr_html_()).find(".//path").get("d").count("M") == 41


@pytest.mark.parametrize("shape", [(), (0, 3), (1,), (2,) * 100, (2**15_000,)], ids=lambda shape: len(shape))
def test_any_shape(shape):
    x = tt.ones(shape)
    assert "dense" in text(x) and len(x._repr_html_()) < 10_000 and "float64" in repr(x)


def test_showing_changes_nothing_and_hides_no_warning():
    with tt.options(max_rank=2):
        x = np.sqrt(tt.linspace(0, 1, 2**20)) + tt.random(2**20, 1, rng=0)
    assert "will miss its tolerance" in text(x)
    with pytest.warns(tt.AccuracyWarning):
        x.compress()


def test_what_has_no_train_is_still_shown():
    x = tt.linspace(0, 1, 2**40)
    assert "holds inf or NaN" in text(1 / x)
    assert "not formed" in text(np.sin(1e9 * x**2))
    assert "rank is 32 or more" in text(np.sin(1e9 * x[:: 2**28] ** 2))


def test_showing_gives_up_on_long_work():
    x = np.tanh(tt.random(2**40, 30, rng=0))
    assert "takes a while" in text(x)
    assert np.sqrt(tt.linspace(1, 2, 2**40)).max() == pytest.approx(2**0.5)  # the ration has ended


def test_an_operator():
    assert "fourier" in text(2 * tt.operators.dft(8))
    shown = text(tt.operators.kronsum(tt.operators.shift(2**20), tt.operators.shift(8)))
    assert "(2**23, 2**23)" in shown and "(8, 2**20) to" in shown and "sum" in shown and "ranks up to" in shown
    assert "in parts" in text(tt.operators.dft(10**9 + 7)) and "in parts" in text(tt.operators.shift(2**40) ** 1000)


def test_user_text_stays_text():
    with np.printoptions(formatter={"all": lambda _: "<script>&"}):
        assert "<script" not in tt.ones(2)._repr_html_() and "<script>&" in text(tt.ones(2))


@pytest.mark.parametrize(
    "call",
    [
        "np.sin(a) * 2 + a.isel(x=0) - a.y",
        "a.isel(x=slice(1, None, 2))",
        "a.sel(y=3)",
        "a.T",
        "a.where(a > 0, 0)",
        "a.where(a > 0).mean('x')",
        "a.sum('x')",
        "a.mean('y')",
        "a.std('x')",
        "a.var('x', ddof=1)",
        "a.max('y')",
        "a.min('x')",
        "a.median('x')",
        "a.prod('y')",
        "a.count('x')",
        "(a > 0).any('x')",
        "a.argmax('x')",
        "a.cumsum('x')",
        "a.diff('x')",
        "a.roll(x=2)",
        "a.shift(x=1, fill_value=0)",
        "a.dot(a.isel(y=0, drop=True))",
        "a.integrate('y')",
        "a.clip(0, 1).astype('float32')",
        "a.copy()",
        "xarray.concat([a, a], 'z')",
        "a.to_dataset(name='v').mean('x').v",
    ],
)
def test_xarray_keeps_the_train(call):
    dense = random_array((12, 5))
    ours, theirs = (
        eval(call, {"np": np, "xarray": xarray, "a": xarray.DataArray(data, {"y": np.arange(5)}, ("x", "y"))})
        for data in (tt.asarray(dense), dense)
    )
    assert isinstance(ours.data, tt.TTArray) and ours.dims == theirs.dims
    assert_matches(ours.data, theirs.data, atol=1e-12)


def test_xarray_on_a_huge_array():
    x = tt.linspace(0, 1, 2**20)
    a = xarray.DataArray(x[:, None] * x, dims=("x", "y"))
    row = (2 * a + 1).mean("x").isel(y=slice(2**19, None))
    assert isinstance(row.data, tt.TTArray) and float(row.max()) == pytest.approx(2)
    assert float(a.std()) == pytest.approx(7**0.5 / 12, rel=1e-5)
    assert "TTArray<shape=" in repr(a.to_dataset(name="v")) and "TTArray" in a._repr_html_()
    assert tt.asarray(a).shape == a.shape
