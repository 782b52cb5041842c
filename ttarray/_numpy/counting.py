"""Quantiles and histograms, from the number of entries below a level."""

import math
import operator
from fractions import Fraction
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._array.dispatch import implements, require_dense_room
from .._array.ufuncs import deliver
from .._expression.noise import resolution
from .._options import current, random_generator
from .._progress import tracked
from .._train.points import as_index, random_index
from .._train.reading import fibres
from .._train.train import Array
from .fibres import SHORT, entries_as, few_fibres, length_of, short_fibres
from .operands import axes_of, formed, has_nan, reduced_to, scalar_if_0d, wrap
from .tables import table_jumps

_SAMPLES = 4096
#: The position among the sorted entries is q·(n + 1 - α - β) + α - 1 (Hyndman and Fan, 1996).
_PLOTTING_POSITIONS: dict[str, tuple[Any, ...]] = {
    **dict.fromkeys(("linear", "lower", "higher", "midpoint", "nearest"), (1, 1)),
    "interpolated_inverted_cdf": (0, 1),
    "hazen": (Fraction(1, 2),) * 2,
    "weibull": (0, 0),
    "median_unbiased": (Fraction(1, 3),) * 2,
    "normal_unbiased": (Fraction(3, 8),) * 2,
}


def _all_entries(a: TTArray) -> Array | None:
    """The entries as one fibre, if it is short or the cores are nearly as large: masks would then cost more."""
    tensor = formed(a)
    if a.size > max(SHORT, 8 * tensor.train.data.size):
        return None
    if a._node.exact and a.size <= SHORT:
        return a.flat[np.arange(a.size)]
    return entries_as(fibres(tensor, range(a.ndim), as_index([[0] * a.ndim], a.shape))[0], tensor, a.dtype)


class _Ranking:
    """Finds the entry at any place in sorted order, by narrowing a bracket whose entries it counts."""

    def __init__(self, a: TTArray) -> None:
        self.a, self.lowest, highest = a, np.min(a).item(), np.max(a).item()
        self.sample = np.sort(a[tuple(random_index(a.shape, _SAMPLES, random_generator()).T)])
        #: From a level to the number of entries at or below it.
        self.counts = {highest: a.size}
        self.finest = 1 if a.dtype.kind in "biu" else max(current().rtol, 1e-15) * max(abs(self.lowest), abs(highest))

    def count(self, level: float) -> int:
        if level not in self.counts:
            self.counts[level] = int(np.count_nonzero(self.a <= level))
        return self.counts[level]

    def entry(self, place: int) -> float:
        if place in (0, self.a.size - 1):
            return max(self.counts) if place else self.lowest
        share = place / self.a.size
        margin = 3 * math.sqrt(share * (1 - share) / _SAMPLES) + 2 / _SAMPLES
        for guess in (share - margin, share + margin):
            self.count(self.sample[int(np.clip(guess * _SAMPLES, 0, _SAMPLES - 1))].item())
        widths = [math.inf] * 2
        while True:
            high = min(level for level, count in self.counts.items() if count > place)
            low = max((level for level, count in self.counts.items() if count <= place), default=None)
            if low is None:
                if self.count(self.lowest) > place:
                    return self.lowest
                continue
            below, inside = self.counts[low], self.counts[high] - self.counts[low]
            if high - low <= self.finest:
                return high
            if inside <= SHORT:
                return np.sort(self.a[(self.a > low) & (self.a <= high)])[place - below].item()
            widths.append(high - low)
            for level in self.probes(low, high, (place + 0.5 - below) / inside, inside, widths[-1] > widths[-2] / 4):
                self.count(level)

    def probes(self, low: float, high: float, share: float, inside: int, stalled: bool) -> list[float]:
        """Levels just either side of the linear estimate. If that has failed, the middle and the likely plateau."""
        margin = max(SHORT / 4 / inside, min((high - low) / (max(self.counts) - self.lowest), 0.1))
        shares = [0.5] if stalled else [max(share - margin, share / 2), min(share + margin, (1 + share) / 2)]
        levels = [low + (high - low) * part for part in shares]
        if stalled and high in self.sample:
            levels.append(high - 0.9 * self.finest)
        return (
            [min(max(math.floor(level), low + 1), high - 1) for level in levels]
            if self.a.dtype.kind in "biu"
            else levels
        )


