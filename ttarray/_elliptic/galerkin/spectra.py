"""Some eigenpairs of a projected problem, whose matrices are graded over many orders of magnitude."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..._train.train import Array
from .local import Local, Outcome

#: One visit to an axis takes at most this many steps, and lowers its residuals by no more than this.
_STEPS, _GAIN = 60, 1e-3


@dataclass(frozen=True)
class Wish:
    count: int
    is_hermitian: bool
    #: The size of a small eigenvalue.
    unit: float
    #: Those nearest to this are wanted, and without it those of the least real part.
    sigma: complex | None = None


def _below(A: Array, M: Array, unit: float) -> float:
    """A shift left of the numerical range, and not needlessly far."""
    top, gap = (A.diagonal().real / M.diagonal().real).min(), unit
    factorise = scipy.linalg.get_lapack_funcs("potrf", [A, M])
    while factorise((A + A.conj().T) / 2 - (top - gap) * M)[1]:
        gap *= 8
    return float(top - 2 * gap)


def eigenpairs(A: Array, M: Array, wish: Wish) -> tuple[Array, Array]:
    """Values, and vectors as rows. They are found from the shifted inverse, in which the smooth ones are the large."""
    shift = _below(A, M, wish.unit) if wish.sigma is None else wish.sigma - wish.unit / 997
    root = scipy.linalg.cholesky(M, lower=True, check_finite=False)
    sizes = np.sqrt(np.abs(A.diagonal()) + (abs(shift) + wish.unit) * np.abs(M.diagonal()))[:, None]
    images = np.linalg.solve((A - shift * M) / sizes / sizes.T, root / sizes) / sizes
    inverse, count = root.conj().T @ images, min(wish.count, len(A))
    if not wish.is_hermitian:
        inverses, vectors = np.linalg.eig(inverse)
    else:
        subset = (len(A) - count, len(A) - 1) if wish.sigma is None else None
        inverses, vectors = scipy.linalg.eigh(inverse, subset_by_index=subset, check_finite=False)
    values = shift + 1 / np.where(inverses == 0, 1e-300, inverses)
    is_noise = np.abs(inverses) < 1e-12 * np.abs(inverses).max()
    order = np.lexsort([values.real if wish.sigma is None else np.abs(values - wish.sigma), is_noise])[:count]
    vectors = images @ vectors[:, order]
    vectors /= np.linalg.norm(root.conj().T @ vectors, axis=0)
    return np.sum(vectors.conj() * (A @ vectors), axis=0).real if wish.is_hermitian else values[order], vectors.T


class EigenSolver:
    """Davidson's method (1975), or a factorisation. `values` are those of the last visit."""

    def __init__(self, wish: Wish, weights: Array, follows: bool) -> None:
        """If it `follows`, it keeps to the states that it is given, whatever others there are."""
        self.wish, self.weights, self.follows, self.values = wish, weights, follows, np.zeros(0)

    def _ritz(self, space: Array, previous: Array) -> tuple[Array, Array]:
        """`space` holds orthonormal vectors and their two images, and `previous` the last weights, which are fewer."""
        wish = replace(self.wish, count=len(space[0])) if self.follows else self.wish
        values, weights = eigenpairs(space[0].conj() @ space[1].T, space[0].conj() @ space[2].T, wish)
        if not (self.follows and len(previous)):
            return values, weights
        overlaps = np.linalg.norm(weights[:, : previous.shape[1]] @ np.linalg.qr(previous.T)[0].conj(), axis=1)
        nearest = np.argsort(-overlaps)[: len(previous)]
        return values[nearest], weights[nearest]

    def __call__(self, sums: list[Local], guess: Array, kinetic: Array, rtol: float) -> Outcome:
        (A, M), shape = sums, guess.shape[1:]

        def images(rows: Array) -> Array:
            return np.array([rows, *(own(rows.reshape(-1, *shape)).reshape(len(rows), -1) for own in sums)])

        if kinetic.size == shape[1]:
            self.values, rows = eigenpairs(A.dense(), M.dense(), self.wish)
            return Outcome(rows.reshape(-1, *shape), 0.0)
        space = images(np.linalg.qr(guess.reshape(len(guess), -1).T)[0].T)
        rest, mass, kinetic, errors, previous = (
            (A.diagonal - kinetic).ravel(),
            M.diagonal.ravel(),
            kinetic.ravel(),
            [],
            space[0, :0],
        )
        for _ in range(_STEPS):
            self.values, weights = self._ritz(space, previous)
            best = weights @ space
            steps = (best[1] - self.values[:, None] * best[2]) / (
                kinetic + np.abs(rest - self.values[:, None] * mass) + self.wish.unit
            )
            misses = np.linalg.norm(steps, axis=1) / np.linalg.norm(best[0], axis=1) * self.weights[: len(steps)]
            errors.append(misses.max())
            enough = max(rtol / 10, _GAIN * errors[0])
            if errors[-1] <= enough or len(space[0]) == kinetic.size:
                break
            if len(space[0]) > 6 * len(guess) + 12:
                space = (
                    np.linalg.qr(
                        np.vstack([weights, np.pad(previous, [(0, 0), (0, len(space[0]) - previous.shape[1])])]).T
                    )[0].T
                    @ space
                )
                weights = best[0] @ space[0].conj().T
            steps, previous = steps[misses > enough], weights
            for _ in range(2):
                steps = np.linalg.qr((steps - steps @ space[0].conj().T @ space[0]).T)[0].T[
                    : kinetic.size - len(space[0])
                ]
            space = np.concatenate([space, images(steps)], axis=1)
        return Outcome(best[0].reshape(-1, *shape), errors[0])
