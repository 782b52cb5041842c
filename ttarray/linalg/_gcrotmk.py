"""GCROT(m, k): GMRES cycles outside the span of the last corrections' images (Hicken and Zingg, 2010)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._errors import checked_choice, checked_count
from .._iterative.vectors import Vector, combined, inner, length, orthogonalised, plain
from ._gmres import Cycle
from ._krylov import PARAMETERS, Steps, iterate
from ._maps import Map


def _with_pair(pairs: list[tuple[Vector, Vector]], c: Vector, u: Vector) -> None:
    """Add A u = c, so that the images c stay orthonormal."""
    column, following = orthogonalised(c, [own for own, _ in pairs]) if pairs else (np.array([length(c)]), c)
    if abs(size := column[-1]) > 1e-8 * length(c):
        weights = np.append(-column[:-1], 1) / size
        pairs.append((following if pairs else plain(c / size), combined(weights, [*(own for _, own in pairs), u])))


def gcrotmk(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-05,
    atol: float = 0.0,
    maxiter: int | None = 1000,
    M: Any = None,
    callback: Callable[[TTArray], Any] | None = None,
    m: int = 20,
    k: int | None = None,
    CU: list[tuple[Any, Any]] | None = None,
    discard_C: bool = False,
    truncate: str = "oldest",
) -> tuple[TTArray, int]:
    """Solve A x = b, as `scipy.sparse.linalg.gcrotmk`.

    An iteration is a cycle of `m` steps. The list `CU` keeps `k` pairs (A u, u) for the next call, or (None, u) with
    `discard_C`. Of more, `truncate` drops the ``"oldest"``, or the one with the ``"smallest"`` share in the last cycle.
    """
    checked_choice("truncate", truncate, ("oldest", "smallest"))
    steps, most = checked_count("m", m), checked_count("k", m if k is None else k, 0)
    given, pairs = list(CU or ()), list[tuple[Vector, Vector]]()

    def method(A: Map, M: Callable[..., Vector], r: Vector, start: float, target: float) -> Steps:
        while given:
            c, u = given.pop(0)
            u = A.vector(u, "CU")
            _with_pair(pairs, A(u) if c is None else A.vector(c, "CU"), u)
        images, directions = [c for c, _ in pairs], [u for _, u in pairs]
        shares = np.array([inner(c, r) for c in images])
        rest = combined([1, *-shares], [r, *images])
        cycle = Cycle(A, rest, target / start / 2, images)
        cycle.krylov_steps(M, steps + max(most - len(pairs), 0))
        step = combined([1, *-cycle.locked_shares()], [cycle.step(), *directions])
        if len(pairs) >= most > 0:
            del pairs[0 if truncate == "oldest" else int(np.argmin(np.abs(cycle.locked_shares())))]
        if most and length(step):
            _with_pair(pairs, A(step), step)
        yield combined([1, *shares], [step, *directions]), 0.0

    result = iterate(method, A, b, x0, rtol, atol, maxiter, M, callback)
    if CU is not None:
        CU[:] = [(None if discard_C else c, u) for c, u in [*given, *pairs]]
    return result


gcrotmk.__doc__ = f"{gcrotmk.__doc__}{PARAMETERS}"
