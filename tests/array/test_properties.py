"""Random expressions, indices, shapes, layouts and dtypes against NumPy."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from support import assert_matches, random_array

import ttarray as tt

pytestmark = pytest.mark.every_storage

lengths = st.sampled_from([0, 1, 1, 2, 3, 4, 6, 8, 9, 12, 16, 37, 41])
shapes = st.lists(lengths, max_size=3).map(tuple).filter(lambda shape: np.prod(shape) <= 2000)
dtypes = st.sampled_from([bool, np.uint8, np.int16, np.int64, np.float32, float, float, np.complex64, complex])


@st.composite
def layouts(draw, shape):
    kind = draw(st.sampled_from(["serial", "interleaved", "shuffled"]))
    return tt.Layout(shape, draw(st.permutations(tt.Layout.serial(shape).digits))) if kind == "shuffled" else kind


@st.composite
def arrays(draw, shape=shapes, dtype=dtypes):
    """The same array twice: dense, and as a stored train or a deferred one."""
    dense = random_array(draw(shape), draw(dtype), draw(st.integers(0, 99)))
    if draw(st.integers(0, 3)) == 0:
        return dense, np.where(tt.ones(dense.shape, bool), dense, dense)
    return dense, tt.asarray(dense, layout=draw(layouts(dense.shape)))


def agree(function, *pairs):
    """Either NumPy's result, or NumPy's type of error."""
    try:
        with np.errstate(all="ignore"):
            expected = function(*(dense for dense, _ in pairs))
    except (TypeError, ValueError, IndexError, OverflowError) as error:
        kind = next(kind for kind in (IndexError, TypeError, OverflowError, ValueError) if isinstance(error, kind))
        with pytest.raises(kind):
            function(*(train for _, train in pairs))
        return
    assume(np.isfinite(expected).all())
    narrow = [np.finfo(dense.dtype).eps for dense, _ in pairs if dense.dtype.kind in "fc"]
    rtol = max([1e-10, *(300 * float(eps) for eps in narrow)])
    assert_matches(function(*(train for _, train in pairs)), expected, rtol, atol=rtol)
    for dense, train in pairs:
        assert_matches(train, dense)


UNARY = [
    np.negative,
    abs,
    np.square,
    np.conj,
    np.real,
    np.imag,
    np.sin,
    np.tanh,
    lambda a: 2 * a,
    lambda a: a / 3,
    lambda a: a + 1j,
]
BINARY = [
    np.add,
    np.subtract,
    np.multiply,
    lambda a, b: a / (1 + abs(b * 1.0)),
    lambda a, b: np.where(np.real(a) > 0.123, a, b),
]
expressions = st.recursive(
    st.sampled_from([lambda *x: x[0], lambda *x: x[1], lambda *x: x[2]]),
    lambda inner: (
        st.builds(lambda f, a: lambda *x: f(a(*x)), st.sampled_from(UNARY), inner)
        | st.builds(lambda f, a, b: lambda *x: f(a(*x), b(*x)), st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=5,
)


@settings(max_examples=200)
@given(st.data(), shapes, expressions)
def test_expressions(data, shape, expression):
    def part(draw):
        return tuple(n if draw(st.integers(0, 3)) else 1 for n in shape)[draw(st.integers(0, 1)) :]

    agree(expression, *(data.draw(arrays(st.just(part(data.draw)))) for _ in range(3)))


@st.composite
def keys(draw, shape):
    return draw(hnp.basic_indices(shape, allow_newaxis=True))


@settings(max_examples=200)
@given(st.data(), arrays())
def test_slices_of_slices(data, pair):
    first = data.draw(keys(pair[0].shape))
    second = data.draw(keys(np.shape(pair[0][first])))
    agree(lambda a: a[first][second], pair)


@st.composite
def advanced_keys(draw, shape):
    key = []
    for n in shape:
        choices = [st.slices(n), hnp.arrays(bool, n)]
        if n:
            choices += [
                st.integers(-n, n - 1),
                hnp.arrays(int, st.sampled_from([(2,), (3, 1), (1,)]), elements=st.integers(-n, n - 1)),
            ]
        key += [draw(st.one_of(choices))] + [None] * (draw(st.integers(0, 5)) == 0)
    return tuple(key[: draw(st.integers(0, len(key)))])


@settings(max_examples=150)
@given(st.data(), arrays())
def test_advanced_indices(data, pair):
    key = data.draw(advanced_keys(pair[0].shape))
    agree(lambda a: a[key], pair)


@settings(max_examples=200)
@given(st.data(), arrays())
def test_assignments(data, pair):
    dense, train = pair[0].copy(), pair[1]
    for _ in range(data.draw(st.integers(1, 3))):
        key = data.draw(keys(dense.shape) | advanced_keys(dense.shape) | hnp.arrays(bool, dense.shape))
        try:
            shape = np.shape(dense[key])
        except IndexError:
            continue
        value, value_train = data.draw(arrays(st.sampled_from([(), shape, shape[-1:]]), st.just(dense.dtype)))
        dense[key], train[key] = value, value_train
    assert_matches(train.to_numpy(), dense)
    assert_matches(train, dense)


REDUCTIONS = [np.sum, np.max, np.min, np.any, np.all, np.count_nonzero, np.linalg.vector_norm]


@settings(max_examples=200)
@given(st.data(), arrays(), st.booleans())
def test_reductions(data, pair, keepdims):
    ndim = pair[0].ndim
    axis = data.draw(st.none() | hnp.valid_tuple_axes(ndim))
    function = data.draw(st.sampled_from(REDUCTIONS + [np.mean, np.std, np.var] * bool(pair[0].size)))
    agree(lambda a: np.asarray(function(a, axis=axis, keepdims=keepdims)), pair)


@settings(max_examples=100)
@given(st.data(), arrays(), st.sampled_from("CF"))
def test_reshapes(data, pair, order):
    shape, rest = [], pair[0].size
    for _ in range(data.draw(st.integers(0, 3))):
        shape.append(data.draw(st.sampled_from([n for n in range(1, rest + 2) if rest % n == 0])))
        rest //= shape[-1]
    agree(lambda a: a.reshape(*shape, rest, order=order), pair)


ALONG = [
    np.cumsum,
    np.diff,
    np.flip,
    np.fft.fft,
    np.fft.irfft,
    np.argmax,
    np.trapezoid,
    lambda a, axis: np.roll(a, 5, axis),
    lambda a, axis: np.repeat(a, 3, axis),
    lambda a, axis: np.concatenate([a, a], axis),
]


@settings(max_examples=200)
@given(
    arrays(shapes.filter(len), dtypes.filter(lambda dtype: dtype not in (bool, np.uint8))),
    st.sampled_from(ALONG),
    st.integers(-2, 2),
)
def test_functions_along_an_axis(pair, function, axis):
    agree(lambda a: function(a, axis=axis), pair)


@settings(max_examples=150)
@given(st.data(), st.lists(lengths, min_size=4, max_size=4).filter(lambda n: np.prod(np.maximum(n, 1)) < 4000))
def test_einsum(data, sizes):
    terms = [data.draw(st.lists(st.sampled_from("ijkl"), max_size=3, unique=True)) for _ in range(2)]
    used = data.draw(st.permutations(sorted({*terms[0], *terms[1]})))
    subscripts = "{},{}->{}".format(*map("".join, [*terms, used[: data.draw(st.integers(0, len(used)))]]))
    pairs = [data.draw(arrays(st.just(tuple(sizes["ijkl".index(c)] for c in term)))) for term in terms]
    agree(lambda a, b: np.einsum(subscripts, a, b), *pairs)
