"""The values of an expression at points, computed as NumPy would compute them."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._errors import warn
from .._train.points import Everywhere, Points
from .._train.reading import at_index, at_points
from .._train.scaled import root_of
from .._train.tensor import Tensor
from .._train.train import Array, Train
from .._train.window import Run
from .nodes import Apply, BlackBox, Cast, Constant, Dense, Node, Patchwork, Progression, Ramp, Sparse, Stored, leaves

#: An integer beyond this may be off by one when it is read from a train.
_EXACT_INTEGERS = 2.0**53
_SHORT_AXIS = 256
#: What comes out of these is small when what goes in is.
_PROPORTIONAL: set[Any] = {
    np.add,
    np.subtract,
    np.multiply,
    np.true_divide,
    np.negative,
    np.absolute,
    np.square,
    np.sqrt,
}
_PROPORTIONAL |= {np.real, np.imag, np.conjugate, np.maximum, np.minimum, np.where, np.hypot}


def as_dtype(values: Any, dtype: np.dtype[Any]) -> Array:
    """Entries of a train in the array's dtype. Integers round to nearest."""
    values = np.asarray(values)
    if dtype.kind != "c":
        values = values.real
    if dtype.kind == "b":
        return np.asarray(values > 0.5)
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        values = np.asarray(np.clip(np.rint(values), limits.min, np.nextafter(limits.max + 1.0, 0)))
    return values.astype(dtype, copy=False)


def row_keys(index: Array) -> Array:
    """One sortable key for each row of an index array."""
    if index.dtype == object:
        return np.array([repr(row) for row in index.tolist()], str)
    rows = np.ascontiguousarray(index, np.int64)
    return rows[:, 0] if rows.shape[1] == 1 else rows.view(f"V{8 * rows.shape[1]}")[:, 0]


class Evaluator:
    """Its results broadcast to ``points.shape``, and need not have that shape."""

    #: Extra leading axes of the values, for subclasses that compute several variants at once.
    variants: tuple[int, ...] = ()

    def __init__(self, aligned: Mapping[Node, Tensor] | None = None) -> None:
        #: Windows onto trains that have been applied already, in the layout that points will come in.
        self.aligned = aligned or {}

    def __call__(self, root: Node, points: Points) -> Any:
        return self.several(root, points, ())[root]

    def several(self, root: Node, points: Points, kept: Collection[Node]) -> dict[Node, Any]:
        """The values of the root and of the `kept` nodes."""
        nodes, values = root.walk(), dict[Node, Any]()
        # Dense intermediates are freed as early as NumPy's own would be.
        last_use = {a: node for node in nodes for a in node.arguments} if isinstance(points, Everywhere) else None
        with np.errstate(all="ignore"):
            for node in nodes:
                if isinstance(node, Apply):
                    values[node] = self.apply(node, [values[argument] for argument in node.arguments])
                else:
                    values[node] = (
                        self.patchwork(node, points) if isinstance(node, Patchwork) else self.leaf(node, points)
                    )
                for argument in node.arguments if last_use else ():
                    if last_use and last_use[argument] is node and argument not in kept:
                        values.pop(argument, None)
        return values

    def apply(self, node: Apply, arguments: list[Any]) -> Any:
        return node.function(*arguments)

    def leaf(self, node: Node, points: Points) -> Any:
        match node:
            case Constant():
                return node.value
            case Ramp():
                return node.at(points.along(node.axis))
            case Dense() if isinstance(points, Everywhere):
                return node.array
            case Dense():
                key = (points.along(k).astype(np.intp) if k in node.axes else 0 for k in range(node.array.ndim))
                return node.array[tuple(key)]
            case Sparse():
                keys, wanted = row_keys(node.index), row_keys(node.window.source_index(points.index))
                order = np.argsort(keys)
                found = order[np.searchsorted(keys, wanted, sorter=order) % len(keys)]
                return np.where(keys[found] == wanted, node.values[found], node.dtype.type(0)).reshape(points.shape)
        assert isinstance(node, Stored)
        return as_dtype(self.entries(node, points), node.dtype)

    def entries(self, node: Stored, points: Points, train: Train | None = None) -> Array:
        """The node's own entries, or those it would have with another train."""
        tensor = self.tensor(node).holding(train) if train else self.tensor(node)
        if node in self.aligned or node.window.is_identity:
            return at_points(tensor, points)
        if isinstance(points, Everywhere) and np.prod(tensor.shape, dtype=float) <= 64 * node.window.size:
            return node.window.show(at_points(tensor, Everywhere(tensor.shape)))
        return at_index(tensor, node.window.source_index(points.index)).reshape(points.shape)

    def tensor(self, node: Stored) -> Tensor:
        return self.aligned.get(node, node.tensor)

    def patchwork(self, node: Patchwork, points: Points) -> Array:
        values = np.zeros(self.variants + points.shape, node.dtype)
        for window, patch in node.patches:
            if window.is_full:
                values[...] = self(patch, points)
            elif isinstance(points, Everywhere):
                values[tuple(run.as_slice() for run in window.box)] = self(patch, Everywhere(patch.shape))
            elif (covered := window.covers(points.index)).any():
                values[..., covered] = self(patch, Points(window.source_index(points.index[covered])))
        return values


