"""The time-dependent Schrödinger equation by Strang splitting."""

import math
from typing import Any

import numpy as np

from .._array.array import TTArray
from .._errors import checked_choice, checked_count
from .._numpy.operands import formed, noise_of, with_noise
from .._options import current
from .._progress import tracked
from ..calculus._derivatives import free_propagator
from ..calculus._grid import Grid, checked_grid
from ..calculus._hdaf import PASSBAND
from ..calculus._spectral import bandwidth
from ..linalg._maps import length
from ..operators import TTOperator

#: The HDAF propagator is fitted to the wave function's shortest waves this often.
_REFIT = 8


def _resolution(psi: Any, grid: Grid) -> float:
    """A step at which the functionals pass all the waves in psi, and those twice as short."""
    finest = math.inf
    for axis, line in enumerate(grid._lines):
        padded = formed(psi).layout._padded[axis]
        spectrum: Any = np.fft.fft(psi, padded, axis)
        count = bandwidth(spectrum, axis, noise_of(spectrum)) or padded
        finest = min(finest, PASSBAND * padded * line.h / (4 * count))
    return finest


def split_step(
    grid: Grid, potential: Any, psi: Any, t: complex, *, steps: int, method: str | None = None, mass: float = 1
) -> TTArray:
    """exp(-itH) psi for H = -Δ/2m + V, in equal steps of second order.

    Parameters
    ----------
    grid : Grid
    potential, psi : number, array, or function of the coordinates
        The imaginary part of a potential absorbs.
    t : complex
        Imaginary time is ``-1j * tau``. The result is not normalised.
    steps : int
    method : {"fourier", "hdaf"}, optional
        For the kinetic energy; see `ttarray.calculus.free_propagator`. By default "fourier" on a periodic grid,
        and "hdaf" on any other.
    mass : float

    Returns
    -------
    TTArray
        Its `error` adds up the roundings, and leaves out the error of the splitting.

    Examples
    --------
    >>> grid = tt.Grid((-10, 10), 2**30)
    >>> (x,) = grid.coords
    >>> psi = tt.pde.split_step(grid, x**2 / 2, np.exp(-((x - 1) ** 2) / 2), np.pi, steps=50)
    >>> print(f"{np.vdot(psi, x * psi).real / np.vdot(psi, psi).real:.4f}")
    -1.0000
    """
    is_periodic = set(checked_grid(grid).kinds) == {"periodic"}
    checked_choice("method", method := method or ("fourier" if is_periodic else "hdaf"), ("fourier", "hdaf"))
    dt = complex(t) / checked_count("steps", steps, 1)
    rate, potential, psi = (
        -1j * dt if dt.real else dt.imag,
        grid._field(potential, "potential"),
        grid._field(psi, "psi"),
    )
    start = psi
    half, whole = (with_noise(np.exp(share * rate * potential), 0.0) for share in (0.5, 1))
    kinetic: dict[float | None, TTOperator] = {}
    error, step, rtol = noise_of(psi) / (length(psi) or 1), None, current().rtol
    for number in tracked(range(steps), "split_step"):
        psi = (whole if number else half) * psi
        # Only the last roundings are noise to the spectrum; the earlier ones have become part of the wave.
        psi = with_noise(psi, (2 * rtol if number else max(error, 2 * rtol)) * length(psi))
        if method == "hdaf" and number % _REFIT == 0:
            step = _resolution(psi, grid)
        if step not in kinetic:
            kinetic[step] = free_propagator(grid, dt, mass=mass, method=method, step=step)
        psi = (kinetic[step] @ psi).compress()
        error += noise_of(psi) / (length(psi) or 1)
        psi = with_noise(psi, 0.0)
    psi = (half * psi).compress()
    return with_noise(psi, noise_of(psi) + error * length(psi), source=start)
