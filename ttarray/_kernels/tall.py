"""Tall-skinny QR: the triangular factor of a matrix that arrives a block of rows at a time."""

import numpy as np

from .factor import OWN_TRIANGLE_LIMIT, triangle
from .jit import Array, kernel

#: Rows are folded in by panels of this many numbers, which stay in the first-level cache.
_PANEL_ELEMENTS = 4096


@kernel
def fold_rows(lower: Array, block: Array) -> Array:
    """The triangle L with L Lᴴ = lower lowerᴴ + Σ_rows rowᵀ conj(row)."""
    count, m = block.shape
    height = max(_PANEL_ELEMENTS // m, 4 * m) if m <= OWN_TRIANGLE_LIMIT else count
    for first in range(0, count, height):
        rows, width = min(height, count - first), lower.shape[1]
        panel = np.empty((m, width + rows), block.dtype)
        for j in range(m):
            for i in range(width):
                panel[j, i] = lower[j, i]
            for i in range(rows):
                panel[j, np.uint64(width + i)] = block[np.uint64(first + i), j]
        lower = triangle(panel)
    return lower
