"""Rounding a formed array again, on request."""

import numpy as np

from .._train.products import fitted, randomised
from .._train.rounding import FINEST, capped, rounded, warn_of_cap
from .._train.train import Train

METHODS = ("svd", "randomized", "variational", "cross")


def integer_safe(rtol: float, dtype: np.dtype) -> float:
    """Rounding to the nearest integer on reading can double an error, so integers get half the tolerance."""
    return rtol / 2 if dtype.kind in "biu" else rtol


def compressed(train: Train, rtol: float, max_rank: int | None, method: str) -> Train:
    bare, rtol = train.bare, max(rtol, FINEST)
    if method == "variational":
        result = fitted(bare, rtol, max_rank)
        if max_rank and bare.norm:
            warn_of_cap(result.noise.over(bare.norm), rtol, max_rank)
    else:
        result = capped(rounded(bare, rtol) if method == "svd" else randomised(bare, rtol, max_rank), rtol, max_rank)
    return result.inheriting(train)
