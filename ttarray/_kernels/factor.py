"""The two factorisations that sweeps need: a triangular factor, and a truncated basis of the rows.

Each has its own code for small matrices and calls LAPACK for large ones.
``python -m benchmarks.crossover`` measures where the two meet.
"""

import math

import numpy as np

from .blas import PLAIN, THIN, geqrt, gesdd, gesvd, matmul
from .householder import leading_rows, make_reflector, pivoted_lq, reflect, tail_norm2
from .jit import Array, helper, inlined, kernel
from .packed import abs2

OWN_TRIANGLE_LIMIT = 64
OWN_BASIS_LIMIT = 256
JACOBI_LIMIT = 40


@inlined
def own_triangle(a: Array) -> None:
    for k in range(min(a.shape[0], a.shape[1])):
        tau, beta = make_reflector(a, k, tail_norm2(a, k, k))
        reflect(a, k, tau, a, k + 1)
        a[k, k] = beta


@inlined
def lapack_triangle(a: Array) -> None:
    m, n = a.shape
    block = min(32, m, n)
    scratch = np.empty((2 * m, block), a.dtype)
    geqrt((n, m, block, a, n, scratch, block, scratch[m:], np.zeros(1, np.int32)))


@kernel
def triangle(a: Array) -> Array:
    """The lower triangular L of a = L Q, where Q has orthonormal rows. Destroys `a`."""
    m, width = a.shape[0], min(a.shape[0], a.shape[1])
    if width <= OWN_TRIANGLE_LIMIT:
        own_triangle(a)
    else:
        lapack_triangle(a)
    lower = np.zeros((m, width), a.dtype)
    for i in range(m):
        for j in range(min(i + 1, width)):
            lower[i, j] = a[i, j]
    return lower


@helper
def svd(a: Array) -> tuple[Array, Array]:
    """The squared singular values of `a`, descending, and its right singular vectors as rows."""
    m, n = a.shape
    k = min(m, n)
    values, right, left = np.empty(k), np.empty((k, n), a.dtype), np.empty((m, k), a.dtype)
    size = 4 * k * k + 72 * k + 64 * max(m, n)
    work, real_work = np.empty(size, a.dtype), np.empty(k * (5 * k + 2 * max(m, n) + 7))
    int_work, info = np.empty(8 * k, np.int32), np.zeros(1, np.int32)
    gesdd((THIN, n, m, a.copy(), n, values, right, n, left, k, work, size, real_work, int_work, info))
    if info[0] != 0:  # divide and conquer now and then fails to converge where QR iteration does
        gesvd((THIN, THIN, n, m, a.copy(), n, values, right, n, left, k, work, size, real_work, info))
    if info[0] != 0:
        raise np.linalg.LinAlgError("the SVD did not converge")
    for i in range(k):
        values[i] *= values[i]
    return values, right


@helper
def jacobi(a: Array) -> tuple[Array, Array]:
    """As `svd`, by plane rotations, for a tall matrix whose columns are already graded.

    It stops early: the vectors are orthonormal and the values are their true weights in any case, and
    more sweeps would only sharpen the choice of what to drop.
    """
    m, k = a.shape
    rows = np.zeros((k, m + k), a.dtype)  # [aᴴ | I], rotated together
    weights = np.zeros(k)
    for p in range(k):
        rows[p, m + p] = 1
        for j in range(m):
            rows[p, j] = a[j, p].conjugate()
            weights[p] += abs2(a[j, p])
    for _ in range(12):
        worst = 0.0
        for p in range(k):
            for q in range(p + 1, k):
                worst = max(worst, _rotate(rows, weights, p, q))
        if worst < 1e-3:
            break
    for p in range(k):
        weights[p] = 0
        for j in range(m):
            weights[p] += abs2(rows[p, j])
    values, right = np.empty(k), np.empty((k, k), a.dtype)
    for place in range(k):
        best = 0
        for p in range(k):
            if weights[p] > weights[best]:
                best = p
        values[place], weights[best] = weights[best], -1
        for j in range(k):
            right[place, j] = rows[best, m + j]
    return values, right


@helper
def _rotate(rows: Array, weights: Array, p: int, q: int) -> float:
    """Make the leading parts of rows p and q orthogonal; return the squared cosine they had."""
    overlap = rows[p, 0] * 0
    for j in range(rows.shape[1] - len(rows)):
        overlap += rows[p, j] * rows[q, j].conjugate()
    overlap2, product = abs2(overlap), weights[p] * weights[q]
    if overlap2 <= 1e-6 * product or product < 1e-280:
        return 0.0
    gap = (weights[p] - weights[q]) / 2
    slope = 1 / (gap + math.copysign(math.sqrt(gap * gap + overlap2), gap))
    cosine = 1 / math.sqrt(1 + slope * slope * overlap2)
    sine = overlap * (slope * cosine)
    for j in range(rows.shape[1]):
        x, y = rows[p, j], rows[q, j]
        rows[p, j], rows[q, j] = cosine * x + sine * y, cosine * y - sine.conjugate() * x
    weights[p] += slope * overlap2
    weights[q] -= slope * overlap2
    return overlap2 / product


@helper
def _cut(weights: Array, dropped: float, allowed: float, max_rank: int) -> tuple[int, float]:
    """How many leading weights stay, and the sum of `dropped` and the others."""
    rank = len(weights)
    while rank > 1 and (rank > max_rank or dropped + weights[rank - 1] <= allowed):
        rank -= 1
        dropped += weights[rank]
    return rank, dropped


@inlined
def own_row_basis(a: Array, allowed: float, max_rank: int) -> tuple[Array, float]:
    taus, betas, rest = pivoted_lq(a, allowed / 64)
    width = len(taus)
    lower, weights = np.zeros((len(a), width), a.dtype), np.zeros(width)
    for i in range(len(a)):
        for j in range(min(i + 1, width)):
            lower[i, j] = betas[j] if i == j else a[i, j]
            weights[j] += abs2(lower[i, j])
    rank, dropped = _cut(weights, rest, allowed, max_rank)
    # Pivoting all but finds the singular values. They are worth computing only when the cut is close.
    if dropped <= allowed and (rank == 1 or weights[rank - 1] > 8 * allowed):
        return leading_rows(a, taus, rank), dropped
    weights, rotation = jacobi(lower) if width <= JACOBI_LIMIT else svd(lower)
    rank, dropped = _cut(weights, rest, allowed, max_rank)
    return matmul(rotation[:rank], PLAIN, leading_rows(a, taus, width), PLAIN), dropped


@kernel
def row_basis(a: Array, allowed: float, max_rank: int) -> tuple[Array, float]:
    """Few orthonormal rows Q with ‖a - a Qᴴ Q‖² <= allowed, and that squared error. Destroys `a`.

    At least one row comes back, and at most `max_rank`, even if the error is then larger.
    """
    if min(a.shape[0], a.shape[1]) <= OWN_BASIS_LIMIT:
        return own_row_basis(a, allowed, max_rank)
    weights, right = svd(a)
    rank, dropped = _cut(weights, 0.0, allowed, max_rank)
    return right[:rank], dropped
