"""The blocks of a right-orthogonal train that hold next to none of its norm."""

import numpy as np

from .blas import PLAIN, matmul
from .factor import triangle
from .jit import Array, kernel
from .packed import abs2, core, offsets, shaped, transposed, unit


@kernel
def faint_blocks(
    data: Array, dims: Array, ranks: Array, splits: Array, faint: float, budget: float, most: int
) -> tuple[Array, int, float]:
    """Split blocks at the sites that `splits` marks, and drop those below `faint`, while at most `most` are left.

    Returns a flag for each block in turn that says if it was kept, the number of sites passed, and the squared norm
    that was dropped. That stays within `budget` squared.
    """
    starts, is_kept = offsets(dims, ranks), np.zeros(most * dims.sum(), np.bool_)
    factors, count, written, dropped = unit(data), 1, 0, 0.0  # [(block, row), state]
    for k in range(len(dims)):
        if count > most:
            return is_kept[:written], k, dropped
        n, right, rows = dims[k], ranks[k + 1], len(factors) // count
        branches = matmul(factors, PLAIN, core(data, starts, ranks, k), PLAIN)
        if not splits[k]:
            width = min(rows * n, right)
            factors = np.empty((count * width, right), data.dtype)
            for block in range(count):
                lower = triangle(transposed(shaped(branches, block * rows * n * right, rows * n, right)))
                for i in range(width):
                    for b in range(right):
                        factors[block * width + i, b] = lower[b, i]
            continue
        factors, kept, lost = np.empty((count * n * rows, right), data.dtype), 0, 0.0
        for child in range(count * n):
            mass = 0.0
            for i in range(rows):
                for b in range(right):
                    factors[kept * rows + i, b] = branches[child // n * rows + i, child % n * right + b]
                    mass += abs2(factors[kept * rows + i, b])
            is_kept[written + child] = mass > faint**2
            kept, lost = (kept + 1, lost) if mass > faint**2 else (kept, lost + mass)
        if not kept or dropped + lost > budget**2:
            return is_kept[:written], k, dropped
        factors, count, written, dropped = factors[: kept * rows], kept, written + count * n, dropped + lost
    return is_kept[:written], len(dims), dropped
