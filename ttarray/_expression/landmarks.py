"""Where an expression may hide narrow features, so that cross interpolation knows where to look.

A function can only be steep where one of its arguments passes through zero or turns round, where a patch
ends, or where a stored operand has a feature of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from .._cross.climbing import Goals, climb, starting_points
from .._cross.resample import edges, extreme_index, witness_index
from .._options import current, random_generator
from .._train.layout import Shape
from .._train.points import Points, as_index, clipped, random_index
from .._train.train import Array
from .linear import factors
from .nodes import (
    COMPARISONS,
    Alike,
    Apply,
    BlackBox,
    Cast,
    Constant,
    Dense,
    Node,
    Patchwork,
    Ramp,
    Sparse,
    Special,
    Stored,
)
from .noise import TolerantEvaluator

#: These make no feature narrower than their arguments have.
_GENTLE: set[Any] = {np.add, np.subtract, np.multiply, np.negative, np.positive, np.square, np.conjugate}
_GENTLE |= {np.real, np.imag, np.sin, np.cos, np.where}
#: These switch where their two arguments meet.
_COMPARING = {*COMPARISONS, np.maximum, np.minimum, np.fmax, np.fmin, np.isclose}
#: Nothing is narrow in these where their argument varies by less than (a number, a share of itself).
_SLACK: dict[Any, tuple[float, float]] = dict.fromkeys([np.exp, np.exp2, np.tanh, np.cosh, np.arctan], (0.05, 0))
_SLACK |= dict.fromkeys([np.log, np.log2, np.log10, np.reciprocal, np.true_divide, np.sqrt, np.cbrt], (0, 0.05))
#: Each climber reads all the goals of its search, so a long expression has several searches.
_WATCHED_AT_ONCE = 16
_COMBINATIONS = 256
_THOROUGH = 6


@dataclass
class _Marks:
    """Points that are special because of their coordinates along `axes`; the others are arbitrary."""

    index: Array
    axes: frozenset[int]
    is_witness: bool = False


def watched_by(node: Apply) -> list[tuple[Node, ...]]:
    """The nodes, and the differences of two nodes, whose zeros and extrema matter to this function."""
    function, arguments = node.function, node.arguments
    if function in _GENTLE or factors(node) or (isinstance(function, Cast) and node.dtype.kind in "fc"):
        return []
    if function is np.absolute and arguments[0].dtype.kind == "c":
        return []
    watched: list[tuple[Node, ...]] = []
    if isinstance(function, Special):
        watched += [(arguments[0], Constant(level)) for level in function.levels]
    if function in _COMPARING:
        watched.append(arguments[:2])
    else:  # a quotient is as gentle in its numerator as a product
        watched += [(argument,) for argument in arguments[function is np.true_divide :]]
    return [nodes for nodes in watched if any(own.axes and own.dtype.kind != "b" for own in nodes)]


def _watched(root: Node) -> dict[tuple[Node, ...], tuple[float, float]]:
    """Each with its slack."""
    watched: dict[tuple[Node, ...], tuple[float, float]] = {}
    for node in [node for node in root.walk() if isinstance(node, Apply)]:
        for nodes in watched_by(node):
            slack = _SLACK.get(node.function, (0, 0)) if nodes[0].dtype.kind == "f" else (0, 0)
            watched[nodes] = slack if watched.get(nodes, slack) == slack else (0, 0)
    return watched


def _goals(root: Node, watched: Sequence[tuple[Node, ...]], slack: Any = None) -> Goals:
    evaluator, together = (
        TolerantEvaluator(),
        Apply(lambda *_: None, [node for nodes in watched for node in nodes], root.dtype),
    )

    def heights(index: Array) -> Array:
        values = evaluator.several(together, Points(index), ())
        out = np.empty((len(watched), 3, len(index)))
        with np.errstate(all="ignore"):
            for row, nodes in zip(out, watched, strict=True):
                value = values[nodes[0]] * 1.0 if len(nodes) == 1 else values[nodes[0]] * 1.0 - values[nodes[1]]
                row[0], row[1] = np.abs(value), -value.real
                row[2] = -row[0] if value.dtype.kind == "c" else value
        return out.reshape(-1, len(index))

    axes = [nodes[0].axes | nodes[-1].axes for nodes in watched]
    return Goals(root.shape, heights, [own for own in axes for _ in range(3)], slack and np.repeat(slack, 3, axis=0))


def _leaf_marks(node: Node, of_trains: bool, is_witnessed: bool) -> list[_Marks]:
    match node:
        case Stored() if is_witnessed:
            return [_Marks(node.window.nearest_index(witness_index(node.tensor)), node.axes, is_witness=True)]
        case Sparse():
            return [_Marks(node.window.nearest_index(node.index), node.axes)]
        case Dense() if node.axes:
            return [_Marks(_rough_spots(node.array, node.shape), node.axes)]
        case Patchwork():
            inner = [window.nearest_index(landmarks(patch, of_trains=of_trains)) for window, patch in node.patches]
            return [_Marks(np.concatenate([*inner, *(edges(window) for window, _ in node.patches)]), node.axes)]
    return []


def _ramp_marks(ramp: Ramp, rng: np.random.Generator) -> _Marks:
    """Its ends and its zero need no search."""
    line, run = ramp.progression, ramp.run
    zero = round((-Fraction(line.start) / Fraction(line.step or 1) - run.start) / (run.step or 1))
    places = [0, 1, zero - 1, zero, zero + 1, run.size - 2, run.size - 1]
    index = random_index(ramp.shape, len(places), rng)
    index[:, ramp.axis] = [min(max(place, 0), run.size - 1) for place in places]
    return _Marks(index, ramp.axes)


def _rough_spots(array: Array, shape: Shape, count: int = 2048) -> Array:
    """The entries of dense data that differ most from the mean of their neighbours."""
    flat = array.ravel() * 1.0
    with np.errstate(all="ignore"):
        roughness = np.nan_to_num(np.abs(2 * flat - np.roll(flat, 1) - np.roll(flat, -1)), nan=np.inf)
    chosen = np.argpartition(-roughness, min(count, len(flat) - 1))[:count]
    return as_index(np.column_stack(np.unravel_index(chosen, array.shape)), shape)


def _combined(marks: Sequence[_Marks], shape: Shape, rng: np.random.Generator) -> Array:
    """Points that are special along several axes at once, as the peak of f(x)·g(y) is."""
    index = random_index(shape, _COMBINATIONS, rng)
    pools = [[m for m in marks if axis in m.axes] for axis in range(len(shape))]
    for axis, pool in enumerate(pools):
        coordinates = np.concatenate([index[:0, axis], *(m.index[:, axis] for m in pool)])
        inner = coordinates[(coordinates > 0) & (coordinates < shape[axis] - 1)]
        if len(inner):
            index[:, axis] = inner[rng.integers(len(inner), size=len(index))]
    for row, choice in zip(index[::2], rng.integers(len(marks), size=len(index)), strict=False):
        own = list(marks[choice].axes)
        row[own] = marks[choice].index[rng.integers(len(marks[choice].index)), own]
    return index


def _joined(marks: Sequence[_Marks], shape: Shape) -> Array:
    return np.concatenate([as_index([], shape), *(m.index for m in marks)])


def _climbers(root: Node) -> int:
    return 384 if root.exact else 96


def _own_marks(root: Node, known: Array, rng: np.random.Generator) -> _Marks:
    """A black box shows only its values. Nothing sharpens their peaks, so those need not be climbed to the top.

    The highest are all the same, since a narrow peak often stands on a broad one.
    """
    goals = _goals(root, [(root,)])
    goal, index, radius = starting_points(goals, known, _climbers(root), rng)
    guide = goal.copy() if root.dtype.kind == "c" else np.ones_like(goal)  # the size of a real value has kinks
    guide[:_THOROUGH] = -1
    return _Marks(climb(goals, goal, index, radius, guide), root.axes)


@lru_cache(64)
def _formula_marks(formulas: Alike, seed: int) -> list[_Marks]:
    nodes = formulas.nodes
    watching = Apply(np.maximum if len(nodes) == 2 else np.sign, nodes, nodes[0].dtype)
    return _marks(watching, None, random_generator())


def landmarks(root: Node, hints: Array | None = None, *, of_trains: bool = True) -> Array:
    """An index array of the expression's special points, by default with the features of its stored trains."""
    rng = random_generator()
    marks = _marks(root, hints, rng, of_trains)
    if isinstance(root, Apply) and isinstance(root.function, BlackBox) and root.axes and root.dtype.kind != "b":
        marks.append(_own_marks(root, _joined(marks, root.shape), rng))
    if len({m.axes for m in marks}) > 1:
        marks.append(_Marks(_combined(marks, root.shape, rng), root.axes))
    return _joined([m for m in marks if of_trains or not m.is_witness], root.shape)