def tabulated(root: Node) -> Node:
    """The expression with a table for each part that varies along one short axis only."""
    same: dict[Node, Node] = {}
    for node in root.walk():
        if not isinstance(node, Apply):
            same[node] = node
            continue
        same[node] = Apply(node.function, [same[argument] for argument in node.arguments], node.dtype)
        if node.exact and len(node.axes) == 1 and node.shape[min(node.axes)] <= _SHORT_AXIS and node is not root:
            (axis,) = node.axes
            line = np.outer(np.arange(node.shape[axis]), np.arange(len(node.shape)) == axis)
            table = np.broadcast_to(Evaluator()(same[node], Points(line)), len(line)).copy()
            position = Ramp(Progression(0, 1), Run(0, 1, len(line)), axis, node.shape, None)
            same[node] = Apply(table.take, [position], node.dtype)
    return same[root]


class _Disturbed(Evaluator):
    """Computes three variants of each value: the plain one, and two with opposite small disturbances."""

    variants = (3,)
    _SIGNS = np.array([[0.0], [1.0], [-1.0]])

    def __init__(self, aligned: Mapping[Node, Tensor]) -> None:
        super().__init__(aligned)
        self.rng = np.random.default_rng(0)

    def spread(self, root: Node, points: Points) -> Array:
        """How far the disturbances move each value.

        The smaller move counts: the other may have crossed a jump, or left the function's domain.
        """
        values = np.broadcast_to(self(root, points), (3, *points.shape))
        if values.dtype.kind not in "fc":
            return np.zeros(points.shape)
        with np.errstate(all="ignore"):
            moves = np.abs(values[1:] - values[0]).astype(np.float64)
        return np.nan_to_num(moves, nan=0.0, posinf=0.0).min(axis=0)

    def disturbed(self, values: Array, by: Any) -> Array:
        return (values + self._SIGNS * by).astype(values.dtype)

    def apply(self, node: Apply, arguments: list[Any]) -> Any:
        plain = [argument[0] if np.ndim(argument) == 2 else argument for argument in arguments]
        if node.dtype.kind not in "fc" or node.function in (np.sign, np.heaviside):
            return node.function(*plain)
        if isinstance(node.function, BlackBox):  # never leave the range that the function is known to accept
            arguments = [
                np.clip(a, p.min(), p.max()) if np.ndim(a) == 2 and a.dtype.kind == "f" else a
                for a, p in zip(arguments, plain, strict=True)
            ]
        return node.function(*arguments)


