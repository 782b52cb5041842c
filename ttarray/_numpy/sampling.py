"""Trains from a function that can only be sampled."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._array.array import TTArray, stored
from .._array.dispatch import implements
from .._array.evaluation import read
from .._array.forming import crossed, layout_of
from .._array.keys import wrapped
from .._array.nodes import Apply, BlackBox
from .._array.recording import checked_dtype, joint_shape
from .._array.views import broadcast
from .._errors import checked_method
from .._options import current, using
from .._train.layout import Shape
from .._train.points import Points, as_index
from .._train.tensor import Tensor
from .._train.train import Array
from .creation import indices
from .loading import asarray
from .operands import wrap

CROSS_METHODS = ("lu",)


def _hints(points: Any, shape: Shape) -> Array:
    rows = np.array(points, object)
    if len(shape) == 1 and rows.ndim <= 1:
        rows = rows.reshape(-1, 1)
    rows = np.atleast_2d(rows) if rows.size else rows.reshape(0, len(shape))
    if rows.shape[1:] != (len(shape),) or not all(isinstance(value, int | np.integer) for value in rows.flat):
        raise ValueError(f"points must be integer indices into an array of shape {shape}, one row for each point")
    return as_index(np.column_stack([wrapped(rows[:, axis], n, axis) for axis, n in enumerate(shape)]), shape)


def cross(
    f: Callable[..., Any],
    *arrays: Any,
    method: str = "lu",
    points: Any = None,
    rtol: float | None = None,
    max_rank: int | None = None,
) -> TTArray:
    """Build ``f(*arrays)`` from a small sample of its values, by cross interpolation.

    Use it for a function that NumPy's ufuncs cannot express. No sampler can promise to find a narrow feature
    of a function that it cannot look into, so name any that you know in `points`.

    Parameters
    ----------
    f : callable
        Gets one 1-D ndarray of values for each of `arrays`, and returns a 1-D array of the same length.
    *arrays : array_like
        They are broadcast against each other.
    method : {"lu"}
        Pivots come from a rank-revealing LU decomposition.
    points : array_like of int, optional
        Indices of the result to look at, one row for each.
    rtol, max_rank : optional
        As in `options`. The error is validated on fresh points; a miss gives an `AccuracyWarning`.

    Examples
    --------
    >>> x = tt.linspace(0, 1, 2**40, endpoint=False)
    >>> f = tt.cross(lambda v: [1 / (1 + t * t) for t in v], x)
    >>> print(f"{4 * f.mean():.10f}")
    3.1415926536
    """
    if not callable(f) or not arrays:
        raise TypeError("cross takes a function and at least one array: tt.cross(f, x, ...); for vectors use np.cross")
    checked_method(method, CROSS_METHODS)
    nodes = [wrap(a)._node for a in arrays]
    shape, function = joint_shape([node.shape for node in nodes]), BlackBox(f)
    nodes = [broadcast(node, shape) for node in nodes]
    hints = None if points is None else _hints(points, shape)
    first = Points(as_index([] if 0 in shape else [[0] * len(shape), [n - 1 for n in shape]], shape))
    with using(current().given(rtol=rtol, max_rank=max_rank)), np.errstate(all="ignore"):
        root = Apply(function, nodes, checked_dtype(function(*(read(node, first) for node in nodes)).dtype))
    layout = layout_of(root)
    return stored(Tensor(crossed(root, layout, hints), layout), root.dtype)


@implements(np.fromfunction)
def fromfunction(function: Callable[..., Any], shape: Any, *, dtype: DTypeLike = float, **kwargs: Any) -> TTArray:
    """The array whose entry (i, j, ...) is ``function(i, j, ...)``, by `cross`.

    Unlike in NumPy, the function is called many times, with a 1-D array of indices for each axis.

    Examples
    --------
    >>> hilbert = tt.fromfunction(lambda i, j: 1 / (i + j + 1), (2**8, 2**8))
    >>> print(f"{hilbert[2, 5]:.10f}")
    0.1250000000
    """
    grids = indices(shape, dtype, sparse=True)
    return cross(lambda *index: function(*index, **kwargs), *grids) if grids else asarray(function(**kwargs))
