"""Textbook NumPy loops, as their authors would write them. The tests run them too.

Each takes the module that creates its arrays and the points along an axis, and yields its state after every step.
"""

from collections.abc import Callable, Iterator
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

Steps = Iterator[Any]


class Loop(NamedTuple):
    steps: Callable[[Any, int], Steps]
    axes: int
    #: The points along an axis that someone would first try.
    small: int

    @property
    def huge(self) -> int:
        return 2**30 if self.axes == 1 else 2**14

    def state(self, xp: Any, n: int, steps: int) -> Any:
        return next(islice(self.steps(xp, n), steps - 1, None))


LOOPS: dict[str, Loop] = {}
INNER = np.s_[1:-1, 1:-1]
WEST, EAST, SOUTH, NORTH = np.s_[1:-1, :-2], np.s_[1:-1, 2:], np.s_[:-2, 1:-1], np.s_[2:, 1:-1]


def loop(axes: int, small: int) -> Callable[[Callable[[Any, int], Steps]], Any]:
    return lambda steps: LOOPS.setdefault(steps.__name__, Loop(steps, axes, small))


def laplacian(u: Any) -> Any:
    """At the inner points, in units of the spacing."""
    return u[WEST] + u[EAST] + u[SOUTH] + u[NORTH] - 4 * u[INNER]


@loop(1, 800)
def traffic(xp: Any, n: int) -> Steps:
    """Cars on a ring road, by upwind fluxes: a gentle wave steepens."""
    density = 0.25 + 0.1 * np.cos(2 * np.pi * xp.arange(n) / n)
    while True:
        flux = density * (1 - density)
        density = density - 0.4 * (flux - np.roll(flux, 1))
        yield density


