"""Householder reflections on the rows of a small matrix, where LAPACK's overhead would dominate.

Loop counters are unsigned so that numba drops its test for negative indices, which blocks vectorising.
"""

import math

import numpy as np

from .jit import Array, helper
from .packed import abs2

#: Squared norms below this are zero; their reciprocals would overflow.
NEGLIGIBLE = 1e-290


@helper
def tail_norm2(a: Array, row: int, start: int) -> float:
    """Σ_j |a[row, j]|² over j >= start."""
    total = 0.0
    for j in range(np.uint64(start), np.uint64(a.shape[1])):
        total += abs2(a[row, j])
    return total


@helper
def make_reflector(a: Array, k: int, norm2: float) -> tuple[float, complex]:
    """Turn a[k, k:] into the v of I - τ vᴴv that maps it to (β, 0, ...); return τ and β."""
    if norm2 < NEGLIGIBLE:
        return 0.0, a[k, k]
    norm, head = math.sqrt(norm2), math.sqrt(abs2(a[k, k]))
    beta = -a[k, k] * (norm / head) if head > 1e-150 else a[k, k] * 0 - norm
    a[k, k] -= beta
    return 1 / (norm * (norm + head)), beta


@helper
def reflect(a: Array, k: int, tau: float, target: Array, first: int) -> None:
    """Apply the reflector in a[k, k:] to the rows of `target` from `first` on."""
    columns = range(np.uint64(k), np.uint64(a.shape[1]))
    i = first
    while i + 4 <= len(target):  # four rows share each load of the reflector
        p = q = r = s = a[k, k] * 0
        for j in columns:
            v = a[k, j].conjugate()
            p += target[i, j] * v
            q += target[i + 1, j] * v
            r += target[i + 2, j] * v
            s += target[i + 3, j] * v
        p, q, r, s = p * tau, q * tau, r * tau, s * tau
        for j in columns:
            v = a[k, j]
            target[i, j] -= p * v
            target[i + 1, j] -= q * v
            target[i + 2, j] -= r * v
            target[i + 3, j] -= s * v
        i += 4
    while i < len(target):
        p = a[k, k] * 0
        for j in columns:
            p += target[i, j] * a[k, j].conjugate()
        p *= tau
        for j in columns:
            target[i, j] -= p * a[k, j]
        i += 1


@helper
def pivoted_lq(a: Array, allowed: float) -> tuple[Array, Array, float]:
    """Reflect the longest remaining row, in place, until the rest has squared norm at most `allowed`.

    Returns τ and β of each step, and the squared norm of the rest. L is left below the diagonal.
    """
    m, n = a.shape
    taus, betas = np.empty(min(m, n)), np.empty(min(m, n), a.dtype)
    norms, exact = np.empty(m), np.empty(m)
    for i in range(m):
        norms[i] = exact[i] = tail_norm2(a, i, 0)
    for k in range(min(m, n)):
        pivot, rest = k, 0.0
        for i in range(k, m):
            rest += norms[i]
            if norms[i] > norms[pivot]:
                pivot = i
        if k > 0 and rest <= allowed:
            return taus[:k], betas[:k], rest
        for j in range(n):
            a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        norms[pivot], exact[pivot] = norms[k], exact[k]
        taus[k], betas[k] = make_reflector(a, k, tail_norm2(a, k, k))
        reflect(a, k, taus[k], a, k + 1)
        for i in range(k + 1, m):
            norms[i] -= abs2(a[i, k])
            if norms[i] <= 1e-8 * exact[i]:  # the subtraction has used up its digits
                norms[i] = exact[i] = tail_norm2(a, i, k + 1)
    return taus, betas, 0.0


@helper
def leading_rows(a: Array, taus: Array, count: int) -> Array:
    """The first `count` rows of the Q whose reflectors are in `a`."""
    q = np.zeros((count, a.shape[1]), a.dtype)
    for k in range(count - 1, -1, -1):
        q[k, k] = 1
        reflect(a, k, taus[k], q, k)
    return q
