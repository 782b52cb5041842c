"""Implicit Runge-Kutta methods for stiff linear equations.

They never apply the operator, but only ask `linalg` for shifted solves, so they stay accurate on any grid on which
those do.
"""

import math

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from .._train.rounding import FINEST, exact_sum, real_part, rounded, rounded_sum
from .._train.scaled import ZERO, Scaled
from .._train.train import Array, Train
from ._inner import Inner, InnerFailure
from ._method import Method, StepFailure
from ._resolution import Rule

#: On waves, a sweep over 5 stages may gain no more than a factor of 2.
_MOST_SWEEPS = 80
#: A residual this many times the size of the stages means that the sweeps diverge.
_DIVERGED = 100.0
#: The roundings and solves of all the sweeps each get this share of the step's tolerance. They add up in squares.
_SHARE = 1 / 32


def partial_fractions(top: int, bottom: int) -> tuple[float, list[complex], list[complex]]:
    """The Padé approximant of exp(z) with these degrees, as c + Σ weight / (1 - z·shift): c, shifts and weights."""
    numerator, denominator = (
        Polynomial([sign**k * math.comb(degree, k) / math.perm(top + bottom, k) for k in range(degree + 1)])
        for degree, sign in ((top, 1), (bottom, -1))
    )
    poles, slope = denominator.roots().astype(complex), denominator.deriv()
    poles -= denominator(poles) / slope(poles)
    constant = numerator.coef[-1] / denominator.coef[-1] if top == bottom else 0.0
    weights = -numerator(poles) / (poles * slope(poles))
    weights *= (1 - constant) / weights.sum().real  # so that roundoff does not move a steady state
    shifts, weights = ([z if z.imag else z.real for z in values.tolist()] for values in (1 / poles, weights))
    return constant, shifts, weights


def radau_tableau(stages: int) -> tuple[Array, Array]:
    """The nodes and the matrix of Radau IIA, which integrates the polynomial through the nodes up to each."""
    nodes = (np.append((Legendre.basis(stages) - Legendre.basis(stages - 1)).roots()[:-1], 1) + 1) / 2
    basis = [Legendre.basis(k, domain=(0, 1)) for k in range(stages)]
    return nodes, np.linalg.solve([p(nodes) for p in basis], [p.integ(lbnd=0)(nodes) for p in basis]).T


class Implicit(Method):
    has_inner_solver = True

    def __init__(self, inner: Inner) -> None:
        super().__init__(inner.equation)
        self.inner = inner

    def sources(self, times: list[float], rtol: float) -> list[Train]:
        return [self.equation.source.at(t, rtol) for t in times] if self.equation.source else []

    def response(self, t: float, source: Train, span: float) -> Scaled:
        h = span * self.first_share
        try:
            stepped = self.inner.solve(h * self.equation.coefficients(t), [source.times(h)], 1e-3, 0.1)
        except InnerFailure:
            return ZERO
        return min(stepped.norm, source.norm * abs(h)) / 100


class Rational(Implicit):
    """For u' = A u, a step of an implicit Runge-Kutta method multiplies by a Padé approximant of exp(hA).

    Crank-Nicolson's has the degrees (1, 1), and that of Radau IIA with s stages (s - 1, s). Partial fractions
    diagonalise the stages into shifted solves. Each takes its own mean of the source over the nodes.
    Crank-Nicolson also keeps its order, and the norm in real time, with the mean of an operator that varies.
    """

    def __init__(self, inner: Inner, top: int, bottom: int) -> None:
        super().__init__(inner)
        self.order = top + bottom
        self.constant, shifts, weights = partial_fractions(top, bottom)
        if top == bottom:
            self.rule = Rule(np.array([0.0, 1]), np.array([0.5, 0.5]))
            means = [self.rule.weights]
        else:
            nodes, matrix = radau_tableau(bottom)
            self.rule = Rule(nodes, matrix[-1])
            # The shifts are the eigenvalues of the matrix, and the means its left eigenvectors.
            vectors = [np.linalg.svd(matrix.T - shift * np.eye(bottom))[2][-1].conj() for shift in shifts]
            means = [vector / vector.sum() for vector in vectors]
        self.fractions = list(zip(shifts, weights, means, strict=True))

    def step(self, t: float, u: Train, h: float, rtol: float) -> Train:
        equation, fine = self.equation, rtol / 4 / sum(abs(weight) for _, weight, _ in self.fractions)
        times = equation.times(t, h, self.rule.nodes)
        rates = np.array([equation.coefficients(time) for time in times])
        rates, sources = (
            self.rule.weights @ rates if equation.coefficients.vary else rates[0],
            self.sources(times, fine),
        )
        is_real = equation.dtype.kind == rates.dtype.kind == "f" and not any(x.is_complex for x in (u, *sources))
        parts = [u.times(self.constant)] if self.constant else []
        for shift, weight, mean in self.fractions:
            if is_real and shift.imag < 0:  # the terms of two conjugate shifts are conjugate
                continue
            pushes = [rounded_sum((h * shift * mean).tolist(), sources, FINEST)] if sources else []
            part = self.inner.solve(h * shift * rates, [u, *pushes], fine, self.inner.tolerated(h)).times(weight)
            parts.append(real_part(part.times(2)) if is_real and shift.imag else part)
        # A coarser rounding would leave the next solves noise to resolve.
        return equation.capped(rounded_sum([1] * len(parts), parts, fine))


