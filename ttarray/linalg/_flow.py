"""exp(-τA) v for an elliptic A, at a cost that does not grow with the stiffness."""

import cmath
import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from .._array.array import stored, tensor_in
from .._errors import TooLargeError
from .._options import current, using
from .._progress import tracked
from .._train.rounding import FINEST
from .._train.tensor import Tensor
from .._train.train import Array
from ._elliptic import Elliptic, real_if_possible
from ._heat import KERNEL_ERROR, heated
from ._maps import Vector, combined, length, orthogonalised, plain, rounding, with_error
from ._poisson import solution

#: Below this norm of τA, the plain Arnoldi process is quicker.
_STIFF = 100
_BASIS, _MAX_STEPS = 36, 400


def _diffused(problem: Elliptic, tau: float, v: Any) -> Any:
    layout, rtol = problem.layout_like(v), max(current().rtol, FINEST)
    x = tensor_in(v._node, layout).train
    y = heated(problem.lines, tau, x.with_error(0.0), layout, rtol / 8)
    y = y.plus_error(x.error + (rtol + KERNEL_ERROR) * x.norm, x.exponent)
    rate = -tau * (problem.potential + sum(line.levels(1).item() for line in problem.lines))
    power = math.floor(rate.real / math.log(2))
    factor = real_if_possible(cmath.exp(rate - power * math.log(2)))
    return stored(Tensor(y.times(factor, max(power, -(2**20))), layout), np.result_type(v.dtype, problem.potential))


def _weights(hessenberg: Array, shift: float, tau: complex) -> Array:
    """exp(-τA) e₀ in a basis where (A + shift)⁻¹ is this matrix."""
    square = hessenberg if hessenberg.imag.any() else hessenberg.real
    values, vectors = scipy.linalg.eig(square)
    with np.errstate(all="ignore"):
        factors = np.nan_to_num(np.exp(-tau * (1 / (values if _is_lossy(square) else np.abs(values)) - shift)))
        weights = vectors @ (factors * np.linalg.solve(vectors, np.eye(len(values))[0]))
    return weights if np.iscomplexobj(tau) or np.iscomplexobj(square) else weights.real


def _is_lossy(matrix: Array) -> bool:
    return bool(np.abs(matrix - matrix.conj().T).max() > 1e-7 * np.abs(matrix).max())


def _step(problem: Elliptic, v: Vector, tau: complex, rtol: float) -> tuple[Vector, float]:
    """Arnoldi's process on a resolvent (van den Eshof and Hochbruck, 2006). Returns the share of τ that it covers."""
    shift = 10 / abs(tau) - float(np.min(np.real(problem.potential)))
    shifted, basis = problem.with_potential(problem.potential + shift), [plain(v / length(v))]
    hessenberg = np.zeros((_BASIS + 1, _BASIS), complex)

    def attempt(size: int, share: float) -> tuple[Array, float]:
        now, before = (_weights(hessenberg[:k, :k], shift, share * tau) for k in (size, max(size - 2, 1)))
        change = np.linalg.norm(now - np.pad(before, (0, size - len(before)))) if size > 1 else math.inf
        return now, float(
            min(change / (np.linalg.norm(now) or 1), 10 * shift * abs(hessenberg[size, size - 1]) + (size > 1))
        )

    share = 1.0
    for size in range(1, _BASIS + 1):
        image = plain(solution(shifted, basis[-1]))
        with rounding(rtol / 10):
            hessenberg[: size + 1, size - 1], following = orthogonalised(image, basis)
        weights, error = attempt(size, share)
        if abs(hessenberg[size, size - 1]) <= 4 * rtol * length(image):
            error = 0.0
        if error <= 10 * rtol:
            break
        basis.append(following)
    while not error <= 10 * rtol and share > 1e-6:
        weights, error = attempt(_BASIS, share := share * 0.7)
    with rounding(rtol):
        return combined(weights * length(v), basis[: len(weights)]), share


def flow(problem: Elliptic, time: float, v: Any) -> Any:
    """exp(time·operator) v, or None if the general method suits it better."""
    tau, problem = real_if_possible(complex(-time * problem.scale)), replace(problem, scale=1.0)
    if problem.is_uniform and not np.iscomplexobj(tau) and tau > 0:
        return _diffused(problem, tau, v)
    if tau.real < 0 or abs(tau) * problem.fastest * problem.mean_diffusion < _STIFF:
        return None
    x, left, span, error = plain(v), 1.0, 1.0, v.error / (length(v) or 1)
    rtol = max(current().rtol, 1e-12 if len(problem.lines) == 1 else 1e-11)
    for count in tracked(range(_MAX_STEPS), "expm_multiply"):
        if left <= 0 or length(x) == 0:
            return with_error(x, error * length(x), np.result_type(x.dtype, tau, problem.potential))
        with using(current().changed(rtol=rtol, max_rank=None)):
            x, share = _step(problem, x, min(span, left) * tau, rtol)
        covered, error = share * min(span, left), error + 20 * rtol
        left, span = left - covered, 1.5 * covered
        if count >= 3 and left > 4 * _MAX_STEPS * covered:
            break
    raise TooLargeError(
        f"expm_multiply would need more than {_MAX_STEPS} steps, because the vector holds waves that turn too fast; "
        "smooth it, loosen rtol, or use tt.pde.split_step"
    )
