"""Bounds on every node of an expression, from the leaves up."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._expression.jumps import jumps_of
from .._expression.nodes import (
    COMPARISONS,
    Apply,
    Cast,
    Constant,
    Node,
    Patchwork,
    Progression,
    Ramp,
    Special,
    Stored,
    UfuncCall,
    structure,
)
from .._expression.noise import noise_radius, snaps
from .._train.layout import Layout
from .._train.points import Points
from .._train.tensor import Tensor
from .._train.train import Array
from .boxes import Span
from .curves import Curve
from .integers import cast
from .interval import RULES, Interval, applied, key_of, overlap, widened
from .leaves import Bounds, Leaves, train_bounds
from .logic import compared_by_gap, truth
from .outputs import OUTPUTS
from .rectangles import (
    Rectangle,
    anything_of,
    applied_to_complex,
    choice_of,
    has_complex_rule,
    hull_of,
    in_precision,
    point_of,
)

_COMMUTATIVE: set[Any] = {np.add, np.multiply, np.equal, np.not_equal}
#: Their rules give one value wherever their arguments have one.
_SHARP: set[Any] = {np.add, np.subtract, np.multiply, np.negative, np.square, np.where, *COMPARISONS}
#: These tell 0.0 from -0.0, which bounds do not: in which of their arguments.
_SIGNED: dict[Any, tuple[int, ...]] = dict.fromkeys(
    [np.reciprocal, np.power, np.float_power, np.signbit, "gamma", "psi"], (0,)
)
_SIGNED |= dict.fromkeys([np.true_divide, np.floor_divide, np.copysign], (1,)) | {np.arctan2: (0, 1)}


class Step(NamedTuple):
    node: Node
    #: Parts that were written alike are one node here, so that ``x * x`` is a square and ``u - u`` is zero.
    arguments: tuple[Node, ...]


class Guide(NamedTuple):
    """A train that is within `slack` of a node, or of the difference of two."""

    tensor: Tensor
    slack: float


def function_of(node: Apply) -> Any:
    """Without its keywords, where those do not change the values."""
    function = node.function
    if not isinstance(function, UfuncCall) or any(name != "casting" for name, _ in function.keywords):
        return function
    return function.ufunc if function.ufunc.nout == 1 else OUTPUTS.get(function.ufunc, [function] * 4)[function.output]


def has_rule(node: Apply) -> bool:
    function = function_of(node)
    if isinstance(function, Cast) or function in (np.where, np.isclose):
        return True
    if any(own.dtype.kind == "c" for own in (node, *node.arguments)):
        return has_complex_rule(_plain(function))
    return function.turns is not None if isinstance(function, Special) else key_of(function) in RULES


def _plain(function: Any) -> Any:
    return np.angle if isinstance(function, Special) and function.function is np.angle else function


def _by_term_number(a: Node, b: Node) -> tuple[Node, ...]:
    """Two terms of a progression that never repeats a value compare as their numbers do, and those are exact."""
    if not (isinstance(a, Ramp) and isinstance(b, Ramp) and a.progression == b.progression and a.dtype.kind == "f"):
        return a, b
    line, most = a.progression, max(max(ramp.run.start, ramp.run.last) for ramp in (a, b))
    if abs(line.step) <= 8 * np.spacing(abs(line.start) + abs(line.step) * most):
        return a, b
    return tuple(Ramp(Progression(0, 1 if line.step > 0 else -1), x.run, x.axis, x.shape, None) for x in (a, b))


class Encloser:
    def __init__(self, layout: Layout) -> None:
        self.leaves = Leaves(layout)
        #: Both sharpen the bounds where terms cancel, at a price.
        self.uses_tangents = False
        self.guides: dict[tuple[Node, ...], Guide] = {}
        #: The nodes for which no rule has been found.
        self.unknown: set[Node] = set()
        self._steps: dict[Node, list[Step]] = {}

    def steps(self, root: Node) -> list[Step]:
        """The last is the root's."""
        if root not in self._steps:
            steps, same = dict[Hashable, Step](), dict[Node, Node]()

            def entered(node: Node, arguments: tuple[Node, ...] = ()) -> Node:
                key = structure(node) if isinstance(node, Constant | Ramp) else node
                if isinstance(node, Stored):
                    key = node.tensor, node.window, node.dtype
                elif isinstance(node, Apply):
                    is_free = node.function in _COMMUTATIVE and node.dtype.kind != "c"
                    key = node.function, node.dtype, frozenset(arguments) if is_free else arguments
                return steps.setdefault(key, Step(node, arguments)).node

            for node in root.walk():
                arguments = tuple(same[argument] for argument in node.arguments)
                if isinstance(node, Apply) and node.function in COMPARISONS:
                    arguments = tuple(own if own in arguments else entered(own) for own in _by_term_number(*arguments))
                same[node] = entered(node, arguments)
            self._steps[root] = list(steps.values())
        return self._steps[root]

    def __call__(self, root: Node, span: Span) -> Bounds:
        return self.several(root, span)[root]

    def several(self, root: Node, span: Span) -> dict[Node, Bounds]:
        """Those of the nodes of the root's `steps`."""
        bounds: dict[Node, Bounds] = {}
        with np.errstate(all="ignore"):
            for step in self.steps(root):
                if isinstance(node := step.node, Apply):
                    result = self._applied(node, step.arguments, [bounds[own] for own in step.arguments], span)
                    bounds[node] = self._guided((node,), result, span)
                elif isinstance(node, Patchwork):
                    bounds[node] = self._patched(node, span)
                else:
                    bounds[node] = self._guided((node,), self.leaves.bounds(node, span, self.uses_tangents), span)
                    if isinstance(node, Stored) and self.leaves.placed(node, span.place) is None:
                        self.unknown.add(node)
        return bounds

    def _patched(self, node: Patchwork, span: Span) -> Bounds:
        result = point_of(node.dtype.type(0))
        for place, patch in node.patches:
            inner, meets, covers = span.within(place)
            if meets.any():
                own = _converted(self(patch, inner), node.dtype)
                own = own.each(lambda part: part.bare) if isinstance(own, Rectangle) else own.bare
                result = choice_of(covers, own, choice_of(meets, hull_of(result, own), result))
        return result

    def _guided(self, key: tuple[Node, ...], bounds: Any, span: Span) -> Any:
        if not (guide := self.guides.get(key)):
            return bounds
        dtype = np.result_type(bounds.real.dtype, 1j) if isinstance(bounds, Rectangle) else bounds.dtype
        own: Any = train_bounds(guide.tensor, span.boxes, dtype, slack=guide.slack)
        return bounds.each(overlap, own) if isinstance(bounds, Rectangle) else overlap(bounds, own)

    def _difference(self, nodes: Sequence[Node], arguments: list[Any], span: Span) -> Any:
        return self._guided(tuple(nodes[:2]), _function_of(np.subtract, arguments[:2]), span)

    def _applied(self, node: Apply, nodes: tuple[Node, ...], arguments: list[Any], span: Span) -> Bounds:
        function, is_snapped = function_of(node), snaps(node)
        if function is np.subtract:
            return self._difference(nodes, arguments, span)
        if function is np.isclose:
            return _is_close(self._difference(nodes, arguments, span), *arguments)
        is_ordering = function not in (np.equal, np.not_equal) and any(isinstance(x, Rectangle) for x in arguments)
        if function in COMPARISONS and (is_snapped or nodes in self.guides) and not is_ordering:
            gap = self._difference(nodes, arguments, span)
            gap = gap.absolute if isinstance(gap, Rectangle) else gap
            radius = sum(self._radius(own, span) for own in node.arguments if own.is_noisy)
            low, high = (np.where(np.abs(end) <= radius, 0, end) for end in (gap.low, gap.high))
            return compared_by_gap(
                function, Interval(low, high), *(x.absolute if isinstance(x, Rectangle) else x for x in arguments)
            )
        if is_snapped:
            arguments = self._snapped(node, arguments, span)
        result = _function_of(function, arguments, node.dtype) if has_rule(node) else None
        if result is not None and function in _SHARP and node.dtype.kind != "c":
            return result
        if result is None:
            self.unknown.add(node)
        return _at_points(node, arguments, anything_of(node.dtype) if result is None else result)

    def _radius(self, node: Node, span: Span) -> Array:
        """The noise of its values. That is an estimate itself, so two corners will do for a box."""
        corners = np.concatenate(
            [np.stack(index, axis=1) for index in (span.firsts, span.lasts) if index] or [np.zeros((2, 0), int)]
        )
        radius = noise_radius(node, Points(corners))
        return radius.reshape(2, -1).min(axis=0) if np.ndim(radius) else radius

    def _snapped(self, node: Apply, arguments: list[Any], span: Span) -> list[Any]:
        """Putting values on a jump keeps their order, so it is enough to do it to the bounds."""
        arguments = list(arguments)
        for jump in jumps_of(node):
            if not node.arguments[k := jump.argument].is_noisy:
                continue
            x, radius = arguments[k], self._radius(node.arguments[k], span)
            if isinstance(x, Rectangle):
                blurred = x.each(lambda part: widened(part, radius))  # noqa: B023
                is_zero = (x.absolute.high <= radius) & (jump.nearest(0.0) == 0)
                arguments[k] = choice_of(is_zero, point_of(node.arguments[k].dtype.type(0)), blurred)
            elif all(isinstance(own, Interval) for own in arguments):
                ends = []
                for end in (x.low, x.high):
                    is_near, level = jump.near([end if own is x else own.low for own in arguments], radius)
                    ends.append(np.where(is_near, level, end).astype(x.dtype))
                arguments[k] = Interval(ends[0], ends[1], x.may_be_nan, x.is_nan)
        return arguments


