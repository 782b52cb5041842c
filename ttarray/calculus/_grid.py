"""Where the points of a grid lie."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._numpy.creation import meshgrid
from .._numpy.operands import checked_shape
from .._numpy.ranges import arange, linspace
from .._train.layout import Shape

#: For the uniform kinds: the first point's distance from the start in steps, and the steps beyond N.
_UNIFORM = {"periodic": (0.0, 0), "dirichlet": (1.0, 1), "neumann": (0.5, 0), "closed": (0.0, -1)}
_KINDS = (*_UNIFORM, "chebyshev", "lobatto")


def _points(low: float, high: float, n: int, kind: str) -> TTArray:
    if kind in _UNIFORM:
        offset, extra = _UNIFORM[kind]
        step = (high - low) / (n + extra)
        return linspace(low, high, n) if kind == "closed" else low + (arange(float(n)) + offset) * step
    angles = np.pi / 2 * linspace(-1, 1, n) * (1 if kind == "lobatto" else (n - 1) / n)
    return (low + high) / 2 + (high - low) / 2 * np.sin(angles)


class Grid:
    """A rectangular grid of any size.

    Parameters
    ----------
    bounds : (a, b), or one such pair for each axis
    shape : int or tuple of int
    kind : str, or one for each axis
        With N points and L = b - a, point i and the spacing h are

        - ``"periodic"``: a + i·h, h = L/N
        - ``"dirichlet"``: a + (i + 1)·h, h = L/(N + 1)
        - ``"neumann"``: a + (i + ½)·h, h = L/N
        - ``"closed"``: a + i·h, h = L/(N - 1)
        - ``"chebyshev"``, ``"lobatto"``: the roots or the extrema of a Chebyshev polynomial, ascending

    Attributes
    ----------
    shape, bounds, kinds : tuple
        One item for each axis.
    coords : tuple of TTArray
        The coordinates along each axis, shaped to broadcast against each other.

    Examples
    --------
    >>> grid = tt.Grid((0, 1), 3, "dirichlet")
    >>> grid.coords[0].to_numpy(), grid.spacing
    (array([0.25, 0.5 , 0.75]), (0.25,))
    """

    def __init__(self, bounds: Any, shape: Any, kind: str | Sequence[str] = "periodic") -> None:
        ends, lengths, kinds = (
            np.array(bounds, float, ndmin=2),
            checked_shape(shape),
            [kind] if isinstance(kind, str) else list(kind),
        )
        ndim = max(len(ends), len(lengths), len(kinds))
        if ends.shape[1:] != (2,) or not {len(ends), len(lengths), len(kinds)} <= {1, ndim}:
            raise ValueError("a grid needs a pair of bounds, a length and a kind: one of each, or one for each axis")
        self.bounds = tuple(map(tuple, np.broadcast_to(ends, (ndim, 2)).tolist()))
        self.shape: Shape = lengths * (ndim // len(lengths))
        self.kinds = tuple(kinds * (ndim // len(kinds)))
        for (low, high), n, own in zip(self.bounds, self.shape, self.kinds, strict=True):
            if own not in _KINDS:
                raise ValueError(f"kind must be one of {', '.join(map(repr, _KINDS))}, not {own!r}")
            if not -math.inf < low < high < math.inf:
                raise ValueError(f"bounds must be finite and rise, not {(low, high)}")
            if n < 1 + (own in ("closed", "lobatto")):
                raise ValueError(f"a {own} axis cannot have {n} points")
        axes = (_points(a, b, n, own) for (a, b), n, own in zip(self.bounds, self.shape, self.kinds, strict=True))
        self._coords = meshgrid(*axes, sparse=True, indexing="ij")

    @property
    def coords(self) -> tuple[TTArray, ...]:
        return tuple(x.copy() for x in self._coords)

    @property
    def spacing(self) -> tuple[float | None, ...]:
        """The step along each axis, or None where it is not uniform."""
        axes = zip(self.bounds, self.shape, self.kinds, strict=True)
        return tuple(
            (high - low) / (n + _UNIFORM[kind][1]) if kind in _UNIFORM else None for (low, high), n, kind in axes
        )

    def __repr__(self) -> str:
        return f"Grid({self.bounds}, {self.shape}, {self.kinds})"