def _quantiles(a: TTArray, q: Array, method: str) -> Any:
    """The quantiles of the entries that are not NaN."""
    size = a.size
    if has_nan(a):
        missing = np.isnan(a)
        if not (size := size - int(np.count_nonzero(missing))):
            return np.full(q.shape, np.nan)[()]
        a = np.where(missing, np.nanmax(a), a)  # type: ignore[assignment]
    if (entries := _all_entries(a)) is not None:
        return np.quantile(np.sort(entries)[:size], q, method=method)  # type: ignore[call-overload]
    if method not in _PLOTTING_POSITIONS:
        return NotImplemented
    ranking, (alpha, beta), results = _Ranking(a), _PLOTTING_POSITIONS[method], []
    for share in tracked(q.ravel().tolist(), "quantiles", q.size):
        position = min(max(Fraction(share * (size + 1 - alpha - beta) + alpha - 1), Fraction(0)), Fraction(size - 1))
        ends = [ranking.entry(place) for place in (math.floor(position), math.ceil(position))]
        weight = {"lower": 0, "higher": 1, "midpoint": 0.5, "nearest": round(position) - math.floor(position)}
        results.append(ends[0] + (ends[1] - ends[0]) * weight.get(method, float(position % 1)))
    return np.array(results).reshape(q.shape)[()]


@implements(np.nanquantile)
def nanquantile(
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
        if (values := _quantiles(a, q, method)) is NotImplemented:
            return values
        values = values.astype(dtype)
        return deliver(
            wrap(values).reshape(q.shape + (1,) * a.ndim * keepdims) if q.ndim or keepdims else values, out, "unsafe"
        )

    def one(share: Array) -> Any:
        if length_of(a, axes) <= SHORT and not has_nan(a):
            return short_fibres(a, axes, lambda rows: np.quantile(rows, share, axis=1, method=method).astype(dtype))
        return few_fibres(a, axes, lambda fibre: _quantiles(fibre, np.asarray(share), method), dtype)

    results = [one(share) for share in q.ravel()]
    if any(result is NotImplemented for result in results):
        return NotImplemented
    stacked = np.stack([reduced_to(result, a, axes, keepdims) for result in results])
    return deliver(stacked.reshape(q.shape + stacked.shape[1:]), out, "unsafe")


@implements(np.nanpercentile)
def nanpercentile(a: Any, q: Any, *args: Any, **kwargs: Any) -> Any:
    np.percentile([0], np.asarray(q))
    return nanquantile(a, q / 100 if np.isscalar(q) else np.asarray(q) / 100, *args, **kwargs)  # type: ignore[operator]


@implements(np.nanmedian)
def nanmedian(a: Any, axis: Any = None, out: Any = None, overwrite_input: bool = False, keepdims: bool = False) -> Any:
    a = wrap(a)
    if a.dtype.kind == "c":
        return NotImplemented
    return nanquantile(a.astype(np.int8) if a.dtype == bool else a, 0.5, axis, out, keepdims=keepdims)


def _refusing_nan(function: Any, skipping: Any) -> None:
    @implements(function)
    def select(a: Any, *args: Any, **kwargs: Any) -> Any:
        formed(a)
        return skipping(a, *args, **kwargs)


_refusing_nan(np.quantile, nanquantile)
_refusing_nan(np.percentile, nanpercentile)
_refusing_nan(np.median, nanmedian)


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
    entries = _all_entries(a) if a.size else np.empty(0)
    if entries is not None:
        if a.size and (blur := resolution(a._node)):
            nearest = table_jumps(edges).nearest(entries)
            entries = np.where(np.abs(entries - nearest) <= blur, nearest, entries)
        # Rounding may have moved the extremes past the edges that were made from them.
        entries = np.clip(entries, edges[0], edges[-1]) if range is None and not np.ndim(bins) else entries
        return np.histogram(
            entries, edges, density=density, weights=None if weights is None else wrap(weights).flat[np.arange(a.size)]
        )
    masks = [*(a < edge for edge in edges[:-1]), a <= edges[-1]]
    if range is None and not np.ndim(bins):
        masks[0], masks[-1] = np.zeros_like(a, bool), np.ones_like(a, bool)
    steps = tracked(masks, "histogram", len(masks))
    counts = np.diff([np.count_nonzero(mask) if weights is None else np.vdot(mask, weights) for mask in steps])
    return counts / np.diff(edges) / counts.sum() if density else counts, edges


@implements(np.bincount)
def bincount(x: Any, /, weights: Any = None, minlength: int = 0) -> Any:
    x = wrap(x)
    if x.dtype.kind not in "biu":
        raise TypeError(f"Cannot cast array data from {x.dtype!r} to dtype('int64') according to the rule 'safe'")
    if x.ndim != 1 or operator.index(minlength) < 0 or np.min(x, initial=0) < 0:
        raise ValueError("bincount takes a 1-D array with no negative entries, and a minlength of 0 or more")
    length = int(np.max(x)) + 1 if x.size else 0
    require_dense_room(max(length, minlength), "the result of bincount", "use np.histogram with fewer bins")
    counts = histogram(
        x, np.arange(max(length, 1) + 1) - 0.5, weights=None if weights is None else wrap(weights).astype(float)
    )[0]
    return np.pad(counts[:length], (0, max(minlength - length, 0)))
