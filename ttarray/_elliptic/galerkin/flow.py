"""exp(-τA) v by the general method: the projected equation is followed, and the meshes must hold its whole path."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg

from ..._iterative.vectors import Vector, length, plain, rounding
from ..._numpy.operands import relative_noise, with_noise
from ..._options import DEFAULT_RTOL, current
from ..._train.train import Array
from ..normal.terms import Operator
from ..spaces.basis import Basis
from ..spaces.fields import Field
from .adaptivity import Galerkin, array_of, train_of
from .arnoldi import Resolvents, steps
from .inversion import factorised
from .projection import Source, on_a_line
from .reduced import as_expansion, as_vector, inverse_of
from .sweeps import BEST_RTOL, Expansion
from .symmetry import is_hermitian

#: Below this norm of τA, the plain Arnoldi process is quicker.
_STIFF = 1000
#: Each vector is a whole solve, so the steps do not aim below this unless asked to.
_USUAL_RTOL = 1e-10
#: The path is looked at after these shares of each step.
_LOOKS = (0.13, 0.31, 0.57, 0.79, 1)
#: Eigenvectors that are worse conditioned than this are not expanded in.
_SKEW = 1e4


def is_stiff(operator: Operator, tau: complex) -> bool:
    fastest = sum(4 * abs(a) / line.h**2 for a, line in zip(operator.diffusions, operator.lines, strict=True))
    return tau.real >= 0 and abs(tau) * fastest >= _STIFF


class Flow:
    """For an operator whose diffusion is positive."""

    def __init__(self, operator: Operator, tau: complex, v: Any) -> None:
        self.operator, self.tau, self.v, self.is_hermitian = operator, tau, v, is_hermitian(operator)
        self.rtol = _USUAL_RTOL if current().rtol == DEFAULT_RTOL else max(current().rtol, BEST_RTOL)
        self.floor = float(np.min(np.real(operator.whole_potential())))
        self.shift = 10 / abs(tau) - self.floor + operator.slowest
        self.source = Source(Field(v, v.shape, current().rtol), time=tau.real)
        #: Of the latest result, and the steps that it took.
        self.size, self.steps = 0.0, 0

    def _resolvent(self, bases: Sequence[Basis], shift: float) -> Callable[[Vector], Vector]:
        return inverse_of(self.operator.plus(shift), bases, self.rtol / 10)

    def _of_size(self, found: Expansion, size: float) -> Expansion:
        """The meshes hold the start to the tolerance of this size, if it is the smaller."""
        first = found.cores[0] * (min(size, self.source.field.size) / (np.linalg.norm(found.cores[0]) or 1))
        return found._replace(cores=[first, *found.cores[1:]])

    def _by_modes(self, basis: Basis, start: Array) -> list[Vector] | None:
        """On a line, the path from the eigenvectors. No step limits it, and faint fast waves keep their phase."""
        shifted = on_a_line(self.operator.plus(shift := self.shift), basis)
        resolvent = factorised(shifted)(np.eye(len(basis)))
        inverses, modes = np.linalg.eigh(resolvent) if self.is_hermitian else np.linalg.eig(resolvent)
        duals = modes.conj().T if self.is_hermitian else scipy.linalg.pinv(modes)
        if np.linalg.norm(duals, axis=1).max() > _SKEW:
            return None
        is_clear = np.abs(inverses) > 1e-14 * np.abs(inverses).max()
        levels = np.where(is_clear, 1 / np.where(is_clear, inverses, 1) - shift, 1e14 / np.abs(inverses).max())
        # Roundoff must not let the fastest grow.
        blur = 1e-14 * np.abs(inverses).max() * np.abs(levels) ** 2
        levels = np.where(np.abs(levels.imag) < blur, levels.real, levels)
        times = self.tau * np.linspace(0, 1, 41)[1:] ** 0.9
        path = np.exp(-np.outer(times, levels)) * (duals @ start) @ modes.T
        return [as_vector([row[None, :, None]]) for row in path]

    def _attempt(self, bases: Sequence[Basis], _: Expansion | None) -> Expansion:
        start, self.steps = [core.mixing for core in self.source.projected(bases)], 1
        has_modes = len(bases) == 1 and (self.is_hermitian or self.tau.imag)
        if not (has_modes and (path := self._by_modes(bases[0], start[0].ravel()))):
            resolvents = Resolvents(lambda shift: self._resolvent(bases, shift), self.floor, self.is_hermitian)
            path = [
                after(share) for after in steps(resolvents, as_vector(start), self.tau, self.rtol) for share in _LOOKS
            ]
            self.steps = len(path) // len(_LOOKS)
        self.size, self.result = length(path[-1]), as_expansion(path[-1:], bases, 0.0)
        return self._of_size(as_expansion(path, bases, self.rtol / 10), self.size)

    def _rehearsal(self, bases: Sequence[Basis], _: Expansion | None) -> Expansion:
        """Three implicit steps show most of what the meshes must hold, for a tenth of the work."""
        x, resolvent = (
            as_vector([core.mixing for core in self.source.projected(bases)]),
            self._resolvent(bases, self.shift),
        )
        with rounding(self.rtol):
            x = reduce(lambda y, _: plain((self.shift + self.floor) * resolvent(y)), range(3), x)
        return self._of_size(as_expansion([x], bases, 0.0), length(x))

    def projected(self) -> Any:
        noise = relative_noise(self.v)
        method = Galerkin(self.operator.plus(self.shift), [self.source], max(self.rtol, 2 * noise), False)
        if self.v.ndim > 1:
            method.on_polynomials(self._rehearsal)
        method.on_polynomials(self._attempt)
        train = train_of(self.result, 0, self.rtol / 10).times(self.size)
        return self._finished(array_of(train, self.v.shape))

    def by_whole_solves(self, solve: Callable[[Operator, Vector], Vector]) -> Any:
        """For data that no mesh of polynomials holds."""
        resolvents = Resolvents(
            lambda shift: lambda x: solve(self.operator.plus(shift), x), self.floor, self.is_hermitian
        )
        path = [after(1) for after in steps(resolvents, plain(self.v), self.tau, self.rtol)]
        self.steps = len(path)
        return self._finished(path[-1])

    @property
    def has_rough_coefficients(self) -> bool:
        method = Galerkin(self.operator, [], self.rtol)
        method.hold_the_data()
        return any(method.rough)

    def _finished(self, x: Any) -> Any:
        error = relative_noise(self.v) + 8 * self.rtol * self.steps
        return with_noise(
            x, error * length(x), np.result_type(x.dtype, self.v.dtype, self.tau, self.operator.dtype), self.v
        )
