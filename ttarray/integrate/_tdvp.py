"""The time-dependent variational principle as an integrator."""

from .._sweeps.tdvp import Evolution
from .._train.train import Train
from ._equation import Equation
from ._method import Method, StepFailure


class TDVP(Method):
    order = 2
    # Its backward steps amplify whatever the equation damps.
    can_blow_up = True

    def __init__(self, equation: Equation) -> None:
        super().__init__(equation)
        if not equation.matrix:
            raise TypeError(
                "method 'TDVP' needs the operator as one train, which a Fourier transform does not allow; use 'Krylov'"
            )
        self.evolution = Evolution(equation.matrix, equation.dtype, equation.max_rank)

    def step(self, t: float, u: Train, h: float, rtol: float) -> Train:
        result = self.evolution.step(u, h, rtol) if u.norm else u
        if result is None:
            raise StepFailure(
                f"the operator is too stiff for TDVP at a step of {abs(h):.2g}, since its norm is at least "
                f"{self.evolution.matrix.gain:.1e}; take more steps, or use 'Radau'"
            )
        return result
