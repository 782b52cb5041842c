"""The largest entry, of a whole array or of each of some boxes, by branch and bound."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._enclosure.boxes import Boxes
from .._enclosure.interval import Interval
from .._enclosure.subdivision import FEW_BOXES, Subdivision
from .._expression.nodes import Apply, Node, Stored
from .._expression.noise import noise_radius, resolution
from .._lazy import cached_property
from .._options import DEFAULT_RTOL, EPS, LOST_DIGITS
from .._pipeline.forming import form
from .._train.points import Points, ravelled
from .._train.tensor import Tensor
from .._train.train import Array
from .monotonicity import Slopes
from .subject import subject, warn_of_estimate

#: Entries are read in at most this many boxes of a level, beyond those that each group has anyway.
_CROWD, _PER_GROUP = 8 * FEW_BOXES, 16
#: Entries that tie within their rounding are read up to these numbers: if they have noise, and if the array is huge.
_NOISY_TIES, _EXACT_TIES = 2**20, 2**24
#: The entries of a train that are within this many roundings of the largest count as equal to it.
_TIE = 32


class Summits:
    """For each group of boxes, the largest of `sign` times the entries that have been seen so far, and its `index`."""

    def __init__(self, search: Subdivision, sign: int, wants_first: bool) -> None:
        self.root, self.sign, self.wants_first = search.root, sign, wants_first
        self.search, boxes = search, search.boxes
        boxes.groups = np.arange(len(boxes)) if len(boxes) > 1 else None
        self.index = boxes.firsts.T.copy()
        #: The greatest heights. Those at `index` may be lower by a tie.
        self.heights = self.height_of(search.values(Points(self.index))).copy()
        self._own_heights, self._noise = self.heights.copy(), resolution(self.root)
        #: The entries that may be first and that were passed over, if any of them is far from the answer.
        self.passed_over = 0
        self._has_dived = False

    def height_of(self, values: Array) -> Array:
        """As in NumPy, a NaN beats everything."""
        if values.dtype.kind != "f":
            return values if self.sign > 0 else ~values
        heights = np.minimum(values if self.sign > 0 else -values, np.finfo(values.dtype).max)
        return np.fmin(heights, np.inf, out=heights)

    def _range(self, bounds: Interval) -> tuple[Array, Array]:
        low, high = (self.height_of(end) for end in (bounds.low, bounds.high)[:: self.sign])
        if bounds.may_be_nan is False:
            return low, high
        return np.where(bounds.is_nan, np.inf, low), np.where(bounds.may_be_nan, np.inf, high)

    def _level(self, heights: Array) -> Array:
        """From here up, an entry ties with these."""
        if not (self._noise and self.wants_first):
            return heights
        return heights - np.minimum(self._noise, _TIE * EPS * np.abs(heights))

    def _groups(self, boxes: Boxes) -> Array:
        return np.zeros(len(boxes), np.intp) if boxes.groups is None else boxes.groups

    def offer(self, groups: Array, index: Array, heights: Array) -> None:
        np.maximum.at(self.heights, groups, heights)
        if not len(ties := np.flatnonzero(heights >= self._level(self.heights[groups]))):
            return
        holders = groups[ties][self._own_heights[groups[ties]] >= self._level(self.heights[groups[ties]])]
        groups, index, heights = (
            np.concatenate([old, new[ties]])
            for old, new in [(holders, groups), (self.index[holders], index), (self._own_heights[holders], heights)]
        )
        order = np.lexsort([*index.T[::-1], groups])
        firsts = order[np.diff(groups[order], prepend=-1) > 0]
        self.index[groups[firsts]], self._own_heights[groups[firsts]] = index[firsts], heights[firsts]

    def _contenders(self, boxes: Boxes, highs: Array) -> Array:
        groups = self._groups(boxes)
        alive = highs > self.heights[groups]
        if self.wants_first and len(ties := np.flatnonzero(~alive & (highs >= self._level(self.heights)[groups]))):
            places = (ravelled(index, boxes.shape) for index in (boxes.firsts.T[ties], self.index[groups[ties]]))
            alive[ties] = np.less(*places)
        return alive

    def _top(self, boxes: Boxes, scores: Array, each: int) -> Array:
        """The places of the boxes with the greatest scores in their groups."""
        if boxes.groups is None:
            return np.argpartition(scores, max(len(scores) - each, 0))[-each:]
        order = np.lexsort([scores, boxes.groups])
        ends = np.searchsorted(boxes.groups[order], boxes.groups[order], "right")
        return order[ends - np.arange(len(order)) <= each]

    @property
    def _crowd(self) -> int:
        """Boxes for each group."""
        return _CROWD // len(self.heights) + _PER_GROUP

    def _pruned(self, search: Subdivision, bounds: Interval) -> tuple[Array, Array]:
        """Keep the boxes that may hold the answer, and return their bounds."""
        lows, highs = self._range(bounds)
        alive = self._contenders(search.boxes, highs)
        boxes, lows, highs = search.boxes[alive], lows[alive], highs[alive]
        if len(flat := boxes[lows == highs]):
            self.offer(self._groups(flat), flat.firsts.T, lows[lows == highs])
        most = 1 if len(self.heights) > FEW_BOXES else self._crowd
        if len(some := boxes if len(boxes) <= most else boxes[self._top(boxes, highs, most)]):
            index = np.concatenate([some.firsts.T, some.middles.T])
            self.offer(np.tile(self._groups(some), 2), index, self.height_of(search.values(Points(index))))
        alive = self._contenders(boxes, highs)
        search.boxes = boxes[alive]
        return lows[alive], highs[alive]

    def _read(self, search: Subdivision) -> None:
        for boxes, tiles, values in search.entries():
            rows = values.reshape(len(boxes), -1)
            places = rows.argmax(axis=1) if self.sign > 0 else rows.argmin(axis=1)
            numbers = np.arange(len(rows))
            heights = self.height_of(rows[numbers, places])
            self.offer(self._groups(boxes), tiles.index_of(numbers * rows.shape[1] + places), heights)
            if self._noise and self.wants_first:
                places = (self.sign * rows >= self._level(self.heights)[self._groups(boxes), None]).argmax(axis=1)
                heights = self.height_of(rows[numbers, places])
                self.offer(self._groups(boxes), tiles.index_of(numbers * rows.shape[1] + places), heights)

    def dive(self, boxes: Boxes, each: int = FEW_BOXES) -> None:
        """Follow only the boxes with the highest bounds, which proves nothing but finds high entries."""
        search = self.search.of_only(boxes)
        for bounds in search.levels():
            highs = self._pruned(search, bounds)[1]
            if len(highs) > each:
                search.keep(self._top(search.boxes, highs, each))
        self._read(search)

    def _blur(self, boxes: Boxes) -> Any:
        """For each box: below this, neither the bounds nor the values can tell two heights apart."""
        if self.root.dtype.kind != "f":
            return 0
        entries = Boxes(boxes.shape, (1,) * len(boxes.shape), np.ascontiguousarray(self.index.T))
        with np.errstate(all="ignore"):
            blur = 2 * self.search.bounds(entries).width + 8 * np.finfo(self.root.dtype).eps * np.abs(self.heights)
        blur += 4 * sum(guide.slack for guide in self.search.encloser.guides.values())
        blur += noise_radius(self.root, Points(self.index)) if self.root.is_noisy else 0
        return np.where(np.isfinite(blur), blur, 0)[self._groups(boxes)]

    def _ties(self, boxes: Boxes, highs: Array, margin: Any) -> Array:
        best = self.heights[self._groups(boxes)]
        return highs <= best + margin if self.root.dtype.kind == "f" else highs <= best

    def _pass_over(self, boxes: Boxes) -> None:
        if self.wants_first and len(boxes) and not self.root.is_noisy:
            apart = np.abs(boxes.firsts.T - self.index[self._groups(boxes)]) / np.array(boxes.shape, object)
            if self.root.dtype.kind != "f" or apart.max() > LOST_DIGITS:
                self.passed_over += int(boxes.counts().sum())

    def _thinned(self, lows: Array, highs: Array) -> None:
        """Splitting cannot settle a tie that is down to rounding, so those that are too many to read must go."""
        search, boxes = self.search, self.search.boxes
        blur, is_whole_read = self._blur(boxes), math.prod(boxes.shape) <= search.limit
        if self.root.dtype.kind != "f" or (is_whole_read and not self.root.is_noisy):
            return
        rtol = 0 if self.wants_first else min(self.root.options.rtol, DEFAULT_RTOL)
        blur = np.maximum(blur, rtol * np.abs(self.heights[self._groups(boxes)]))
        is_spare = self._ties(boxes, highs, blur) & ((highs - lows <= 2 * blur) | (not self.wants_first))
        if np.count_nonzero(is_spare) * boxes.volume > (_NOISY_TIES if self.root.is_noisy else _EXACT_TIES):
            spare = np.flatnonzero(is_spare)
            apart = np.abs(boxes.firsts.T[spare] - self.index[self._groups(boxes)[spare]]).max(axis=1)
            is_spare[spare[self._top(boxes[spare], -apart.astype(float), _PER_GROUP)]] = False
            self._pass_over(boxes[is_spare])
            search.keep(~is_spare)

    @cached_property
    def _slopes(self) -> Slopes:
        for face, offset in (slopes := Slopes(self.search)).faces():
            index = (summits(subject(face), self.sign, first=self.wants_first) + offset).astype(self.index.dtype)
            self.offer(np.zeros(1, np.intp), index, self.height_of(self.search.values(Points(index))))
        return slopes

    def prove(self) -> None:
        search = self.search
        for bounds in search.levels():
            lows, highs = self._pruned(search, bounds)
            if len(highs) > self._crowd * len(self.heights):
                if not self._has_dived:
                    self._has_dived = True
                    self.dive(search.boxes[self._top(search.boxes, highs, self._crowd // 8)], self._crowd // 8)
                self._thinned(lows, highs)
            if len(search.boxes) > _CROWD and search.boxes.groups is None and search.size > _NOISY_TIES:
                search.keep(~self._slopes.are_beaten(search.boxes, self.sign))
        self._read(search)
        if len(search.boxes):
            self._settle_for_less()
        elif self.passed_over:
            warn_of_estimate("this position", "entries far from it are as extreme, to rounding", self.passed_over)

    def _settle_for_less(self) -> None:
        search = self.search
        highs = self._pruned(search, search.bounds(search.boxes))[1]
        self.dive(
            search.boxes[self._top(search.boxes, highs, self._crowd)] if len(highs) else search.boxes, self._crowd
        )
        alive = self._contenders(search.boxes, highs)
        boxes, highs = search.boxes[alive], highs[alive]
        allowed = np.maximum(
            self._blur(boxes), self.root.options.rtol * np.abs(self.heights * 1.0)[self._groups(boxes)]
        )
        if not self._ties(boxes, highs, allowed).all():
            bound = highs.max() if self.sign > 0 else -highs.max() if highs.dtype.kind == "f" else ~highs.max()
            side = "above" if self.sign > 0 else "below"
            warn_of_estimate(
                "this extreme", f"it is the best that a search found, and no entry is {side} {bound:.12g}", search.size
            )
            return
        self._pass_over(boxes)
        if self.passed_over:
            warn_of_estimate("this position", "entries far from it are as extreme, to rounding", self.passed_over)


def summits(
    root: Node, sign: int, *, first: bool, axes: frozenset[int] | None = None, starts: Array | None = None
) -> Array:
    """The index array of the largest of sign · root, or on request of the first such entry.

    With `starts`, there is one for each row of that index array, over `axes` through it.
    """
    search = Subdivision(root, form, axes=axes if axes is None else axes & root.axes)
    if starts is not None:
        search.boxes = replace(search.boxes, firsts=np.ascontiguousarray(starts.T, search.boxes.firsts.dtype))
    best = Summits(search, sign, first)
    best.prove()
    return best.index


def high_entries(root: Node, sign: int, cells: int = 1, above: float | None = None) -> Array:
    """An index array of large entries of sign · root, one in each of about so many boxes. It is quick, and no proof.

    Entries that are not `above` a height are of no interest.
    """
    search = Subdivision(root)
    search.merges = False
    for digit in (digit for digit in search.digits if digit.axis in root.axes):
        if len(search.boxes) < cells:
            search.boxes = search.boxes.split([digit])[0]
    best = Summits(search, sign, False)
    best.heights = best.heights if above is None else np.maximum(best.heights, above)
    best.dive(search.boxes, FEW_BOXES // len(search.boxes) + 2)
    return best.index


def extreme_index(tensor: Tensor, cells: int = 1) -> Array:
    """The `high_entries` of a train either way, and those of its imaginary part too."""
    node = Stored(tensor, tensor.train.data.dtype)
    parts = [Apply(part, [node], np.dtype(float)) for part in (np.real, np.imag)] if tensor.train.is_complex else [node]
    return np.concatenate([high_entries(part, sign, cells) for part in parts for sign in (1, -1)])
