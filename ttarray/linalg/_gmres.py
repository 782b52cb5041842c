"""Restarted GMRES (Saad and Schultz, 1986), preconditioned from the right so that it minimises the true residual."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._iterative.vectors import Vector, combined, length, normalised, orthogonalised, plain, rounding
from .._options import current
from .._train.train import Array
from ._krylov import PARAMETERS, Steps, iterate
from ._maps import Map, as_array


class Cycle:
    """The step that leaves the least residual, among some directions. Their images get an orthonormal basis."""

    def __init__(self, A: Map, r: Vector, enough: float, locked: Sequence[Vector] = ()) -> None:
        """It ends at a residual of `enough`. Parts along the `locked` vectors, which `r` has none of, do not count."""
        first, self.start = normalised(r)
        self.A, self.enough, self.locked, self.left, self._fine = A, enough, len(locked), self.start, current().rtol
        self.basis, self.directions, self.weights = [*locked, first], list[Vector](), np.zeros(0)
        self.hessenberg: Array = np.zeros((len(self.basis), 0))
        self.is_done = self.start <= enough

    def _rounding(self) -> AbstractContextManager[None]:
        return rounding(min(self._fine / self.left, 1e-4))

    def extend(self, direction: Vector, image: Vector | None = None) -> None:
        if self.is_done:
            return
        with self._rounding():
            column, following = orthogonalised(self.A(direction) if image is None else image, self.basis)
        self.hessenberg = np.column_stack([np.pad(self.hessenberg, [(0, 1), (0, 0)]), column])
        self.basis.append(following)
        self.directions.append(direction)
        known = self.hessenberg[self.locked :]
        wanted = self.start * np.eye(len(known))[0]
        self.weights = np.linalg.lstsq(known, wanted)[0]
        self.left = float(np.linalg.norm(known @ self.weights - wanted))
        self.is_done = self.left <= self.enough or not column[-1]

    def krylov_steps(self, M: Callable[..., Vector], count: int, report: Callable[[float], Any] | None = None) -> None:
        for k in range(count):
            if self.is_done:
                return
            with self._rounding():
                direction = M(self.basis[-1 if k else self.locked])
            self.extend(direction)
            if report:
                report(self.left)

    def step(self) -> Vector:
        return combined(self.weights, self.directions) if self.directions else plain(0 * self.basis[-1])

    def locked_shares(self) -> Array:
        """Those of the step's image."""
        return self.hessenberg[: self.locked] @ self.weights


def gmres(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-05,
    atol: float = 0.0,
    restart: int | None = None,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callable[[Any], Any] | None = None,
    callback_type: str | None = None,
) -> tuple[TTArray, int]:
    """Solve A x = b, as `scipy.sparse.linalg.gmres`.

    An iteration is a cycle of `restart` steps, 20 by default. Unless `callback_type` is ``"x"``, the callback
    gets the relative residual after each step.
    """
    if callback_type not in (None, "x", "pr_norm", "legacy"):
        raise ValueError(f"Unknown callback_type: {callback_type!r}")
    if (size := 20 if restart is None else restart) < 1:
        raise ValueError(f"restart must be at least 1, not {restart}")
    report = None if callback_type == "x" else callback

    def cycle(A: Map, M: Callable[..., Vector], r: Vector, start: float, target: float) -> Steps:
        own = Cycle(A, r, target / start / 2)
        own.krylov_steps(M, size, report and (lambda left: report(left * start / length(as_array(b)))))
        yield own.step(), 0.0  # so that the true residual is taken next

    return iterate(cycle, A, b, x0, rtol, atol, maxiter, M, callback if callback_type == "x" else None)


gmres.__doc__ = f"{gmres.__doc__}{PARAMETERS}"
