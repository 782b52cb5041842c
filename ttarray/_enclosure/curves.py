"""Rules for functions of one argument, NumPy's and SciPy's: each follows from where the function is monotone."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .arithmetic import in_result_type
from .blocks import BlockRanges
from .interval import (
    RULES,
    ULPS,
    Interval,
    anything,
    between,
    chosen,
    either,
    hull,
    outward,
    overlap,
    point,
    rule,
    spanning,
    widened,
)

_LINE, _POSITIVE, _UNIT, _SHARE = (-math.inf, math.inf), (0, math.inf), (-1, 1), (0, 1)
#: scipy.special is good to about 1e-13.
_SCIPY_ULPS = 1024


class Curve(NamedTuple):
    """A function that is monotone between its turns, and NaN outside its domain unless it `goes_on` there."""

    domain: tuple[float, float] = _LINE
    range: tuple[float, float] = _LINE
    turns: Sequence[float] = ()
    #: How far rounding may take it from monotone, in units of the last place of its value, or of `floor` if larger.
    ulps: float = ULPS
    floor: float = 0.0
    goes_on: bool = False

    def bounds(self, function: Callable[[Any], Any], x: Interval) -> Interval:
        start, end = self.domain
        inner = x if self.domain == _LINE else Interval(*(np.clip(own, start, end) for own in (x.low, x.high)))
        ends = function(inner.low), function(inner.high)
        result = self._with_turns(function, inner, spanning(ends))
        if result.dtype.kind == "f":
            result = self._rounded(result)
            if not (inner.is_finite and result.is_finite):
                result = chosen(np.isnan(ends[0]) | np.isnan(ends[1]), anything(result.dtype), result)
        if inner is not x and (leaves := either((x.low < start) | (x.high > end))) is not False:
            outside = result.nan_in(leaves, (x.high < start) | (x.low > end))
            result = chosen(leaves, anything(result.dtype), result) if self.goes_on else outside
        if x.may_be_nan is False:
            return result
        at_nan = point(function(x.dtype.type(np.nan)))
        return chosen(x.is_nan, at_nan, chosen(x.may_be_nan, hull(result, at_nan), result))

    def _with_turns(self, function: Callable[[Any], Any], x: Interval, ends: Interval) -> Interval:
        if not len(self.turns):
            return ends
        first, stop = np.searchsorted(self.turns, x.low, "right"), np.searchsorted(self.turns, x.high)
        if not (turns_inside := first < stop).any():
            return ends
        values = BlockRanges(function(np.asarray(self.turns, np.result_type(x.low, 1.0))).astype(ends.dtype))
        first = np.minimum(first, len(self.turns) - 1)
        return chosen(turns_inside, hull(ends, values.between([first], [np.maximum(stop - 1, first)])), ends)

    def _rounded(self, ends: Interval) -> Interval:
        if not self.ulps:
            return ends
        result = outward(ends, self.ulps)
        if self.floor:
            result = widened(result, self.floor * self.ulps * np.finfo(ends.dtype).eps)
        return result if self.range == _LINE else overlap(result, Interval(*self.range).astype(ends.dtype))


def _enter(curve: Curve, *functions: Any) -> None:
    RULES.update(dict.fromkeys(functions, in_result_type(curve.bounds)))


def _special(*arguments: Any, **keywords: Any) -> Curve:
    return Curve(*arguments, **keywords)._replace(ulps=_SCIPY_ULPS)


_enter(Curve(ulps=0), np.floor, np.ceil, np.trunc, np.rint, np.sign, np.positive, np.conjugate)
_enter(Curve(ulps=0), np.deg2rad, np.rad2deg, np.radians, np.degrees, np.spacing)
_enter(Curve(_POSITIVE, ulps=0), np.sqrt)
_enter(Curve(), np.exp, np.exp2, np.expm1, np.cbrt, np.sinh, np.arcsinh, np.tanh)
_enter(Curve(range=(-np.pi / 2, np.pi / 2)), np.arctan)
_enter(Curve(_POSITIVE), np.log, np.log2, np.log10)
_enter(Curve((-1, math.inf)), np.log1p)
_enter(Curve((1, math.inf)), np.arccosh)
_enter(Curve(_UNIT), np.arcsin, np.arccos, np.arctanh)
_enter(Curve(turns=[0]), np.cosh)
RULES[np.i0] = _special(turns=[0]).bounds

_enter(_special(), "erf", "erfc", "erfi", "erfcx", "ndtr", "log_ndtr", "expit", "log_expit", "exprel", "i1")
_enter(_special(), "cbrt", "exp2", "exp10", "expm1")
_enter(_special((-1, math.inf)), "log1p")
_enter(_special(_UNIT), "erfinv")
_enter(_special((0, 2), floor=1), "erfcinv")
_enter(_special(_SHARE, floor=1), "ndtri", "logit")
_enter(_special(_POSITIVE), "k0", "k1", "k0e", "k1e", "exp1")
_enter(_special((-math.inf, 1)), "ellipk", "ellipe")
_enter(_special(turns=[0], floor=1e-3), "i0", "i0e")
_enter(_special(turns=[-0.9241388730045918, 0.9241388730045918]), "dawsn")
_enter(_special(_POSITIVE, turns=[1 / math.e], goes_on=True), "entr")
_enter(_special((1e-30, math.inf), turns=[1.4616321449683622], floor=1, goes_on=True), "gamma", "gammaln", "rgamma")
_enter(_special((1e-30, math.inf), floor=1, goes_on=True), "psi")


@rule(np.sin, np.cos)
@in_result_type
def _wave(function: Any, x: Interval) -> Interval:
    """Within half a period, the slope changes sign just if there is a turn. That needs no reduction of the angle."""
    other, sign = (np.cos, 1) if function is np.sin else (np.sin, -1)
    ends, is_wide = outward(spanning([function(x.low), function(x.high)])), ~(x.width < 3)
    before, after = sign * other(x.low), sign * other(x.high)
    low = np.where(is_wide | ((before < 0) & (after > 0)), -1, ends.low)
    high = np.where(is_wide | ((before > 0) & (after < 0)), 1, ends.high)
    return Interval(low, high).nan_in(False if x.is_finite else np.isinf(x.size)).nan_like(x)


@rule(np.tan)
@in_result_type
def _tan(function: Any, x: Interval) -> Interval:
    has_pole = ~(x.width < 3) | (np.cos(x.low) * np.cos(x.high) < 0)
    finite = (
        Interval(np.finfo(x.dtype).min, np.finfo(x.dtype).max) if x.dtype.itemsize > 2 else between(-np.inf, np.inf)
    )
    result = chosen(has_pole, finite.astype(x.dtype), outward(spanning([function(x.low), function(x.high)])))
    return result.nan_in(np.isinf(x.size)).nan_like(x)


def _oscillating(bend: float, envelope: Callable[[Any], Any], function: Any, x: Interval) -> Interval:
    """Its second derivative is within `bend`, and it is within 1 and within the `envelope` of the argument's size."""
    ends = spanning([function(x.low), function(x.high)])
    x, slack = x.astype(ends.dtype), _SCIPY_ULPS * np.finfo(ends.dtype).eps
    most = np.minimum(envelope(abs(x).low) + slack, 1).astype(ends.dtype)
    result = overlap(widened(ends, bend * x.width**2 / 8 + slack * np.sqrt(1 + x.size)), Interval(-most, most))
    return result.nan_in(~(x.size < np.finfo(x.dtype).max / 4)).nan_like(x)


