"""Bounds on real values, for many boxes at once. NumPy's ufuncs act on them, by the rules of the other modules."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._lazy import cached_property
from .._options import EPS

Rule = Callable[..., Any]
#: From a function, or the name of one in scipy.special, to its rule. That may decline with None.
RULES: dict[Any, Rule] = {}
#: From a function to the bounds of its partial derivatives, given those of its result and of its arguments.
SLOPES: dict[Any, Callable[..., Sequence[Any]]] = {}
#: NumPy's vectorised functions are within 4 units in the last place, and so monotone within twice that.
ULPS = 8


class Tangent(NamedTuple):
    """Values within `error` of centre + Σ slopes[axis]·t[axis], where each t runs from -1 to 1 across the box.

    Where terms cancel, as they do at a smooth maximum, this shrinks with the square of the box. An interval does not.
    """

    centre: Any
    slopes: dict[int, Any]
    error: Any

    @property
    def reach(self) -> Any:
        return sum(map(abs, self.slopes.values()), self.error)


@dataclass(eq=False)
class Interval(NDArrayOperatorsMixin):
    """In each box, the values that are not NaN lie from `low` to `high`. Those have their type, and are not NaN."""

    low: Any
    high: Any
    may_be_nan: Any = False
    is_nan: Any = False
    tangent: Tangent | None = None

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any) -> "Interval":
        return applied(ufunc, *inputs)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.low)

    @cached_property
    def is_finite(self) -> bool:
        """Whether all the bounds surely are."""
        return self.dtype.kind != "f" or math.isfinite(np.vdot(self.low, self.high))

    @property
    def is_point(self) -> Any:
        """The boxes that hold just one value, which is not NaN."""
        is_narrow = np.equal(self.low, self.high)
        return is_narrow if self.may_be_nan is False else is_narrow & ~self.may_be_nan

    @property
    def size(self) -> Any:
        """The largest absolute value."""
        return np.maximum(np.abs(self.low * 1.0), np.abs(self.high * 1.0))

    @property
    def width(self) -> Any:
        return np.subtract(self.high, self.low, dtype=np.float64)

    @property
    def bare(self) -> "Interval":
        return self if self.tangent is None else replace(self, tangent=None)

    def holds(self, value: Any) -> Any:
        return np.less_equal(self.low, value) & np.greater_equal(self.high, value)

    def astype(self, dtype: Any) -> "Interval":
        """For a type that holds the values, if not every digit."""
        if self.dtype == dtype and isinstance(self.low, np.ndarray | np.generic):
            return self
        return Interval(np.asarray(self.low, dtype), np.asarray(self.high, dtype), self.may_be_nan, self.is_nan)

    def nan_in(self, may_be_nan: Any, is_nan: Any = False) -> "Interval":
        return replace(self, may_be_nan=either(self.may_be_nan, may_be_nan), is_nan=either(self.is_nan, is_nan))

    def nan_like(self, *arguments: "Interval") -> "Interval":
        """For a function that passes NaN on."""
        result = self
        for argument in arguments:
            if argument.may_be_nan is not False:
                result = result.nan_in(argument.may_be_nan, argument.is_nan)
        return result


def either(*flags: Any) -> Any:
    """Plain False stands for no box at all, so that arrays without NaN pay nothing for it."""
    given = [flag for flag in flags if flag is not False and np.any(flag)]
    return reduce(np.logical_or, given, np.False_) if given else False


def rule(*functions: Any) -> Callable[[Rule], Rule]:
    def register(own: Rule) -> Rule:
        RULES.update(dict.fromkeys(functions, own))
        return own

    return register


def key_of(function: Any) -> Any:
    name = getattr(function, "__name__", "")
    is_scipys = function not in RULES and getattr(sys.modules.get("scipy.special"), name, None) is function
    return name if is_scipys else function


def point(value: Any) -> Interval:
    is_nan = either(value != value)
    value = value if is_nan is False else np.where(is_nan, np.zeros_like(value), value)[()]
    return Interval(value, value, is_nan, is_nan)


def anything(dtype: np.dtype[Any]) -> Interval:
    if dtype.kind == "f":
        return Interval(dtype.type(-np.inf), dtype.type(np.inf), np.True_)
    low, high = (False, True) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return Interval(dtype.type(low), dtype.type(high))


def spanning(values: Iterable[Any]) -> Interval:
    """The least bounds of those values that are not NaN."""
    own = list(values)
    return between(reduce(np.fmin, own), reduce(np.fmax, own))


def between(low: Any, high: Any) -> Interval:
    """A bound that is NaN is none."""
    result = Interval(low, high)
    return result if result.is_finite else Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))


def hull(a: Interval, b: Interval) -> Interval:
    ends = Interval(np.minimum(a.low, b.low), np.maximum(a.high, b.high))
    if a.may_be_nan is False and b.may_be_nan is False:
        return ends
    ends = chosen(a.is_nan, b, chosen(b.is_nan, a, ends))
    return Interval(ends.low, ends.high, either(a.may_be_nan, b.may_be_nan), either(a.is_nan & b.is_nan))


def overlap(a: Interval, b: Interval) -> Interval:
    """For two bounds on the same values."""
    low, high = np.maximum(a.low, b.low), np.minimum(a.high, b.high)
    return Interval(low, high, either(a.may_be_nan & b.may_be_nan), a.is_nan, a.tangent)


def chosen(boxes: Any, a: Interval, b: Interval) -> Interval:
    """`a` in these boxes, and `b` in the others."""
    if boxes is False or not np.any(boxes):
        return b
    flags = (either(boxes & x, ~np.asarray(boxes) & y) for x, y in [(a.may_be_nan, b.may_be_nan), (a.is_nan, b.is_nan)])
    tangent = None
    if a.tangent or b.tangent:
        p, q = tangent_of(a), tangent_of(b)
        slopes = {k: np.where(boxes, p.slopes.get(k, 0.0), q.slopes.get(k, 0.0)) for k in p.slopes | q.slopes}
        tangent = Tangent(np.where(boxes, p.centre, q.centre), slopes, np.where(boxes, p.error, q.error))
    return Interval(np.where(boxes, a.low, b.low), np.where(boxes, a.high, b.high), next(flags), next(flags), tangent)


def widened(x: Interval, by: Any) -> Interval:
    ends = between(x.low - by, x.high + by).astype(x.dtype)
    tangent = x.tangent and x.tangent._replace(error=x.tangent.error + by)
    return Interval(ends.low, ends.high, x.may_be_nan, x.is_nan, tangent)


def outward(x: Interval, ulps: float = ULPS) -> Interval:
    """For a function that is monotone only to within its rounding.

    It is taken not to waver across a small whole number, or the plateau of `tanh` at 1 could never be decided.
    """
    share = ulps * np.finfo(x.dtype).eps

    def raised(end: Any) -> Any:
        size = np.abs(end)
        moved = np.fmax(end + share * size, end)
        return np.where((np.ceil(end) <= moved) & (size <= 2), end, moved)

    return Interval(-raised(-x.low), raised(x.high), x.may_be_nan, x.is_nan)


def applied(function: Any, *operands: Any) -> Any:
    """The bounds of a function of intervals or numbers, or None if there is no rule for them."""
    arguments = [operand if isinstance(operand, Interval) else point(operand) for operand in operands]
    if function is np.multiply and arguments[0] is arguments[1] and arguments[0].dtype.kind != "b":
        function, arguments = np.square, arguments[:1]
    if (own := RULES.get(key := key_of(function))) is None or (result := own(function, *arguments)) is None:
        return None
    if key not in SLOPES or result.dtype.kind == "b" or not any(argument.tangent for argument in arguments):
        return result
    slopes = SLOPES[key](result.bare, *(argument.bare for argument in arguments))
    return with_tangent(result, _mean_value(function, result, arguments, slopes))


def tangent_of(x: Interval) -> Tangent:
    return x.tangent or Tangent(np.add(x.low, x.high, dtype=np.float64) / 2, {}, x.width / 2 + EPS * x.size)


def _mean_value(function: Any, result: Interval, arguments: list[Interval], slopes: Sequence[Any]) -> Tangent:
    """The mean value form (Moore, 1966), with the rounding of the values and of the form itself in its error."""
    tangents = [tangent_of(x) for x in arguments]
    origins = [np.minimum(np.maximum(t.centre, x.low), x.high) for t, x in zip(tangents, arguments, strict=True)]
    centre, total = function(*origins), dict[int, Any]()
    error: Any = 0.0
    for x, tangent, origin, slope in zip(arguments, tangents, origins, slopes, strict=True):
        if slope is None:
            continue
        middle = slope
        if isinstance(slope, Interval):
            middle, _, spread = tangent_of(slope)
            error = error + spread * np.maximum(x.high - origin, origin - x.low)
        centre = centre + middle * (tangent.centre - origin)
        error = error + abs(middle) * (tangent.error + 4 * EPS * tangent.reach)
        for axis, own in tangent.slopes.items():
            total[axis] = total.get(axis, 0.0) + middle * own
    eps = np.finfo(result.dtype).eps if result.dtype.kind == "f" else EPS
    ulps = 2 if function in (np.add, np.subtract, np.multiply, np.square, np.negative, np.true_divide) else ULPS
    error = error + ulps * eps * result.size
    if result.dtype.kind != "f":  # it may have wrapped round
        error = np.where(result.width < 2.0 ** (8 * result.dtype.itemsize - 2), error, np.inf)
    return Tangent(centre, total, error)


def with_tangent(x: Interval, tangent: Tangent) -> Interval:
    """Each narrows the other."""
    is_useful = (tangent.error < x.width / 2) & np.isfinite(tangent.centre)
    if x.may_be_nan is not False:
        is_useful &= ~x.may_be_nan
    low, high = x.low, x.high
    if x.dtype == np.float64:
        reach = tangent.reach
        low, high = np.fmax(low, tangent.centre - reach), np.fmin(high, tangent.centre + reach)
    narrowed = Interval(low, high, x.may_be_nan, x.is_nan, tangent)
    return chosen(~is_useful, x.bare, narrowed)
