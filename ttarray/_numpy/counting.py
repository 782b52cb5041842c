"""Quantiles and histograms."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._array.dispatch import implements, require_dense_room
from .._array.ufuncs import deliver
from .._expression.nodes import Apply, Node, Special
from .._expression.reading import read
from .._progress import meter, tracked
from .._questions.masked import bin_sums
from .._questions.ordering import in_order_at
from .._questions.subject import subject
from .._questions.tally import bin_counts
from .._train.points import Everywhere
from .._train.train import Array
from .fibres import SHORT, few_fibres, length_of, short_fibres
from .operands import axes_of, has_nan, reduced_to, scalar_if_0d, wrap
from .tables import table_jumps

#: Up to this many entries are read and handed to NumPy.
_SMALL = 2**18
#: The position among the sorted entries is q·(n + 1 - α - β) + α - 1 (Hyndman and Fan, 1996).
_PLOTTING_POSITIONS: dict[str, tuple[Any, ...]] = {
    **dict.fromkeys(("linear", "lower", "higher", "midpoint", "nearest"), (1, 1)),
    "interpolated_inverted_cdf": (0, 1),
    "hazen": (Fraction(1, 2),) * 2,
    "weibull": (0, 0),
    "median_unbiased": (Fraction(1, 3),) * 2,
    "normal_unbiased": (Fraction(3, 8),) * 2,
}


def _quantiles(a: TTArray, q: Array, method: str, skips_nan: bool) -> Any:
    node = subject(a._node)
    if a.size <= _SMALL:
        entries = read(node, Everywhere(a.shape))
        if skips_nan and np.isnan(entries).all():
            return np.full(q.shape, np.nan)[()]
        return (np.nanquantile if skips_nan else np.quantile)(entries, q, method=method)  # type: ignore[call-overload]
    if method not in _PLOTTING_POSITIONS:
        return NotImplemented
    size = a.size - int(np.count_nonzero(np.isnan(a))) if has_nan(a) else a.size
    if size < (1 if skips_nan else a.size):
        return np.full(q.shape, np.nan)[()]
    (alpha, beta), results = _PLOTTING_POSITIONS[method], []
    for share in tracked(q.ravel().tolist(), "quantiles", q.size):
        position = min(max(Fraction(share * (size + 1 - alpha - beta) + alpha - 1), Fraction(0)), Fraction(size - 1))
        below, above = math.floor(position), math.ceil(position)
        places = {"lower": [below], "higher": [above], "nearest": [round(position)]}.get(method, [below, above])
        ends = in_order_at(node, places)
        results.append(
            ends[0] if ends[0] == ends[-1] else np.quantile(ends, 0.5 if method == "midpoint" else float(position % 1))
        )
    return np.array(results).reshape(q.shape)[()]


def _quantile(
    skips_nan: bool,
    a: Any,
    q: Any,
    axis: Any = None,
    out: Any = None,
    overwrite_input: bool = False,
    method: Any = "linear",
    keepdims: bool = False,
    *,
    weights: Any = None,
) -> Any:
    a = wrap(a)
    dtype = np.quantile(np.ones(1, a.dtype), np.asarray(q) if np.ndim(q) else q, method=method).dtype
    axes, q = axes_of(a, axis), np.asarray(q)
    if weights is not None:
        return NotImplemented
    if a.size == 0:
        return deliver(scalar_if_0d(wrap(np.nanquantile(np.empty(a.shape), q, axis, keepdims=keepdims))), out, "unsafe")
    if len(axes) == a.ndim:
        if (values := _quantiles(a, q, method, skips_nan)) is NotImplemented:
            return values
        values = values.astype(dtype)
        return deliver(
            wrap(values).reshape(q.shape + (1,) * a.ndim * keepdims) if q.ndim or keepdims else values, out, "unsafe"
        )

    def one(share: Array) -> Any:
        if length_of(a, axes) <= SHORT and not has_nan(a):
            return short_fibres(a, axes, lambda rows: np.quantile(rows, share, axis=1, method=method).astype(dtype))
        return few_fibres(a, axes, lambda fibre: _quantiles(fibre, np.asarray(share), method, skips_nan), dtype)

    results = [one(share) for share in q.ravel()]
    if any(result is NotImplemented for result in results):
        return NotImplemented
    stacked = np.stack([reduced_to(result, a, axes, keepdims) for result in results])
    return deliver(stacked.reshape(q.shape + stacked.shape[1:]), out, "unsafe")


def _percentile(skips_nan: bool, a: Any, q: Any, *args: Any, **kwargs: Any) -> Any:
    np.percentile([0], np.asarray(q))
    return _quantile(skips_nan, a, q / 100 if np.isscalar(q) else np.asarray(q) / 100, *args, **kwargs)  # type: ignore[operator]


def _median(
    skips_nan: bool, a: Any, axis: Any = None, out: Any = None, overwrite_input: bool = False, keepdims: bool = False
) -> Any:
    a = wrap(a)
    if a.dtype.kind == "c":
        return NotImplemented
    return _quantile(skips_nan, a.astype(np.int8) if a.dtype == bool else a, 0.5, axis, out, keepdims=keepdims)


def _enter(own: Callable[..., Any], function: Any, skips_nan: bool) -> None:
    @implements(function)
    def select(*args: Any, **kwargs: Any) -> Any:
        return own(skips_nan, *args, **kwargs)


for _own, _name in [(_quantile, "quantile"), (_percentile, "percentile"), (_median, "median")]:
    _enter(_own, getattr(np, _name), False)  # type: ignore[arg-type]
    _enter(_own, getattr(np, f"nan{_name}"), True)  # type: ignore[arg-type]


@implements(np.histogram_bin_edges)
def histogram_bin_edges(a: Any, bins: Any = 10, range: Any = None, weights: Any = None) -> Any:
    a = wrap(a)
    if isinstance(bins, str):
        return NotImplemented
    ends = np.array([np.min(a), np.max(a)] if a.size and range is None and not np.ndim(bins) else [], a.dtype)
    return np.histogram_bin_edges(ends, np.asarray(bins) if np.ndim(bins) else bins, range)


@implements(np.histogram)
def histogram(a: Any, bins: Any = 10, range: Any = None, density: Any = None, weights: Any = None) -> Any:
    a = wrap(a)
    if weights is not None and np.shape(weights) != a.shape:
        raise ValueError("weights should have the same shape as a.")
    if (edges := histogram_bin_edges(a, bins, range)) is NotImplemented:
        return edges
    node, is_bounded = subject(a._node), range is not None or np.ndim(bins)

    def bin_of(values: Array) -> Array:
        """From 1 on, with one more bin at each end for what lies outside."""
        places = np.searchsorted(edges, values, "right") - (values == edges[-1])
        # Rounding may have moved the extremes past the edges that were made from them.
        return places if is_bounded else np.clip(places, 1, len(edges) - 1)

    numbers = Apply(Special(bin_of, jumps=(table_jumps(edges),), turns=()), [node], np.dtype(np.intp))
    with meter("histogram"):
        counts = _counted(numbers, len(edges) + 1, weights)[1:-1]
    return counts / np.diff(edges) / counts.sum() if density else counts, edges


def _counted(numbers: Node, length: int, weights: Any) -> Array:
    if weights is None:
        counts = bin_counts(numbers, length) if 0 not in numbers.shape else np.zeros(length, np.intp)
        return counts.astype(np.intp) if counts.max(initial=0) < 2**63 else counts
    weights = wrap(weights)
    sums = bin_sums(numbers, length, weights._node) if weights.size else np.zeros(length)
    return (sums if weights.dtype.kind in "fc" else np.rint(sums)).astype(weights.dtype)


@implements(np.bincount)
def bincount(x: Any, /, weights: Any = None, minlength: int = 0) -> Any:
    x = wrap(x)
    if x.dtype.kind not in "biu":
        raise TypeError(f"Cannot cast array data from {x.dtype!r} to dtype('int64') according to the rule 'safe'")
    if x.ndim != 1 or operator.index(minlength) < 0 or np.min(x, initial=0) < 0:
        raise ValueError("bincount takes a 1-D array with no negative entries, and a minlength of 0 or more")
    length = int(np.max(x)) + 1 if x.size else 0
    require_dense_room(max(length, minlength), "the result of bincount", "use np.histogram with fewer bins")
    if weights is not None and np.shape(weights) != x.shape:
        raise ValueError("The weights and list don't have the same length.")
    return _counted(x._node, max(length, minlength), None if weights is None else wrap(weights).astype(float))
