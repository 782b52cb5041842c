"""Where a train rises along an axis, its maximum can lie only on a face of the array.

A field that vanishes on its faces is near its extreme all over them, and bounds on its values part those entries only
in tiny boxes. Bounds on its differences do so in large ones, and the faces are arrays of one axis less.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._enclosure.boxes import Boxes
from .._enclosure.guides import guide_to
from .._enclosure.leaves import train_bounds
from .._enclosure.subdivision import Subdivision
from .._enclosure.zonotopes import MOST_AXES
from .._expression.nodes import Apply, Node, Stored
from .._expression.views import patchwork, view
from .._pipeline.forming import form
from .._train.train import Array
from .._train.window import Run, Window

#: Only their signs matter.
_RTOL = 1e-9
_BOXES_AT_ONCE = 1024


def _box(root: Node, axis: int, run: Run) -> list[Run]:
    return [run if k == axis else Run.whole(n) for k, n in enumerate(root.shape)]


def _part(root: Node, axis: int, run: Run) -> Node:
    return view(root, Window.slicing(root.shape, _box(root, axis, run)))


def _differences(root: Node, axis: int) -> Node:
    """Each entry's from the next. The last has that of the one before it."""
    n = root.shape[axis]
    steps = Apply(np.subtract, [_part(root, axis, Run(start, 1, n - 1)) for start in (1, 0)], root.dtype)
    pieces = [(Run(0, 1, n - 1), steps), (Run(n - 1, 1, 1), _part(steps, axis, Run(n - 2, 1, 1)))]
    whole = patchwork(root.shape, root.dtype, [(_box(root, axis, run), own) for run, own in pieces])
    whole.options = replace(root.options, rtol=_RTOL, max_rank=None)
    return whole


class Slopes:
    def __init__(self, search: Subdivision) -> None:
        self.root = root = search.root
        axes = [axis for axis in sorted(search.axes) if root.shape[axis] > 2]
        applies = isinstance(root, Stored) and root.dtype == np.float64 and 1 < len(axes) <= MOST_AXES
        guides = {axis: guide_to(_differences(root, axis), search.layout, form) for axis in axes if applies}
        self.guides = {axis: guide for axis, guide in guides.items() if guide}

    def faces(self) -> Iterator[tuple[Node, Array]]:
        """Those that `are_beaten` says nothing of, each with its offset."""
        for axis in self.guides:
            for end in (0, self.root.shape[axis] - 1):
                face = _part(self.root, axis, Run(end, 1, 1))
                yield face, np.array([end * (k == axis) for k in range(len(face.shape))], object)

    def _trends(self, boxes: Boxes, axis: int) -> Array:
        """1 where it surely rises, and -1 where it surely falls."""
        (tensor, slack), found = self.guides[axis], [np.zeros(0, int)]
        for start in range(0, len(boxes), _BOXES_AT_ONCE):
            bounds: Any = train_bounds(tensor, boxes[start : start + _BOXES_AT_ONCE], self.root.dtype, slack=slack)
            found.append((bounds.low > 0).astype(int) - (bounds.high < 0))
        return np.concatenate(found)

    def are_beaten(self, boxes: Boxes, sign: int) -> Array:
        """The boxes in which each entry that is on no face has a neighbour with more of sign · root."""
        found = np.zeros(len(boxes), bool)
        for axis in self.guides:
            trends = self._trends(boxes[places := np.flatnonzero(~found)], axis) * sign
            found[places[trends > 0]] = True
            # Where it falls, the neighbours of the first entries are in the box before.
            earlier = boxes[places := places[trends < 0]]
            earlier.firsts[axis] = np.maximum(earlier.firsts[axis] - boxes.widths[axis], 0)
            found[places[self._trends(earlier, axis) * sign < 0]] = True
        return found