class VaryingRadau(Implicit):
    """Radau IIA for an operator that depends on time, whose stages no change of basis uncouples.

    They are Y = u + a K with K = h (A Y + b). Sweeps with the lower factor T of a = T U in the place of a converge
    for any stiffness (van der Houwen and de Swart, 1997). In a sweep each stage is one solve with its own A, whose
    equation gives K without a product. What a sweep leaves of the residual is (a - T) K, and the next solves for that.
    """

    def __init__(self, inner: Inner, stages: int) -> None:
        super().__init__(inner)
        # An attempt takes some fifty solves. But a jump in a source that is a function takes many attempts to find.
        if not (self.equation.source and self.equation.source.function):
            self.window = 20
        nodes, matrix = radau_tableau(stages)
        self.order, self.rule, self.lower = 2 * stages - 1, Rule(nodes, matrix[-1]), matrix.copy()
        for k in range(stages):  # Crout's elimination
            self.lower[:, k + 1 :] -= np.outer(self.lower[:, k], self.lower[k, k + 1 :] / self.lower[k, k])
        self.rest = matrix - np.tril(self.lower)

    def step(self, t: float, u: Train, h: float, rtol: float) -> Train:
        equation, fine, diagonal = self.equation, rtol * _SHARE, h * self.lower.diagonal()
        times = equation.times(t, h, self.rule.nodes)
        shifts = [weight * equation.coefficients(time) for weight, time in zip(diagonal, times, strict=True)]
        pushes = [[b.times(weight)] for b, weight in zip(self.sources(times, fine), diagonal.tolist(), strict=False)]
        residuals, total, floor, noises, size = [u] * len(times), Train.zeros(u.dims), ZERO, [], u.norm
        for sweep in range(_MOST_SWEEPS):
            slopes: list[Train] = []
            for k, (row, residual) in enumerate(zip(self.lower.tolist(), residuals, strict=True)):
                rhs = _sum([1, *row[:k]], [residual, *slopes], floor)
                # The smaller a correction, the fewer of its digits matter.
                slack = max(floor.over(rhs.norm or 1) / fine, 1)
                aim, tolerated = min(fine * slack, max(fine, 1e-3)), min(self.inner.tolerated(h) * slack, 0.1)
                stage = self.inner.solve(shifts[k], [rhs, *(pushes[k] if pushes else ())], aim, tolerated)
                slopes.append(_sum([1 / row[k], -1 / row[k]], [stage, rhs], floor))
                noises.append(stage.noise)
                size = size if sweep else max(size, stage.norm)
            total, pushes = _sum([1, 1], [total, stage], floor), []
            floor = max(total.norm * fine, size * FINEST / 1e3)
            residuals = [_sum(row, slopes, floor) for row in self.rest.tolist()]
            if (left := max(residual.norm for residual in residuals)) <= 4 * floor:
                noise = sum((part * part for part in noises), left * left + floor * floor * len(noises)).sqrt()
                return equation.capped(rounded(total.with_noise(noise), rtol / 2))
            if left > _DIVERGED * size:
                break
        raise StepFailure(
            f"Radau's stages do not converge in the step of {abs(h):.3g} from t = {t:.6g}, as when the solution grows "
            "severalfold within a step; take more steps, or leave `steps` out"
        )


def _sum(weights: list[float], trains: list[Train], floor: Scaled) -> Train:
    """Σ weight·train to an absolute error."""
    return rounded(exact_sum(weights, [train.bare for train in trains]), FINEST, floor=floor).bare
