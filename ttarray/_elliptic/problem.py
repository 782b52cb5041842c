"""What the solvers may ask of an operator of second order. Each answer is None where the stencil should give it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial, wraps
from typing import Any

import numpy as np

from .._errors import TooLargeError, warn
from .._iterative.ritz import Callback
from .._iterative.vectors import Vector, length, plain
from .._numpy.operands import noise_of, relative_noise, with_noise
from .._options import DEFAULT_RTOL, LOST_DIGITS, current
from .._train.train import Array
from ..calculus._faces import Faces
from ..operators._form import Form
from .closed import uniform
from .closed.heat import Laplacian, diffused
from .closed.wire import Wire
from .galerkin.flow import Flow, is_stiff
from .galerkin.levels import SHORT_LINE, Levels
from .galerkin.linear import BoundaryValueProblem
from .galerkin.projection import Source
from .galerkin.rooms import Room, among_wells, within_walls
from .galerkin.symmetry import is_hermitian
from .normal.recognition import normal_form
from .normal.terms import Operator, real_if_possible
from .singular import warn_of_resonance
from .spaces.fields import Field
from .spaces.mesh import Unresolved

#: Above this contrast in the diffusion, a line is better served by its Green's function.
_EVEN = 1e4
#: Up to this rank a result is put in its operand's layout.
_RELAID_RANK = 20
#: The margins of the general method cover errors that are magnified this much.
_USUAL_GAIN = 10
#: Errors of the stencil: on 2^10 points it does as well as any method, and on 2^20 it is still of use.
_EXACT, _HOPELESS = 3e-10, 3e-4


def _rms(x: Any) -> float:
    return length(x) / math.sqrt(x.size)


def _like(u: Any, model: Any) -> Any:
    """In the model's layout, unless its ranks would be far higher there."""
    if u.layout != model.layout and max(u.ranks) <= _RELAID_RANK:
        with suppress(TooLargeError):
            return u.relayout(model.layout)
    return u


