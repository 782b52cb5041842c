"""The time-dependent variational principle as an integrator."""

import math

from .._sweeps.tdvp import Evolution
from .._train.rounding import exact_sum
from .._train.train import Train
from ._equation import Equation, log_norm
from ._method import Method, StepFailure

#: The steps in one call, times the square of the rank.
_RUN_WORK = 64
#: An operator whose Hermitian part is below this share of it damps nothing.
_UNDAMPED = 1e-13


class TDVP(Method):
    order, is_smooth = 2, False

    def __init__(self, equation: Equation) -> None:
        super().__init__(equation)
        if not equation.matrix:
            raise TypeError(
                "method 'TDVP' needs the operator as one train, which a Fourier transform does not allow; use 'Krylov'"
            )
        self.evolution = Evolution(equation.matrix, equation.dtype, equation.max_rank)
        # Its backward steps amplify whatever the equation damps.
        A, adjoint = equation.matrix.train, equation.matrix.adjoint.train
        self.can_blow_up = log_norm(exact_sum([1, 1], [A, adjoint])) > log_norm(A) + math.log(_UNDAMPED)

    def step(self, t: float, u: Train, h: float, rtol: float) -> Train:
        result = self.evolution.step(u, h, rtol) if u.norm else u
        if result is None:
            raise StepFailure(
                f"the operator is too stiff for TDVP at a step of {abs(h):.2g}, since its norm is at least "
                f"{self.evolution.matrix.gain:.1e}; take more steps, or use 'Radau'"
            )
        return result

    def steps(self, t: float, u: Train, h: float, rtol: float, count: int) -> tuple[Train, int]:
        # At low ranks, the bookkeeping between two calls would cost as much as a step.
        count = min(count, max(_RUN_WORK // u.rank**2, 1))
        return self.one_by_one(t, u, h, rtol, count), count
