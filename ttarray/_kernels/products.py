"""Products of two trains, site by site: out[h, i, j] = Σ_m a[h, i, m] b[h, m, j].

``modes[k]`` holds the sizes (h, i, m, j) at site k. An elementwise product has only h, an operator on a
vector i and m, and an outer product i and j.
"""

import numpy as np

from .blas import ADJOINT, PLAIN, TRANSPOSE, matmul, matmul_into
from .jit import Array, helper, kernel, leaf
from .packed import core, fold, offsets, rescale, shaped, unit
from .rounding import close, split_off, store


@helper
def _operand_offsets(modes: Array, a_ranks: Array, b_ranks: Array) -> tuple[Array, Array, Array]:
    """The offsets of the cores of `a` and of `b`, and the dims of the product."""
    dims = np.empty((3, len(modes)), np.int64)
    for k in range(len(modes)):
        h, i, m, j = modes[k, 0], modes[k, 1], modes[k, 2], modes[k, 3]
        dims[0, k], dims[1, k], dims[2, k] = h * i * m, h * m * j, h * i * j
    return offsets(dims[0], a_ranks), offsets(dims[1], b_ranks), dims[2]


@kernel
def multiply(a: Array, a_ranks: Array, b: Array, b_ranks: Array, modes: Array, out: Array) -> None:
    """Add the exact product, whose ranks are a_ranks * b_ranks, to `out`."""
    a_starts, b_starts, _ = _operand_offsets(modes, a_ranks, b_ranks)
    write = 0
    for k in range(len(modes)):
        nh, ni, nm, nj = modes[k, 0], modes[k, 1], modes[k, 2], modes[k, 3]
        x, y = core(a, a_starts, a_ranks, k), core(b, b_starts, b_ranks, k)
        xr, yr = a_ranks[k + 1], b_ranks[k + 1]
        for left in range(len(x) * len(y)):
            xl, yl = divmod(left, len(y))
            for hi in range(nh * ni):
                for j in range(nj):
                    for m in range(nm):
                        read = ((hi // ni * nm + m) * nj + j) * yr
                        for p in range(xr):
                            weight = x[xl, (hi * nm + m) * xr + p]
                            if weight != 0:
                                for q in range(yr):
                                    out[np.uint64(write + p * yr + q)] += weight * y[yl, np.uint64(read + q)]
                    write += xr * yr


@helper
def absorb(carry: Array, x: Array, y: Array, mode: Array) -> Array:
    """carry[l, (α, β)] times the product of cores x and y, as [(l, h, i, j), (α', β')], one core at a time."""
    nh, ni, nm, nj = mode[0], mode[1], mode[2], mode[3]
    size, xl, yl = len(carry), len(x), len(y)
    xr, yr = x.shape[1] // (nh * ni * nm), y.shape[1] // (nh * nm * nj)
    out, half = np.empty((size * nh * ni * nj, xr * yr), x.dtype), np.empty((size, xl * nm * yr), x.dtype)
    x_slice, y_slice = np.empty((xl, nm * xr), x.dtype), np.empty((yl, nm * yr), x.dtype)
    for h in range(nh):
        for j in range(nj):
            for m in range(nm):
                _copy(y_slice, m * yr, y, ((h * nm + m) * nj + j) * yr, yr)
            matmul_into(half, fold(carry, yl), PLAIN, y_slice, PLAIN)
            for i in range(ni):
                _copy(x_slice, 0, x, (h * ni + i) * nm * xr, nm * xr)
                for s in range(size):  # many small products are quicker than the transposes that one would need
                    target = shaped(out, (((s * nh + h) * ni + i) * nj + j) * xr * yr, xr, yr)
                    source = shaped(half, s * half.shape[1], xl * nm, yr)
                    matmul_into(target, fold(x_slice, xr), TRANSPOSE, source, PLAIN)
    return out


@leaf
def _copy(target: Array, write: int, source: Array, read: int, columns: int) -> None:
    for i in range(len(source)):
        for j in range(columns):
            target[i, np.uint64(write + j)] = source[i, np.uint64(read + j)]


@kernel
def sketch(
    a: Array, a_ranks: Array, b: Array, b_ranks: Array, modes: Array, probe: Array, probe_ranks: Array
) -> tuple[Array, Array]:
    """For each bond, W[probe state, (α, β)]: the left part of the product against that of `probe`.

    Returns the matrices, each up to a scale, in one buffer, and their offsets.
    """
    d = len(modes)
    a_starts, b_starts, dims = _operand_offsets(modes, a_ranks, b_ranks)
    probe_starts = offsets(dims, probe_ranks)
    places = np.zeros(d + 1, np.int64)
    for k in range(d):
        places[k + 1] = places[k] + probe_ranks[k] * a_ranks[k] * b_ranks[k]
    buffer = np.empty(places[d], a.dtype)
    carry = unit(a)
    for k in range(d - 1):
        block = absorb(carry, core(a, a_starts, a_ranks, k), core(b, b_starts, b_ranks, k), modes[k])
        carry = matmul(fold(core(probe, probe_starts, probe_ranks, k), probe_ranks[k + 1]), ADJOINT, block, PLAIN)
        rescale(carry)
        store(buffer, places[k + 1], carry)
    return buffer, places


@kernel
def project(
    a: Array, a_ranks: Array, b: Array, b_ranks: Array, modes: Array, sketches: Array, places: Array, rtol: float
) -> tuple[Array, Array, float, int]:
    """The product, projected at each bond on the columns that the `sketch` of its mirror image shows.

    Returns a left-orthogonal train's data, ranks, norm and power of two. Columns that make up less than
    `rtol` of a sketch are left out.
    """
    d = len(modes)
    a_starts, b_starts, dims = _operand_offsets(modes, a_ranks, b_ranks)
    ranks = a_ranks.copy()
    for k in range(1, d):
        ranks[k] = (places[d - k + 1] - places[d - k]) // (a_ranks[k] * b_ranks[k])
    out = np.empty(offsets(dims, ranks)[d], a.dtype)
    carry, shift, written = unit(a), 0, 0
    for k in range(d - 1):
        block = absorb(carry, core(a, a_starts, a_ranks, k), core(b, b_starts, b_ranks, k), modes[k])
        right = shaped(sketches, places[d - k - 1], ranks[k + 1], block.shape[1])
        seen = matmul(right, PLAIN, block, TRANSPOSE)
        carry, _ = split_off(out, written, block, seen, rtol, len(right))
        shift += rescale(carry)
        ranks[k + 1] = len(carry)
        written += len(block) * len(carry)
    last = absorb(carry, core(a, a_starts, a_ranks, d - 1), core(b, b_starts, b_ranks, d - 1), modes[d - 1])
    out, norm, last_shift = close(out, written, last)
    return out, ranks, norm, shift + last_shift
