"""Clearing the parts of a tensor that hold nothing but its rounding noise.

Rounding leaves a faint haze where a tensor should vanish, as a spectrum does at high frequencies. The haze has
low rank, but times a function that oscillates quickly there, it has none.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from .layout import direction
from .products import elementwise, exact_product
from .rounding import reduced, right_orthogonal
from .tensor import Tensor, passing_core
from .train import Array, Train

#: Along an axis, the support is described by at most this many blocks.
_BLOCKS = 16


def _mask(train: Train, own: list[bool], faint: float, budget: float) -> tuple[Train | None, float]:
    """Ones but for the faint blocks of the `own` digits, and the norm that those blocks hold."""
    factors: Any = np.ones((1, 1, 1))  # [block, row, state]
    cores, dropped = list[Array](), 0.0
    for core, is_own in zip(train.cores, own, strict=True):
        (left, n, right), count = core.shape, len(factors)
        if count > _BLOCKS // 2:
            break
        branches = (factors @ core.reshape(left, -1)).reshape(count, -1, n, right)
        if not is_own:
            factors = np.linalg.qr(branches.reshape(count, -1, right), mode="r")
            cores.append(passing_core(count, n))
            continue
        branches = branches.transpose(0, 2, 1, 3).reshape(count * n, -1, right)
        masses = np.sum(np.abs(branches) ** 2, axis=(1, 2))
        kept = masses > faint**2
        if not kept.any() or dropped + masses[~kept].sum() > budget**2:
            break
        factors, dropped = branches[kept], dropped + masses[~kept].sum()
        cores.append(np.eye(count * n)[:, kept].reshape(count, n, -1))
    if dropped == 0:
        return None, 0.0
    cores[-1] = cores[-1].sum(axis=2, keepdims=True)
    cores += [passing_core(1, n) for n in train.dims[len(cores) :]]
    return reduced(Train.pack(cores)), math.sqrt(dropped)


@lru_cache(2)
def without_haze(tensor: Tensor, rtol: float) -> Tensor:
    """The tensor with exact zeros in the blocks that are below both `rtol` and its own noise."""
    train, layout = tensor.train, tensor.layout
    if train.rank == 1 or not train.noise:
        return tensor
    result = train
    for axis in {digit.axis for digit in layout.digits}:
        rises = direction(layout._along(axis)) < 0
        own = [digit.axis == axis for digit in layout.digits]
        falling = right_orthogonal(train.mirror if rises else train)
        noise, allowed = (size.over(falling.unit) for size in (train.noise, rtol * train.norm))
        mask, dropped = _mask(falling, own[:: -1 if rises else 1], min(noise, allowed) / 2, min(noise, 4 * allowed))
        if mask:
            masked = exact_product(result, mask.mirror if rises else mask, elementwise(train.dims))
            result = masked.inheriting(result).plus_noise(dropped * falling.unit)
    return tensor.holding(result)
