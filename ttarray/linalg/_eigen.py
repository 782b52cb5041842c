"""The front doors for eigenproblems, which check the problem and pick the method."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .._array.array import stored, tensor_in
from .._errors import checked_choice, warn
from .._numpy.creation import random
from .._numpy.operands import with_noise
from .._options import EPS, LOST_DIGITS, current
from .._progress import tracked
from .._train.tensor import Tensor
from .._train.train import Array, Train
from ..operators import TTOperator, eye
from ..operators._composite import in_shapes
from . import _dmrg, _iterations
from ._elliptic import Elliptic
from ._flow import diffused
from ._gmres import gmres
from ._levels import is_within_reach, lowest_levels
from ._maps import Map, Vector, checked_maxiter, checked_tolerance, inner, length, plain, rounding, square_form
from ._ritz import Problem, preferred
from ._solve import solve

_ITERATIONS = {
    "arnoldi": (_iterations.arnoldi, 200),
    "gradient": (_iterations.gradient, 2000),
    "power": (_iterations.power, 2000),
}
#: The relative residual that ``tol=0`` stands for.
_BEST_RESIDUAL = 1e-10
_MAX_SWEEPS = 40


def _random(A: Map, seed: int, like: Any = None) -> Vector:
    layout = (
        like.layout if like is not None else A.operator._form.layout if isinstance(A.operator, TTOperator) else None
    )
    return plain(random(A.in_shape, 2, dtype=A.dtype, rng=seed, layout=layout))


def _require_hermitian(A: Map) -> None:
    if isinstance(A.operator, TTOperator):
        is_hermitian = square_form(A.operator).is_hermitian
    else:
        u, v = _random(A, 0), _random(A, 1)
        v = plain(v + u / 2 + A(u) * (length(u) / (length(A(u)) or 1)))  # or the two might hardly overlap
        is_hermitian = abs(inner(u, A(v)) - inner(A(u), v)) <= 1e-9 * A.gain * length(u) * length(v)
    if not is_hermitian:
        raise ValueError(f"eigsh needs a Hermitian operator, and {A.name} is not; use eigs")


def _inverse(A: Any, rtol: float) -> Callable[[Vector], Vector]:
    if isinstance(A, TTOperator):
        return lambda x: plain(solve(A, x.reshape(A.in_shape), rtol=rtol).reshape(x.shape))

    def by_gmres(x: Vector) -> Vector:
        y, info = gmres(A, x.ravel(), rtol=rtol, restart=60)
        if info:
            raise np.linalg.LinAlgError(
                "the inner solve did not converge; move sigma off the spectrum, or pass a TTOperator"
            )
        return plain(y.reshape(x.shape))

    return by_gmres


def _by_iteration(
    A: Map,
    M: Map | None,
    k: int,
    sigma: Any,
    which: str,
    v0: Any,
    ncv: int | None,
    maxiter: int | None,
    tol: float,
    method: str,
    is_hermitian: bool,
) -> tuple[Array, list[Vector]]:
    tol, metric = max(tol, _BEST_RESIDUAL), M or (lambda x: x)
    if sigma is not None:
        shifted = A.operator - sigma * (M.operator if M else eye(A.in_shape)) if sigma else A.operator
        invert = _inverse(shifted, tol / 30)
        problem = Problem(lambda x: invert(metric(x)), metric, is_hermitian, which, k)
    else:
        invert = _inverse(M.operator, tol / 30) if M else metric
        problem = Problem(lambda x: invert(A(x)), metric, is_hermitian, which, k)
    # One vector more than is wanted parts a level from its neighbour, and a given start from a poor one.
    start = [_random(A, seed, v0) for seed in range(min(k + (method == "power"), A.shape[0]))] + [v0] * (v0 is not None)
    if sigma is not None and isinstance(A.operator, TTOperator) and (elliptic := Elliptic.of(square_form(A.operator))):
        # On a fine grid a random vector has next to nothing of the smooth states.
        time = 0.1 / (abs(sigma / elliptic.scale) + k * elliptic.slowest)
        start = [plain(diffused(Elliptic(elliptic.lines), time, x)) for x in start]
    run, default_steps = _ITERATIONS[method]
    approximations, scale, miss = run(problem, start, min(ncv or max(3 * k + 6, 20), A.shape[0])), 0.0, 1.0
    for _ in tracked(range(maxiter or default_steps), "eigenvalues"):
        with rounding(max(tol / 100, miss * 1e-4)):
            values, vectors, residuals = next(approximations)
        scale = max(scale, np.abs(values).max(), A.gain * (sigma is None and M is None))
        miss = max(length(r) / length(x) for r, x in zip(residuals, vectors, strict=True)) / (scale or 1)
        if miss <= tol and len(values) == k:
            break
    else:
        warn(
            f"the eigenvectors have a relative residual of {miss:.1e}, not tol={tol:.0e}; "
            "raise maxiter or tol, or give sigma"
        )
    vectors = [with_noise(x, max(miss, tol) * length(x)) for x in vectors]
    return values if sigma is None else sigma + 1 / values, vectors


def _by_sweeps(
    A: Map, M: Map | None, k: int, which: str, v0: Any, maxiter: int | None, tol: float, max_rank: int | None
) -> tuple[Array, list[Vector]]:
    form = square_form(A.operator)
    layout = form.square_layout
    matrix, metric = (
        form.matrix_in(layout),
        in_shapes(M.operator._form, A.in_shape, A.in_shape).matrix_in(layout) if M else None,
    )
    start = None if v0 is None else tensor_in(v0._node, layout).train
    counts = {"SA": (k, 0), "LA": (0, k), "BE": (k // 2, k - k // 2), "LM": (k, min(k, A.shape[0] - k))}[which]
    values: list[float] = []
    trains: list[Train] = []
    for sign, count in zip((1, -1), counts, strict=True):
        if count:
            signed = matrix.holding(matrix.train.times(sign))
            found = _dmrg.lowest(signed, metric, count, start, tol, max_rank, maxiter or _MAX_SWEEPS)
            values, trains = [*values, *sign * found[0]], trains + found[1]
    order = preferred(np.array(values), which)[:k]
    dtype = np.result_type(A.dtype, *(train.data for train in trains))
    return np.array(values)[order], [stored(Tensor(trains[i], layout), dtype) for i in order]


def _checked(
    A: Any, k: int, M: Any, which: str, allowed: str, v0: Any, maxiter: int | None
) -> tuple[Map, Map | None, Any]:
    A = Map(A)
    M = A.companion(M)
    if not 1 <= operator.index(k) <= A.shape[0]:
        raise ValueError(f"k must be between 1 and {A.shape[0]}, not {k}")
    checked_choice("which", which, allowed.split())
    checked_maxiter(maxiter)
    if v0 is not None and length(v0 := A.vector(v0, "v0")) == 0:
        raise ValueError("v0 must not be zero")
    return A, M, v0


def _returned(values: Array, vectors: list[Vector], return_eigenvectors: bool) -> Any:
    return (values, np.stack(vectors, -1)) if return_eigenvectors else values


def _ascending(values: Array, vectors: list[Vector], return_eigenvectors: bool) -> Any:
    order = np.argsort(values, kind="stable")
    return _returned(values[order], [vectors[i] for i in order], return_eigenvectors)


def eigsh(
    A: Any,
    k: int = 6,
    M: Any = None,
    sigma: float | None = None,
    which: str = "LM",
    v0: Any = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    *,
    method: str | None = None,
    max_rank: int | None = None,
) -> Any:
    """Some eigenpairs of a Hermitian operator, as `scipy.sparse.linalg.eigsh`.

    Parameters
    ----------
    A : TTOperator, matrix or LinearOperator
    k : int
    M : operator, optional
        Hermitian and positive definite, for A x = λ M x.
    sigma : float, optional
        Find the eigenvalues near this one, by solving with A - sigma·M; `which` then refers to 1/(λ - sigma).
    which : {"LM", "SM", "LA", "SA", "BE"}
        Largest or smallest in magnitude, largest or smallest, or both ends. A ground state is ``"SA"``.
    v0 : TTArray, optional
        A first guess. A random start is tried as well, so a poor one does no harm.
    ncv : int, optional
        The number of Arnoldi vectors.
    maxiter : int, optional
        The most sweeps, restarts or steps. No convergence gives an `AccuracyWarning`.
    tol : float
        For DMRG the relative accuracy of the eigenvalues, else that of the residuals. 0 asks for the best.
    method : {"dmrg", "arnoldi", "power", "gradient"}, optional
        DMRG is the default. Arnoldi takes its place for a `LinearOperator`, and with `sigma`.
        ``"power"`` with `sigma` is inverse iteration. If no method is named, the lowest levels of a three-point
        Laplacian with a potential are found as in `ttarray.pde.eigenstates`.
    max_rank : int, optional
        A cap on the ranks in DMRG.

    Returns
    -------
    w : ndarray
        Ascending.
    V : TTArray
        ``V[..., i]`` belongs to ``w[i]``.

    Examples
    --------
    >>> A = tt.operators.diags([-1, 2, -1], [-1, 0, 1], shape=(255, 255))
    >>> w, V = tt.linalg.eigsh(A, 3, which="SA")
    >>> np.allclose(w, 2 - 2 * np.cos(np.pi * np.arange(1, 4) / 256), rtol=1e-9, atol=0), V.shape
    (True, (255, 3))
    """
    (A, M, v0), tol = _checked(A, k, M, which, "LM SM LA SA BE", v0, maxiter), checked_tolerance("tol", tol)
    shows_cores = all(isinstance(B.operator, TTOperator) for B in (A, M) if B)
    if np.iscomplexobj(sigma or 0):
        raise ValueError("sigma must be real")
    problem = (
        Elliptic.of(square_form(A.operator))
        if shows_cores and method is None and M is sigma is max_rank is None
        else None
    )
    if problem and is_within_reach(problem) and which in problem.names_of_the_lowest():
        values, vectors = lowest_levels(problem, k, tol, maxiter, v0)
        return _ascending(problem.scale * values, vectors, return_eigenvectors)
    checked_choice("method", method := method or ("dmrg" if shows_cores else "arnoldi"), ("dmrg", *_ITERATIONS))
    if method == "dmrg" and not shows_cores:
        raise TypeError("DMRG needs a TTOperator, not a LinearOperator; use method='arnoldi'")
    for B in (A, M) if M else (A,):
        _require_hermitian(B)
    if which == "SM" and sigma is None:
        sigma, which = 0.0, "LM"
    if method == "dmrg" and sigma is None:
        values, vectors = _by_sweeps(A, M, k, which, v0, maxiter, tol, current().given(max_rank=max_rank).max_rank)
    elif (method, which) == ("power", "BE") or max_rank is not None:
        raise ValueError(
            "max_rank needs DMRG without sigma"
            if max_rank
            else "power iteration finds one end of the spectrum, not both"
        )
    else:
        values, vectors = _by_iteration(
            A, M, k, sigma, which, v0, ncv, maxiter, tol, "arnoldi" if method == "dmrg" else method, True
        )
    gain = square_form(A.operator).matrix.gain if shows_cores and M is sigma is None else 0.0
    if (blur := 32 * EPS * gain) > LOST_DIGITS * max(np.abs(values).max(), 1):
        warn(f"at the operator's scale of {gain:.0e}, roundoff may move eigenvalues by {blur:.0e}; use a coarser grid")
    return _ascending(values, vectors, return_eigenvectors)


def eigs(
    A: Any,
    k: int = 6,
    M: Any = None,
    sigma: complex | None = None,
    which: str = "LM",
    v0: Any = None,
    ncv: int | None = None,
    maxiter: int | None = None,
    tol: float = 0,
    return_eigenvectors: bool = True,
    *,
    method: str = "arnoldi",
) -> Any:
    """Some eigenpairs of any square operator, as `scipy.sparse.linalg.eigs`; the most wanted comes first.

    The arguments are those of `eigsh`. `which` is ``"LM"``, ``"SM"``, ``"LR"``, ``"SR"``, ``"LI"`` or ``"SI"``,
    for the largest or smallest magnitude, real part or imaginary part. `method` is ``"arnoldi"`` or ``"power"``.
    """
    (A, M, v0), tol = _checked(A, k, M, which, "LM SM LR SR LI SI", v0, maxiter), checked_tolerance("tol", tol)
    checked_choice("method", method, ("arnoldi", "power"))
    if method == "power" and which in ("LI", "SI"):
        raise ValueError("power iteration cannot select by imaginary part; use method='arnoldi'")
    if which == "SM" and sigma is None:
        sigma, which = 0.0, "LM"
    values, vectors = _by_iteration(A, M, k, sigma, which, v0, ncv, maxiter, tol, method, False)
    return _returned(values.astype(complex), [x.astype(complex) for x in vectors], return_eigenvectors)
