"""Moving a tensor's entries by sampling them, where no small automaton can do it."""

from collections.abc import Callable

import numpy as np

from .._options import EPS
from .._train.automata import TooManyStates
from .._train.layout import Layout
from .._train.moving import placed
from .._train.points import Points, as_index, clipped, inside, to_index
from .._train.reading import at_index, peak
from .._train.search import witnesses
from .._train.tensor import Tensor
from .._train.train import Array, ldexp
from .._train.window import Window
from .interpolation import interpolate
from .target import Target


def witness_index(tensor: Tensor) -> Array:
    """An index array that touches every feature of the tensor."""
    index = to_index(witnesses(tensor.train), tensor.layout)
    return index[inside(index, tensor.shape)]


def edges(window: Window) -> Array:
    """An index array of the ends of the window's box, and of their neighbours on either side."""
    corners = as_index([[run.start for run in window.box], [run.last for run in window.box]], window.shape)
    return clipped(np.concatenate([corners, corners - 1, corners + 1]), window.shape)


class Resampled(Target):
    """Entry i is tensor[source(i)], where `source` also says which points show anything at all."""

    excusable_noise = 1.0  # the noise is the tensor's own, and a small part of it may hold little else

    def __init__(
        self, tensor: Tensor, layout: Layout, source: Callable[[Array], tuple[Array | slice, Array]], marks: Array
    ) -> None:
        super().__init__(layout, tensor.train.data.dtype)
        self.tensor, self.source, self.marks = tensor, source, marks

    def evaluate(self, points: Points) -> Array:
        shown, index = self.source(points.index)
        values = np.zeros(points.shape, self.dtype)
        values[shown] = at_index(self.tensor, index)
        return values

    def landmarks(self) -> Array:
        return self.marks

    def noise(self, points: Points) -> Array:
        values = np.abs(self.evaluate(points))
        return 4 * EPS * np.maximum(values, np.minimum(ldexp(*peak(self.tensor.train)), 1e3 * values))

    def run(self, gain: float = 1.0) -> Tensor:
        result, train = interpolate(self, 0.0), self.tensor.train
        return result.holding(result.train.plus_error(gain * train.error, train.exponent))


def conformed(tensor: Tensor, layout: Layout, window: Window | None = None) -> Tensor:
    """What `window` shows of the tensor, in any layout: exactly where possible, else by resampling."""
    window = window or Window.identity(tensor.shape)
    try:
        return placed(tensor, window, layout)
    except TooManyStates:
        pass

    def source(index: Array) -> tuple[Array, Array]:
        covered = window.covers(index)
        return covered, window.source_index(index[covered])

    marks = np.concatenate([edges(window), window.nearest_index(witness_index(tensor))])
    copies = window.size / np.prod([float(link.source.size) for link in window.links])
    return Resampled(tensor, layout, source, marks).run(float(copies) ** 0.5)