@loop(1, 300)
def late_source(xp: Any, n: int) -> Steps:
    """Maxwell's equations on Yee's grid. The field is zero for 200 steps, until a pulse is fed in."""
    electric, magnetic = xp.zeros(n), xp.zeros(n - 1)
    for step in count():
        magnetic += 0.7 * (electric[1:] - electric[:-1])
        electric[1:-1] += 0.7 * (magnetic[1:] - magnetic[:-1])
        if 200 <= step < 320:
            electric[n // 3] += np.sin(np.pi * (step - 200) / 120) ** 4
        yield electric


@loop(1, 256)
def leapfrog(xp: Any, n: int) -> Steps:
    """A bump on a closed string. The worst case of a step magnifies errors, though the scheme does not."""
    now = before = 1 / np.cosh(8 * xp.linspace(-2, 2, n, endpoint=False)) ** 2
    while True:
        now, before = 2 * now - before + 0.5 * (np.roll(now, -1) - 2 * now + np.roll(now, 1)), now
        yield now


@loop(1, 512)
def condensate(xp: Any, n: int) -> Steps:
    """The Gross-Pitaevskii equation in a trap, by splitting."""
    x, k = xp.linspace(-12, 12, n, endpoint=False), 2 * np.pi * xp.fft.fftfreq(n, 24 / n)
    psi, drift = np.exp(-((x - 1) ** 2) / 2) + 0j, np.exp(-0.002j * k * k)
    while True:
        psi = psi * np.exp(-0.004j * (x * x / 2 + abs(psi) ** 2))
        psi = np.fft.ifft(drift * np.fft.fft(psi))
        yield psi


@loop(1, 150)
def obstacle(xp: Any, n: int) -> Steps:
    """A membrane relaxes over a hump that it cannot pass through."""
    hump = 0.3 - 2 * xp.linspace(-1, 1, n) ** 2
    height = np.maximum(hump, 0)
    while True:
        height[1:-1] = 0.4 * (height[:-2] + height[2:]) + 0.2 * height[1:-1]
        height = np.maximum(height, hump)
        yield height


@loop(1, 201)
def posterior(xp: Any, n: int) -> Steps:
    """The rate of a Poisson process, learnt count by count."""
    rate, draws = xp.linspace(0.5, 6, n), np.random.default_rng(1)
    belief = 1 / rate
    while True:
        belief *= rate ** int(draws.poisson(3)) * np.exp(-rate)
        belief /= belief.sum()
        yield belief


@loop(1, 256)
def viscous_spectral(xp: Any, n: int) -> Steps:
    """Burgers' equation with an integrating factor, kept in Fourier space."""
    k = xp.fft.rfftfreq(n, 1 / n)
    spectrum, decay = np.fft.rfft(np.sin(xp.linspace(0, 2 * np.pi, n, endpoint=False))), np.exp(-4e-4 * k**2)
    while True:
        u = np.fft.irfft(spectrum, n)
        spectrum = decay * (spectrum - 0.001j * k * np.fft.rfft(u**2))
        yield u


@loop(2, 64)
def hot_plate(xp: Any, n: int) -> Steps:
    """Heat spreads from one warm edge of a plate whose far edge is insulated."""
    u, edge = xp.zeros((n, n)), np.sin(np.pi * xp.linspace(0, 1, n))
    while True:
        u[0] = edge
        u[INNER] += 0.22 * laplacian(u)
        u[-1] = u[-2]
        yield u


@loop(2, 64)
def drum(xp: Any, n: int) -> Steps:
    """Waves on a torus with a patch that is held still."""
    x, still = xp.linspace(-1, 1, n, endpoint=False), xp.zeros((n, n), bool)
    still[: n // 8, : n // 2] = True
    now = before = np.exp(-30 * np.add.outer(x**2, (x - 0.2) ** 2))
    while True:
        around = sum(np.roll(now, shift, axis) for axis in (0, 1) for shift in (-1, 1))
        now, before = now + around / 4 - before, now
        now[still] = 0
        yield now


@loop(2, 48)
def brusselator(xp: Any, n: int) -> Steps:
    """Two chemicals react and diffuse, with their values held at the edges."""
    x, y = np.meshgrid(xp.linspace(0, np.pi, n), xp.linspace(0, np.pi, n))
    u, v = 1 + 0.3 * np.sin(x) * np.sin(2 * y), xp.full((n, n), 1.5)
    while True:
        reaction = u[INNER] ** 2 * v[INNER] - 1.5 * u[INNER]
        du, dv = 0.05 * laplacian(u) + 0.01 * (1 - u[INNER] + reaction), 0.1 * laplacian(v) - 0.01 * reaction
        u[INNER] += du
        v[INNER] += dv
        yield u


@loop(2, 64)
def phase_field(xp: Any, n: int) -> Steps:
    """Two phases separate, by a semi-implicit spectral step."""
    x, k = xp.linspace(0, 2 * np.pi, n, endpoint=False), xp.fft.fftfreq(n, 1 / n)
    phase, stiffness = 0.4 * np.outer(np.cos(x), np.sin(x + 1)), 1 + 5e-4 * np.add.outer(k**2, k**2)
    while True:
        phase = np.fft.ifft2(np.fft.fft2(phase + 0.01 * phase * (1 - phase**2)) / stiffness).real
        yield phase


@loop(2, 33)
def cavity(xp: Any, n: int) -> Steps:
    """Lid-driven flow by projection, with 20 Jacobi sweeps for the pressure in each step. Lengths are in cells."""
    u, v, pressure = (xp.zeros((n, n)) for _ in range(3))

    def ddx(f: Any) -> Any:
        return (f[EAST] - f[WEST]) / 2

    def ddy(f: Any) -> Any:
        return (f[NORTH] - f[SOUTH]) / 2

    while True:
        u[-1] = 1
        divergence = (ddx(u) + ddy(v)) / 0.1
        for _ in range(20):
            pressure[INNER] = (pressure[WEST] + pressure[EAST] + pressure[SOUTH] + pressure[NORTH] - divergence) / 4
            pressure[:, 0], pressure[:, -1] = pressure[:, 1], pressure[:, -2]
            pressure[0], pressure[-1] = pressure[1], 0
        du, dv = (0.8 * laplacian(f) - u[INNER] * ddx(f) - v[INNER] * ddy(f) for f in (u, v))
        u[INNER] += 0.1 * (du - ddx(pressure))
        v[INNER] += 0.1 * (dv - ddy(pressure))
        yield u