def _converted(x: Bounds, dtype: np.dtype[Any]) -> Any:
    if dtype.kind == "c":
        return in_precision(x, dtype)
    if isinstance(x, Rectangle):
        return truth(x.real) | truth(x.imag) if dtype.kind == "b" else cast(x.real, dtype)
    return cast(x, dtype)


def _function_of(function: Any, arguments: list[Any], dtype: np.dtype[Any] | None = None) -> Any:
    if isinstance(function, Cast):
        return _converted(arguments[0], function.dtype)
    complexes = [x.real.low for x in arguments if isinstance(x, Rectangle)]
    if not complexes:
        if isinstance(function, Special):
            return Curve(turns=function.turns, ulps=0).bounds(function, arguments[0])
        return applied(function, *arguments)
    reals = (x.low for x in arguments if isinstance(x, Interval))
    if function is not np.where:
        return applied_to_complex(_plain(function), arguments, np.result_type(*complexes, *reals, 1j))
    assert dtype is not None
    condition, a, b = _converted(arguments[0], np.dtype(bool)), *(_converted(x, dtype) for x in arguments[1:])
    return choice_of(condition.low, a, choice_of(np.logical_not(condition.high), b, hull_of(a, b)))


def _is_close(gap: Bounds, a: Bounds, b: Bounds, rtol: Interval, atol: Interval) -> Interval:
    """As NumPy writes it."""
    b = b.astype(np.result_type(b.low, 1.0)) if isinstance(b, Interval) else b
    if isinstance(gap, Interval) and gap.dtype.kind != "f":
        gap = _function_of(np.subtract, [a, b])
    distance, size, is_finite = (_function_of(f, [x]) for f, x in [(np.abs, gap), (np.abs, b), (np.isfinite, b)])
    return ((distance <= atol + rtol * size) & is_finite) | _function_of(np.equal, [a, b])


