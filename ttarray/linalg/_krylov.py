"""What the Krylov solvers share: rounding, restarts, and the judgement on the true residual.

Each solver is a generator for A d = r, started from zero. It yields a step to add to the solution,
and its own estimate of the residual that is left. It returns when it breaks down.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._array.array import TTArray, stored
from .._iterative.vectors import Vector, combined, inner, length, plain, rounding
from .._numpy.operands import formed, noise_of, with_noise
from .._options import current
from .._progress import meter
from .._train.rounding import FINEST, rounded
from ._maps import Map, as_array, checked_maxiter, checked_tolerance, unchanged

Steps = Iterator[tuple[Vector, float]]
#: Takes A, the preconditioner, the residual scaled to length 1, its true length, and the length to reach.
Method = Callable[[Map, Callable[..., Vector], Vector, float, float], Steps]

MAX_ITERATIONS = 1000
BREAKDOWN = -10
#: Rounding errors stay this far below the residual that is asked for.
_MARGIN = 100
#: A residual that has grown this much is not coming back.
_DIVERGED = 1e10

PARAMETERS = """
    Parameters
    ----------
    A : TTOperator, matrix or LinearOperator
        A `LinearOperator`'s functions must work on a `TTArray`.
    b, x0 : TTArray
        The right-hand side, and optionally a first guess.
    rtol, atol : float
        Success means ``norm(b - A @ x) <= max(rtol * norm(b), atol)``, on the true residual.
    maxiter : int, default 1000
    M : operator, optional
        A preconditioner, near the inverse of `A`.
    callback : callable, optional
        Called with the solution after each iteration.

    Returns
    -------
    x : TTArray
        The best solution found.
    info : int
        0 on success, else the number of iterations, or a negative number after a breakdown.
    """


def _within_cap(x: Vector, max_rank: int | None) -> Vector:
    tensor = formed(x)
    if max_rank is None or tensor.train.rank <= max_rank:
        return plain(x)
    return plain(stored(tensor.holding(rounded(tensor.train, FINEST, max_rank)), x.dtype))


def iterate(
    method: Method,
    A: Any,
    b: Any,
    x0: Any,
    rtol: float,
    atol: float,
    maxiter: int | None,
    M: Any,
    callback: Callable[[TTArray], Any] | None,
) -> tuple[TTArray, int]:
    """Run a method, and start it again from the true residual whenever it believes that it is done."""
    A, given, max_rank = Map(A), as_array(b), current().max_rank
    precondition: Any = A.companion(M) or unchanged
    checked_maxiter(maxiter)
    b, shape = A.vector(given, "b"), given.shape if given.shape == A.in_shape else A.shape[:1]
    target = max(checked_tolerance("rtol", rtol) * length(b), checked_tolerance("atol", atol))
    x = (
        plain(0 * b)
        if x0 is None or length(b) == 0
        else precondition(b)
        if isinstance(x0, str) and x0 == "Mb"
        else A.vector(x0, "x0")
    )
    best, least, count, idle, broke = x, math.inf, 0, 0, False
    with meter("solving") as advance:
        while True:
            with rounding(target / _MARGIN / (length(b) or 1)):
                image = A(x)
            with rounding(0):
                residual = plain(b - image)
            estimate = start = length(residual)
            idle = 0 if start < 0.9999 * least else idle + 1
            best, least = (x, start) if start < least else (best, least)
            if least <= target or count >= (maxiter or MAX_ITERATIONS) or idle >= 2:
                break
            # Of length 1, so that no inner product overflows.
            with rounding(min(target / _MARGIN / start, 1e-4)):
                unit = combined([1 / start], [residual])
            steps, broke = method(A, precondition, unit, start, target), False
            while (
                count < (maxiter or MAX_ITERATIONS)
                and target / 2 < estimate < _DIVERGED * start
                and estimate > FINEST * start
            ):
                # The smaller the residual, the fewer of its digits matter.
                with rounding(min(target / _MARGIN / estimate, 1e-4)), np.errstate(all="ignore"):
                    step, share = next(steps, (x, math.nan))
                if broke := math.isnan(share):
                    break
                count, estimate = count + 1, share * start
                with rounding(target / _MARGIN / (A.gain * length(x) + length(b))):
                    x = _within_cap(x + start * step, max_rank)
                advance(1)
                if callback is not None:
                    callback(x.reshape(shape))
    error = (least + noise_of(given)) * length(best) / (length(b) or 1)
    dtype = np.result_type(A.dtype, best.dtype)
    return with_noise(best, error, dtype, given).reshape(shape), 0 if least <= target else BREAKDOWN if broke else max(
        count, 1
    )


def smoothed(steps: Steps) -> Steps:
    """Quasi-minimal smoothing: the mean of a method's iterates, each weighted by 1 over its squared residual."""
    lag, tau, count = None, 1.0, 1
    for step, left in steps:
        lag, count = plain(step if lag is None else lag + step), count + 1
        share = tau**2 / (tau**2 + left**2)
        tau = left * math.sqrt(share)
        yield share * lag, tau * math.sqrt(min(count, 4))  # the bound is √count, and seldom reached
        lag = (1 - share) * lag


def quotient(a: complex, b: complex) -> complex | None:
    """a / b, or None at a breakdown."""
    return a / b if abs(a) > 0 and abs(b) > 1e-30 * abs(a) and np.isfinite(a / b) else None


def overlap(shadow: Vector, r: Vector) -> complex:
    """Their inner product, or 0 if rounding has left no digit of it: only a restart helps then."""
    value = inner(shadow, r)
    return value if abs(value) > 10 * current().rtol * length(shadow) * length(r) else 0


def solver(method: Callable[[Map, Callable[..., Vector], Vector], Steps]) -> Callable[..., tuple[TTArray, int]]:
    """A method as a public function with SciPy's arguments."""

    def solve(
        A: Any,
        b: Any,
        x0: Any = None,
        *,
        rtol: float = 1e-05,
        atol: float = 0.0,
        maxiter: int | None = None,
        M: Any = None,
        callback: Callable[[TTArray], Any] | None = None,
    ) -> tuple[TTArray, int]:
        return iterate(lambda A, M, r, *_: method(A, M, r), A, b, x0, rtol, atol, maxiter, M, callback)

    solve.__name__ = solve.__qualname__ = method.__name__
    solve.__module__, solve.__doc__ = method.__module__, f"{method.__doc__}\n{PARAMETERS}"
    return solve
