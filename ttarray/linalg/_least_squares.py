"""What LSQR and LSMR share: Golub and Kahan's bidiagonalisation, rounding, and the judgement on the true residuals."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .._iterative.vectors import Vector, length, normalised, plain, rounding
from .._numpy.operands import noise_of, with_noise
from .._progress import meter
from ._krylov import MAX_ITERATIONS
from ._maps import Map, as_array, checked_tolerance

#: Tolerances below this stand for it: no residual is smaller in floating point.
_BEST = 1e-14


class Step(NamedTuple):
    """What to add to the solution, and estimates of what is then left."""

    change: Vector
    residual: float
    normal_residual: float
    #: Of the operator's pseudo-inverse.
    inverse_norm: float


#: Each gives β, α and v: first those of the start.
Bidiagonal = Iterator[tuple[float, float, Vector]]


class Outcome(NamedTuple):
    x: Any
    stop: int
    iterations: int
    residual: float
    damped_residual: float
    normal_residual: float
    norm: float
    condition: float
    length: float


def _bidiagonal(A: Map, r: Vector) -> Bidiagonal:
    u, beta = normalised(r)
    v, alpha = normalised(A(u, adjoint=True))
    while True:
        yield beta, alpha, v
        u, beta = normalised(A(v) - alpha * u)
        v, alpha = normalised(A(u, adjoint=True) - beta * v)


def least_squares(
    method: Callable[[Bidiagonal, float], Iterator[Step]],
    A: Any,
    b: Any,
    damp: float,
    atol: float,
    btol: float,
    conlim: float,
    maxiter: int | None,
    x0: Any,
) -> Outcome:
    A, given = Map(A, square=False), as_array(b)
    atol, btol, damp = (checked_tolerance(*item) for item in (("atol", atol), ("btol", btol), ("damp", damp)))
    b = A.vector(given, "b", A.out_shape)

    def verdict(residual: float, normal_residual: float) -> int:
        if residual <= max(btol, _BEST) * length(b) + max(atol, _BEST) * A.gain * length(x):
            return 1
        return 2 if normal_residual <= max(atol, _BEST) * A.gain * residual else 0

    def true_residuals() -> tuple[float, float, float]:
        r, moved = plain(b - A(x)), plain(x - start)
        return length(r), math.hypot(length(r), damp * length(moved)), length(A(r, adjoint=True) - damp**2 * moved)

    with rounding(fine := max(min(atol, btol), _BEST) / 30), meter("solving") as advance:
        x = start = plain(0 * A(b, adjoint=True)) if x0 is None else A.vector(x0, "x0")
        steps, count, inverse_norm = method(_bidiagonal(A, b - A(x)), damp), 0, 0.0
        first = left = true_residuals()[2]
        stop = 7 if first else 0
        while stop == 7 and left and count < (MAX_ITERATIONS if maxiter is None else maxiter):
            # Later directions add less to the solution, so fewer of their digits matter.
            with rounding(min(fine * first / left, 1e-4)):
                change, residual, left, inverse_norm = next(steps)
            x, count = plain(x + change), count + 1
            advance(1)
            if verdict(residual, left):
                stop = verdict(*true_residuals()[1:]) or 7
            if stop == 7 and conlim and A.gain * inverse_norm > conlim:
                stop = 3
        r1, r2, normal = true_residuals()
    x = with_noise(x, min(normal * inverse_norm, r2) * inverse_norm + noise_of(given) * inverse_norm, source=given)
    x = x.ravel() if given.shape != A.out_shape else x
    return Outcome(x, stop, count, r1, r2, normal, A.gain, A.gain * inverse_norm, length(x))
