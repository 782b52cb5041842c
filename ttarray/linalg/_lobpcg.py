"""The locally optimal block preconditioned conjugate gradient method (Knyazev, 2001)."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._errors import warn
from .._iterative.ritz import lowest_weights
from .._iterative.vectors import Vector, combined, inner, length, normalised, rounding
from .._numpy.operands import with_noise
from .._options import EPS
from .._progress import tracked
from .._train.train import Array
from ._maps import Map, as_array, checked_tolerance, unchanged

#: Where SciPy's default tolerance would be more than this, for it grows with the size, this takes its place.
_LOOSEST = 1e-6


def _columns(A: Map, block: Any, name: str) -> list[Vector]:
    block = as_array(block)
    if block.shape[:-1] not in (A.in_shape, A.shape[1:]):
        raise ValueError(f"expected {name} to have a column for each vector, not shape {block.shape} beside {A.shape}")
    return [A.vector(block[..., k].copy(), name) for k in range(block.shape[-1])]


def _gram(rows: Sequence[Vector], columns: Sequence[Vector]) -> Array:
    return np.array([[inner(u, v) for v in columns] for u in rows]).reshape(len(rows), len(columns))


def lobpcg(
    A: Any,
    X: Any,
    B: Any = None,
    M: Any = None,
    Y: Any = None,
    tol: float | None = None,
    maxiter: int | None = None,
    largest: bool = True,
    verbosityLevel: int = 0,
    retLambdaHistory: bool = False,
    retResidualNormsHistory: bool = False,
    restartControl: int = 20,
    *,
    callback: Callable[[Array, Any], Any] | None = None,
) -> tuple[Any, ...]:
    """The extreme eigenpairs of a Hermitian operator from a block of guesses, as `scipy.sparse.linalg.lobpcg`.

    Parameters
    ----------
    A, B, M : operators or functions of a block
        A x = λ B x is solved, with `M` near the inverse of `A`.
    X, Y : TTArray
        A guess in each column, and vectors to stay B-orthogonal to. ``tt.random((n, k), rank)`` makes guesses.
    tol : float, optional
        For the norm of each residual. By default n·√eps as in SciPy, but at most 1e-6. A miss warns.
    maxiter : int, default 20
    largest : bool
    verbosityLevel, restartControl
        They have no effect: the images are computed anew in each step.
    retLambdaHistory, retResidualNormsHistory : bool
        Return a list of each step's eigenvalues too, or of its residuals' norms.
    callback : callable, optional
        Called with the eigenvalues and the eigenvectors after each step.

    Returns
    -------
    w : ndarray
        The most extreme first.
    V : TTArray
    """
    shape, sign = np.shape(X), -1 if largest is None or largest else 1
    if len(shape) < 2:
        raise ValueError("expected rank-2 array for argument X")
    A = Map.of_blocks(A, "A", shape[:-1])
    B, M = (own if own is None else A.companion(Map.of_blocks(own, "M", shape[:-1]).operator) for own in (B, M))
    metric, precondition = B or unchanged, M or unchanged
    tol = checked_tolerance("tol", tol) if tol and tol > 0 else min(math.sqrt(EPS) * A.shape[0], _LOOSEST)
    fixed = [] if Y is None else _columns(A, Y, "Y")
    duals = list(map(metric, fixed))

    def allowed(x: Vector) -> Vector:
        shares = np.linalg.lstsq(_gram(duals, fixed), _gram(duals, [x])[:, 0])[0] if fixed else np.zeros(0)
        return normalised(combined([1, *-shares], [x, *fixed]))[0]

    basis, count = [allowed(x) for x in _columns(A, X, "X")], shape[-1]
    values_seen, norms_seen, scale = list[Array](), list[Array](), 0.0
    for _ in tracked(range(1 + (20 if maxiter is None else maxiter)), "lobpcg"):
        with rounding(min(tol / 30 / scale, 1e-6) if scale else 0):
            images, weighted = list(map(A, basis)), list(map(metric, basis))
            values, weights = lowest_weights(sign * _gram(basis, images), _gram(basis, weighted), count)
            if len(values := sign * values) < count:
                raise ValueError("Linearly dependent initial approximations")
            vectors = [combined(row, basis) for row in weights]
        with rounding(1e-4):
            residuals = [
                combined([*row, *-value * row], images + weighted) for value, row in zip(values, weights, strict=True)
            ]
            norms, scale = np.array(list(map(length, residuals))), A.gain * max(map(length, vectors))
            values_seen.append(values)
            norms_seen.append(norms)
            if callback is not None:
                callback(values, np.stack(vectors, -1).reshape(shape))
            if (norms <= tol).all():
                break
            active = np.flatnonzero(norms > tol)
            moves = [combined(weights[k, count:], basis[count:]) for k in active if len(basis) > count]
            fresh = [precondition(residuals[k]) for k in active] + moves
        with rounding(min(tol / 30 / scale, 1e-6)):
            basis = vectors + [x for x in map(allowed, fresh) if length(x)]
    else:
        warn(f"lobpcg's residuals are up to {norms.max():.1e}, not tol={tol:.1e}; raise maxiter or tol, or give M")
    vectors = [with_noise(x, norm / (scale or 1) * length(x)) for x, norm in zip(vectors, norms, strict=True)]
    histories = [values_seen] * bool(retLambdaHistory) + [norms_seen] * bool(retResidualNormsHistory)
    return values, np.stack(vectors, -1).reshape(shape), *histories
