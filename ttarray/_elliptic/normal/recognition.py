"""From the structure of an operator to its normal form, by summation by parts and the product rule. Both are exact."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..._options import DEFAULT_RTOL
from ..._train.layout import Shape
from ...calculus._differences import FirstDifference, ThreePoint
from ...calculus._diffusion import Diffusion, neighbours
from ...calculus._line import Line
from ...operators._composite import Kron, Product, Reshaped, Sum
from ...operators._form import Form
from ...operators._simple import Diagonal, Identity
from ..spaces.fields import Field
from .slopes import slopes
from .terms import PLAIN, SIDES, Kernel, Operator, Piece, Term, on_axis_only, real_if_possible, second_difference

_MOST_WORDS = 256


class _Unknown(Exception):
    """The operator is not of second order, or not made of three-point differences and diagonals."""


class _Letter(NamedTuple):
    form: Form
    #: The first axis that it acts on, and the shape that it has there.
    axis: int
    shape: Shape

    @property
    def order(self) -> int:
        return 2 if isinstance(self.form, Diffusion) else getattr(self.form, "order", 0)

    @property
    def lines(self) -> dict[int, Line]:
        own = [self.form.line] if isinstance(self.form, ThreePoint) else getattr(self.form, "lines", [])
        return dict(enumerate(own, self.axis))


#: A product of letters, as it is written.
_Word = tuple[_Letter, ...]
#: A sum of weight·jet, each at some ends only or else everywhere.
_Stencil = Sequence[tuple[complex, str, tuple[int, ...]]]


def _words(form: Form, axis: int, shape: Shape) -> list[tuple[complex, _Word]]:
    """The form multiplied out. Only diagonals survive a change of `shape`."""
    if isinstance(form, Identity):
        return [(1, ())]
    if isinstance(form, Diagonal) or (isinstance(form, ThreePoint | Diffusion) and form.in_shape == shape):
        return [(1, (_Letter(form, axis, shape),))]
    if isinstance(form, Sum):
        return [(own * w, word) for own, term in form.weighted if own for w, word in _words(term, axis, shape)]
    if isinstance(form, Reshaped) and form.in_shape == form.out_shape:
        return _words(form.inner, axis, shape)
    if isinstance(form, Product):
        factors = [_words(factor, axis, shape) for factor in form.factors]
    elif isinstance(form, Kron) and form.in_shape == form.out_shape == shape:
        starts = np.cumsum([axis, *(len(factor.in_shape) for factor in form.factors)]).tolist()
        factors = [_words(factor, start, factor.in_shape) for factor, start in zip(form.factors, starts, strict=False)]
    else:
        raise _Unknown
    if math.prod(map(len, factors)) > _MOST_WORDS:
        raise _Unknown
    return [(math.prod(w for w, _ in parts), sum((word for _, word in parts), ())) for parts in product(*factors)]


def _spread(values: Any, letter: _Letter, ndim: int) -> Any:
    return values.reshape((1,) * letter.axis + letter.shape + (1,) * (ndim - letter.axis - len(letter.shape)))


def _central(line: Line, transposed: bool = False) -> _Stencil:
    sign, walls = -1 if transposed else 1, []
    if line.kind != "periodic":
        walls = [((line.leaks[end] / 2 - transposed) * (-1) ** end / line.h, "value", (end,)) for end in (0, -1)]
    return [(sign / 2, side, ()) for side in SIDES] + [wall for wall in walls if wall[0]]


class _Expansion:
    """The terms of one word."""

    def __init__(self, lines: tuple[Line, ...], rtol: float) -> None:
        self.lines, self.rtol, self.shape = lines, rtol, tuple(line.n for line in lines)
        self._rule = lru_cache(None)(self._product_rule)
        #: Arrays cannot be keys, so they go by their place in this list. The first stands for 1.
        self.arrays: list[Any] = [None]
        self.pieces: dict[tuple[tuple[int, ...], int], list[Piece]] = defaultdict(list)

    def entered(self, array: Any) -> int:
        self.arrays.append(array)
        return len(self.arrays) - 1

    def diagonal(self, letters: Sequence[_Letter]) -> int:
        values = [_spread(letter.form.expression, letter, len(self.lines)) for letter in letters]  # type: ignore[attr-defined]
        return self.entered(reduce(np.multiply, values)) if values else 0

    def _product_rule(self, c: int, axis: int, jet: str) -> list[tuple[int, str]]:
        """The jet of c·u, as a sum of coefficients times jets of u."""
        if not c or jet == "value" or axis not in self.arrays[c]._node.axes:
            return [(c, jet)]
        shifted = self.entered(neighbours(self.arrays[c], axis, self.lines[axis], 1 if jet == "forward" else -1))
        return [(shifted, jet), *((self.entered(s), "value") for s in slopes(self.arrays[c], self.lines, axis, jet))]

    def side(self, stencil: _Stencil, c: int, axis: int) -> list[tuple[complex, str, tuple[int, ...], int]]:
        return [(w, own, ends, factor) for w, jet, ends in stencil for factor, own in self._rule(c, axis, jet)]

    def term(self, factors: Sequence[int], kernels: tuple[Kernel, ...]) -> Term:
        if not (arrays := [self.arrays[k] for k in factors if k]):
            return Term(1.0, None, kernels)
        formula = reduce(np.multiply, arrays)
        if not formula._node.axes:
            return Term(real_if_possible(complex(formula[(0,) * formula.ndim])), None, kernels)
        # A diffusion matters most where it is least.
        is_diffusion = any(piece.order == 2 for kernel in kernels for piece in kernel)
        return Term(1.0, Field(formula, self.shape, self.rtol, is_diffusion), kernels)

    def along(self, axis: int, c: Sequence[int], test: _Stencil, trial: _Stencil) -> None:
        """Add (test·c[0])ᵀ·c[1]·(trial·c[2])."""
        for (v, left, ends, a), (w, right, more, b) in product(
            self.side(test, c[0], axis), self.side(trial, c[2], axis)
        ):
            self.pieces[tuple(sorted(k for k in (a, c[1], b) if k)), axis].append(
                Piece(v * w, left, right, ends + more)
            )

    def across(self, axes: Sequence[int], c: Sequence[int], test: _Stencil, trial: _Stencil) -> Iterator[Term]:
        """As `along`, with the two sides along different axes."""
        tests, trials = defaultdict(list), defaultdict(list)
        for weight, jet, ends, factor in self.side(test, c[0], axes[0]):
            tests[factor].append(Piece(weight, jet, "value", ends))
        for weight, jet, ends, factor in self.side(trial, c[2], axes[1]):
            trials[factor].append(Piece(weight, "value", jet, ends))
        for a, b in product(tests, trials):
            kernels = {axes[0]: tuple(tests[a]), axes[1]: tuple(trials[b])}
            yield self.term((a, c[1], b), tuple(kernels.get(k, PLAIN) for k in range(len(self.lines))))

    def second(self, letter: _Letter, left: int, right: int) -> None:
        form, ndim = letter.form, len(self.lines)
        a = self.entered(_spread(form.a, letter, ndim)) if isinstance(form, Diffusion) else 0
        for axis, line in letter.lines.items():
            for weight, jet, _, ends in second_difference(line):
                own = a
                if ends and isinstance(form, Diffusion) and line.is_mixed:
                    face = form.on_wall(axis - letter.axis, ends[0])
                    own = self.entered(_spread(face, letter._replace(shape=face.shape), ndim))
                self.along(axis, (left, own, right), [(weight, jet, ends)], [(1, jet, ())])

    def terms(self, word: _Word) -> Iterator[Term]:
        places = [k for k, letter in enumerate(word) if letter.order]
        c = [self.diagonal(word[a + 1 : b]) for a, b in zip([-1, *places], [*places, len(word)], strict=True)]
        letters, value = [word[k] for k in places], [(1, "value", ())]
        axes, sign = [letter.axis for letter in letters], 1
        if not letters:
            yield self.term(c, (PLAIN,) * len(self.lines))
        elif not isinstance(letters[0].form, FirstDifference):
            self.second(letters[0], *c)
            sign = -1
        elif len(letters) == 1 and c[1] and not c[0]:
            self.along(axes[0], (0, c[1], 0), _central(self.lines[axes[0]], True), value)
        elif len(letters) == 1:
            self.along(axes[0], (0, *c), value, _central(self.lines[axes[0]]))
        elif axes[0] == axes[1]:
            self.along(axes[0], c, _central(self.lines[axes[0]], True), _central(self.lines[axes[0]]))
        else:
            yield from self.across(axes, c, _central(self.lines[axes[0]], True), _central(self.lines[axes[1]]))
        for (factors, axis), pieces in self.pieces.items():
            term = self.term(factors, on_axis_only(tuple(pieces), axis, len(self.lines)))
            yield term._replace(weight=sign * term.weight)


@lru_cache(32)
def _terms(word: _Word, lines: tuple[Line, ...], rtol: float) -> list[Term]:
    """A time step makes a new sum of the same words, and finds their moments ready."""
    return list(_Expansion(lines, rtol).terms(word))


def normal_form(form: Form, rtol: float = DEFAULT_RTOL, lines: tuple[Line, ...] = ()) -> Operator | None:
    """`rtol` is for the coefficients. An axis with no derivative is taken to have Neumann walls.

    Given the `lines` of another operator, the form must be a diagonal.
    """
    order = 0 if lines else 2
    try:
        words = _words(form, 0, form.in_shape)
    except _Unknown:
        return None
    orders = [sum(letter.order for letter in word) for _, word in words]
    named = {pair for _, word in words for letter in word for pair in letter.lines.items()}
    if max(orders, default=0) != order or len(named) != len(dict(named)):
        return None
    lines = lines or tuple(dict(named).get(axis, Line(n, "neumann", 1 / n)) for axis, n in enumerate(form.in_shape))
    weights: dict[_Word, complex] = defaultdict(float)
    for weight, word in words:
        weights[word] += weight
    terms = [
        term._replace(weight=real_if_possible(complex(weight * term.weight)))
        for word, weight in weights.items()
        for term in _terms(word, lines, rtol)
    ]
    operator = Operator(lines, tuple(term for term in terms if term.weight))
    return operator if any(operator.diffusions if order else operator.terms) else None
