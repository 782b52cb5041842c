"""Linear systems: by a closed form if the operator's structure has one, else by sweeps."""

import math
from typing import Any

import numpy as np

from .._array.array import TTArray, stored, tensor_in
from .._array.forming import tolerance
from .._errors import checked_method, warn
from .._numpy.operands import formed, wrap
from .._options import LOST_DIGITS, Options, current, using
from .._sweeps.linear import LinearSweeps
from .._train import exact
from .._train.matrix import Matrix
from .._train.products import exact_product, inner, rounded_product
from .._train.rounding import FINEST, distance, exact_sum, reduced, rounded, roundoff
from .._train.tensor import Tensor
from .._train.train import Train, ldexp
from ..operators import TTOperator, asoperator
from ..operators._composite import in_shapes
from ..operators._form import Form
from ._maps import Map

_MAX_SWEEPS = 60
#: The sweeps give up when this many in a row have not halved the residual.
_PATIENCE = 5
_RANK_LIMIT = 256


def square_form(A: TTOperator) -> Form:
    return in_shapes(A._form, A.in_shape, A.in_shape)


def with_padding_at(matrix: Matrix, value: complex) -> Matrix:
    """The matrix with `value` on the diagonal of its padding, which would otherwise make it singular."""
    layout = matrix.columns
    if not layout._is_padded:
        return matrix
    padding = exact_sum([value, -value], [Train.ones(layout._dims), exact.ones(layout).train])
    return matrix.holding(reduced(exact_sum([1, 1], [matrix.train, Matrix.diagonal(Tensor(padding, layout)).train])))


def image(matrix: Matrix, x: Train) -> Train:
    """The product, to roundoff."""
    modes = np.array([(1, *pair.radices, 1) for pair in matrix.pairs])
    if matrix.train.rank * x.rank <= 160:
        return exact_product(matrix.train, x, modes)
    return rounded_product(matrix.train, x, modes, FINEST)


def _swept(
    matrix: Matrix, b: Train, start: Train, options: Options, method: str, normal: bool
) -> tuple[Train, float, float]:
    """The best solution, its relative residual, and the one that roundoff alone would leave.

    With `normal`, the sweeps work on AᴴA x = Aᴴb, whose projections cannot be singular if A is not.
    """
    system, rhs = (matrix.adjoint.times(matrix), image(matrix.adjoint, b)) if normal else (matrix, b)
    scale = system.gain
    mean = inner(system.main_diagonal().train, Train.ones(b.dims), False)[0]
    system = with_padding_at(system.holding(system.train.times(1 / scale)), mean / abs(mean) if mean else 1.0)
    sweeps = LinearSweeps(system.cores, rhs, start, options.max_rank or _RANK_LIMIT, method == "dmrg")
    best, least, floor, history = Train.zeros(b.dims), 1.0, 0.0, [1.0]
    aim = max(options.rtol, FINEST) / (2 * math.sqrt(len(b.dims)))
    for _ in range(_MAX_SWEEPS):
        x = sweeps.sweep(max(aim, history[-1] * 1e-6)).times(rhs.norm / scale, rhs.exponent)
        x = exact.without_padding(x, matrix.columns)
        x = rounded(x, FINEST, options.max_rank) if options.max_rank else x
        history.append(distance(b, image(matrix, x)) / b.norm)
        if history[-1] < least:
            best, least = x, history[-1]
            floor = 16 * roundoff(x) * matrix.gain * ldexp(x.norm / b.norm, x.exponent - b.exponent)
        if least <= max(options.rtol, floor) or (
            len(history) > _PATIENCE + 1 and least > min(history[1:-_PATIENCE]) / 2
        ):
            break
        aim /= 2 if history[-1] < 30 * options.rtol or normal else 1
    return _trimmed(matrix, b, best, max(options.rtol, least)), least, floor


def _trimmed(matrix: Matrix, b: Train, x: Train, allowed: float) -> Train:
    """The solution without the spare states that the sweeps carry."""
    for rtol in (allowed / 4, allowed / 100):
        if distance(b, image(matrix, smaller := rounded(x, rtol))) <= allowed * b.norm:
            return smaller
    return rounded(x, FINEST)


