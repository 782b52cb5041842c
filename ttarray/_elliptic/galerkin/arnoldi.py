"""exp(-τA) v by Arnoldi's process on a resolvent (van den Eshof and Hochbruck, 2006), whatever the stiffness."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._errors import TooLargeError
from ..._iterative.vectors import Vector, combined, length, orthogonalised, plain, rounding
from ..._progress import tracked
from ..._train.train import Array

_BASIS, _MAX_STEPS = 36, 400


class Resolvents(NamedTuple):
    #: For a shift, the function that applies (A + shift)⁻¹.
    shifted: Callable[[float], Callable[[Vector], Vector]]
    #: The least of A's potential.
    floor: float
    is_hermitian: bool


def _weights(hessenberg: Array, is_hermitian: bool, shift: float, tau: complex) -> Array:
    """exp(-τA) e₀ in a basis where (A + shift)⁻¹ is this matrix."""
    if is_hermitian:
        values, vectors = np.linalg.eigh(hessenberg.real)
        return vectors @ (np.exp(-tau * (1 / np.maximum(values, 1e-100) - shift)) * vectors[0])
    identity = np.eye(len(hessenberg))
    with np.errstate(all="ignore"):
        return scipy.linalg.expm(-tau * (np.linalg.inv(hessenberg) - shift * identity))[:, 0]


def _step(A: Resolvents, v: Vector, tau: complex, rtol: float) -> tuple[Callable[[float], Vector], float]:
    """The solution after any share of the step, and the share of τ that the step covers."""
    shift, is_hermitian = 10 / abs(tau) - A.floor, A.is_hermitian
    resolvent = A.shifted(shift)
    basis, hessenberg = [plain(v / length(v))], np.zeros((_BASIS + 1, _BASIS), complex)

    def attempt(size: int, share: float) -> tuple[Array, float]:
        """The weights, and how much the last vector has changed them."""
        now = _weights(hessenberg[:size, :size], is_hermitian, shift, share * tau)
        before = _weights(hessenberg[: size - 1, : size - 1], is_hermitian, shift, share * tau) if size > 1 else now[:0]
        return now, float(np.linalg.norm(now - np.append(before, 0)) / (np.linalg.norm(now) or 1))

    share, errors = 1.0, [1.0]
    for size in range(1, _BASIS + 1):
        # The later a vector, the less it weighs, and the fewer of its digits matter.
        with rounding(min(rtol / 10 / min(max(errors[-2:]), 1), max(rtol, 1e-7))):
            image = plain(resolvent(basis[-1]))
            hessenberg[: size + 1, size - 1], following = orthogonalised(image, basis)
        weights, error = attempt(size, share)
        errors.append(1.0 if math.isnan(error) else error)
        if max(errors[-2:]) <= rtol or abs(hessenberg[size, size - 1]) <= rtol / 10 * length(image):
            break
        basis.append(following)
    else:
        while not max(error, attempt(_BASIS - 1, share)[1]) <= rtol and share > 1e-6:
            weights, error = attempt(_BASIS, share := share * 0.7)

    def after(part: float) -> Vector:
        with rounding(rtol / 10):
            return combined(attempt(len(weights), part * share)[0] * length(v), basis[: len(weights)])

    return after, share


def steps(A: Resolvents, v: Vector, tau: complex, rtol: float) -> Iterator[Callable[[float], Vector]]:
    """For each step, the solution after any share of it. Each adds an error of about 8·rtol."""
    left, span = 1.0, 1.0
    for count in tracked(range(_MAX_STEPS), "expm_multiply"):
        after, share = _step(A, v, min(span, left) * tau, rtol)
        yield after
        v, covered = after(1), share * min(span, left)
        left, span = left - covered, 1.5 * covered
        if left <= 0 or length(v) == 0:
            return
        if count >= 3 and left > 4 * _MAX_STEPS * covered:
            break
    raise TooLargeError(
        f"expm_multiply would need more than {_MAX_STEPS} steps, because the vector holds waves that turn too fast; "
        "smooth it, loosen rtol, or use tt.pde.split_step"
    )
