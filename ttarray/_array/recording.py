"""Building expressions from NumPy operations, and keeping them small."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from .._errors import NonFiniteError, require_no_mask
from .._expression.nodes import Apply, Cast, Constant, Dense, Node, Patchwork, Stored, count_nodes
from .._expression.views import broadcast, view
from .._pipeline.forming import form
from .._train.layout import Shape
from .._train.train import Array
from .._train.window import Window

#: An expression with more nodes than this is formed. Exact ones are cheap to hold and gain most by waiting.
_MAX_NODES, _MAX_EXACT_NODES = 64, 1024
_MAX_DEPTH = 12
_SIMPLE_POWERS = {1: np.positive, 2: np.square}


def checked_dtype(dtype: Any) -> np.dtype[Any]:
    dtype = np.dtype(dtype)
    if dtype.kind not in "biufc":
        raise TypeError(f"a TTArray holds numbers or booleans, not dtype {dtype}")
    if dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise TypeError(
            f"a TTArray computes in double precision and cannot hold {dtype}; cast to float64 or complex128"
        )
    return dtype if dtype.isnative else dtype.newbyteorder("=")


def numeric_array(value: Any) -> Array:
    """Dense input as an ndarray, without a copy if it is one."""
    require_no_mask(value)
    array = np.asarray(value)
    checked_dtype(array.dtype)
    return array


def dense_node(value: Any) -> Node:
    """A number or dense array as a leaf, safe from later changes to the original."""
    if type(value) in (int, float, complex):
        return Constant(value)
    array = numeric_array(value)
    shape = array.shape
    array = array[(*(slice(None) if stride else slice(1) for stride in array.strides), ...)]  # undo broadcasting
    array = array.astype(checked_dtype(array.dtype))
    if array.size <= 1:
        return Constant(array.ravel()[0] if array.size else array.dtype.type(0), shape)
    return Dense(array, shape)


def joint_shape(shapes: Sequence[Shape]) -> Shape:
    """`np.broadcast_shapes`, for any size and number of dimensions."""
    distinct = set(shapes) - {()}
    if len(distinct) <= 1:
        return distinct.pop() if distinct else ()
    ndim = max(map(len, distinct))
    lengths = [set(column) - {1} for column in zip(*((1,) * (ndim - len(s)) + s for s in distinct), strict=True)]
    if any(len(column) > 1 for column in lengths):
        raise ValueError(f"operands could not be broadcast together with shapes {' '.join(map(str, shapes))}")
    return tuple(column.pop() if column else 1 for column in lengths)


def stand_in(node: Node) -> Any:
    """Something tiny that NumPy treats like the node when it picks a loop and checks its arguments."""
    return node.value if isinstance(node, Constant) else np.array([1], node.dtype)


def _trial(function: Callable[..., Any], values: Iterable[Any]) -> Array:
    with np.errstate(all="ignore"):
        return np.asarray(function(*values))


def trial_on_ones(function: Callable[..., Any], *dtypes: np.dtype[Any]) -> Array:
    return _trial(function, [np.ones(1, dtype) for dtype in dtypes])


_remembered_trial = lru_cache(512)(trial_on_ones)


def record(function: Callable[..., Any], operands: Sequence[Node], shape: Shape | None = None) -> Node:
    """The node for an elementwise function. A trial on stand-ins raises NumPy's own errors at once."""
    shape = joint_shape([operand.shape for operand in operands]) if shape is None else shape
    if type(function) is np.ufunc and Constant not in map(type, operands):
        trial = _remembered_trial(function, *[operand.dtype for operand in operands])
    else:
        trial = _trial(function, map(stand_in, operands))
    dtype = checked_dtype(trial.dtype)
    if function is np.power and operands[0].dtype == dtype and type(power := stand_in(operands[1])) in (int, float):
        function, operands = (_SIMPLE_POWERS[power], operands[:1]) if power in _SIMPLE_POWERS else (function, operands)
    node = Apply(function, [broadcast(operand, shape) for operand in operands], dtype)
    if 0 in shape or all(isinstance(operand, Constant) for operand in operands):
        return Constant(trial.ravel()[0], shape, node.hint)
    return bounded(node)


def cast(node: Node, dtype: np.dtype[Any]) -> Node:
    is_weak = isinstance(node, Constant) and not isinstance(node.value, np.generic)
    if is_weak:
        return Constant(np.array(stand_in(node), dtype)[()], node.shape, node.hint)
    return node if node.dtype == dtype else record(Cast(dtype), [node])


def bounded(node: Node) -> Node:
    """The node, or its train if the expression has grown too large."""
    limit = _MAX_EXACT_NODES if node.exact else _MAX_NODES
    if node.weight > limit:
        node.weight = count_nodes(node)
    if node.weight <= limit and node.depth <= _MAX_DEPTH:
        return node
    try:
        return Stored(form(node), node.dtype)
    except NonFiniteError:
        if node.weight > 2 * limit or node.depth > 2 * _MAX_DEPTH:
            raise
        return node  # the next steps may well replace those entries


def windowed(node: Node, window: Window) -> Node:
    """A view of the node. A stencil slices what it has just assigned, which would multiply the expression."""
    if node.depth and not node.exact and not window.is_identity and window.size > 1 and window.shows_all is False:
        with suppress(NonFiniteError):
            if any(
                isinstance(n, Apply) or (isinstance(n, Patchwork) and n.weight > 1 + len(n.patches))
                for n in node.walk()
            ):
                form(node)
    return view(node.settled(), window)
