"""Where the kernels' own factorisations and LAPACK's meet: the limits in ``ttarray/_kernels/factor.py``."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from ttarray._kernels import factor

from .timing import race

SIZES = (8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
jit = numba.njit(fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")


def graded(rows: int, columns: int, dtype: type) -> np.ndarray:
    """Singular values that fall evenly from 1 to 1e-16, as those at a bond do."""
    rng = np.random.default_rng(0)
    shapes = ((n, min(rows, columns)) for n in (rows, columns))
    left, right = (
        np.linalg.qr(rng.standard_normal(s) * (1 + 1j * rng.random(s) if dtype is complex else 1))[0] for s in shapes
    )
    return np.ascontiguousarray(left * np.logspace(0, -16, left.shape[1]) @ right.T)


def pivoted(n: int, dtype: type) -> np.ndarray:
    """The triangle that the SVD step of a rounding sees."""
    return np.ascontiguousarray(scipy.linalg.qr(graded(n, n, dtype), pivoting=True)[1].T)


def compare(
    name: str, own: Callable[..., Any], lapack: Callable[..., Any], make: Callable[[int, type], np.ndarray]
) -> None:
    for dtype in (float, complex):
        ratios = []
        for n in SIZES:
            a = make(n, dtype)
            ours, theirs = race(lambda a=a: own(a.copy()), lambda a=a: lapack(a.copy()), seconds=0.1)
            ratios.append(f"{theirs.median / ours.median:.2f}")
        print(f"| {name}, {dtype.__name__} | {' | '.join(ratios)} |", flush=True)


def main() -> None:
    print("LAPACK's time over our own, by the smaller side of the matrix\n")
    print(f"| | {' | '.join(map(str, SIZES))} |\n|{'---|' * (len(SIZES) + 1)}")
    svd = jit(lambda a: factor.svd(a))
    with threadpool_limits(1):
        compare(
            "triangle",
            jit(lambda a: factor.own_triangle(a)),
            jit(lambda a: factor.lapack_triangle(a)),
            lambda n, dtype: graded(n, 2 * n, dtype),
        )
        compare("SVD of a triangle", jit(lambda a: factor.jacobi(a)), svd, pivoted)
        compare(
            "truncated basis",
            jit(lambda a: factor.own_row_basis(a, 1e-24, 10**6)),
            svd,
            lambda n, dtype: graded(n, 2 * n, dtype),
        )


if __name__ == "__main__":
    main()
