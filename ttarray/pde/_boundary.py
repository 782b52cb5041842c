"""Boundary values. As sources they would be spikes of size 1/h², so they become a smooth function that has them."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from .._numpy.creation import full, zeros
from .._numpy.operands import wrap
from .._numpy.ranges import arange
from ..calculus._diffusion import Diffusion, Faces, face_of, spike
from ..calculus._grid import Grid, evaluated
from ..calculus._line import Line
from ..linalg._elliptic import Elliptic
from ..linalg._heat import inverse
from ..linalg._poisson import base_of, resistances
from ..operators._simple import facing


def interior(grid: Grid) -> tuple[Grid, tuple[slice, ...]]:
    """The grid of the unknowns, and their place: a closed axis is a Dirichlet one with its two walls."""
    is_closed = [kind == "closed" for kind in grid.kinds]
    if not any(is_closed):
        return grid, (slice(None),) * len(grid.shape)
    shape = [n - 2 * closed for n, closed in zip(grid.shape, is_closed, strict=True)]
    kinds = [kind.replace("closed", "dirichlet") for kind in grid.kinds]
    return Grid(grid.bounds, shape, kinds, layout=grid._style), tuple(
        slice(1, -1) if c else slice(None) for c in is_closed
    )


def walled(u: Any, grid: Grid, faces: Faces) -> Any:
    """The unknowns, with the walls of the closed axes round them."""
    if "closed" not in grid.kinds:
        return u
    margins = [(1, 1) if kind == "closed" else (0, 0) for kind in grid.kinds]
    u = np.pad(u, margins + [(0, 0)] * (u.ndim - len(margins)))
    for (axis, end), values in faces.items():
        if grid.kinds[axis] == "closed":
            face_of(u, axis, end)[...] = values
    return u.compress()


def _wishes(boundary: Any, ndim: int) -> Iterator[tuple[int, int, Any]]:
    if ndim == 1 and isinstance(boundary, tuple | list) and len(boundary) == 2:
        boundary = [boundary]
    by_axis = boundary if isinstance(boundary, tuple | list) else [boundary] * ndim
    pairs = [own if isinstance(own, tuple | list) else (own, own) for own in by_axis]
    if len(pairs) != ndim or any(len(pair) != 2 for pair in pairs):
        raise ValueError(f"boundary must be a number or a function, or a list of {ndim}: one, or a pair, for each axis")
    for axis, pair in enumerate(pairs):
        yield from ((axis, end, pair[end]) for end in (0, -1))


def boundary_faces(grid: Grid, boundary: Any) -> Faces:
    """The values that are not plainly zero."""
    faces = {}
    for axis, end, wish in _wishes(boundary, len(grid.shape)):
        if grid.kinds[axis] == "periodic" or (not callable(wish) and np.ndim(wish) == 0 and wish == 0):
            continue
        shape = (*grid.shape[:axis], 1, *grid.shape[axis + 1 :])
        coords = [face_of(x, axis, 0) for x in grid.coords]
        coords[axis] = full((1,) * len(shape), grid.bounds[axis][end])
        values = wrap(evaluated(wish, coords))
        if values.ndim not in (0, len(shape)) or any(
            n not in (1, m) for n, m in zip(values.shape, shape, strict=False)
        ):
            raise ValueError(f"boundary values of shape {values.shape} do not fit a face of shape {shape}")
        faces[axis, end] = (values + zeros(shape, layout=grid._style)).compress()
    if not faces and set(grid.kinds) == {"periodic"} and (callable(boundary) or np.any(boundary)):
        raise ValueError("a periodic grid has no boundary to give values to")
    return faces


def _profile(line: Line, diffusion: Diffusion | None, end: int) -> Any:
    """On a Dirichlet line, it is 1 at one end and has no source. On a Neumann line, a unit flux enters at that end
    and leaves everywhere alike.
    """
    edges, circuit = resistances(line, diffusion)
    if line.kind == "dirichlet":
        rising = np.cumsum(edges) / circuit
        return (rising if end else 1 - rising).compress()
    return np.cumsum(edges * (arange(float(line.n)) / line.n - (not end)) / line.h)


def _inflow(problem: Elliptic, axis: int, end: int, slope: Any) -> Any:
    if problem.diffusion is None:
        return slope
    a = problem.diffusion.a
    outermost, next_in = face_of(a, axis, end), face_of(np.roll(a, 1 if end else -1, axis), axis, end)
    return (slope * (1.5 * outermost - 0.5 * next_in)).compress()


def lifted(problem: Elliptic, faces: Faces) -> tuple[Any, Any]:
    """A function with these boundary values, and the source that would remove it, were they zero."""
    lines, is_line = problem.lines, len(problem.lines) == 1
    base = Elliptic(lines) if is_line else base_of(problem)
    parts, leaks, walls, spikes = [], [], {}, []
    for axis in sorted({axis for axis, _ in faces}):
        line, own = lines[axis], []
        for end in (end for end in (0, -1) if (axis, end) in faces):
            values = faces[axis, end]
            if line.kind == "neumann":
                inflow = _inflow(problem, axis, end, values)
                values = inflow if is_line else values
                leaks.append(values / line.length + zeros(problem.shape))
                spikes.append(spike(problem.shape, axis, end) * inflow / line.h)
            else:
                walls[axis, end] = values
            own.append(facing(_profile(line, problem.diffusion if is_line else None, end), values, axis) * values)
        parts.append(reduce(np.add, own).compress())
    if is_line:
        return parts[0], reduce(np.add, leaks, -problem.potential * parts[0])
    # In several dimensions the profiles have sources along the other axes, which the uniform problem takes away.
    axes = sorted({axis for axis, _ in faces})
    solved = [inverse(base, part, axis) for part, axis in zip(parts, axes, strict=True)]
    leak = reduce(np.add, leaks).compress() if leaks else zeros(problem.shape)
    lift = reduce(np.add, [*solved, inverse(base, leak)] if leaks else solved).compress()
    if problem.diffusion:
        return lift, reduce(np.add, spikes, problem.diffusion.divergence(lift, 0, walls) - problem.potential * lift)
    left_out = leak.mean() if base.floats and not base.potential else 0.0
    return lift, (base.potential - problem.potential) * lift + left_out
