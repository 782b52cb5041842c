"""GMRES whose cycles also search along the last few corrections (Baker, Jessup and Manteuffel, 2005)."""

from collections.abc import Callable
from typing import Any

from .._array.array import TTArray
from .._errors import checked_count
from .._iterative.vectors import Vector, length, plain
from ._gmres import Cycle
from ._krylov import PARAMETERS, Steps, iterate
from ._maps import Map


def lgmres(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-05,
    atol: float = 0.0,
    maxiter: int | None = 1000,
    M: Any = None,
    callback: Callable[[TTArray], Any] | None = None,
    inner_m: int = 30,
    outer_k: int = 3,
    outer_v: list[tuple[Any, Any]] | None = None,
    store_outer_Av: bool = True,
    prepend_outer_v: bool = False,
) -> tuple[TTArray, int]:
    """Solve A x = b, as `scipy.sparse.linalg.lgmres`.

    An iteration is a cycle of `inner_m` steps and of the `outer_k` last corrections, which come first with
    `prepend_outer_v`. The list `outer_v` keeps those as pairs (v, A v), or (v, None) without `store_outer_Av`, for the
    next call.
    """
    steps, most = checked_count("inner_m", inner_m), checked_count("outer_k", outer_k, 0)
    kept = [] if outer_v is None else outer_v

    def method(A: Map, M: Callable[..., Vector], r: Vector, start: float, target: float) -> Steps:
        cycle = Cycle(A, r, target / start / 2)
        for is_outer in (prepend_outer_v, not prepend_outer_v):
            for v, image in kept * is_outer:
                cycle.extend(A.vector(v, "outer_v"), None if image is None else A.vector(image, "outer_v"))
            cycle.krylov_steps(M, steps * (not is_outer))
        step = cycle.step()
        if size := length(step):
            v = plain(step / size)
            kept[:] = [*kept, (v, A(v) if store_outer_Av else None)][-most:] if most else []
        yield step, 0.0

    return iterate(method, A, b, x0, rtol, atol, maxiter, M, callback)


lgmres.__doc__ = f"{lgmres.__doc__}{PARAMETERS}"
