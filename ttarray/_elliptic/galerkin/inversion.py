"""Linear systems at one axis. With each function scaled by the root of its energy, matrix and inverse are bounded."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, gmres

from ..._options import EPS, random_generator
from ..._train.train import Array
from ..normal.terms import Operator
from .local import ONE, Local, Outcome

#: Up to this size a problem is factorised.
_DIRECT = 400
#: Beyond it, GMRES takes so many steps with so many of the smoothest functions factorised, and then the next pair.
_LADDER = ((60, 0), (120, 600), (240, 2400))
#: One visit to an axis lowers its residual by no more than this, since the other axes will change.
_PROGRESS = 1e-5


def _inverse(matrix: Array) -> Callable[[Array], Array]:
    """A singular matrix gives huge results, by which it is then known."""
    lu, pivots, _ = scipy.linalg.get_lapack_funcs("getrf", [matrix])(matrix)
    lu[np.diag_indices_from(lu)] += EPS * (lu.diagonal() == 0)
    return lambda x: scipy.linalg.lu_solve((lu, pivots), x, check_finite=False)


def factorised(matrix: Array) -> Callable[[Array], Array]:
    """The inverse of a graded matrix whose diagonal shows the grading, for columns."""
    roots = np.sqrt(np.abs(matrix.diagonal()))[:, None]
    inverse = _inverse(matrix / roots / roots.T)
    return lambda x: inverse(x / roots) / roots


def _preconditioner(local: Local, roots: Array, count: int) -> Callable[[Array], Array]:
    """The inverse on the `count` smoothest functions, which feel the drift and the potential, and the diagonal's."""
    diagonal, coarse = local.diagonal.ravel() / roots**2, np.argsort(roots)[:count]
    diagonal = np.where(np.abs(diagonal) < 0.1, 1, diagonal)
    inverse = _inverse(local.dense(coarse) / np.outer(roots[coarse], roots[coarse])) if count else np.asarray

    def apply(y: Array) -> Array:
        z = y / diagonal
        z[coarse] = inverse(y[coarse])
        return z

    return apply


def _scaled(local: Local, roots: Array, y: Array) -> Array:
    return local((y / roots).reshape(1, *local.shape)).ravel() / roots


class LinearSolver:
    """For sweeps whose sums are an operator and a source."""

    def __init__(self, operator: Operator, gain: float = 1.0) -> None:
        self._shift = operator.slowest + sum(term.size for term in operator.terms if term.is_potential)
        self._ladder, self._margin = list(_LADDER), 10 * gain

    def __call__(self, sums: list[Local], guess: Array, kinetic: Array, rtol: float) -> Outcome:
        local, roots = sums[0], np.sqrt(kinetic + self._shift).ravel()
        b, start = sums[1](ONE).ravel() / roots, guess.ravel() * roots
        if guess.size <= _DIRECT or guess.size == local.shape[1]:
            inverse = _inverse(matrix := local.dense() / roots / roots[:, None])
            x, miss = inverse(b), 0.0
            shaken = (np.abs(matrix) @ np.abs(x) + np.abs(x) + np.abs(b)) * random_generator().choice((-1, 1), len(x))
            blur = 2 * EPS * np.linalg.norm(inverse(shaken) / roots)
        else:
            residual = b - _scaled(local, roots, start)
            enough = max(
                rtol / self._margin * roots.min() * np.linalg.norm(guess), _PROGRESS * np.linalg.norm(residual)
            )
            step, left = self._iterated(local, roots, residual, enough)
            x, miss = start + step, left / float(np.linalg.norm(b) or 1)
            blur = 2 * EPS * np.linalg.norm(x / roots) * max(np.linalg.norm(x) / (np.linalg.norm(b) or 1), 1)

            def inverse(y: Array) -> Array:
                return self._iterated(local, roots, y.astype(residual.dtype), 0.03 * float(np.linalg.norm(y)))[0]

        self._latest, size = (inverse, roots), float(np.linalg.norm(x / roots)) or 1
        change = max(float(np.linalg.norm((x - start) / roots)) / size, miss)
        return Outcome((x / roots).reshape(guess.shape), change, blur / size)

    def gain(self) -> float:
        """About the norm of the latest inverse, by two steps of inverse iteration. It is large near a resonance."""
        inverse, roots = self._latest
        once = inverse(random_generator().standard_normal(len(roots)) * (roots.min() / roots) ** 2)
        return float(np.linalg.norm(inverse(once / np.linalg.norm(once))))

    def _iterated(self, local: Local, roots: Array, residual: Array, enough: float) -> tuple[Array, float]:
        """The correction, and the residual that it leaves if that is more than `enough`."""
        total, apply = np.zeros_like(residual), partial(_scaled, local, roots)
        system = LinearOperator((len(roots),) * 2, apply, dtype=residual.dtype)
        while True:
            steps, count = self._ladder[0]
            M = LinearOperator(system.shape, _preconditioner(local, roots, count), dtype=residual.dtype)
            step, failed = gmres(system @ M, residual, rtol=0, atol=enough, restart=steps, maxiter=1)
            total += (step := M @ step)
            if not failed:
                return total, 0.0
            before, residual = np.linalg.norm(residual), residual - apply(step)
            if (left := float(np.linalg.norm(residual))) < before / 300 or len(self._ladder) == 1:
                return total, left
            del self._ladder[0]
