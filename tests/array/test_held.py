"""Arrays that are held as ndarrays: NumPy's own values, and otherwise the behaviour of trains."""

import copy
import io
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.fft
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from support import assert_matches, cases, is_held, random_array

import ttarray as tt

pytestmark = pytest.mark.on("held")

CREATIONS = cases("""
zeros((3, 4)); ones(5, int); full((2, 3), 1.5j); arange(0.1, 2, 0.3); arange(9, dtype='f4'); arange(stop=3)
linspace(0.1, 7, 1000); linspace([0, 1], 3, 5); logspace(0, 3, 11); geomspace(-3, 3, 4); eye(5, 4, 1); identity(3)
tri(4); hanning(33); hamming(8); blackman(9); bartlett(7); kaiser(12, 3.5); fft.fftfreq(11, 0.3)
fft.rfftfreq(12, 0.7); indices((2, 3)); meshgrid([1, 2], [3.0, 4, 5])[1]; zeros_like([1, 2])
fromfunction(lambda i, j: i / (j + 3), (4, 5)); asarray([1e20, 1, 1e-20, -0.0, float('nan'), float('inf')])
array([[1, 2]], 'i1', ndmin=3); fft.fft([1, 2, 4])
""")


@pytest.mark.parametrize("call", CREATIONS)
def test_creation_is_numpys_bit_for_bit(call):
    with np.errstate(all="ignore"):
        expected = eval(f"np.{call}")
    ours = eval(f"tt.{call}")
    assert is_held(ours) and (ours.shape, ours.dtype) == (expected.shape, expected.dtype)
    assert ours.to_numpy().tobytes() == expected.tobytes()


def test_inf_and_nan_pass_through():
    x = 1 / tt.arange(4.0)
    assert x.sum() == np.inf and np.isnan(np.fft.fft(x * 0)[1]) and np.isnan(np.median(x - x))
    with pytest.raises(tt.NonFiniteError, match="index 0"):
        x.compress()


