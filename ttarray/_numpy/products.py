"""Dot, matrix, outer and Kronecker products."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple
from numpy.typing import DTypeLike

from .._array.array import TTArray
from .._array.dispatch import implements
from .._array.ufuncs import deliver
from .diagonals import eye
from .einsum import pair, scalar_product
from .operands import along, wrap
from .shapes import arranged, at_least, moveaxis, ravel, reshape


def _require_match(a: TTArray, axis_a: int, b: TTArray, axis_b: int) -> None:
    if a.shape[axis_a] != b.shape[axis_b]:
        raise ValueError(
            f"shapes {a.shape} and {b.shape} not aligned: "
            f"{a.shape[axis_a]} (dim {axis_a % a.ndim}) != {b.shape[axis_b]} (dim {axis_b % b.ndim})"
        )


@implements(np.tensordot, np.linalg.tensordot)
def tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = wrap(a), wrap(b)
    first, second = axes if np.iterable(axes) else (range(-axes, 0), range(axes))
    first, second = normalize_axis_tuple(first, a.ndim), normalize_axis_tuple(second, b.ndim)
    if [a.shape[k] for k in first] != [b.shape[k] for k in second]:
        raise ValueError("shape-mismatch for sum")
    b_labels = [first[second.index(k)] if k in second else a.ndim + k for k in range(b.ndim)]
    return pair(a, range(a.ndim), b, b_labels, [k for k in (*range(a.ndim), *b_labels) if k not in first])


def _over_axes(a: Any, b: Any, axis_b: int) -> Any:
    a, b = wrap(a), wrap(b)
    if a.ndim == 0 or b.ndim == 0:
        return tensordot(a, b, 0)
    axis_b = max(axis_b, -b.ndim)
    _require_match(a, -1, b, axis_b)
    return scalar_product(a, (0,), b, (0,)) if a.ndim == b.ndim == 1 else tensordot(a, b, (-1, axis_b))


@implements(np.dot)
def dot(a: Any, b: Any, out: Any = None) -> Any:
    return deliver(_over_axes(a, b, -2), out, "no")


@implements(np.inner)
def inner(a: Any, b: Any, /) -> Any:
    return _over_axes(a, b, -1)


@implements(np.vdot)
def vdot(a: Any, b: Any, /) -> Any:
    a, b = wrap(a), wrap(b)
    labels = range(len(shape := a.shape))
    return scalar_product(a, labels, b if shape == b.shape else reshape(b, shape), labels, conjugate=True)


def _cast(x1: Any, x2: Any, dtype: DTypeLike | None, casting: Any) -> tuple[TTArray, TTArray]:
    a, b = wrap(x1), wrap(x2)
    if a.ndim == 0 or b.ndim == 0:
        raise ValueError("an operand has no dimensions, and this product needs at least one")
    return (a, b) if dtype is None else (a.astype(dtype, casting=casting), b.astype(dtype, casting=casting))


@implements(np.matmul, np.linalg.matmul)
def matmul(x1: Any, x2: Any, /, out: Any = None, *, dtype: DTypeLike | None = None, casting: Any = "same_kind") -> Any:
    a, b = _cast(x1, x2, dtype, casting)
    _require_match(a, -1, b, -min(b.ndim, 2))
    rows, columns = ["i"] * (a.ndim > 1), ["j"] * (b.ndim > 1)
    batch_a, batch_b = range(2 - a.ndim, 0), range(2 - b.ndim, 0)
    result = pair(
        a, [*batch_a, *rows, "m"], b, [*batch_b, "m", *columns], [*max(batch_a, batch_b, key=len), *rows, *columns]
    )
    return deliver(result, out, casting)


@implements(np.vecdot, np.linalg.vecdot)
def vecdot(
    x1: Any,
    x2: Any,
    /,
    out: Any = None,
    *,
    axis: int = -1,
    keepdims: bool = False,
    dtype: DTypeLike | None = None,
    casting: Any = "same_kind",
) -> Any:
    a, b = (moveaxis(x, axis, -1) for x in _cast(x1, x2, dtype, casting))
    _require_match(a, -1, b, -1)
    result = pair(
        a.conj() if a.dtype.kind == "c" else a, range(-a.ndim, 0), b, range(-b.ndim, 0), range(-max(a.ndim, b.ndim), -1)
    )
    return deliver(np.expand_dims(wrap(result), axis) if keepdims else result, out, casting)


if hasattr(np, "matvec"):

    @implements(np.matvec)
    def matvec(x1: Any, x2: Any, /, out: Any = None, **kwargs: Any) -> Any:
        return deliver(matmul(x1, wrap(x2)[..., None], **kwargs)[..., 0].copy(), out)

    @implements(np.vecmat)
    def vecmat(x1: Any, x2: Any, /, out: Any = None, **kwargs: Any) -> Any:
        return deliver(matmul(wrap(x1).conj()[..., None, :], x2, **kwargs)[..., 0, :].copy(), out)


@implements(np.outer)
def outer(a: Any, b: Any, out: Any = None) -> Any:
    return np.multiply.outer(ravel(a), ravel(b), out=out)


@implements(np.linalg.outer)
def outer_of_vectors(x1: Any, x2: Any, /) -> Any:
    if np.ndim(x1) != 1 or np.ndim(x2) != 1:
        raise ValueError(
            f"Input arrays must be one-dimensional, but they are x1.ndim={np.ndim(x1)} and x2.ndim={np.ndim(x2)}."
        )
    return outer(x1, x2)


@implements(np.kron)
def kron(a: Any, b: Any) -> TTArray:
    ndim = max(np.ndim(a), np.ndim(b))
    a, b = at_least(a, ndim), at_least(b, ndim)
    # With all of a's digits before b's, the ranks are those of the factors.
    product = np.multiply.outer(a.compress(), b.compress())
    paired = arranged(product, [k + shift for k in range(ndim) for shift in (0, ndim)])
    return reshape(paired, [m * n for m, n in zip(a.shape, b.shape, strict=True)])


@implements(np.linalg.multi_dot)
def multi_dot(arrays: Sequence[Any], *, out: Any = None) -> Any:
    if len(arrays) < 2:
        raise ValueError("Expecting at least two arrays.")
    from_the_right = np.ndim(arrays[-1]) == 1
    return deliver(reduce(lambda b, a: dot(a, b), arrays[::-1]) if from_the_right else reduce(dot, arrays), out, "no")


@implements(np.linalg.matrix_power)
def matrix_power(a: TTArray, n: int) -> Any:
    if a.ndim < 2 or a.shape[-1] != a.shape[-2]:
        raise np.linalg.LinAlgError("Last 2 dimensions of the array must be square")
    if (n := operator.index(n)) < 0:
        return NotImplemented
    if n < 2:
        return a.copy() if n else np.broadcast_to(eye(a.shape[-1], dtype=a.dtype), a.shape)
    half = matrix_power(a, n // 2)
    return half @ half @ a if n % 2 else half @ half


@implements(np.cross)
def cross(a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: int | None = None) -> Any:
    axisa, axisb, axisc = (axisa, axisb, axisc) if axis is None else (axis,) * 3
    operands = [(wrap(x), normalize_axis_index(k, np.ndim(x))) for x, k in ((a, axisa), (b, axisb))]
    if any(x.shape[k] != 3 for x, k in operands):
        raise ValueError("incompatible dimensions for cross product (dimension must be 3)")
    u, v = ([along(x, k, i) for i in range(3)] for x, k in operands)
    return np.stack([u[i - 2] * v[i - 1] - u[i - 1] * v[i - 2] for i in range(3)], axisc)


@implements(np.linalg.cross)
def cross_along(x1: Any, x2: Any, /, *, axis: int = -1) -> Any:
    return cross(x1, x2, axis=axis)


@implements(np.vander)
def vander(x: TTArray, N: int | None = None, increasing: bool = False) -> Any:
    if x.ndim != 1:
        raise ValueError("x must be a one-dimensional array or sequence.")
    powers = np.arange(x.size if N is None else N, like=x)
    return x.astype(np.promote_types(x.dtype, int))[:, None] ** (powers if increasing else powers[::-1])
