"""The equation u' = f(t, u) as the integrators see it: on trains of one layout."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._array.array import TTArray, stored, tensor_in
from .._expression.nodes import Node
from .._numpy.operands import formed, wrap
from .._train.exact import without_padding
from .._train.matrix import Matrix
from .._train.rounding import FINEST, exact_sum, left_orthogonal, rounded
from .._train.sketching import rounded_product
from .._train.tensor import Tensor
from .._train.train import Train, working_dtype
from ..linalg._maps import Map, rounding
from ..linalg._solve import square_form
from ..operators import TTOperator
from ..operators._form import Form
from ..operators._simple import Fourier


def difference(a: Train, b: Train) -> Train:
    return exact_sum([1, -1], [a, b])


def _has_fourier(part: Any) -> bool:
    """Whether a transform lies anywhere inside a form."""
    if isinstance(part, list | tuple):
        return any(map(_has_fourier, part))
    return isinstance(part, Fourier) or (isinstance(part, Form) and _has_fourier(list(vars(part).values())))


class Equation:
    """`fun` is a function of (t, u, *args), or any operator that the solvers take."""

    def __init__(self, fun: Any, y0: Any, args: tuple[Any, ...], max_rank: int | None) -> None:
        y0, self.args, self.max_rank = wrap(y0), args, max_rank
        if y0.ndim == 0 or y0.size == 0:
            raise ValueError(f"y0 must be an array with at least one axis and one entry, not of shape {y0.shape}")
        is_function = callable(fun) and not isinstance(fun, LinearOperator)
        if not is_function and not (isinstance(fun, LinearOperator) or np.ndim(fun) == 2):
            raise TypeError(f"fun must be a function f(t, u), an operator or a matrix, not {type(fun).__name__}")
        if args and not is_function:
            raise TypeError("args are passed to a function f(t, u, *args); an operator takes none")
        self.function: Callable[..., Any] = fun
        self.map = None if is_function else Map(fun, "the operator")
        self.operator = self.map.operator if self.map else None
        self.form = square_form(self.operator) if isinstance(self.operator, TTOperator) else None
        self.shape = y0.shape
        #: The expression that the function gave last, and the state that it was given.
        self.latest: tuple[Node, Tensor] | None = None
        if self.map:
            if y0.shape not in (self.map.in_shape, self.map.shape[1:]):
                raise ValueError(f"an operator on shape {self.map.in_shape} cannot evolve y0 of shape {y0.shape}")
            y0 = y0.reshape(self.map.in_shape)
        self.layout = (self.form and self.form.layout) or y0.layout
        self.start = left_orthogonal(self.train(y0))
        #: The dtype of the solution, unless a function turns out to be complex.
        self.dtype = np.result_type(working_dtype(y0.dtype), self.map.dtype if self.map else float)

    @cached_property
    def matrix(self) -> Matrix | None:
        """The operator as one train. A transform reverses the digits, so in one layout it would have full rank."""
        return self.form.matrix_in(self.layout) if self.form and not _has_fourier(self.form) else None

    def train(self, array: TTArray) -> Train:
        return tensor_in(array._node, self.layout).train

    def array(self, train: Train) -> TTArray:
        return stored(Tensor(train, self.layout), np.result_type(train.data, self.dtype))

    def slope(self, t: float, u: Train, rtol: float) -> Train:
        """f(t, u), with the error of forming it."""
        u = u.bare
        if self.matrix:
            return rounded_product(self.matrix.train, u, self.matrix.modes, max(rtol, FINEST))
        with rounding(rtol):
            if self.map:
                return self.train(self.map(self.array(u)))
            state = self.array(u)
            tensor, value = formed(state), self.function(t, state, *self.args)
            if value is None:
                raise TypeError("fun returned None; it must return du/dt")
            value = wrap(value)
            if value.shape != self.shape and value.ndim:
                raise ValueError(f"fun returned shape {value.shape} for u of shape {self.shape}")
            value = value if value.ndim else wrap(np.broadcast_to(value, self.shape))
            self.latest = value._node, tensor
            return self.train(value)

    def capped(self, u: Train) -> Train:
        return rounded(u, FINEST, self.max_rank) if self.max_rank and u.rank > self.max_rank else u

    def without_padding(self, u: Train) -> Train:
        """Nothing damps what rounding leaves in the padding, so it could outlast a solution that decays."""
        return left_orthogonal(without_padding(u, self.layout))
