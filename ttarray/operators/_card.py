"""What a notebook shows of an operator. It is joined into one train only where that is quick."""

import math
from contextlib import suppress

from .._array.card import operator_card
from .._errors import TooLargeError
from .._pipeline.trial import GLANCE
from .._progress import OverRation, rationed
from .._train.layout import small_factors
from ._composite import Kron, Product, Reshaped, Sum
from ._form import Form
from ._simple import Fourier, Projector

_QUICK_RANK = 128


def _joined_rank(form: Form) -> float:
    """About the rank that joining may reach on the way."""
    match form:
        case Sum():
            return sum(_joined_rank(term) for _, term in form.weighted)
        case Product():
            return math.prod(_joined_rank(factor) for factor in form.factors)
        case Kron():
            return max(map(_joined_rank, form.factors))
        case Reshaped():
            is_smooth = all(small_factors(n)[1] == 1 for n in (*form.out_shape, *form.in_shape))
            return _joined_rank(form.inner) * (4 if is_smooth else math.inf)
        case Fourier():
            return form.in_shape[0] if small_factors(form.in_shape[0])[1] > 1 else 16
        case Projector():
            return max(form.u.ranks) ** 2
    return float(form.matrix.train.rank)


def _structure(form: Form) -> str:
    """A wrapper around one part is not worth a mention."""
    if isinstance(form, Sum) and len(form.weighted) == 1:
        return _structure(form.weighted[0][1])
    if isinstance(form, Kron) and len(form.factors) == 1:
        return _structure(form.factors[0])
    return _structure(form.inner) if isinstance(form, Reshaped) else type(form).__name__


def card(form: Form) -> str:
    train = None
    with suppress(TooLargeError, OverRation), rationed(GLANCE):
        if _joined_rank(form) <= _QUICK_RANK or "matrix" in vars(form):
            train = form.matrix.train
    return operator_card(form.out_shape, form.in_shape, form.dtype, _structure(form), train)
