"""Hermite distributed approximating functionals (Hoffman et al., 1991): derivatives of a smooth delta function."""

import math

import numpy as np

from .._errors import TooLargeError
from .._train.train import Array
from ..operators._form import Explicit, Form
from ._convolution import convolution
from ._line import Line

#: The least degree of the Hermite polynomials. Up to `PASSBAND` of the highest frequency, it is right to 1e-12.
DEGREE, PASSBAND = 60, 0.3
_MOST_TAPS, _MOST_LAPS = 2**18, 32


def _kernel(x: Array, sigma: float, degree: int, order: int, rate: complex) -> Array:
    """exp(rate·∂²) ∂^order of the functional of width `sigma`, which only changes the width of its Gaussian."""
    variance = sigma**2 + 2 * rate
    # The Gaussian's derivatives, times sigma**k, follow Hermite's recurrence.
    before, now = 0 * x, np.exp(-(x**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    total = 0 * now
    for k in range(degree + order + 1):
        m, is_odd = divmod(k - order, 2)
        if m >= 0 and not is_odd:
            total += (-0.5) ** m / math.factorial(m) * now
        before, now = now, -sigma / variance * (x * now + k * sigma * before)
    return total / sigma**order


def functional(line: Line, order: int, rate: complex, accuracy: int, stride: int) -> Form:
    """exp(rate·∂²) ∂^order, from the values at every `stride`-th point."""
    step, degree = stride * line.h, max(DEGREE, accuracy)
    # At this width the central tap of the plain functional is 1, so that it nearly interpolates.
    sigma = step * float(_kernel(np.zeros(1), 1.0, degree, 0, 0.0)[0])
    fastest = math.sqrt(2 * degree + 100) / sigma
    reach = 10 * math.sqrt(sigma**2 + 2 * rate.real) + 2 * abs(rate.imag) * fastest
    if reach > _MOST_TAPS * step or reach > max(_MOST_LAPS * line.length, 100 * step):
        raise TooLargeError(
            f"in this time the shortest waves would cross {reach / line.length:.1e} lengths of the axis; "
            "take shorter times, or give a wider step if the function is smooth"
        )
    count = math.ceil(reach / step)
    taps = step * _kernel(step * np.arange(count, -count - 1, -1), sigma, degree, order, rate)
    return Explicit(convolution(line, taps, -count, stride), taps.dtype)
