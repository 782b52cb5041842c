"""The shape functions of a cell of an axis, at every level of its digits.

A cell is the run of points that share their first digits. Each shape of a cell is made of the shapes of its parts, so
the shapes are the cores of a train. They stand for the *slope* of a function, whose values are their running sums:
no difference is ever taken. Polynomials come first, and after them whatever else a solution has been seen to need.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..._train.train import Array
from .dense import svd

#: What is left of a function of size 1 after a projection is roundoff, up to this.
_ROUNDOFF = 2e-14


@dataclass(frozen=True, eq=False)
class Level:
    """A frame of functions, orthonormal in the mean square over a cell. It begins with the shapes, and they with 1."""

    #: [function, part, function of the next level]
    core: Array
    #: [shape, function]: the running sum over the cell's size, and the shape at the next point, or its last.
    sums: Array
    ahead: Array
    #: The functions at the cell's first point, and at its last.
    first: Array
    last: Array
    size: int

    @property
    def count(self) -> int:
        """That of the shapes."""
        return len(self.sums)

    @property
    def is_complete(self) -> bool:
        return self.count == self.size


def _extended(basis: Array, rows: Array) -> Array:
    """Orthonormal rows, with more for what they miss of `rows`."""
    _, values, more = svd(rows - rows @ basis.T @ basis)
    more = more[values > _ROUNDOFF * max(np.linalg.norm(rows, axis=1).max(), 1)][: basis.shape[1] - len(basis)]
    return np.vstack([basis, np.linalg.qr(np.vstack([basis, more]).T)[0].T[len(basis) :]])


@lru_cache(64)
def _two_scale(count: int, radix: int) -> Array:
    """[degree, part, degree]: Legendre's polynomials on a part of their interval, in those of the part."""
    nodes, weights = legendre.leggauss(count)
    norms = np.sqrt(2 * np.arange(count) + 1.0)
    whole = legendre.legvander((nodes + 1 + 2 * np.arange(radix)[:, None]) / radix - 1, count - 1) * norms
    return np.tril(whole.swapaxes(1, 2) * weights / 2 @ (legendre.legvander(nodes, count - 1) * norms)).swapaxes(0, 1)


def _framed(shapes: Array, part: Level) -> Level:
    """The level whose shapes are these [shape, part, shape of the part]."""
    radix, width, size = shapes.shape[1], len(part.first), part.size * shapes.shape[1]
    own = np.pad(shapes, [(0, 0), (0, 0), (0, width - part.count)])
    sums, ahead, spike = shapes @ part.sums / radix, shapes @ part.ahead, np.zeros((1, radix, width))
    sums[:, 1:, 0] += np.cumsum(shapes[:, :-1, 0], axis=1) / radix
    ahead[:, :-1] += (own[:, 1:] @ part.first - own[:, :-1] @ part.last)[..., None] * part.last / part.size
    spike[0, -1] = part.last * math.sqrt(size) / part.size
    own, sums, ahead, spike = (x.reshape(len(x), -1) / math.sqrt(radix) for x in (own, sums, ahead, spike))
    frame = _extended(own, np.vstack([sums, ahead, spike]))
    core = frame.reshape(-1, radix, width) * math.sqrt(radix)
    return Level(core, sums @ frame.T, ahead @ frame.T, core[:, 0] @ part.first, core[:, -1] @ part.last, size)


class Shapes:
    """`extra` are the real, right-orthogonal cores of further functions."""

    def __init__(self, radices: tuple[int, ...], polynomials: int, extra: Sequence[Array] = ()) -> None:
        self.radices, self.polynomials, self.is_enriched, one = radices, polynomials, bool(extra), np.ones((1, 1))
        levels = [Level(np.empty((1, 0, 0)), one, one, one[0], one[0], 1)]
        # Legendre's polynomials and the further functions, in the shapes of the level below.
        smooth, further = (
            legendre.legvander(0.0, polynomials - 1).T * np.sqrt(2 * np.arange(polynomials) + 1)[:, None],
            one,
        )
        for site, radix in reversed(list(enumerate(radices))):
            smooth = (_two_scale(polynomials, radix) @ smooth).reshape(polynomials, -1) / math.sqrt(radix)
            basis, triangle = np.linalg.qr(smooth.T)
            basis = np.copysign(1, triangle.diagonal())[:, None] * basis.T
            if extra:
                further = (extra[site] @ further).reshape(len(extra[site]), -1)
                basis = _extended(basis, further)
                further = further @ basis.T
            smooth = smooth @ basis.T
            levels.append(_framed(basis.reshape(len(basis), radix, -1) * math.sqrt(radix), levels[-1]))
        self.levels = levels[::-1]


@lru_cache(32)
def polynomial_shapes(radices: tuple[int, ...], count: int) -> Shapes:
    return Shapes(radices, count)
