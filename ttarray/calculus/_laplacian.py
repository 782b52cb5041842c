"""The three-point Laplacian."""

from .._numpy.creation import zeros
from ..operators import TTOperator, diags, eye, kronsum
from ._grid import Grid


def _second_difference(n: int, kind: str) -> TTOperator:
    inner = diags([1, -2, 1], [-1, 0, 1], shape=(n, n))
    if kind == "dirichlet":
        return inner
    if kind == "periodic":
        return (inner + eye(n, k=n - 1) + eye(n, k=1 - n)).compress()
    if kind != "neumann":
        raise ValueError(f"the Laplacian needs a dirichlet, neumann or periodic grid, not a {kind} one")
    mirrored = zeros(n)
    mirrored[0] += 1
    mirrored[-1] += 1
    return (inner + diags(mirrored)).compress()


def laplacian(grid: Grid) -> TTOperator:
    """The Laplacian by second differences, with the boundary conditions that the grid's kinds name.

    Applying it on a fine grid cancels away every digit, and warns. Solving with it on a 1-D Dirichlet grid
    never applies it, and is accurate at any size.

    Examples
    --------
    >>> grid = tt.Grid((0, 1), 2**40 - 1, "dirichlet")
    >>> u = tt.linalg.solve(-tt.calculus.laplacian(grid), tt.ones(grid.shape))
    >>> print(f"{u.max():.10f}")
    0.1250000000
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"laplacian takes a tt.Grid, not {type(grid).__name__}")
    parts = [
        _second_difference(n, kind) / h**2 if h else _second_difference(n, kind)
        for n, kind, h in zip(grid.shape, grid.kinds, grid.spacing, strict=True)
    ]
    return kronsum(*reversed(parts)) if len(parts) > 1 else parts[0]