def hangs_on_a_zero(node: Apply, arguments: list[Any]) -> Any:
    """The boxes in which the sign of a zero may matter. On a complex branch cut it does."""
    function, found = function_of(node), np.False_
    for k, (own, x) in enumerate(zip(node.arguments, arguments, strict=True)):
        if isinstance(own, Constant) or own.dtype.kind not in "fc":
            continue
        if isinstance(x, Rectangle) and function not in _SHARP:
            found = found | (x.imag.holds(0) & (x.real.low <= 0))
        elif k in _SIGNED.get(key_of(function), ()):
            found = found | x.holds(0)
    return found


def _at_points(node: Apply, arguments: list[Any], result: Bounds) -> Bounds:
    """Where every argument has one value, the function itself gives the result, whatever it is."""
    is_point = np.True_
    for x in arguments:
        if not np.any(is_point := is_point & x.is_point):
            return result
    if not np.any(is_point := is_point & ~hangs_on_a_zero(node, arguments)):
        return result
    values = [x.low if isinstance(x, Interval) else _joined(x) for x in arguments]
    found = np.zeros(np.shape(is_point), node.dtype)
    found[is_point] = node.function(*(np.broadcast_to(v, found.shape)[is_point] if np.ndim(v) else v for v in values))
    return choice_of(is_point, point_of(found), result)


def _joined(z: Rectangle) -> Any:
    if isinstance(z.real.low, float) and not isinstance(z.real.low, np.generic):
        return complex(z.real.low, z.imag.low)
    values = np.empty(np.broadcast(z.real.low, z.imag.low).shape, np.result_type(z.real.low, 1j))
    values.real, values.imag = z.real.low, z.imag.low
    return values
