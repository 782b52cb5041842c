"""Local minima of several functions of an index at once, by searching ever finer along the axes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._train.layout import Shape
from .._train.points import as_index, fraction_of, random_index
from .._train.train import Array
from .lines import scan_lines

_MAX_ROUNDS = 160
_SMOOTH = 0.05


class Goals(NamedTuple):
    shape: Shape
    #: From an index array to the values [goal, point] that are to be made small.
    heights: Callable[[Array], Array]
    #: The axes that each goal depends on.
    axes: Sequence[frozenset[int]]
    #: [goal, 2]: a climb may end where the heights in sight differ by less than a + b·|height|. By default none does.
    slack: Array | None = None

    def at(self, index: Array) -> Array:
        heights = self.heights(index)
        return np.where(np.isnan(heights), np.inf, heights)


def starting_points(goals: Goals, known: Array, budget: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """The dips along a line in each direction, and the lowest `known` points: their goals, indices and radii.

    The lowest of each goal come first, and are kept if there are more than `budget`.
    """
    shape, axes = goals.shape, sorted(frozenset[int]().union(*goals.axes))
    lines = scan_lines(shape, axes, random_index(shape, 1, rng)[0], known, rng)
    index = np.concatenate([*lines, known])
    heights = goals.at(index)
    dips, reach, start = np.zeros(heights.shape, bool), np.full(len(index), 2.0**-9), 0
    for axis, line in zip(axes, lines, strict=True):
        own = slice(start, start := start + len(line))
        scan = heights[:, own]
        dips[:, own] = np.array([axis in used for used in goals.axes])[:, None]
        dips[:, own][:, 1:] &= scan[:, 1:] < scan[:, :-1]
        dips[:, own][:, :-1] &= scan[:, :-1] <= scan[:, 1:]
        gaps = (np.diff(line[:, axis], prepend=0, append=shape[axis]) / shape[axis]).astype(float)
        reach[own] = np.maximum(gaps[:-1], gaps[1:])
    dips[np.arange(len(heights)), heights.argmin(axis=1)] = True
    goal, point = np.nonzero(dips)
    order = np.lexsort([heights[goal, point], goal])
    place = np.arange(len(goal)) - np.searchsorted(goal, goal)
    chosen = order[np.argsort(place, kind="stable")[: max(budget, len(heights))]]
    goal, point = goal[chosen], point[chosen]
    return goal, index[point], np.where(np.array([len(used) == 1 for used in goals.axes])[goal], reach[point], 0.5)


def _is_smooth(samples: Array) -> Array:
    """For each row of evenly spaced samples, whether a parabola nearly fits every four of them."""
    with np.errstate(all="ignore"):
        return np.abs(np.diff(samples, 3)).max(axis=1) < _SMOOTH * np.ptp(samples, axis=1)


def climb(goals: Goals, goal: Array, index: Array, radius: Array, guide: Array | None = None) -> Array:
    """Move each point downhill for its goal. `radius` is how far it looks at first, as a share of an axis.

    A point with a `guide` other than -1 stops as soon as that goal looks smooth around it, along a lone axis.
    """
    index, radius = index.copy(), radius.copy()
    lengths = as_index([goals.shape], goals.shape)[0]
    own = [sorted(axes) or [0] for axes in goals.axes]
    periods = np.array([len(axes) for axes in own])[goal]
    turns = np.array([np.resize(axes, max(map(len, own))) for axes in own])
    finest = np.array([2.0 ** -min(max(goals.shape[a] for a in axes).bit_length(), 64) for axes in own])[goal]
    is_steep = np.zeros(len(index), bool)
    moved, active = np.zeros(len(index)), np.arange(len(index) if goals.shape else 0)
    for turn in range(_MAX_ROUNDS):
        if not len(active):
            break
        reach = min(max(256 // len(active), 4), 32)
        steps = np.arange(-reach, reach + 1) / reach
        axis, rows = turns[goal[active], turn % periods[active]], np.arange(len(active))
        length = lengths[axis][:, None]
        offsets = fraction_of(length, radius[active, None] * steps)
        trials = np.repeat(index[active], len(steps), axis=0).reshape(len(active), len(steps), -1)
        trials[rows, :, axis] = np.minimum(np.maximum(index[active, axis][:, None] + offsets, 0), length - 1)
        heights = goals.at(trials.reshape(-1, len(lengths))).reshape(-1, len(active), len(steps))
        own_heights = heights[goal[active], rows]
        best = own_heights.argmin(axis=1)
        best[own_heights[:, reach] <= own_heights[rows, best]] = reach  # standing still wins ties
        index[active] = trials[rows, best]
        # Along one axis the minimum is now bracketed, unless the move went as far as it could.
        distance = np.abs(steps[best])
        open_ended = (periods[active] > 1) | (distance == 1)
        moved[active] = np.maximum(moved[active], np.where(open_ended, distance * radius[active], 0))
        done = active[(turn + 1) % periods[active] == 0]
        radius[done] = np.minimum(np.maximum(radius[done] / reach, 3 * moved[done]), 1)
        moved[done] = 0
        goes_on = radius[active] > finest[active] / 2
        if goals.slack is not None:
            absolute, relative = goals.slack[goal[active]].T
            with np.errstate(all="ignore"):
                is_steep[active] |= ~(np.ptp(own_heights, 1) < absolute + relative * np.abs(own_heights).min(axis=1))
            goes_on &= is_steep[active] | ((turn + 1) % periods[active] > 0)
            is_steep[done] = False
        if guide is not None and (may_stop := (guide[active] >= 0) & ~open_ended).any():
            goes_on &= ~(may_stop & _is_smooth(heights[guide[active], rows]))
        active = active[goes_on]
    return index
