"""Solving -∇·(a∇u) + Vu = f with no stencil.

A part A₀ of the operator has an inverse G in closed form. With W for the rest, u + G W u = G f has only bounded
operators in it, and its residual is as large as the error.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from .._array.array import stored
from .._errors import warn
from .._numpy.creation import ones
from .._numpy.operands import formed
from .._options import DEFAULT_RTOL, EPS, LOST_DIGITS, current, using
from .._train import relations
from .._train.matrix import Matrix
from .._train.rounding import FINEST, exact_sum
from ..calculus._diffusion import Diffusion
from ..calculus._green import resolvent
from ..calculus._line import Line
from ..operators import TTOperator, diags, eye, projector
from ..operators._form import Explicit, Form
from ..operators._simple import banded_matrix
from ._amen import by_sweeps
from ._elliptic import Elliptic
from ._gmres import gmres
from ._heat import Inverse, inverse
from ._maps import length, plain, with_error

#: In several dimensions each iteration is a whole solve, so they do not aim below this unless asked to.
_ITERATED_RTOL = 1e-10
_RESTART, _CYCLES = 40, 3
#: Up to this length the stencil keeps enough digits to fall back on.
_COARSE = 2**12


def require_compatible(problem: Elliptic, mean: complex, size: float, slack: float = 0.0) -> None:
    """For a problem that floats and has no potential."""
    if abs(mean) > max(1e3 * current().rtol, slack) * size:
        raise np.linalg.LinAlgError(
            "the problem is singular: with no Dirichlet boundary and no potential, it has a solution only if the "
            f"sources and the boundary fluxes add up to zero, and their mean is {mean:.3g}; subtract that mean"
        )


def resistances(line: Line, diffusion: Diffusion | None) -> tuple[Any, float]:
    """Those of the edges before each point, and that of the whole circuit."""
    edges = (line.h**2 / diffusion.on_edges(0)).compress() if diffusion else line.h**2 * ones(line.n)
    last = line.h**2 / (diffusion.a[-1] if diffusion else 1) if line.kind == "dirichlet" else 0.0
    return edges, math.inf if line.kind == "neumann" else float(edges.sum() + last)


@lru_cache(16)
def _running_sum(line: Line) -> TTOperator:
    radices = line.layout._radices(0)
    return TTOperator(Explicit(banded_matrix(relations.at_most((line.n,) * 2, (radices,) * 2, (-1, 1), 0)), float))


def _by_running_sums(problem: Elliptic) -> tuple[TTOperator, TTOperator]:
    """G and W - V on a line: one sum gives the flux, and another the solution.

    If the problem floats, A₀ also pulls the mean back to zero, which W undoes.
    """
    (line,), sums = problem.lines, _running_sum(problem.lines[0])
    edges, circuit = resistances(line, problem.diffusion)
    green = sums @ diags(edges) @ sums.T
    if circuit < math.inf:
        green -= length(reached := sums @ edges) ** 2 / circuit * projector(reached)
    if not problem.floats:
        return green, 0 * eye(line.n)
    mean, pull = projector(ones(line.n)), problem.slowest * problem.mean_diffusion
    return (eye(line.n) - mean) @ green @ (eye(line.n) - mean) + mean / pull, -pull * mean


@lru_cache(4)
def _line_system(problem: Elliptic) -> tuple[TTOperator, Form | None]:
    """G, and I + G W unless W is zero."""
    (line,), potential = problem.lines, problem.potential
    shift = problem.size_of(potential) if np.ndim(potential) else potential
    if problem.diffusion is None and abs(shift) * line.length**2 >= (1 if line.kind == "dirichlet" else 1e-200):
        green = TTOperator(Explicit(resolvent(line, shift), np.result_type(shift, 1.0)))
        rest = diags(potential - shift) if np.ndim(potential) else None
    else:
        green, pull = _by_running_sums(problem)
        rest = pull + TTOperator(problem.multiplier(potential)) if shift else None
    if rest is None:
        return green, None
    # Rounded together with the identity, whose Frobenius norm is √N, the rest would lose its digits.
    product = (green @ rest)._form.matrix_in(line.layout)
    whole = exact_sum([1, 1], [Matrix.identity(line.layout).train, product.train])
    return green, Explicit(product.holding(whole), np.result_type(green.dtype, rest.dtype))


def _on_a_line(problem: Elliptic, f: Any, guess: Any) -> Any:
    (green, system), options = _line_system(problem), current()
    with using(options.given(rtol=max(options.rtol / 16, 4 * FINEST))):
        start = (green @ f).compress()
    if system is None:
        return _unless_resonant(problem, start.compress(options.rtol))
    return stored(by_sweeps(system, start, guess, options, "amen"), np.result_type(system.dtype, f.dtype))


def _unless_resonant(problem: Elliptic, u: Any) -> Any:
    (line,), shift = problem.lines, problem.potential
    if shift.real < 0:
        number = round(math.asin(min(line.h * math.sqrt(-shift.real) / 2, 1)) * line.period / math.pi)
        number = min(
            max(number, line.kind == "dirichlet"),
            line.n // 2 if line.kind == "periodic" else line.n - (line.kind == "neumann"),
        )
        blur = (
            8 * EPS * abs(shift) / (abs(shift + (2 / line.h * math.sin(math.pi * number / line.period)) ** 2) or 1e-300)
        )
        if blur > 1e-3:
            raise np.linalg.LinAlgError("the problem is singular: minus the potential is a level of the Laplacian")
        if blur > LOST_DIGITS:
            warn(f"the problem is so near a resonance that roundoff may change the solution by {blur:.0e} of its norm")
        return with_error(u, u.error + blur * length(u))
    return u


def base_of(problem: Elliptic) -> Elliptic:
    """A uniform problem that `inverse` can solve, and that is near this one divided by its mean diffusion."""
    potential, lowest = problem.potential / problem.mean_diffusion, 0.0 if problem.floats else problem.slowest
    if np.ndim(potential) or np.iscomplexobj(potential) or potential < -0.9 * lowest:
        potential = problem.size_of(potential)
    return Elliptic(problem.lines, potential)


def _iterated(problem: Elliptic, f: Any, guess: Any) -> Any:
    base, options, longest = base_of(problem), current(), max(problem.shape)
    if problem.is_uniform and base.potential == problem.potential:
        return inverse(base, f)
    green, aim = TTOperator(Inverse(base)), _ITERATED_RTOL if options.rtol == DEFAULT_RTOL else options.rtol
    rtol = max(aim, _ITERATED_RTOL / 10)
    if problem.diffusion:
        # This needs the stencil after all, one difference at a time.
        green, rtol = green / problem.mean_diffusion, max(rtol, 64 * EPS * longest)
        system = green @ TTOperator(problem.stencil())
    else:
        rest: Form = problem.multiplier(problem.potential - base.potential)
        system = eye(problem.shape) + green @ TTOperator(rest)
    with using(options.changed(rtol=min(rtol, 1e-2) / 30)):
        start = plain(green @ f)
    u, failed = gmres(system, start, guess, rtol=min(rtol, 1e-2), restart=_RESTART, maxiter=_CYCLES)
    if failed and longest <= _COARSE:
        return stored(by_sweeps(problem.stencil(), f, u, options, "amen"), u.dtype)
    reached = max(u.error / (length(u) or 1), rtol if problem.diffusion else 0.0)
    if failed or reached > max(aim, LOST_DIGITS if options.rtol == DEFAULT_RTOL else 0.0):
        cause = (
            "a variable diffusion in several dimensions loses a digit for each digit of the length; use a coarser grid"
            if problem.diffusion and not failed
            else "the problem may be singular, or its coefficients too uneven for so fine a grid"
        )
        warn(f"solve reached a relative error of {reached:.1e}, not rtol={aim:.1e}; {cause}")
    return with_error(u, reached * length(u))


def solution(problem: Elliptic, f: Any, guess: Any = None) -> Any:
    """To the tolerance in force. If any constant could be added to it, it has mean zero."""
    f = (f.astype(np.result_type(f.dtype, float)) / problem.scale).compress()
    if problem.floats and np.ndim(problem.potential) == 0 and problem.potential == 0:
        require_compatible(problem, f.mean(), problem.size_of(f), 4 * f.error / (length(f) or 1))
        f = (f - f.mean()).compress()
    if formed(f).train.norm == 0:
        return f.astype(np.result_type(f, problem.potential))
    u = (_on_a_line if len(problem.lines) == 1 else _iterated)(problem, f, guess)
    return u.compress() if current().max_rank else u