def _unless_for_the_stencil(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def guarded(self: "Elliptic", *arguments: Any, **keywords: Any) -> Any:
        try:
            return method(self, *arguments, **keywords)
        except Unresolved:
            if self.operator.stencil_error < _HOPELESS:
                return None
            raise

    return guarded


def _coefficient_rtol(rtol: float) -> float:
    """One of a few values, so that the solves of a run share their coefficients."""
    return max(DEFAULT_RTOL, 100.0 ** math.floor(math.log(max(rtol, DEFAULT_RTOL), 100) + 1e-9))


@dataclass(frozen=True, eq=False)
class Elliptic:
    operator: Operator
    #: What it was recognised in. An operator of our own making is there because no mesh would hold the data.
    form: Form | None = None

    @staticmethod
    def of(form: Form) -> "Elliptic | None":
        """For sums and products of three-point differences and diagonals, if they are of second order."""
        operator = normal_form(form, _coefficient_rtol(current().rtol))
        if not operator or (operator.zigzag_axes and operator.stencil_error < _EXACT):
            return None
        return Elliptic(operator, form)

    @cached_property
    def _laplacian(self) -> tuple[Laplacian, complex] | None:
        return uniform.laplacian_in(self.operator)

    @_unless_for_the_stencil
    def solve(self, f: Any, faces: Faces | None = None, imbalance: float = 0.0) -> Any:
        """With further sources on the `faces`. If any constant could be added to the solution, it has mean zero,
        and the sources must balance to this share of their size.
        """
        faces, options, f = faces or {}, current(), f.astype(np.result_type(f.dtype, float))
        dtype = np.result_type(f.dtype, self.operator.dtype, *(own.dtype for own in faces.values()))
        if not (length(f) or faces):
            return f.compress().astype(dtype)
        size = _rms(f) + sum(_rms(own) / f.shape[axis] for (axis, _), own in faces.items())
        u = self._solution(f, faces, size * max(1e3 * options.rtol, imbalance, 4 * relative_noise(f)))
        return (u.compress(options.rtol, options.max_rank) if options.max_rank else u).astype(dtype)

    def by_stencil(self, f: Any, sweeps: Callable[[float], Any]) -> Any:
        """Where `solve` has no answer. `sweeps` go to a residual, which is below the error if the source cancels."""
        operator, rtol = self.operator, current().rtol
        u = sweeps(max(rtol / 100, min(rtol, 10 * operator.stencil_error)))
        largest = length(f) / (operator.slowest + abs(operator.potential))
        error = relative_noise(u) * largest / (length(u) or math.inf)
        if error > 100 * max(rtol, LOST_DIGITS, relative_noise(u)):
            warn(f"the source cancels, so the solution may be off by {error:.0e}; tighten rtol, or use a coarser grid")
        return u

    def _solution(self, f: Any, faces: Faces, slack: float) -> Any:
        operator, blur = self.operator, uniform.resonance(self._laplacian[0]) if self._laplacian else 0.0
        if self._laplacian and f.ndim > 1 and uniform.is_positive(self._laplacian[0]):
            problem, scale = self._laplacian
            faces = {face: own / scale for face, own in faces.items()}
            return uniform.solution(problem, f.compress() / scale, faces, slack / abs(scale))
        if not (found := Wire.of(operator)):
            return self._by_galerkin(f, faces, slack, may_enrich=True)
        wire, scale = found
        if self.form and operator.contrast < _EVEN and not wire.is_closed_form:
            with suppress(Unresolved):
                return self._by_galerkin(f, faces, slack, may_enrich=False)
        warn_of_resonance(blur)
        u = wire.solution(
            f.compress() / scale, {end: own / scale for (_, end), own in faces.items()}, slack / abs(scale)
        )
        return with_noise(u, noise_of(u) + blur * length(u))

    def _by_galerkin(self, f: Any, faces: Faces, slack: float, may_enrich: bool) -> Any:
        """If errors turn out to be magnified, the work is done again with that `gain` in mind."""
        operator, rtol, gain = self.operator, current().rtol, 1.0
        if not (parts := [(face, own) for face, own in [(None, f), *faces.items()] if length(own)]):
            return f.compress()
        while True:
            sources = [
                Source(Field(own, f.shape, max(rtol / gain, min(rtol, DEFAULT_RTOL))), face) for face, own in parts
            ]
            problem = BoundaryValueProblem(operator, sources, rtol, gain, may_enrich)
            if rtol / gain <= DEFAULT_RTOL or (seen := problem.gain() / _USUAL_GAIN) < 3 * gain:
                u = problem.solution(slack)
                return _like(with_noise(u, noise_of(u) + relative_noise(f) * length(u), source=f), f)
            gain = seen
            operator = (self.form and normal_form(self.form, _coefficient_rtol(rtol / gain))) or operator

    @_unless_for_the_stencil
    def evolve(self, time: float, v: Any) -> Any:
        """exp(time·operator) v."""
        phase = self.operator.phase
        tau, operator = real_if_possible(complex(-time * phase)), self.operator.times(1 / phase)
        if self._laplacian and not tau.imag and tau > 0:
            return diffused(self._laplacian[0], tau * abs(self._laplacian[1]), v)

        def solve(shifted: Operator, x: Vector) -> Vector:
            if (y := Elliptic(shifted).solve(x)) is None:
                raise Unresolved("a step's solution has too much detail")
            return y

        if not is_stiff(operator, tau) or not length(v):
            return None
        flow = Flow(operator, tau, v)
        with suppress(Unresolved):
            return _like(flow.projected(), v)
        if tau.imag and not (self._laplacian or operator.stencil_error < LOST_DIGITS or flow.has_rough_coefficients):
            raise TooLargeError(
                "expm_multiply cannot follow so many waves on so fine a grid; loosen rtol, or use tt.pde.split_step"
            )
        return flow.by_whole_solves(solve)

    def smoothed(self, x: Vector, sigma: complex, count: int) -> Vector:
        """On a fine grid a random vector has next to nothing of the `count` levels near `sigma`. This one has."""
        lines = tuple(line._replace(kind="neumann") if line.is_mixed else line for line in self.operator.lines)
        time = 0.1 * max(map(abs, self.operator.diffusions)) / (abs(sigma) + count * self.operator.slowest)
        return plain(diffused(Laplacian(lines), time, x))

    @cached_property
    def is_hermitian(self) -> bool:
        return is_hermitian(self.operator)

    def wants_the_lowest(self, which: str) -> bool:
        """Whether `which` names the smooth end of the spectrum."""
        phase = self.operator.phase
        return abs(phase.imag) < 1e-12 and which in (("SA", "SR") if phase.real > 0 else ("LA", "LR"))

    @_unless_for_the_stencil
    def levels(
        self,
        count: int,
        metric: Form | None,
        sigma: complex | None,
        is_hermitian: bool,
        tol: float,
        maxiter: int | None,
        callback: Callback | None,
    ) -> tuple[Array, list[Vector]] | None:
        """Those at the smooth end of the spectrum, or those nearest to `sigma`."""
        phase, rtol = self.operator.phase, tol / 2 or current().rtol
        operator = self.operator.times(1 / phase)
        weight = normal_form(metric, lines=operator.lines) if metric else None
        if metric and not (weight and not weight.is_complex and np.min(weight.whole_potential()) > 0):
            return None
        if len(operator.lines) > 1:
            is_hermitian = is_hermitian or self.is_hermitian
            lowest = partial(
                self.levels, metric=metric, sigma=None, is_hermitian=True, tol=tol, maxiter=maxiter, callback=None
            )
            if sigma is not None and is_hermitian and (found := self._among_the_lowest(count, sigma, lowest)):
                if callback:
                    callback(*found)
                return found
            if metric and (sigma is not None or not is_hermitian):
                return None

        def in_room(room: Room, may_enrich: bool = True) -> tuple[Array, list[Vector]] | None:
            def restored(values: Array, vectors: list[Vector]) -> tuple[Array, list[Vector]]:
                return phase * values, [np.pad(x, room.margins) if room.margins else x for x in vectors]

            if count > math.prod(room.operator.shape):
                return None
            levels = Levels(room.operator, weight, count, is_hermitian, None if sigma is None else sigma / phase, rtol)
            values, vectors = levels.found(
                maxiter or math.inf, callback and (lambda *now: callback(*restored(*now))), may_enrich
            )
            return restored(values, vectors) if values.real.max() <= room.ceiling else None

        whole, may_cut = Room(operator, [], math.inf), metric is None and sigma is None
        if may_cut and (room := within_walls(operator)) and (found := in_room(room)):
            return found
        if may_cut and len(operator.lines) == 1:
            with suppress(Unresolved):
                return in_room(whole, may_enrich=False)
            # Sweeps on the stencil of a short line are quick, and an inertia count proves them.
            if is_hermitian and operator.stencil_error < SHORT_LINE:
                return None
            if (room := among_wells(operator, count)) and (found := in_room(room)):
                return found
        return in_room(whole)

    def _among_the_lowest(
        self, count: int, sigma: complex, lowest: Callable[[int], Any]
    ) -> tuple[Array, list[Vector]] | None:
        """The levels nearest to a `sigma` that is near the end of the spectrum, which sweeps find far quicker."""
        for more in (count, 2 * count + 2):
            if not (found := lowest(min(more, math.prod(self.operator.shape)))):
                break
            values, vectors = found
            order = np.argsort(np.abs(values - sigma), kind="stable")[:count]
            if abs(values[order[-1]] - sigma) <= ((values[-1] - sigma) / self.operator.phase).real * (1 + 1e-9):
                return values[order], [vectors[k] for k in order]
        return None
