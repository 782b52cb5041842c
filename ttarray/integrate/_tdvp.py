"""The time-dependent variational principle as an integrator."""

from .._sweeps.tdvp import Evolution
from .._train.train import Train
from ._equation import Equation
from ._method import Method, StepFailure, unstable

#: The limit on h times the spread of the rates of damping. A chain of neighbours needs none: its spread grows with its
#: length, but not that of the local problems.
_MOST_DAMPING = 4.0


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
        self.can_blow_up = self.evolution.damping > 0

    def step(self, t: float, u: Train, h: float, rtol: float) -> Train:
        return self.steps(t, u, h, rtol, 1)[0]

    def steps(self, t: float, u: Train, h: float, rtol: float, count: int) -> tuple[Train, int]:
        if self.evolution.needs_expansion and abs(h) * self.evolution.damping > _MOST_DAMPING:
            longest = _MOST_DAMPING / self.evolution.damping
            raise unstable(h, f"TDVP steps backwards too, which amplifies its roundings in steps above {longest:.2g}")
        result, done = self.evolution.steps(u, h, rtol, count) if u.norm else (u, count)
        if not done:
            raise StepFailure(
                f"the operator is too stiff for TDVP at a step of {abs(h):.2g}, since its norm is at least "
                f"{self.evolution.matrix.gain:.1e}; take more steps, or use 'Radau'"
            )
        return result, done
