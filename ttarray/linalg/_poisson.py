"""Solving -∇·(a∇u) + Vu = f with no stencil.

A part A₀ of the operator has an inverse G in closed form. With W for the rest, u + G W u = G f has only bounded
operators in it, and its residual is as large as the error.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .._array.array import stored
from .._errors import TooLargeError, warn
from .._numpy.creation import ones
from .._numpy.operands import formed, noise_of, with_noise
from .._options import DEFAULT_RTOL, EPS, LOST_DIGITS, current, using
from .._train import relations
from .._train.matrix import Matrix
from .._train.rounding import FINEST, exact_sum, rounded
from ..calculus._diffusion import Diffusion
from ..calculus._green import resolvent
from ..calculus._line import Line
from ..operators import TTOperator, diags, projector
from ..operators._form import Explicit, Form
from ..operators._simple import banded_matrix
from ._amen import by_sweeps
from ._elliptic import Elliptic
from ._gmres import gmres
from ._heat import inverse
from ._maps import Function, length, plain, rounding

#: Where each iteration is a whole solve, they do not aim below this unless asked to.
_ITERATED_RTOL = 1e-10
_RESTART, _CYCLES = 40, 3
#: Up to this length the stencil keeps enough digits to fall back on.
_COARSE = 2**12
_FINEST_WITH_DIFFUSION = 2**22
_OPERATOR_RTOL = 2e-14


def iterated_rtol() -> float:
    return _ITERATED_RTOL if current().rtol == DEFAULT_RTOL else max(current().rtol, FINEST)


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
def _triangle(line: Line, diagonal: int) -> TTOperator:
    radices = line.layout._radices(0)
    ones_below = relations.at_most((line.n,) * 2, (radices,) * 2, (-1, 1), diagonal)
    return TTOperator(Explicit(banded_matrix(ones_below), float))


def _joined(A: TTOperator, line: Line) -> TTOperator:
    matrix = A._form.matrix_in(line.layout)
    return TTOperator(Explicit(matrix.holding(rounded(matrix.train, _OPERATOR_RTOL).bare), A.dtype))


def _by_resistances(problem: Elliptic, finish: Callable[[TTOperator], TTOperator]) -> TTOperator:
    """G on a line with no potential: a source at j raises u at i by the resistance that they share.

    If the problem floats, A₀ also pulls the mean back to zero.
    """
    (line,), (edges, circuit) = problem.lines, resistances(problem.lines[0], problem.diffusion)
    with using(current().changed(rtol=_OPERATOR_RTOL, max_rank=None)):
        reached = plain(np.cumsum(edges))
    green = _triangle(line, 0) @ diags(reached) + diags(reached) @ _triangle(line, -1).T
    green = finish(green - length(reached) ** 2 / circuit * projector(reached) if circuit < math.inf else green)
    if not problem.floats:
        return green
    mean = projector(ones(line.n))
    return finish(green - mean @ green - green @ mean + mean @ green @ mean + mean / _pull(problem))


def _pull(problem: Elliptic) -> float:
    return min(problem.slowest, 40 / problem.lines[0].length ** 2) * problem.mean_diffusion


@lru_cache(4)
def _line_system(problem: Elliptic) -> tuple[TTOperator, Form | None]:
    """G, and I + G W unless W is zero."""
    (line,), potential = problem.lines, problem.potential
    shift = problem.size_of(potential) if np.ndim(potential) else potential
    if problem.diffusion is None and abs(shift) * line.length**2 >= (1 if line.kind == "dirichlet" else 1e-200):
        green = TTOperator(Explicit(resolvent(line, shift), np.result_type(shift, 1.0)))
        if np.ndim(potential) == 0:
            return green, None
        rest = green @ diags(potential - shift)
    elif not shift:
        return _by_resistances(problem, lambda A: A), None
    else:
        green = _by_resistances(problem, lambda A: _joined(A, line))
        rest = green @ TTOperator(problem.multiplier(potential))
        rest = rest - projector(ones(line.n)) if problem.floats else rest
    # Rounded together with the identity, whose Frobenius norm is √N, the rest would lose its digits.
    identity = Matrix.identity(line.layout)
    whole = exact_sum([1, 1], [identity.train, _joined(rest, line)._form.matrix.train])
    return green, Explicit(identity.holding(whole), rest.dtype)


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
        return with_noise(u, noise_of(u) + blur * length(u))
    return u


def base_of(problem: Elliptic) -> Elliptic:
    """A uniform problem that `inverse` can solve, and that is near this one divided by its mean diffusion."""
    potential, lowest = problem.potential / problem.mean_diffusion, 0.0 if problem.floats else problem.slowest
    if np.ndim(potential) or np.iscomplexobj(potential) or potential < -0.9 * lowest:
        potential = problem.size_of(potential)
    return Elliptic(problem.lines, potential)


def require_coarse_enough(problem: Elliptic) -> None:
    if problem.diffusion and len(problem.lines) > 1 and max(problem.shape) > _FINEST_WITH_DIFFUSION:
        raise TooLargeError(
            "a variable diffusion in several dimensions needs differences, which on this grid would leave no digits; "
            f"use at most {_FINEST_WITH_DIFFUSION:,} points along each axis"
        )


def _iterated(problem: Elliptic, f: Any, guess: Any) -> Any:
    base, options, longest, mean = base_of(problem), current(), max(problem.shape), problem.mean_diffusion
    if problem.is_uniform and base.potential == problem.potential:
        return inverse(base, f)
    require_coarse_enough(problem)

    def by_stencil(start: Any) -> Any:
        return stored(by_sweeps(problem.stencil(), f, start, options, "amen"), np.result_type(f, problem.potential))

    def preconditioned(u: Any) -> Any:
        if problem.diffusion is None:
            return u + inverse(base, (problem.potential - base.potential) * u)
        with rounding(0):  # the differences are mostly the rounding errors of u, which G takes back
            image = plain(plain(problem.potential * u) - problem.diffusion.divergence(u, 0, {}))
        return plain(inverse(base, image)) / mean

    if longest <= _COARSE and np.min(np.real(problem.potential)) < -8 * mean * problem.slowest:
        return by_stencil(guess)  # GMRES is slow to get past negative levels
    aim = iterated_rtol()
    floor = 64 * EPS * longest if problem.diffusion else 0.0
    rtol = min(max(aim, floor, 2 * DEFAULT_RTOL), 1e-2)
    with rounding(rtol / 30):
        start = plain(inverse(base, f) / mean)
    system = Function(preconditioned, problem.shape, np.result_type(problem.potential, 1.0))
    u, failed = gmres(system, start, guess, rtol=rtol, restart=_RESTART, maxiter=_CYCLES)
    if failed and longest <= _COARSE:
        return by_stencil(u)
    reached = max(noise_of(u) / (length(u) or 1), floor)
    if failed or reached > max(aim, LOST_DIGITS if options.rtol == DEFAULT_RTOL else 0.0):
        cause = "it may be singular, or its coefficients too uneven" if failed else "roundoff allows no more"
        warn(
            f"solve reached a relative error of {reached:.1e}, not rtol={aim:.1e}: {cause}; "
            "loosen rtol or use a coarser grid"
        )
    return with_noise(u, reached * length(u), source=f)


def solution(problem: Elliptic, f: Any, guess: Any = None) -> Any:
    """To the tolerance in force. If any constant could be added to it, it has mean zero."""
    f = (f.astype(np.result_type(f.dtype, float)) / problem.scale).compress()
    if problem.floats and np.ndim(problem.potential) == 0 and problem.potential == 0:
        require_compatible(problem, f.mean(), problem.size_of(f), 4 * noise_of(f) / (length(f) or 1))
        f = (f - f.mean()).compress()
    if not formed(f).train.norm:
        return f.astype(np.result_type(f, problem.potential))
    u = (_on_a_line if len(problem.lines) == 1 else _iterated)(problem, f, guess)
    return u.compress() if current().max_rank else u
