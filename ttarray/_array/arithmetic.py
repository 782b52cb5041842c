"""Python's operators. On held arrays they go straight to NumPy's, since a loop on small arrays is mostly overhead."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._options import current
from .held import SCALARS, quiet, recipe_of, updated
from .holder import Holder
from .recipes import LONGEST, Recipe

_ndarray = np.ndarray


def _recipe(function: Callable[..., Any], array: Holder, other: Any, options: Any, reflected: bool) -> Recipe | None:
    """For an array that has one."""
    first: Any = recipe_of(array)
    length = first.length + 1
    if type(other) not in SCALARS:
        if (other := recipe_of(other)) is None:
            return None
        length += other.length
    return (
        Recipe(function, (other, first) if reflected else (first, other), length, options)
        if length <= LONGEST
        else None
    )


def _binary(name: str, reflected: bool = False) -> Callable[..., Any]:
    function = getattr(operator, f"__{name}__")
    general = getattr(NDArrayOperatorsMixin, f"__{'r' * reflected}{name}__")

    def method(self: Holder, other: Any) -> Any:
        if (data := self._data) is None:
            return general(self, other)
        options = current()
        if type(other) in SCALARS:
            operand, size = other, data.size
        elif type(other) is type(self) and (operand := other._data) is not None:
            size = data.size if data.shape == operand.shape else data.size * operand.size
        else:
            return general(self, other)
        if not 0 < size <= options.dense_below:
            return general(self, other)
        values = quiet().run(function, operand, data) if reflected else quiet().run(function, data, operand)
        if type(values) is not _ndarray:
            values = np.array(values)
        base = self._base
        if (self if base is None else base)._recipe is None:
            return self._holding(values, options)
        return self._holding(values, options, _recipe(function, self, other, options, reflected))

    return method


def _in_place(name: str) -> Callable[..., Any]:
    function = getattr(operator, f"__i{name}__")
    general = getattr(NDArrayOperatorsMixin, f"__i{name}__")

    def update(array: Any, other: Any) -> Any:
        return updated(function, array, other)

    def method(self: Holder, other: Any) -> Any:
        if (data := self._data) is None:
            return general(self, other)
        if type(other) in SCALARS:
            operand = other
        elif type(other) is not type(self) or (operand := other._data) is None:
            return general(self, other)
        earlier = self._recipe if self._base is None else None
        recipe = earlier and _recipe(update, self, other, current(), False)
        self._writing()
        quiet().run(function, data, operand)
        self._written(recipe, earlier)
        return self

    return method


def _unary(name: str) -> Callable[..., Any]:
    function, general = getattr(operator, f"__{name}__"), getattr(NDArrayOperatorsMixin, f"__{name}__")

    def method(self: Holder) -> Any:
        options = current()
        if (data := self._data) is None or not (data.ndim and 0 < data.size <= options.dense_below):
            return general(self)
        first = recipe_of(self)
        recipe = Recipe(function, (first,), first.length + 1, options) if first and first.length < LONGEST else None
        return self._holding(function(data), options, recipe)

    return method


def plain_ufunc(array: Holder, ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Any:
    """A ufunc of a held array and of numbers or held arrays of its shape; NotImplemented for anything else."""
    options, shape, operands, recipes = current(), array._data.shape, [], []
    for value in inputs:
        if type(value) in SCALARS:
            operands.append(value)
            recipes.append(value)
        elif type(value) is type(array) and (data := value._data) is not None and data.shape == shape:
            operands.append(data)
            recipes.append(recipe_of(value))
        else:
            return NotImplemented
    if not (shape and 0 < array._data.size <= options.dense_below):
        return NotImplemented
    length = LONGEST + 1 if None in recipes else 1 + sum(r.length for r in recipes if type(r) is Recipe)
    recipe = Recipe(ufunc, recipes, length, options) if length <= LONGEST else None
    return array._holding(quiet().run(ufunc, *operands), options, recipe)


def _arithmetic(name: str) -> tuple[Callable[..., Any], ...]:
    return _binary(name), _binary(name, reflected=True), _in_place(name)


class Arithmetic(NDArrayOperatorsMixin):
    __slots__ = ()

    __add__, __radd__, __iadd__ = _arithmetic("add")
    __sub__, __rsub__, __isub__ = _arithmetic("sub")
    __mul__, __rmul__, __imul__ = _arithmetic("mul")
    __truediv__, __rtruediv__, __itruediv__ = _arithmetic("truediv")
    __floordiv__, __rfloordiv__, __ifloordiv__ = _arithmetic("floordiv")
    __mod__, __rmod__, __imod__ = _arithmetic("mod")
    __pow__, __rpow__, __ipow__ = _arithmetic("pow")
    __and__, __rand__, __iand__ = _arithmetic("and")
    __or__, __ror__, __ior__ = _arithmetic("or")
    __xor__, __rxor__, __ixor__ = _arithmetic("xor")
    __lt__, __le__, __eq__, __ne__, __gt__, __ge__ = map(_binary, ("lt", "le", "eq", "ne", "gt", "ge"))
    __neg__, __abs__, __invert__ = map(_unary, ("neg", "abs", "invert"))