def test_a_small_program_loads_no_kernel():
    program = """
import sys, numpy as np, ttarray as tt
from benchmarks.gallery import LOOPS
for loop in LOOPS.values():
    u = loop.state(tt, loop.small, 3)
    repr(u), u._repr_html_(), tt.explain(u), u.max(), np.linalg.norm(u), u[u.real > 0], np.sort(u), list(u)
tt.eye(4) @ tt.asarray([1, 2, 3, 4])
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-W", "error", "-c", program], check=True, cwd=tt.__path__[0] + "/..")


def test_the_threshold():
    assert is_held(tt.zeros(2**18)) and not is_held(tt.zeros(2**18 + 1))
    assert is_held(tt.asarray(np.zeros((512, 512)))) and not is_held(tt.asarray(np.zeros((512, 513))))
    with tt.options(dense_below=10):
        x = tt.arange(6.0)
        assert is_held(x + 1) and not is_held(np.concatenate([x, x])) and not is_held(x[:, None] * x)
    with tt.options(dense_below=0):
        assert not any(map(is_held, (x + 1, np.sin(x), tt.zeros(0), tt.asarray(1.0))))


def test_what_is_asked_to_be_a_train_is_one():
    data = np.sin(np.arange(64.0))
    x, file = tt.asarray(data), io.BytesIO()
    tt.save(file, x)
    trains = [x.compress(), tt.from_cores(x.cores), tt.load(io.BytesIO(file.getvalue())), tt.quantum.ghz_state(3)]
    trains += [tt.asarray(data, **asked) for asked in ({"rtol": 1e-12}, {"max_rank": 9}, {"layout": "serial"})]
    trains += [x + trains[0], x.relayout("serial"), tt.zeros((4, 4), layout="interleaved")]
    for loose in ({"rtol": 1e-6}, {"max_rank": 9}, {"layout": "interleaved"}):
        with tt.options(**loose):
            trains.append(tt.asarray(data))
    assert is_held(x) and [k for k, train in enumerate(trains) if is_held(train)] == []


def masked_square():
    x = tt.zeros((40, 40))
    x[10:20, 10:20] = 2
    return x


def halved():
    x = tt.linspace(0, 1, 1000)
    x -= 0.5
    return x


TRAINS = {
    "arange": lambda: tt.arange(1000),
    "exponential": lambda: np.exp(tt.linspace(0, 1, 1024)),
    "noisy wave": lambda: np.sin(1e5 * tt.linspace(0, 1, 2**17)),
    "mask": lambda: tt.linspace(0, 1, 999)[::-3] < 0.3,
    "identity": lambda: 2 * tt.eye(64),
    "grid": lambda: np.hypot(*np.meshgrid(tt.linspace(1, 2, 32), tt.linspace(1, 2, 32))),
    "data": lambda: tt.asarray(np.exp(-(np.linspace(-6, 6, 2048) ** 2))),
    "assigned": masked_square,
    "updated": halved,
}


@pytest.mark.parametrize("name", TRAINS)
def test_the_train_is_that_of_an_array_that_is_not_held(name):
    held = TRAINS[name]()
    with tt.options(dense_below=0):
        train = TRAINS[name]()
    values = held.to_numpy()
    assert (held.ranks, held.nbytes, held.error, held.layout) == (train.ranks, train.nbytes, train.error, train.layout)
    assert all(np.array_equal(*cores) for cores in zip(held.cores, train.cores, strict=True))
    assert is_held(held) and np.array_equal(held.to_numpy(), values)


def test_the_train_follows_the_options_of_the_time_and_every_write():
    with tt.options(rtol=1e-3):
        rough = np.sqrt(1 + tt.linspace(0, 1, 4096) + np.zeros(4096))
    assert max(rough.ranks) == 2
    x = tt.ones(64)
    part = x[::2]
    writes = [lambda: part.__setitem__(3, 5), lambda: np.add(part, 1, part), lambda: np.put(x, 9, 7), lambda: x.fill(3)]
    for write in [*writes, lambda: np.cumsum(x, 0, None, x), lambda: np.add.at(x, 1, 1), lambda: part.__imul__(part)]:
        assert x.ranks and part.ranks
        write()
        assert_matches(x, x.to_numpy())
        assert_matches(part, x.to_numpy()[::2])


def test_small_factors_of_a_huge_array_stay_exact():
    i = tt.arange(2**17)
    assert is_held(i) and (i[:, None] + i).error == 0 and (i[:, None] + i).sum() == 2**34 * (2**17 - 1)
    assert max(tt.approx.sin(2 * np.pi * tt.linspace(0, 1, 1024) + 1).ranks) == 2


GROWING = cases("""
np.outer(x, x); np.add.outer(x, x); x[:, None] * x; np.kron(x, x); np.tile(x, 2**16); np.repeat(x, 2**16)
np.where(x[:, None] > 3, x, 0); np.pad(x, 2**32); np.broadcast_to(x, (2**60, 2**16)); np.meshgrid(x, x)[0]; np.diag(x)
np.zeros_like(x, shape=2**40); np.resize(x, 2**33); np.einsum('i,j', x, x); x[:, None] @ x[None]; np.tril(x)
np.dot(x[:, None], x[None]); np.tensordot(x, x, 0); np.clip(x, x[:, None], None); np.fft.fft(x[:2], 2**32)
np.isclose(x[:, None], x); np.linspace(x, 2 * x, 2**16); np.vander(x); np.inner(x[:, None], x[:, None])
""")


@pytest.mark.parametrize("call", GROWING)
def test_a_result_that_is_huge_is_never_dense(call):
    names = {"np": np, "x": tt.arange(2.0**16)}
    eval(call, names)  # compiles what it needs
    tracemalloc.start()
    try:
        result, peak = eval(call, names), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.size >= 2**32 and not is_held(result) and peak < 2**26


@given(st.data(), hnp.array_shapes(min_dims=1, max_dims=3, max_side=5), st.sampled_from("CF"))
def test_views_of_views(data, shape, order):
    dense = random_array(shape).copy(order)
    x = part = tt.asarray(dense)
    expected = dense
    for _ in range(2):
        key = data.draw(hnp.basic_indices(expected.shape, allow_newaxis=True))
        if not isinstance(expected[key], np.ndarray):
            return
        part, expected = part[key], expected[key]
    assert part.base is x and np.shares_memory(part, x) == bool(expected.size)
    assert_matches(part, expected)
    part += part.compress()
    expected += expected
    assert_matches(x, dense)


def test_nothing_shares_memory_with_the_outside():
    data = np.arange(4.0)
    x = tt.asarray(data)
    for outside in (data, x.to_numpy(), np.asarray(x), x[[0, 1]], np.lib.stride_tricks.sliding_window_view(x, 2).base):
        np.asarray(outside).flags.writeable and np.asarray(outside).fill(9)
    for other in (np.atleast_1d(data, x)[0], np.broadcast_arrays(x, data)[1], copy.copy(x), +x, np.round(x), x.conj()):
        other[...] = 7
    assert x.tolist() == [0, 1, 2, 3] and data.tolist() == [9] * 4


def test_scipy_takes_them():
    x = tt.linspace(0, 1, 8)
    assert is_held(scipy.special.erf(x))
    with scipy.fft.set_backend(tt.fft.scipy_backend):
        assert is_held(scipy.fft.fft(x)) and np.array_equal(scipy.fft.dct(x), scipy.fft.dct(x.to_numpy()))


def test_it_is_never_hidden():
    x = tt.arange(4.0)
    assert all("dense" in text for text in (repr(x), repr(x[1:]), x._repr_html_(), x._repr_inline_(80), tt.explain(x)))
    assert "dense=" not in repr(x.compress())


class TestWhatDoesNotCompress:
    noise = random_array((1024, 1024))

    def test_data_is_held_with_a_warning(self):
        with tt.options(fallback="warn"), pytest.warns(tt.DenseFallbackWarning, match="does not compress"):
            x = tt.asarray(self.noise)
        y = np.roll(x, 1, 0) * tt.linspace(0, 1, 2**20).reshape(1024, 1024) - x[::-1]
        expected = np.roll(self.noise, 1, 0) * np.linspace(0, 1, 2**20).reshape(1024, 1024) - self.noise[::-1]
        assert is_held(y) and np.allclose(y.to_numpy(), expected) and "does not compress" in tt.explain(y)

    def test_an_expression_is_held_once_it_is_needed(self):
        x = tt.zeros((1024, 1024)) + self.noise
        row = x[3]
        with tt.options(fallback="warn"), pytest.warns(tt.DenseFallbackWarning) as heard:
            assert x.sum() == self.noise.sum()
            for _ in range(100):
                x[1:] = 0.5 * x[:-1]
        row[:] = 1
        assert len(heard) == 1 and is_held(x) and x[3].sum() == row.sum() == 1024

    def test_a_loop_goes_on_densely(self):
        x, expected = tt.zeros((1024, 1024)) + self.noise, self.noise.copy()
        with tt.options(fallback="allow"):
            for u in (x, expected) * 20:
                u[1:] = np.tanh(u[:-1])
        assert is_held(x) and np.array_equal(x.to_numpy(), expected)

    def test_the_options_can_refuse_it(self):
        noise = random_array(2**25, np.float32)
        for options in ({"fallback": "raise"}, {"fallback": "allow", "dense_limit": 2**24}):
            with tt.options(**options), pytest.raises(tt.TooLargeError, match="does not compress"):
                tt.asarray(noise)

    def test_a_train_that_is_asked_for_is_given(self):
        with tt.options(fallback="warn"):
            assert max(tt.asarray(self.noise[:513], rtol=1e-12).ranks) >= 512
