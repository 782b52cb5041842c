"""The front door for initial value problems."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._array.recording import cast
from .._errors import NonFiniteError, TooLargeError, checked_choice, checked_count, warn
from .._expression.views import patchwork
from .._options import LOST_DIGITS, current
from .._progress import meter
from .._train.scaled import root_of
from .._train.train import Array
from .._train.window import Run as Slice
from ..linalg._maps import checked_tolerance
from ._equation import Equation
from ._explicit import TABLEAUX, RungeKutta
from ._implicit import Krylov, Rational
from ._marching import TICKS, Run, Stopped
from ._method import Method, StepFailure, Unstable
from ._tdvp import TDVP

_METHODS = (*TABLEAUX, "CrankNicolson", "Radau", "Krylov", "TDVP")


@dataclass(frozen=True, eq=False)
class OdeResult:
    """What `solve_ivp` returns, and describes."""

    t: Array
    y: TTArray
    error: Array
    steps: int
    status: int
    message: str

    @property
    def success(self) -> bool:
        return self.status >= 0

    def __repr__(self) -> str:
        shown = f"success={self.success}, message={self.message!r}, steps={self.steps}"
        return f"OdeResult({shown}, t={np.array2string(self.t, threshold=8)}, y=<TTArray of shape {self.y.shape}>)"


def _method(name: str, equation: Equation, stages: int | None, normalize: bool) -> Method:
    if name in TABLEAUX:
        return RungeKutta(equation, TABLEAUX[name])
    if not equation.map:
        raise TypeError(
            f"method {name!r} needs a linear operator, not a function: pass the A of du/dt = A @ u itself, "
            f"or use one of {', '.join(map(repr, TABLEAUX))}"
        )
    if name == "Krylov":
        return Krylov(equation, normalize)
    if not equation.form:
        raise TypeError(f"method {name!r} needs a TTOperator or a matrix; for a LinearOperator use 'Krylov' or 'RK45'")
    if name == "TDVP":  # a single site has no bond to sweep over, and its local exponential is the whole
        return TDVP(equation) if len(equation.start.dims) > 1 else Krylov(equation, normalize)
    return Rational(equation, 1, 1) if name == "CrankNicolson" else Rational(equation, (stages or 3) - 1, stages or 3)


def _checked_times(t_span: Any, t_eval: Any) -> tuple[tuple[float, float], Array]:
    if np.iscomplexobj(t_span) or np.iscomplexobj(t_eval):
        raise ValueError("times must be real: pass -1j * H for real time, and -H for imaginary time")
    span = np.asarray(t_span, float)
    if span.shape != (2,) or not np.isfinite(span).all():
        raise ValueError(f"t_span must be two finite times (start, end), not {t_span!r}")
    times = span if t_eval is None else np.asarray(t_eval, float)
    if times.ndim != 1:
        raise ValueError("t_eval must be 1-dimensional")
    if not np.all((span.min() <= times) & (times <= span.max())):
        raise ValueError("values in t_eval are not within t_span")
    if t_eval is not None and np.any(np.diff(times) * np.sign(span[1] - span[0]) <= 0):
        raise ValueError("values in t_eval must be sorted in the direction of t_span, and none repeated")
    return (span[0].item(), span[1].item()), times


def _check_stepping(steps: Any, first_step: Any, max_step: Any) -> None:
    if steps is not None:
        checked_count("steps", steps)
    for name, value in (("first_step", 1 if first_step is None else first_step), ("max_step", max_step)):
        if not (isinstance(value, Real) and float(value) > 0):
            raise ValueError(f"{name} must be a positive number, not {value!r}")
    if steps is not None and (first_step is not None or max_step != math.inf):
        raise ValueError("first_step and max_step guide adaptive steps; leave them out, or leave out `steps`")


def _side_by_side(states: Sequence[TTArray], shape: tuple[int, ...], dtype: np.dtype[Any]) -> TTArray:
    """As `np.stack` on a last axis, but however many they are, each stays a train of its own."""
    dtype, whole = np.result_type(dtype, *{state.dtype for state in states}), [Slice(0, 1, n) for n in shape]
    pieces = [([*whole, Slice(k, 1, 1)], cast(state[..., None]._node, dtype)) for k, state in enumerate(states)]
    return TTArray._of(patchwork((*shape, len(states)), dtype, pieces))


def _warn_of_losses(run: Run) -> None:
    rms = run.u.norm.over(root_of(math.prod(run.equation.shape)))
    if run.lost > max(run.rtol, 0 if run.is_capped else LOST_DIGITS) and run.lost * rms >= run.atol:
        cause = (
            f"raise max_rank={run.equation.max_rank}"
            if run.is_capped
            else "the operator may be too ill-conditioned; use a coarser grid or shorter steps"
        )
        warn(f"solve_ivp's roundings add up to a relative error of {run.lost:.1e}, above rtol={run.rtol:.1e}; {cause}")


def solve_ivp(
    fun: Any,
    t_span: Any,
    y0: Any,
    method: str = "RK45",
    t_eval: Any = None,
    *,
    args: Sequence[Any] | None = None,
    rtol: float = 1e-6,
    atol: float = 0.0,
    steps: int | None = None,
    first_step: float | None = None,
    max_step: float = math.inf,
    max_rank: int | None = None,
    stages: int | None = None,
    normalize: bool = False,
    callback: Callable[[float, TTArray], Any] | None = None,
) -> OdeResult:
    """Solve du/dt = f(t, u) or du/dt = A u from u = y0, as `scipy.integrate.solve_ivp` does.

    Parameters
    ----------
    fun : callable, TTOperator, matrix or LinearOperator
        A function ``f(t, u, *args)`` of a `TTArray`, which may be nonlinear, or the constant operator A.
        For a Hamiltonian, pass ``-1j * H`` for real time and ``-H`` for imaginary time.
    t_span : (float, float)
        The start and the end, which may be the earlier.
    y0 : TTArray or array_like
        Of any shape.
    method : str, default "RK45"
        ``"Euler"``, ``"Heun"``, ``"RK4"`` and ``"RK45"`` (Fehlberg) take a function or an operator.
        ``"CrankNicolson"`` and ``"Radau"`` (IIA) for stiff equations, ``"Krylov"`` (the exponential itself)
        and ``"TDVP"`` (two-site, with basis expansion) need an operator.
    t_eval : array_like, optional
        The times at which to keep the solution. By default, the start and the end.
    args : tuple, optional
        Further arguments of `fun`.
    rtol, atol : float, default 1e-6 and 0
        An adaptive step keeps the root mean square of its error below ``atol + rtol * rms(u)``.
        The roundings of the whole run, adaptive or not, share a relative error of `rtol`.
    steps : int, optional
        Take this many equal steps, with no control of the error that their size causes.
        Without it, every method adapts its steps.
    first_step, max_step : float, optional
        For adaptive steps.
    max_rank : int, optional
        Cap on the ranks; missing `rtol` because of it gives an `AccuracyWarning`.
    stages : {3, 5}, default 3
        For ``"Radau"``, whose order is then 5 or 9.
    normalize : bool, default False
        Scale the state to norm 1 at the start and after each step, as imaginary time needs.
    callback : callable, optional
        Called as ``callback(t, u)`` after each step. It may raise `StopIteration` to end the run.

    Returns
    -------
    result
        With these attributes:

        - ``t``: the times that were reached, of those asked for.
        - ``y``: a `TTArray`, in which ``y[..., i]`` is the solution at ``t[i]``.
        - ``error``: for each time, an estimate of what the roundings add up to, in the 2-norm.
          It leaves out the error from the step size.
        - ``steps``: how many were taken.
        - ``success``, ``message``: false, with the cause and the remedy, if the run failed, as on an unstable step.
        - ``status``: 0 at the end of `t_span`, 1 if the callback stopped the run, -1 on failure.

    Examples
    --------
    >>> u0 = tt.linspace(0.1, 0.9, 2**40)
    >>> result = tt.integrate.solve_ivp(lambda t, u: u * (1 - u), (0, 1), u0)
    >>> print(result.success, f"{result.y[0, -1]:.5f}")  # 1 / (1 + 9 / e)
    True 0.23197
    """
    checked_choice("method", method, _METHODS)
    if stages is not None and (method != "Radau" or stages not in (3, 5)):
        raise ValueError(f"stages is 3 or 5, and only for method 'Radau'; got {stages!r} with {method!r}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of (t, u), not {type(callback).__name__}")
    if not isinstance(args, tuple | list | None):
        raise TypeError(f"args must be a tuple, such as ({args!r},)")
    _check_stepping(steps, first_step, max_step)
    span, times = _checked_times(t_span, t_eval)
    options, atol = current().changed(rtol=rtol).given(max_rank=max_rank), checked_tolerance("atol", atol)
    equation = Equation(fun, y0, tuple(args or ()), options.max_rank)
    if normalize and not equation.start.norm:
        raise ValueError("normalize=True cannot scale a y0 that is zero")
    run = Run(_method(method, equation, stages, normalize), span, times, float(rtol), atol, normalize, callback)
    status, message, is_sound = 0, "The solver reached the end of the time span.", True
    try:
        with meter("solve_ivp", TICKS) as run.advance:
            if steps is None or span[0] == span[1]:
                run.in_adaptive_steps(first_step, max_step)
            else:
                run.in_fixed_steps(int(steps))
    except Stopped:
        status, message = 1, f"The callback stopped the run at t = {run.t:.6g}."
    except StepFailure as failure:
        status, message, is_sound = -1, str(failure), not isinstance(failure, Unstable)
    except (TooLargeError, NonFiniteError) as failure:
        status, message = -1, f"the step from t = {run.t:.6g} failed, and may be too long: {failure}"
    if t_eval is None and status and is_sound and run.kept[-1][0] != run.t:
        run.kept.append((run.t, run.u))
    if status >= 0:
        _warn_of_losses(run)
    y = _side_by_side([run.shown(u) for _, u in run.kept], equation.shape, equation.dtype)
    t, error = np.array([t for t, _ in run.kept]), np.array([float(u.error) for _, u in run.kept])
    return OdeResult(t, y, error, run.steps, status, message)