class Noise(_Disturbed):
    """Disturbs each step by its own rounding error, magnified so that it does not itself round away."""

    _MAGNIFIED = 16

    def spread(self, root: Node, points: Points) -> Array:
        return super().spread(root, points) / self._MAGNIFIED

    def rounding(self, size: Array, dtype: np.dtype[Any]) -> Array:
        return self.rng.uniform(-0.5, 0.5, np.shape(size)[-1:]) * self._MAGNIFIED * float(np.finfo(dtype).eps) * size

    def leaf(self, node: Node, points: Points) -> Any:
        values = super().leaf(node, points)
        if node.dtype.kind not in "fc" or not np.ndim(values):
            return values
        if isinstance(node, Ramp) and not node.progression.is_exact_up_to(max(node.run.start, node.run.last)):
            size = np.maximum(np.abs(values), np.abs(values - node.progression.start))
            return self.disturbed(values, self.rounding(size, node.dtype))
        if isinstance(node, Stored):
            shaken = self.entries(node, points, self.tensor(node).train.shaken(self.rng, self._MAGNIFIED))
            return self.disturbed(values, (shaken if node.dtype.kind == "c" else shaken.real) - values)
        return values

    def apply(self, node: Apply, arguments: list[Any]) -> Any:
        values = super().apply(node, arguments)
        if node.dtype.kind not in "fc" or not np.ndim(values):
            return values
        # Held in double precision, or half an ulp of a narrower type would round away.
        return values + self._SIGNS * self.rounding(np.abs(values), node.dtype)


class Uncertainty(_Disturbed):
    """Disturbs each train by its error, spread evenly over its entries."""

    def leaf(self, node: Node, points: Points) -> Any:
        values = super().leaf(node, points)
        if not isinstance(node, Stored) or node.dtype.kind not in "fc":
            return values
        train = self.tensor(node).train if node.formed else node.tensor.train
        size = train.noise.over(root_of(int(np.prod(node.tensor.shape, dtype=object))))
        return values + self._SIGNS * self.rng.choice([-size, size], points.shape)


def largest_term(root: Node, points: Points, evaluator: Evaluator) -> float:
    """The largest term in the sums whose size the result takes on."""
    values, reached, largest = evaluator.several(root, points, ()), {root}, 0.0
    for node in reversed(root.walk()):
        if node in reached and isinstance(node, Patchwork):
            for window, patch in node.patches:
                if (covered := window.covers(points.index)).any():
                    largest = max(
                        largest, largest_term(patch, Points(window.source_index(points.index[covered])), evaluator)
                    )
        elif (
            node in reached
            and isinstance(node, Apply)
            and (node.function in _PROPORTIONAL or isinstance(node.function, Cast))
        ):
            reached.update(node.arguments)
            if node.function in (np.add, np.subtract):
                sizes = np.abs(values[node.arguments[0]])
                largest = max(largest, np.max(sizes, initial=0, where=np.isfinite(sizes)))
    return float(largest)


def read(root: Node, points: Points, *, quiet: bool = False) -> Array:
    """A new array of the values, with a warning if integers among them cannot be trusted."""
    values = Evaluator()(root, points)
    if isinstance(root, Stored) and root.window.is_identity and values.flags.c_contiguous:
        result = values
    else:
        result = np.empty(points.shape, root.dtype)
        result[...] = values
    for leaf in () if quiet or not result.size else leaves(root):
        if isinstance(leaf, Stored) and leaf.dtype.kind in "biu":
            too_big = leaf is root and np.abs(result, dtype=float).max() > _EXACT_INTEGERS
            if (error := float(leaf.tensor.train.noise)) >= 0.5 or too_big:
                cause = "they exceed 2**53" if too_big else f"their train has an error of {error:.2g}"
                warn(
                    f"these {leaf.dtype} values are rounded to nearest but may not be exact: {cause}; "
                    "tighten rtol, or convert with astype(float) if approximate values will do"
                )
                break
    return result
