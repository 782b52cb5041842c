"""Telling which boxes hold the same values, so that one can stand for all.

A periodic mask has few kinds of box, and so has a straight edge, however long. On a box, a node's values are a `base`
plus a pattern, and equal keys mean equal patterns. The keys are 64-bit hashes.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._expression.linear import factors
from .._expression.nodes import COMPARISONS, SIGNS, Apply, Cast, Constant, Node, Patchwork, Ramp, Stored
from .._train.train import Array
from .boxes import Boxes, Span
from .encloser import Encloser, Step, function_of, hangs_on_a_zero
from .integers import varying_bits
from .interval import Interval
from .leaves import Bounds
from .trains import bounds_of

#: Boxes of a train of whole numbers are alike if no state moves an entry by more than this.
_NEGLIGIBLE = 2.0**-16
_ROUNDING: set[Any] = {np.floor, np.ceil, np.trunc}
_BITWISE: set[Any] = {np.bitwise_and, np.bitwise_or, np.bitwise_xor}


def hashed(*parts: Any) -> Array:
    """Each part is mixed in with the last step of SplitMix64."""
    key = np.zeros(1, np.uint64)
    for word in (word for part in parts for word in _words(np.atleast_1d(part))):
        key = key * np.uint64(0x9E3779B97F4A7C15) + word + np.uint64(1)
        key = (key ^ (key >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        key = (key ^ (key >> 27)) * np.uint64(0x94D049BB133111EB)
        key ^= key >> 31
    return key


def _words(values: Array) -> list[Array]:
    if values.dtype == object:
        return [
            (values >> shift & 2**64 - 1).astype(np.uint64) for shift in range(0, int(values.max()).bit_length(), 64)
        ]
    if values.dtype.kind == "c":
        return _words(values.real) + _words(values.imag)
    return [values.astype(np.float64).view(np.uint64) if values.dtype.kind == "f" else values.astype(np.uint64)]


class Signature(NamedTuple):
    key: Array
    base: Any = 0

    @property
    def whole(self) -> Array:
        """The key of the values themselves."""
        return hashed(self.key, self.base)

    def unless(self, boxes: Any, other: "Signature") -> "Signature":
        return Signature(np.where(boxes, other.key, self.key), np.where(boxes, other.base, self.base))


def _grain(number: Any) -> float:
    """The largest power of two that it is a multiple of."""
    if not (number and math.isfinite(number)):
        return math.inf
    numerator, denominator = Fraction(number.item() if isinstance(number, np.generic) else number).as_integer_ratio()
    return (numerator & -numerator) / denominator


class _Part(NamedTuple):
    node: Node
    bounds: Any
    signature: Signature
    #: Its values are multiples of this power of two, or it is 0. Sums of such values are exact while they are small.
    grain: float

    @property
    def number(self) -> Any:
        return self.node.value if isinstance(self.node, Constant) and self.node.dtype.kind in "iuf" else None


def _grain_of(node: Node, parts: list[_Part]) -> float:
    if node.dtype.kind in "biu":
        return 1.0
    if node.dtype != np.float64:
        return 0.0
    if isinstance(node, Constant):
        return _grain(node.value)
    if isinstance(node, Ramp):
        line = node.progression
        ends_in_line = not line.end or line.end[1] == line.start + line.step * line.end[0]
        is_exact = ends_in_line and line.is_exact_up_to(max(node.run.start, node.run.last))
        return min(_grain(line.start), _grain(line.step)) if is_exact else 0.0
    function, grains = function_of(node) if isinstance(node, Apply) else None, [part.grain for part in parts]
    if node.is_whole and not (function in SIGNS or function is np.multiply):
        return 1.0
    if function is np.multiply:
        return 0.0 if 0 in grains else math.prod(grains)
    if function is np.true_divide and parts[1].number and abs(parts[1].number) == _grain(parts[1].number):
        return grains[0] / abs(parts[1].number)
    is_kept = (
        function in SIGNS
        or function in (np.absolute, np.maximum, np.minimum, np.remainder)
        or isinstance(function, Cast)
    )
    return min(grains) if is_kept else 0.0


def _is_exact(bounds: Interval, grain: float) -> Any:
    """Whether bases and patterns can be added up apart: nothing has been rounded, or has wrapped round."""
    if bounds.dtype.kind == "f":
        return (bounds.size <= 2.0**51 * min(grain, 2.0**900)) & np.logical_not(bounds.may_be_nan)
    return (bounds.size < 2.0**61) & (bounds.width < 2.0 ** (8 * bounds.dtype.itemsize) - 1)


def _shifted(node: Apply, parts: list[_Part], bounds: Interval) -> tuple[Any, Signature] | None:
    """For a function under which a pattern does not hang on all of its base: where that is so, and the signature."""
    function, (a, *rest) = function_of(node), parts
    b = rest[0] if rest else a
    (p, x), (q, y) = a.signature, b.signature
    if function in SIGNS:
        return True, Signature(
            hashed(p, q), sum(s * part.signature.base for s, part in zip(SIGNS[function], parts, strict=True))
        )
    if function in COMPARISONS:
        return True, Signature(hashed(p, q, x - y))
    if function is np.multiply:
        is_first = a.bounds.is_point
        return is_first | b.bounds.is_point, Signature(hashed(p, q, np.where(is_first, x, y)), x * y)
    if function is np.absolute:
        return ~a.bounds.holds(0), Signature(hashed(p, a.bounds.low > 0), np.where(a.bounds.low > 0, x, -x))
    if function in _ROUNDING or (isinstance(function, Cast) and node.dtype.kind != "b"):
        whole = np.floor(x) if a.bounds.dtype.kind == "f" and node.is_whole else x
        is_signed = function is np.trunc or (isinstance(function, Cast) and a.grain < 1 and node.is_whole)
        return ~(is_signed & (a.bounds.low < 0) & (a.bounds.high > 0)), Signature(
            hashed(p, x - whole, is_signed & (a.bounds.low < 0)), whole
        )
    if function is np.power and a.number == -1 and b.node.dtype.kind == "i":
        return True, Signature(hashed(q, y % 2))
    if function is np.bitwise_count and a.node.dtype.kind != "b":
        high = np.asarray(a.bounds.low, np.int64) & ~varying_bits(a.bounds.astype(np.int64))
        return a.bounds.low >= 0, Signature(hashed(p, x - high), np.bitwise_count(high))
    if function in _BITWISE and node.dtype.kind != "b":
        low_bits = varying_bits(a.bounds.astype(np.int64)) | varying_bits(b.bounds.astype(np.int64))
        highs = [np.asarray(part.bounds.low, np.int64) & ~low_bits for part in (a, b)]
        if function is np.bitwise_and and b.number is not None and 0 <= b.number < 2**32:
            return True, Signature(hashed(p, x & (1 << int(b.number).bit_length()) - 1))
        return low_bits >= 0, Signature(hashed(p, q, x - highs[0], y - highs[1]), function(*highs))
    if not (divisor := b.number if rest else None):
        return None
    if function is np.true_divide:
        return True, Signature(p, x / divisor)
    if function is np.left_shift and 0 < divisor < 61:
        return True, Signature(p, x << divisor)
    if function is np.right_shift and 0 < divisor < 61:
        function, divisor = np.floor_divide, 1 << int(divisor)
    if function is np.floor_divide:
        return True, Signature(hashed(p, x % divisor), x // divisor)
    if function is np.remainder:
        turns = [end // divisor for end in (a.bounds.low, a.bounds.high)]
        within_one = Signature(p, x - turns[0] * divisor)
        return True, Signature(hashed(p, x % divisor)).unless(turns[0] == turns[1], within_one)
    return None


def _applied(node: Apply, parts: list[_Part], bounds: Bounds, grain: float) -> Signature:
    function, result = function_of(node), Signature(hashed(*(part.signature.whole for part in parts)))
    if not (grain and all(part.grain for part in parts[function is np.where :])) and function is not np.where:
        return result
    if function is np.where:
        condition, a, b = parts
        if a.node.dtype == b.node.dtype == node.dtype and condition.node.dtype == bool:
            picks = [Signature(hashed(k, part.signature.key), part.signature.base) for k, part in enumerate((a, b))]
            return result.unless(condition.bounds.low, picks[0]).unless(np.logical_not(condition.bounds.high), picks[1])
        return result
    assert isinstance(bounds, Interval)
    if (found := _shifted(node, parts, bounds)) is None:
        return result
    is_valid, signature = found
    is_valid = is_valid & (node.dtype == bool or _is_exact(bounds, grain))
    in_floats = any(own.dtype.kind == "f" for own in (node, *(part.node for part in parts)))
    finest = min(part.grain for part in parts) if function in COMPARISONS else None
    for part in parts:
        own = part.bounds.astype(np.float64) if in_floats else part.bounds
        is_valid = is_valid & (part.node.dtype == bool or _is_exact(own, finest or part.grain))
    if node.dtype == bool and function not in COMPARISONS:
        return result
    base = np.asarray(np.where(is_valid, signature.base, 0), np.float64 if node.dtype.kind == "f" else np.int64)
    return result.unless(is_valid, Signature(hashed(1, signature.key), base))


def _period(node: Apply) -> int:
    """A product of coordinates modulo a number repeats with that period, unless the product wraps round."""
    if node.function is not np.remainder or not isinstance(divisor := node.arguments[1], Constant):
        return 0
    parts = node.arguments[0].walk()
    is_polynomial = all(
        part.dtype == np.int64
        and (part.function in SIGNS or factors(part) if isinstance(part, Apply) else isinstance(part, Ramp | Constant))
        for part in [*parts, divisor]
    )
    is_product = any(isinstance(part, Apply) and sum(bool(own.axes) for own in factors(part)) > 1 for part in parts)
    return abs(int(divisor.value)) if is_polynomial and is_product else 0


def _of_place(node: Node, span: Span) -> Signature:
    return Signature(hashed(0, *(span.firsts[axis] for axis in node.axes)))


def _of_train(node: Stored, span: Span, encloser: Encloser) -> Signature:
    tensor = encloser.leaves.placed(node, span.place)
    if tensor is None or (found := bounds_of(tensor).states(span.boxes.firsts.T, span.boxes.widths)) is None:
        return _of_place(node, span)
    vectors, reach = found
    if node.is_whole:
        vectors = np.rint(vectors.real * (reach / _NEGLIGIBLE)) + 1j * np.rint(vectors.imag * (reach / _NEGLIGIBLE))
    return Signature(hashed(*(vectors + 0.0).T))


def _of_patchwork(node: Patchwork, span: Span, encloser: Encloser) -> Signature:
    result = Signature(hashed(0))
    for number, (place, patch) in enumerate(node.patches, 1):
        inner, meets, covers = span.within(place)
        if meets.any():
            key, base = signature(patch, inner, encloser)
            extents = [last - first for first, last in zip(inner.firsts, inner.lasts, strict=True)]
            offsets = [
                run.start + own * run.step - first
                for run, own, first in zip(place.box, inner.firsts, span.firsts, strict=True)
            ]
            mixed = Signature(
                hashed(result.whole, number, key, base, *extents, *(np.maximum(own, 0) for own in offsets))
            )
            result = result.unless(meets, mixed).unless(covers, Signature(hashed(number, key), base))
    return result


def _of_step(step: Step, parts: list[_Part], bounds: Bounds, span: Span, encloser: Encloser) -> _Part:
    node, grain = step.node, _grain_of(step.node, parts)
    match node:
        case Apply():
            result = _applied(node, parts, bounds, grain)
            if period := _period(node):
                residues = Signature(hashed(3, *(span.firsts[axis] % period for axis in node.axes)))
                result = result.unless(parts[0].bounds.width < 2.0**64, residues)
            if np.any(is_doubtful := hangs_on_a_zero(node, [part.bounds for part in parts])):
                result = result.unless(is_doubtful, _of_place(node, span))
        case Ramp() if grain:
            result = Signature(hashed(1), node.at(span.firsts[node.axis]))
        case Stored():
            result = _of_train(node, span, encloser)
        case Patchwork():
            result = _of_patchwork(node, span, encloser)
        case _:
            result = _of_place(node, span)
    if isinstance(bounds, Interval):
        is_whole = node.dtype.kind != "f"
        value = np.asarray(bounds.low).astype(np.int64 if is_whole else np.float64)
        flat = Signature(np.zeros(1, np.uint64), value) if grain else Signature(hashed(2, value))
        result = result.unless(bounds.is_point, flat)
    else:
        result = result.unless(bounds.is_point, Signature(hashed(2, bounds.real.low, bounds.imag.low)))
    return _Part(node, bounds, result, grain)


def signature(root: Node, span: Span, encloser: Encloser) -> Signature:
    bounds, parts = encloser.several(root, span), dict[Node, _Part]()
    with np.errstate(all="ignore"):
        for step in encloser.steps(root):
            arguments = [parts[own] for own in step.arguments]
            parts[step.node] = _of_step(step, arguments, bounds[step.node], span, encloser)
    return parts[root].signature


def box_signature(root: Node, boxes: Boxes, encloser: Encloser) -> Signature:
    """With an entry for each box. One that the end of an axis cuts off is like no whole one, and has no base."""
    result = signature(root, Span.of(boxes), encloser)
    if boxes.may_be_cut:
        cut = Signature(hashed(result.whole, *(boxes.lasts - boxes.firsts)))
        result = result.unless(boxes.sizes() < boxes.volume, cut)
    key = result.key if boxes.groups is None else hashed(result.key, boxes.groups)
    return Signature(*(np.broadcast_to(own, len(boxes)) for own in (key, result.base)))
