"""Boundary value problems."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._options import current, using
from ..calculus import laplacian
from ..calculus._grid import Grid, checked_grid
from ..linalg._elliptic import Elliptic
from ..linalg._poisson import require_coarse_enough, require_compatible, solution
from ._boundary import boundary_faces, interior, lifted, walled

#: Sources that balance in the continuum miss by about this many (h/L)² of their size on a grid.
_IMBALANCE = 4


def solve(
    grid: Grid, f: Any, *, potential: Any = 0, diffusion: Any = 1, boundary: Any = 0, rtol: float | None = None
) -> TTArray:
    """Solve -∇·(a∇u) + Vu = f by three-point differences, in a way that stays accurate on the finest grids.

    Parameters
    ----------
    grid : Grid
        Its kinds name the boundary conditions. A closed axis is a Dirichlet one that includes its two ends.
    f, potential, diffusion : number, array, or function of the coordinates
        `f` and the potential V may be complex. The diffusion a must be positive.
    boundary : number, or function of the coordinates
        The value of u on a Dirichlet boundary, and its derivative along the outward normal on a Neumann one.
        A list gives one for each axis, or a pair for its two ends.
    rtol : float, optional
        For the error against the exact solution of the difference equations; the option of that name by default.

    Returns
    -------
    TTArray
        With no Dirichlet axis and no potential, the solution of mean zero.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the problem is singular.

    Examples
    --------
    >>> grid = tt.Grid((0, 1), 2**40, "dirichlet")
    >>> u = tt.pde.solve(grid, 0, diffusion=lambda x: 1 + x, boundary=(0, 1))
    >>> print(f"{u[2**39]:.10f}, {np.log2(1.5):.10f}")
    0.5849625007, 0.5849625007
    """
    with using(current().given(rtol=rtol)):
        inner, inside = interior(checked_grid(grid))
        f, a, potential = (
            value[inside] if np.ndim(value) else value
            for value in (
                grid._field(f, "f"),
                grid._coefficient(diffusion, "diffusion"),
                grid._coefficient(potential, "potential"),
            )
        )
        problem = Elliptic.of((-laplacian(inner, diffusion=a))._form)
        assert problem is not None
        f, problem = f / problem.scale, replace(problem, scale=1.0).with_potential(potential / problem.scale)
        require_coarse_enough(problem)
        faces = boundary_faces(grid, boundary)
        own = {(k, end): x[(*inside[:k], slice(None), *inside[k + 1 :])] for (k, end), x in faces.items()}
        lift, source = lifted(problem, own) if faces else (0, 0)
        is_free = problem.floats and np.ndim(potential) == 0 and potential == 0
        source = (f + source).compress()
        if is_free:
            size = problem.size_of(f) + problem.slowest * problem.mean_diffusion * problem.size_of(lift)
            require_compatible(problem, source.mean(), size, _IMBALANCE / min(problem.shape) ** 2)
            source, lift = source - source.mean(), lift - np.mean(lift)
        u = solution(problem, source)
        return walled((u + lift).compress() if faces else u, grid, faces)
