"""The comparisons that all tests share."""

import math

import numpy as np

import ttarray as tt

#: A power of two, a composite, and a prime that needs padding.
LENGTHS = (16, 12, 37)
HUGE_LENGTHS = (2**40, 10**9, 10**9 + 7)


def random_array(shape, dtype=float, seed=0):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "b":
        return np.asarray(rng.random(shape) < 0.5)
    if dtype.kind in "iu":
        return np.asarray(rng.integers(0 if dtype.kind == "u" else -9, 10, shape), dtype)
    values = rng.standard_normal(shape)
    return np.asarray(values + 1j * rng.standard_normal(shape) if dtype.kind == "c" else values, dtype)


def contract(cores):
    """The product of the cores, with one axis for each."""
    result = np.ones(1)
    for core in cores:
        result = np.tensordot(result, core, 1)
    return result[..., 0]


def check_invariants(x, atol=0.0):
    """The cores chain up, hold the digits that the layout says, and are zero in the padding."""
    cores, layout = x.cores, x.layout
    assert layout.shape == x.shape
    assert [core.shape[1] for core in cores] == ([digit.radix for digit in layout.digits] or [1])
    assert x.ranks == (*(len(core) for core in cores), 1) == (1, *(core.shape[2] for core in cores))
    assert all(core.dtype in (np.float64, np.complex128) and np.isfinite(core).all() for core in cores)
    assert 0 <= x.error < math.inf
    if 0 < x.size < math.prod(core.shape[1] for core in cores) <= 2**16:
        entries = contract(cores)
        index = np.zeros((x.ndim, *entries.shape), int)
        for (axis, _, weight), digits in zip(layout.digits, np.indices(entries.shape), strict=True):
            index[axis] += weight * digits
        padding = (np.moveaxis(index, 0, -1) >= x.shape).any(axis=-1)
        assert np.linalg.norm(entries[padding]) <= atol + 2 * x.error + 1e-13 * np.linalg.norm(entries)


def assert_matches(result, expected, rtol=1e-10, atol=0.0):
    """The formed train has NumPy's shape and dtype, and its values to `rtol` of the largest."""
    if isinstance(expected, tuple | list):
        assert type(result) is type(expected) and len(result) == len(expected)
        for one, other in zip(result, expected, strict=True):
            assert_matches(one, other, rtol, atol)
        return
    if not isinstance(expected, np.ndarray | np.generic):
        assert result == expected
        return
    if isinstance(result, tt.TTArray):
        result = result.compress()
        check_invariants(result, atol)
        result = result.to_numpy()
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    if expected.dtype.kind in "biu":
        np.testing.assert_array_equal(result, expected)
    else:
        rtol = max(rtol, 100 * float(np.finfo(expected.dtype).eps))
        np.testing.assert_allclose(result, expected, rtol=0, atol=atol + rtol * float(np.abs(expected).max(initial=0)))


def probe_points(length, count=400):
    """Random indices, and both ends."""
    ends = [0, 1, 2, length - 3, length - 2, length - 1]
    return np.concatenate([ends, np.random.default_rng(1).integers(length, size=count)])


def assert_formula(x, formula, tolerance=1e-9, extra=()):
    """The formed 1-D train follows ``formula(index)`` to `tolerance` of its largest value."""
    index = np.concatenate([probe_points(x.size), np.array(extra, int)])
    expected = formula(index)
    assert np.abs(x.compress()[index] - expected).max() <= tolerance * np.abs(expected).max()


def cases(text):
    """Pieces of code, parted by semicolons and line ends."""
    return [code.strip() for line in text.splitlines() for code in line.split(";") if code]


def is_held(x):
    return x._data is not None