RULES[np.sinc] = partial(_oscillating, np.pi**2 / 3, lambda size: 1 / (np.pi * size))
RULES["j0"] = RULES["j1"] = partial(_oscillating, 1.0, lambda size: 0.83 / np.sqrt(size))


@rule("jv", "jn")
def _bessel(function: Any, order: Interval, x: Interval) -> Interval | None:
    if np.ndim(order.low) or not order.is_point or order.low % 1:
        return None
    return _oscillating(1.0, lambda size: 0.79 / np.cbrt(size), partial(function, order.low), x)


def _in_last(curve: Curve, function: Any, *arguments: Interval) -> Interval | None:
    """For fixed, positive parameters."""
    *parameters, x = arguments
    if not all(np.ndim(own.low) == 0 and own.is_point and 0 < own.low < np.inf for own in parameters):
        return None
    return in_result_type(curve.bounds)(partial(function, *(own.low for own in parameters)), x)


RULES.update(dict.fromkeys(["gammainc", "gammaincc"], partial(_in_last, _special(_POSITIVE, _SHARE))))
RULES["betainc"] = partial(_in_last, _special(_SHARE, _SHARE))
RULES.update(dict.fromkeys(["iv", "kv"], partial(_in_last, _special((1e-30, 600), floor=1e-280, goes_on=True))))


@rule("xlogy")
@in_result_type
def _xlogy(_: Any, x: Interval, y: Interval) -> Interval:
    result = outward(x * np.log(y))
    return chosen(x.holds(0), hull(result, point(x.dtype.type(0))), result)
