"""exp(A) v by Arnoldi's process, in as many steps as its error estimate asks for (Saad, 1992)."""

from typing import Any

import numpy as np
import scipy.linalg

from .._array.array import TTArray
from .._elliptic import Elliptic
from .._errors import TooLargeError
from .._iterative.vectors import Vector, combined, length, orthogonalised, plain, rounding
from .._numpy.operands import relative_noise, with_noise
from .._options import current, using
from .._progress import tracked
from .._train.rounding import FINEST
from .._train.train import Array
from ..operators import TTOperator
from ..operators._simple import Diagonal
from ._maps import Map, as_array, square_form

_KRYLOV_SIZE = 24
_MAX_STEPS = 2000


def _attempt(hessenberg: Array, time: float) -> tuple[Array, float]:
    """The weights of exp(time·A) v in the basis, and their relative error: the weight of the next vector."""
    square = np.pad(hessenberg, [(0, 0), (0, 1)])
    with np.errstate(all="ignore"):
        weights = scipy.linalg.expm(time * (square if square.imag.any() else square.real))[:, 0]
        size = np.linalg.norm(weights[:-1])
    # A result that has all but vanished cannot be had from vectors that are rounded on the scale of the start.
    return weights[:-1], abs(weights[-1]) / size if 1e-3 < size < 1e30 else np.inf


def _too_stiff(A: Map) -> TooLargeError:
    return TooLargeError(
        f"expm_multiply would need more than {_MAX_STEPS} steps, because the operator's norm is at least "
        f"{A.gain:.1e}; use a coarser grid, or take implicit steps with tt.linalg.solve"
    )


def _step(A: Map, v: Vector, span: float, rate: float) -> tuple[Vector, float, float]:
    """Go as far into `span` as an error of `rate` per unit time allows. Returns the vector, time and error."""
    basis, hessenberg, fine = (
        [plain(v / length(v))],
        np.zeros((_KRYLOV_SIZE + 1, _KRYLOV_SIZE), complex),
        current().rtol,
    )
    matters = 1.0
    for k in range(_KRYLOV_SIZE):
        with rounding(min(fine / matters, 1e-4)):
            hessenberg[: k + 2, k], following = orthogonalised(A(basis[k]), basis)
        if A.gain * abs(span) > _MAX_STEPS * _KRYLOV_SIZE**2:  # even pure decay gets no further in a step
            raise _too_stiff(A)
        weights, error = _attempt(hessenberg[: k + 2, : k + 1], span)
        if error <= rate * abs(span) or abs(hessenberg[k + 1, k]) <= rate / 100:  # the space is all but closed
            break
        basis.append(following)
        matters = min(error, 1.0)
    while not error <= max(rate * abs(span), FINEST):
        span *= 0.7
        weights, error = _attempt(hessenberg[: k + 2, : k + 1], span)
    return combined(weights * length(v), basis[: len(weights)]), span, error


def _evolved(A: Map, v: TTArray, time: float, rtol: float) -> Any:
    if isinstance(form := getattr(A.operator, "_form", None), Diagonal):
        return (np.exp(time * form.expression) * v).compress()
    problem = Elliptic.of(square_form(A.operator)) if isinstance(A.operator, TTOperator) else None
    if problem and time and (flowed := problem.evolve(time, v)) is not None:
        return flowed
    x, left, error = plain(v), time, relative_noise(v)
    for count in tracked(range(1, _MAX_STEPS + 1), "expm_multiply"):
        if left == 0 or length(x) == 0:
            return with_noise(x, error * length(x), np.result_type(A.dtype, x.dtype), v)
        with rounding(fine := rtol / 8 / max(1, A.gain * abs(time) / 8)):
            x, covered, estimate = _step(A, x, left, rtol / 2 / abs(time))
        left, error = left - covered, error + estimate + 2 * max(fine, FINEST)
        if count >= 8 and abs(left / covered) > 50 * _MAX_STEPS:
            break
    raise _too_stiff(A)


def expm_multiply(
    A: Any,
    B: Any,
    start: float | None = None,
    stop: float | None = None,
    num: int | None = None,
    endpoint: bool | None = None,
    traceA: Any = None,
    *,
    rtol: float | None = None,
) -> TTArray:
    """exp(A) B, as `scipy.sparse.linalg.expm_multiply`. The result's `error` adds up the estimates of the steps.

    An operator of second order from `ttarray.calculus`, in real or imaginary time, takes
    no more work on a fine grid than on a coarse one.

    Parameters
    ----------
    A : TTOperator, matrix or LinearOperator
    B : TTArray
        A vector, or a block with one in each column.
    start, stop, num, endpoint : optional
        Give exp(t·A) B for each t of this `numpy.linspace`, along a new first axis.
    traceA : optional
        SciPy's hint, which this method has no need of.
    rtol : float, optional
        The relative error in the 2-norm; the option of that name by default.

    Examples
    --------
    >>> ring = tt.operators.shift(2**40, periodic=True)
    >>> print(f"{tt.linalg.expm_multiply(ring, tt.ones(2**40))[7]:.9f}")
    2.718281828
    """
    A, options = Map(A), current().given(rtol=rtol)

    def after(time: float, block: Any) -> Any:
        with using(options):
            result = A.by_columns(block, lambda v: _evolved(A, v, time, max(options.rtol, FINEST)))
            return result.compress(options.rtol, options.max_rank) if options.max_rank else result

    if start is stop is num is endpoint is None:
        return after(1.0, B)
    if start is None or stop is None:
        raise ValueError("a range of times needs both start and stop")
    states = [as_array(B)]
    for interval in np.diff(np.linspace(start, stop, 50 if num is None else num, endpoint is not False), prepend=0):
        states.append(after(float(interval), states[-1]))
    return np.stack(states[1:])  # type: ignore[return-value]
