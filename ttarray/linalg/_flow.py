"""exp(-τA) v for an elliptic A, at a cost that does not grow with the stiffness."""

import cmath
import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from .._array.array import stored, tensor_in
from .._errors import TooLargeError
from .._numpy.operands import noise_of, with_noise
from .._options import current
from .._progress import tracked
from .._train.rounding import FINEST
from .._train.scaled import Scaled
from .._train.tensor import Tensor
from .._train.train import Array
from ._elliptic import Elliptic, real_if_possible
from ._heat import KERNEL_ERROR, heated
from ._maps import Vector, combined, length, orthogonalised, plain, rounding
from ._poisson import iterated_rtol, solution

#: Below this norm of τA, the plain Arnoldi process is quicker.
_STIFF = 1000
#: For waves in a complex potential it is as quick up to here, and keeps faint fast ones that a resolvent damps.
_STIFF_WAVES = 1500
#: A decay by exp(-this) stands for any greater one, whose exponent no file could hold.
_NOTHING_LEFT = 7e5
_BASIS, _MAX_STEPS = 36, 400


def diffused(problem: Elliptic, tau: float, v: Any) -> Any:
    layout, rtol = problem.layout_like(v), max(current().rtol, FINEST)
    x = tensor_in(v._node, layout).train
    y = heated(problem.lines, tau, x.bare, layout, rtol / 8)
    y = y.inheriting(x).plus_noise((rtol + KERNEL_ERROR) * x.norm)
    rate = -tau * (problem.potential + sum(line.levels(1).item() for line in problem.lines))
    factor = Scaled.exp(max(rate.real, -_NOTHING_LEFT)) * real_if_possible(cmath.exp(1j * rate.imag))
    return stored(Tensor(y.times(factor), layout), np.result_type(v.dtype, problem.potential))


def _weights(hessenberg: Array, is_hermitian: bool, shift: float, tau: complex) -> Array:
    """exp(-τA) e₀ in a basis where (A + shift)⁻¹ is this matrix."""
    if is_hermitian:
        values, vectors = np.linalg.eigh(hessenberg.real)
        return vectors @ (np.exp(-tau * (1 / np.maximum(values, 1e-100) - shift)) * vectors[0])
    identity = np.eye(len(hessenberg))
    with np.errstate(all="ignore"):
        return scipy.linalg.expm(-tau * (np.linalg.inv(hessenberg) - shift * identity))[:, 0]


def _step(problem: Elliptic, v: Vector, tau: complex, rtol: float) -> tuple[Vector, float]:
    """Arnoldi's process on a resolvent (van den Eshof and Hochbruck, 2006). Returns the share of τ that it covers."""
    shift = 10 / abs(tau) - float(np.min(np.real(problem.potential)))
    shifted, basis = problem.with_potential(problem.potential + shift), [plain(v / length(v))]
    hessenberg, is_hermitian = np.zeros((_BASIS + 1, _BASIS), complex), not np.iscomplexobj(problem.potential)

    def attempt(size: int, share: float) -> tuple[Array, float]:
        """The weights, and how much the last vector has changed them."""
        now = _weights(hessenberg[:size, :size], is_hermitian, shift, share * tau)
        before = _weights(hessenberg[: size - 1, : size - 1], is_hermitian, shift, share * tau) if size > 1 else now[:0]
        return now, float(np.linalg.norm(now - np.append(before, 0)) / (np.linalg.norm(now) or 1))

    share, errors = 1.0, [1.0]
    for size in range(1, _BASIS + 1):
        # The later a vector, the less it weighs, and the fewer of its digits matter.
        with rounding(min(rtol / 30 / min(max(errors[-2:]), 1), 1e-7)):
            image = plain(solution(shifted, basis[-1]))
            hessenberg[: size + 1, size - 1], following = orthogonalised(image, basis)
        weights, error = attempt(size, share)
        errors.append(1.0 if math.isnan(error) else error)
        if max(errors[-2:]) <= rtol or abs(hessenberg[size, size - 1]) <= rtol / 10 * length(image):
            break
        basis.append(following)
    else:
        while not max(error, attempt(_BASIS - 1, share)[1]) <= rtol and share > 1e-6:
            weights, error = attempt(_BASIS, share := share * 0.7)
    with rounding(rtol / 10):
        return combined(weights * length(v), basis[: len(weights)]), share


def flow(problem: Elliptic, time: float, v: Any) -> Any:
    """exp(time·operator) v, or None if the general method suits it better."""
    tau, problem = real_if_possible(complex(-time * problem.scale)), replace(problem, scale=1.0)
    if problem.is_uniform and not np.iscomplexobj(tau) and tau > 0:
        return diffused(problem, tau, v)
    stiff = _STIFF_WAVES if tau.imag and np.iscomplexobj(problem.potential) else _STIFF
    if tau.real < 0 or abs(tau) * problem.fastest * problem.mean_diffusion < stiff:
        return None
    x, left, span, error = plain(v), 1.0, 1.0, noise_of(v) / (length(v) or 1)
    rtol = iterated_rtol()
    for count in tracked(range(_MAX_STEPS), "expm_multiply"):
        if left <= 0 or length(x) == 0:
            return with_noise(x, error * length(x), np.result_type(x.dtype, tau, problem.potential), v)
        x, share = _step(problem, x, min(span, left) * tau, rtol)
        covered, error = share * min(span, left), error + 8 * rtol
        left, span = left - covered, 1.5 * covered
        if count >= 3 and left > 4 * _MAX_STEPS * covered:
            break
    raise TooLargeError(
        f"expm_multiply would need more than {_MAX_STEPS} steps, because the vector holds waves that turn too fast; "
        "smooth it, loosen rtol, or use tt.pde.split_step"
    )
