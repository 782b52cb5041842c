"""Trains as the vectors of an iteration."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._array.array import stored
from .._numpy.operands import formed
from .._options import current, using
from .._train.exact import without_padding
from .._train.rounding import FINEST, rounded_sum
from .._train.tensor import Tensor

#: Solvers compute with plain trains; mypy cannot follow NumPy's dispatch on them.
Vector = Any
#: If orthogonalising leaves less than this share of a vector, its errors have turned it askew, so it is done again.
_CANCELLED = 0.1


def plain(x: Any) -> Vector:
    """The train in double precision, with no noise: an iterate is exactly what it is."""
    tensor = formed(x)
    # An operator is zero on the padding, so a Krylov method would find eigenvalues there.
    train = without_padding(tensor.train, tensor.layout) if tensor.train.noise else tensor.train
    return stored(tensor.holding(train.bare), np.promote_types(x.dtype, float))


def normalised(x: Vector) -> tuple[Vector, float]:
    """The vector scaled to length 1, unless it is zero, and its length."""
    size = length(x := plain(x))
    return plain(x / size) if size else x, size


def inner(u: Vector, v: Vector) -> Any:
    """Σ conj(u)·v."""
    return np.vdot(u, v)


def length(x: Vector) -> float:
    return formed(x).train.float_norm


@contextmanager
def rounding(rtol: float) -> Iterator[None]:
    """Round to `rtol`, with no rank cap: the solver applies that itself, and judges the outcome."""
    with using(current().changed(rtol=min(max(rtol, FINEST), 1e-2), max_rank=None)):
        yield


def combined(weights: Any, vectors: Sequence[Vector]) -> Vector:
    """Σ weight·vector, rounded once."""
    layout = vectors[0].layout
    trains = [formed(v if v.layout == layout else v.relayout(layout)).train for v in vectors]
    train = rounded_sum(np.asarray(weights).tolist(), trains, current().rtol)
    return plain(stored(Tensor(train, layout), np.result_type(np.asarray(weights), *(v.dtype for v in vectors))))


def orthogonalised(w: Vector, basis: Sequence[Vector]) -> tuple[np.ndarray, Vector]:
    """One step of Arnoldi's process: w = Σ column[i]·basis[i] + column[-1]·next, with `next` of length 1 or 0."""
    column, following = _projected_out(w, basis)
    if 0 < abs(column[-1]) < _CANCELLED * length(w):
        again, following = _projected_out(following, basis)
        column = np.append(column[:-1], 0) + column[-1] * again
    return column, following


def _projected_out(w: Vector, basis: Sequence[Vector]) -> tuple[np.ndarray, Vector]:
    column = np.array([inner(v, w) for v in basis])
    column[np.abs(column) < current().rtol * length(w) / len(basis)] = 0
    used = np.flatnonzero(column).tolist()
    rest = combined([1, *-column[used]], [w, *(basis[k] for k in used)])
    size = length(rest) * (length(rest) > 4 * FINEST * length(w))
    return np.append(column, size), plain(rest * (1 / size if size else 0))
