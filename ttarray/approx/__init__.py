"""Ways to build a function's train other than cross interpolation."""

from ._clenshaw import clenshaw, compose
from ._closed import absolute, cos, exponentials, polynomial, sin, step
from ._expansion import expansion
from ._multiscale import multiscale
from ._series import Series
from ._sketch import sketch
from ._tree import tree

__all__ = [
    "Series",
    "absolute",
    "clenshaw",
    "compose",
    "cos",
    "expansion",
    "exponentials",
    "multiscale",
    "polynomial",
    "sin",
    "sketch",
    "step",
    "tree",
]