def _by_sweeps(form: Form, b: TTArray, x0: TTArray | None, options: Options, method: str) -> Tensor:
    layout = form.layout or b.layout
    matrix, rhs = form.matrix_in(layout), exact.without_padding(tensor_in(b._node, layout).train, layout)
    if matrix.gain == 0:
        raise np.linalg.LinAlgError("Singular matrix: the operator is zero")
    if rhs.norm == 0:
        return Tensor(Train.zeros(rhs.dims), layout)
    start = tensor_in(x0._node, layout).train if x0 is not None and np.linalg.norm(x0) else rhs
    x, residual, floor = _swept(matrix, rhs, start, options, method, normal=False)
    if residual > max(options.rtol, floor) and x.rank < (options.max_rank or _RANK_LIMIT // 2):
        other = _swept(matrix, rhs, image(matrix.adjoint, rhs) if residual > 0.1 else x, options, method, normal=True)
        x, residual, floor = min((x, residual, floor), other, key=lambda outcome: outcome[1])
    if residual > max(options.rtol, min(floor, LOST_DIGITS)):
        cause = (
            f"raise max_rank={options.max_rank}"
            if x.rank == options.max_rank
            else "the operator may be singular or too ill-conditioned, or the solution may not compress"
        )
        warn(f"solve reached a relative residual of {residual:.1e}, not rtol={options.rtol:.1e}; {cause}")
    elif floor > 1e3 * LOST_DIGITS:
        warn(
            f"the operator is so ill-conditioned that roundoff alone may change the solution by {floor:.0e} of its norm"
        )
    return Tensor(x.with_error((max(residual, floor / 16) + rhs.error / rhs.norm) * x.norm), layout)


def solve(
    A: Any,
    b: Any,
    *,
    method: str | None = None,
    rtol: float | None = None,
    x0: Any = None,
    max_rank: int | None = None,
) -> TTArray:
    """Solve A x = b.

    Diagonal operators, Fourier transforms, the 1-D Dirichlet Laplacian, and products of these, are inverted by
    closed forms that stay accurate at any size. Any other operator is solved by sweeps.

    Parameters
    ----------
    A : TTOperator, or anything that `asoperator` takes
    b : TTArray
        A vector, or a block with one in each column.
    method : {"amen", "dmrg"}, optional
        Use these sweeps even if there is a closed form. AMEn is the default.
    rtol : float, optional
        For the relative residual; the option of that name by default. Where the conditioning makes roundoff
        larger than this, that will do up to 1e-6. Any other miss gives an `AccuracyWarning`.
    x0 : TTArray, optional
        A first guess.
    max_rank : int, optional

    Examples
    --------
    >>> n = 2**40
    >>> A = tt.operators.diags([-1, 3 + tt.linspace(0, 1, n), -1], [-1, 0, 1], shape=(n, n))
    >>> print(f"{tt.linalg.solve(A, tt.ones(n))[n // 2]:.9f}")
    0.666666667
    """
    if method is not None:
        checked_method(method, ("amen", "dmrg"))
    A, b = Map(asoperator(A)), wrap(b)
    dtype, form = np.result_type(A.operator.dtype, b.dtype), square_form(A.operator)
    options = current().given(rtol=rtol, max_rank=max_rank)
    options = options.given(rtol=tolerance(options.rtol, dtype))
    guess = None if x0 is None else A.vector(x0, "x0")

    def one(column: TTArray) -> TTArray:
        with using(options):
            closed = None if method else form.solve(column.astype(np.result_type(column.dtype, float)), 0)
            return stored(
                _by_sweeps(form, column, guess, options, method or "amen") if closed is None else formed(closed),
                dtype,
            )

    return A.by_columns(b, one)


def spsolve(A: Any, b: Any, permc_spec: Any = None, use_umfpack: bool = True) -> TTArray:
    """`solve`, under SciPy's name. The other two arguments tune a factorisation, and none is made here."""
    x = solve(A, b)
    return x[:, 0].copy() if x.shape[1:] == (1,) and x.shape != getattr(A, "in_shape", None) else x


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    """`numpy.linalg.norm`, which here also takes a `TTOperator`."""
    if isinstance(x, TTOperator):
        if ord in (None, "fro") and axis is None and not keepdims:
            return np.float64(x._form.matrix.train.absolute_norm)
        x = stored(x._form.matrix.tensor, x.dtype).reshape(x.shape)
    return np.linalg.norm(x, ord, axis, keepdims)
