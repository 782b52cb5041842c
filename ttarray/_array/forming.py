"""From an expression to a train: algebraically or by a closed form where that is safe, else by cross interpolation."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._cross.interpolation import interpolate
from .._cross.target import Target
from .._cross.validation import EXHAUSTIVE
from .._errors import NonFiniteError, TooLargeError
from .._options import EPS, LOST_DIGITS
from .._train.automata import TooManyStates
from .._train.layout import Layout, covering
from .._train.moving import natural_layout, placed
from .._train.points import Points
from .._train.rounding import capped, reduced
from .._train.support import without_haze
from .._train.tensor import Tensor
from .._train.train import Array, Train
from .._train.window import Window
from .algebra import Algebra
from .digits import warn_if_digits_lost
from .evaluation import Evaluator, Noise, Uncertainty, largest_term, tabulated
from .formulas import formula_of
from .landmarks import landmarks
from .linear import PARTS, Atom, Combination, combination
from .nodes import Apply, BlackBox, Node, Patchwork, Stored, leaves, stored_trains, style_of
from .vetting import vetted


def precision(dtype: np.dtype) -> float:
    return max(float(np.finfo(dtype).eps), EPS) if dtype.kind in "fc" else EPS


def tolerance(rtol: float, dtype: np.dtype) -> float:
    """No finer than a narrow dtype can tell. Double precision has its own floor, where it is reached."""
    return max(rtol, precision(dtype)) if dtype.char in "efF" else rtol


def form(root: Node, layout: Layout | None = None) -> Tensor:
    """The train of an expression, made once. An exact construction is made anew in `layout` if that differs."""
    if root.formed is not None and (layout in (None, root.formed.layout) or not root.exact):
        return root.formed
    adaptable = layout is not None and not any(isinstance(leaf, Stored) for leaf in leaves(root))
    tensor = _formed(root, layout if layout and adaptable else layout_of(root))
    if root.formed is None and not adaptable:
        root.formed = tensor
    return tensor


def _formed(root: Node, layout: Layout) -> Tensor:
    if 0 in root.shape:
        return Tensor(Train.zeros(layout._dims), layout)
    train = None
    # An inf or a NaN in a part may be overwritten in the whole; if not, cross will say where it is.
    with suppress(NonFiniteError, FloatingPointError, OverflowError):
        train = _algebraic(root, layout, combination(root)) or _closed(root, layout)
    train = crossed(root, layout) if train is None else train
    if not root.exact:
        warn_if_digits_lost(train, stored_trains(root), root.options)
    return Tensor(train, layout)


def _closed(root: Node, layout: Layout) -> Train | None:
    """A small array is left to cross interpolation, which follows NumPy's rounding at every entry."""
    if math.prod(layout._padded) <= EXHAUSTIVE or (formula := formula_of(root)) is None:
        return None
    train = vetted(formula, Expression(root, layout, None), root.options.rtol)
    return train and capped(train, root.options.rtol, root.options.max_rank)


def _part_of(atom: Atom) -> Atom:
    is_part = isinstance(atom, Apply) and atom.function in PARTS and isinstance(atom.arguments[0], Stored)
    return atom.arguments[0].tensor if is_part else atom  # type: ignore[union-attr]


def _algebraic(root: Node, layout: Layout, combined: Combination) -> Train | None:
    """Parts that need cross are formed on their own only to be added, whole, to stored trains."""
    opaque = [(atom, window, c) for (atom, window), c in combined.terms.items() if atom in combined.opaque]
    # The real part of an FFT is as good as stored.
    atoms = [(_part_of(atom), c) for (atom, _), c in combined.terms.items()] if opaque else []
    stored = [(atom.train, c) for atom, c in atoms if isinstance(atom, Tensor)]
    if opaque and not (stored and all(window.shows_all for _, window, _ in opaque)):
        return None
    if layout._is_padded and root.exact and combined.degree > 1 and root.dtype.kind in "fc":
        return None  # rounding would blur the edge where a polynomial meets the padding; cross keeps it
    rtol, max_rank = tolerance(root.options.rtol, root.dtype), root.options.max_rank

    def form_part(node: Node) -> Tensor:
        return form(node) if node.shape != root.shape or layout_of(node) == layout else form(node, layout)

    train = Algebra(root, layout, rtol, max_rank, form_part).train(combined)
    if opaque:
        scale = max(train.norm, *(abs(c) * part.norm for part, c in stored))
        parts = (abs(c) * atom.formed.train.norm for atom, _, c in opaque if isinstance(atom, Node) and atom.formed)
        if sum(parts) > 4 * scale:  # they cancel each other, which only their own values can do accurately
            return None
    return capped(train, rtol, max_rank)