def _marks(root: Node, hints: Array | None, rng: np.random.Generator, of_trains: bool = True) -> list[_Marks]:
    watched = list(slack := _watched(root))
    is_witnessed = of_trains or not all(node.exact for nodes in watched for node in nodes)
    marks = [m for node in root.walk() for m in _leaf_marks(node, of_trains, is_witnessed) if len(m.index)]
    if hints is not None and len(hints):
        marks.append(_Marks(hints, root.axes))
    if not root.exact:  # the steps of a loop share their formulas, which are searched once
        formulas = [nodes for nodes in watched if all(map(Alike.suits, nodes))]
        marks += [m for nodes in formulas for m in _formula_marks(Alike(*nodes), current().seed)]
        watched = [nodes for nodes in watched if nodes not in formulas]
    ramps = [nodes[0] for nodes in watched if len(nodes) == 1 and isinstance(nodes[0], Ramp)]
    marks += [_ramp_marks(ramp, rng) for ramp in ramps]
    if watched := [nodes for nodes in watched if len(nodes) == 2 or nodes[0] not in ramps]:
        compared = {node for nodes in watched if len(nodes) == 2 for node in nodes if isinstance(node, Stored)}
        marks += [_Marks(node.window.nearest_index(extreme_index(node.tensor)), node.axes) for node in compared]
        groups = [watched[k : k + _WATCHED_AT_ONCE] for k in range(0, len(watched), _WATCHED_AT_ONCE)]
        searches = [_goals(root, group, [slack[nodes] for nodes in group]) for group in groups]
        # A function of a narrow feature has narrower ones still, which only show from close by.
        is_nested = any(_watched(node) for nodes in watched for node in nodes)
        for _ in range(1 + is_nested):
            known = _joined(marks, root.shape)
            for goals in searches:
                goal, index, radius = starting_points(goals, known, max(_climbers(root) // len(groups), 96), rng)
                index = climb(goals, goal, index, radius)
                # With their neighbours, since a zero may be the last entry before a jump or the first after it.
                index, goal = clipped(np.concatenate([index - 1, index, index + 1]), root.shape), np.tile(goal, 3)
                marks += [_Marks(index[goal == number], goals.axes[number]) for number in np.unique(goal)]
    return marks


def summit(root: Node, starts: Array, height: Callable[[Array], Array]) -> Array:
    """The points that `starts` lead to by going up `height`, a function of the expression's values."""
    evaluator = TolerantEvaluator()

    def depths(index: Array) -> Array:
        return -height(np.broadcast_to(evaluator(root, Points(index)), (1, len(index))))

    goals = Goals(root.shape, depths, [root.axes])
    return climb(goals, np.zeros(len(starts), np.intp), starts, np.full(len(starts), 2.0**-10))
