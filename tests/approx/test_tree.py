"""Computation trees."""

import math

import numpy as np
import pytest
from support import assert_matches

import ttarray as tt
from ttarray.approx import tree

AXES = [np.arange(n) - 2 for n in (4, 1, 37, 6, 12)]


def test_a_chain():
    a, b, c, d, e = np.ix_(*AXES)
    result = tree(AXES, [np.add, np.multiply, np.maximum, np.subtract], lambda s, x: (s > x) * 1j + s, initial=1)
    state = np.maximum((1 + a) * b, c) - d
    assert_matches(result, (state > e) * 1j + state, 1e-12)


@pytest.mark.parametrize("middle", range(4))
def test_a_binary_tree_with_its_root_anywhere(middle):
    def step(state, x):
        return (3 * state + x) % 7

    def root(left, x, right):
        return np.exp(1j * left * right) + x * left

    x, states = np.ix_(*AXES), [0, 0]
    for side, own in enumerate([x[:middle], x[:middle:-1]]):
        for axis in own:
            states[side] = step(states[side], axis)
    result = tree(AXES, [step] * middle, root, [step] * (4 - middle))
    assert_matches(result, root(states[0], x[middle], states[1]), 1e-12)


def test_a_state_of_several_numbers():
    def extremes(state, x):
        return np.stack([np.minimum(state[:, 0], x), np.maximum(state[:, 1], x)], axis=1)

    spread = tree([np.arange(5)] * 5, [extremes] * 4, lambda s, x: np.ptp(extremes(s, x), axis=1), initial=[9, -9])
    assert_matches(spread, np.ptp(np.indices((5,) * 5), axis=0).astype(float), 1e-12)


@pytest.mark.parametrize("heads", [50, 90, 100])
def test_rare_events_are_counted(heads):
    coins = [[0, 1]] * 100
    chain = tree(coins, [np.add] * 99, lambda s, x: s + x >= heads)
    binary = tree(coins, [np.add] * 50, lambda s, x, t: s + x + t >= heads, [np.add] * 49)
    expected = sum(math.comb(100, k) for k in range(heads, 101))
    assert [chain.sum(), binary.sum()] == pytest.approx([expected] * 2, rel=1e-10)


def test_states_that_the_root_cannot_tell_apart_cost_no_rank():
    assert max(tree([np.arange(8)] * 40, [np.add] * 39, lambda s, x: (s + x) % 2).ranks) == 2
    assert max(tree([np.arange(8)] * 3, [np.add] * 2, lambda s, x: 0 * x).ranks) == 1


def test_merging_states_converges_at_first_order_and_reports_its_error():
    grid, errors = tt.Grid((0, 1), (20,) * 4), []
    x = [axis.to_numpy() for axis in grid.coords]
    expected = np.sqrt(1 + sum(map(np.sin, x[:3])) + x[3])
    for atol in (0.08, 0.01):
        with pytest.warns(tt.AccuracyWarning, match="lower atol"):
            result = tree(grid, [lambda s, x: s + np.sin(x)] * 3, lambda s, x: np.sqrt(1 + s + x), atol=atol)
        errors.append(np.linalg.norm(result.to_numpy() - expected))
        assert result.error == pytest.approx(errors[-1], rel=0.2)
    assert np.log2(errors[0] / errors[1]) / 3 == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: tree(AXES, [np.add], np.add), ValueError, "5 axes"),
        (lambda: tree([[]], [], np.add), ValueError, "1-D"),
        (lambda: tree(tt.Grid((0, 1), 2**40), [], np.add), ValueError, "visits them all"),
        (lambda: tree([[1, 2]], [], np.add, atol=-1), ValueError, "atol"),
        (lambda: tree([[1, 2]], [], lambda s, x: 1.0), ValueError, "2 points"),
        (lambda: tree([[1, 2]], [], lambda s, x: np.stack([s, x], 1)), ValueError, "one number"),
        (lambda: tree([[1, 2]], [], lambda s, x: x * np.inf), tt.NonFiniteError, "inf or NaN"),
        (lambda: tree([np.arange(3000)] * 2, [np.add], np.add), tt.TooLargeError, "atol"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