def _shown(root: Node, through: Window) -> Iterator[tuple[Stored, Window]]:
    for node in root.walk():
        if isinstance(node, Stored):
            yield node, node.window if through.is_identity else through.after(node.window)
        elif isinstance(node, Patchwork):
            for place, patch in node.patches:
                yield from _shown(patch, through.after(place))


def layout_of(root: Node) -> Layout:
    """The layout that an expression has or will have: that of its largest stored operand, as far as it goes."""
    if root.formed is not None:
        return root.formed.layout
    shown = list(_shown(root, Window.identity(root.shape))) if not root.exact else []
    whole = [pair for pair in shown if pair[1].is_identity]
    if whole and len({node.tensor.layout for node, _ in whole}) == 1:
        return whole[0][0].tensor.layout
    offers = {}
    for node, window in whole or shown:
        with suppress(TooManyStates):
            layout = natural_layout(node.tensor.layout, window)
            # An exact band of a matrix is small only in its own digits, where smooth data is small in any.
            train, long_axes = node.tensor.train, len(layout.shape) - layout.shape.count(1)
            offers[layout] = (long_axes, layout._style == "interleaved" and train.is_exact, window.size, train.rank)
    parts = sorted(offers, key=offers.__getitem__, reverse=True)
    if isinstance(root.hint, Layout):
        parts.append(root.hint)
    style = "interleaved" if style_of(root.hint) == "interleaved" else root.options.layout
    return covering(root.shape, tuple(parts), style)


class Expression(Target):
    def __init__(self, root: Node, layout: Layout, hints: Array | None) -> None:
        super().__init__(layout, root.dtype)
        self.root, self.hints = root, hints
        if not any(isinstance(node, Apply) and isinstance(node.function, BlackBox) for node in root.walk()):
            self.operand_size = max(leaf.stored_size for leaf in leaves(root))
        self.aligned: dict[Node, Tensor] = {}
        for node in root.walk():
            # In the layout of the sweeps, a whole block of a train's entries is one matrix product.
            if isinstance(node, Stored) and not (node.window.is_identity and node.tensor.layout == layout):
                with suppress(TooManyStates, TooLargeError):
                    tensor = placed(node.tensor, node.window, layout)
                    grew = tensor.train.rank > node.tensor.train.rank
                    self.aligned[node] = tensor.holding(reduced(tensor.train)) if grew else tensor
        products = (node for node in root.walk() if isinstance(node, Apply) and node.function is np.multiply)
        for factor in {factor for node in products for factor in node.arguments}:
            if isinstance(factor, Stored) and factor.formed and factor.dtype.kind in "fc":
                tensor = self.aligned.get(factor, factor.tensor)
                self.aligned[factor] = without_haze(tensor, tolerance(root.options.rtol, root.dtype))
        self.evaluator = Evaluator(self.aligned)
        self.quick_root = tabulated(root) if len(root.axes) > 2 else root
        self.excusable_noise = max(LOST_DIGITS, *(1e3 * precision(node.dtype) for node in root.walk()))

    def evaluate(self, points: Points) -> Array:
        return self.evaluator(self.quick_root, points)

    def landmarks(self) -> Array:
        return landmarks(self.root, self.hints)

    def noise(self, points: Points) -> Array:
        return Noise(self.aligned).spread(self.root, points)

    def cancelling(self, points: Points) -> float:
        return largest_term(self.root, points, self.evaluator)

    def uncertainty(self, points: Points) -> Array:
        if not any(train.noise for train in stored_trains(self.root)):
            return super().uncertainty(points)
        return Uncertainty(self.aligned).spread(self.root, points)


def crossed(root: Node, layout: Layout, hints: Array | None = None) -> Train:
    """Cross interpolation of the whole expression."""
    rtol = tolerance(root.options.rtol, root.dtype)
    return interpolate(Expression(root, layout, hints), rtol, root.options.max_rank).train
