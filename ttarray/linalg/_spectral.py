"""Eigenpairs by iteration, on the problem itself or on its transform about a shift."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._elliptic import Elliptic
from .._errors import warn
from .._iterative import eigen
from .._iterative.ritz import Callback, Problem
from .._iterative.vectors import Vector, combined, length, plain, rounding
from .._numpy.operands import with_noise
from .._options import current
from .._progress import tracked
from .._train.train import Array
from ..operators import TTOperator, eye
from ._gmres import gmres
from ._maps import Map, random_vector, square_form, unchanged
from ._solve import solve

ITERATIONS = {
    "arnoldi": (eigen.arnoldi, 200),
    "gradient": (eigen.gradient, 2000),
    "power": (eigen.power, 2000),
}
#: No residual is asked to be below this share of the operator's scale.
_BEST_RESIDUAL = 1e-10


class Request(NamedTuple):
    """The arguments that `eigs` and `eigsh` share, checked."""

    A: Map
    M: Map | None
    k: int
    which: str
    v0: Any
    ncv: int | None
    maxiter: int | None
    tol: float
    callback: Callback | None


class Shift(NamedTuple):
    sigma: Any
    #: The user's own inverse: of A - sigma·M, or with no sigma of M.
    inverse: Map | None
    mode: str = "normal"


def _inverse(A: Any, rtol: float) -> Callable[[Vector], Vector]:
    if isinstance(A, TTOperator):
        return lambda x: plain(solve(A, x.reshape(A.in_shape), rtol=max(rtol, current().rtol)).reshape(x.shape))

    def by_gmres(x: Vector) -> Vector:
        y, info = gmres(A, x.ravel(), rtol=rtol, restart=60)
        if info:
            raise np.linalg.LinAlgError(
                "the inner solve did not converge; move sigma off the spectrum, or pass a TTOperator"
            )
        return plain(y.reshape(x.shape))

    return by_gmres


def _transformed(request: Request, shift: Shift, is_hermitian: bool) -> Problem:
    """With θ = 1/(λ - sigma), buckling mode orders the values by 1 + sigma·θ and Cayley's by 1 + 2·sigma·θ."""
    A, M, sigma, rtol = request.A, request.M, shift.sigma, max(request.tol, _BEST_RESIDUAL) / 30
    weigh = M or unchanged
    metric = unchanged if not is_hermitian else A if shift.mode == "buckling" else weigh
    if sigma is None:
        invert = shift.inverse or (_inverse(M.operator, rtol) if M else unchanged)
        return Problem(lambda x: invert(A(x)), metric, is_hermitian, request.which, request.k)
    invert = shift.inverse or _inverse(
        A.operator - sigma * (M.operator if M else eye(A.in_shape)) if sigma else A.operator, rtol
    )

    def apply(x: Vector) -> Vector:
        y = invert(weigh(x))
        return y if shift.mode == "normal" else combined([1, _slope(shift)], [x, y])

    return Problem(apply, metric, is_hermitian, request.which, request.k)


def _slope(shift: Shift) -> Any:
    return shift.sigma * (2 if shift.mode == "cayley" else 1)


def _restored(values: Array, shift: Shift) -> Array:
    if shift.sigma is None:
        return values
    return shift.sigma + (1 / values if shift.mode == "normal" else _slope(shift) / (values - 1))


def _start(request: Request, sigma: Any, method: str) -> list[Vector]:
    A, k, v0 = request.A, request.k, request.v0
    # One vector more than is wanted parts a level from its neighbour, and a given start from a poor one.
    start = [random_vector(A, seed, v0) for seed in range(min(k + (method == "power"), A.shape[0]))]
    start += [v0] * (v0 is not None)
    if sigma is not None and isinstance(A.operator, TTOperator) and (elliptic := Elliptic.of(square_form(A.operator))):
        return [elliptic.smoothed(x, sigma, k) for x in start]
    return start


def by_iteration(request: Request, shift: Shift, method: str, is_hermitian: bool) -> tuple[Array, list[Vector]]:
    A, k, tol = request.A, request.k, max(request.tol, _BEST_RESIDUAL)
    run, default_steps = ITERATIONS[method]
    size = min(request.ncv or max(3 * k + 6, 20), A.shape[0])
    approximations = run(_transformed(request, shift, is_hermitian), _start(request, shift.sigma, method), size)
    scale, aim, miss = 0.0, tol, 1.0
    for _ in tracked(range(request.maxiter or default_steps), "eigenvalues"):
        with rounding(max(aim / 100, miss * 1e-4)):
            values, vectors, residuals = next(approximations)
        if request.callback:
            request.callback(_restored(values, shift), vectors)
        scale = max(scale, np.abs(values).max(), A.gain * (shift.sigma is None and request.M is None))
        aims = np.maximum(tol * np.abs(values) / (scale or 1), _BEST_RESIDUAL)
        misses = np.array([length(r) / length(x) for r, x in zip(residuals, vectors, strict=True)]) / (scale or 1)
        aim, miss = aims.min(), misses.max()
        if (misses <= aims).all() and len(values) == k:
            break
    else:
        warn(
            f"the eigenvectors have a relative residual of {tol * (misses / aims).max():.1e}, not tol={tol:.0e}; "
            "raise maxiter or tol, or give sigma"
        )
    return _restored(values, shift), [with_noise(x, max(miss, tol) * length(x)) for x in vectors]
