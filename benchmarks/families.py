"""Seeded families of questions that hang on single entries, each with its true answer.

A family takes a generator and returns two functions: one asks ttarray, and one judges what comes back. The truth is
from NumPy, on the part of the array that can matter, or from whole-number arithmetic.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.special

import ttarray as tt

Rng = np.random.Generator


class Case(NamedTuple):
    ask: Callable[[], Any]
    is_right: Callable[[Any], Any]


Family = Callable[[Rng], Case]
FAMILIES: dict[str, Family] = {}


def family(name: str, table: dict[str, Family] = FAMILIES) -> Callable[[Family], Family]:
    return lambda function: table.setdefault(name, function)


def some_shape(rng: Rng, axes: int, least: float = 19, most: float = 40) -> tuple[int, ...]:
    """Of 2^19 to 2^40 entries, with lengths that are powers of two, round, or any."""
    n = 2 ** (rng.uniform(least, most) / axes)
    unit = 10 ** int(math.log10(n))
    length = rng.choice([2 ** min(math.ceil(math.log2(n)), int(most / axes)), math.ceil(n / unit) * unit, math.ceil(n)])
    return (int(min(length, 2 ** (most / axes))),) * axes


def mesh(shape: tuple[int, ...], dtype: Any = float) -> list[Any]:
    return list(tt.indices(shape, dtype, sparse=True))


def mesh_about(centre: Any, reach: float, shape: tuple[int, ...], dtype: Any = float) -> list[Any]:
    """NumPy's, for the entries within `reach` of a point."""
    ends = [(max(int(c - reach) - 1, 0), min(int(c + reach) + 2, n)) for c, n in zip(centre, shape, strict=True)]
    return list(np.ix_(*(np.arange(*own, dtype=dtype) for own in ends)))


def squared_distance(grids: list[Any], centre: Any) -> Any:
    return sum((i - c) ** 2 for i, c in zip(grids, centre.tolist(), strict=True))


def is_near(found: Any, expected: Any, rtol: float = 1e-9) -> bool:
    return bool(np.all(np.abs(found - expected) <= rtol * np.abs(expected)))


def counted(rng: Rng, mask: Callable[[], Any], count: int, may_form: bool) -> Case:
    """As it stands, or from its train."""
    is_formed = may_form and rng.random() < 0.5
    return Case(lambda: (mask().compress() if is_formed else mask()).sum(), lambda found: found == count)


def _round_thing(rng: Rng, axes: int, largest: float) -> Case:
    shape, radius, dtype = some_shape(rng, axes), rng.uniform(1.5, largest), rng.choice([int, float])
    centre = (rng.uniform(0, shape[0], axes)).astype(dtype)
    count = np.count_nonzero(squared_distance(mesh_about(centre, radius, shape, dtype), centre) <= radius**2)
    return counted(rng, lambda: squared_distance(mesh(shape, dtype), centre) <= radius**2, count, True)


family("Small discs")(lambda rng: _round_thing(rng, 2, 100))
family("Balls")(lambda rng: _round_thing(rng, 3, 16))


@family("Large discs")
def large_disc(rng: Rng) -> Case:
    shape = some_shape(rng, 2)
    radius, centre = int(rng.uniform(0.05, 0.25) * shape[0]), rng.integers(shape[0] // 4, 3 * shape[0] // 4, 2)
    count = sum(2 * math.isqrt(radius**2 - k * k) + 1 for k in range(-radius, radius + 1))
    return counted(rng, lambda: squared_distance(mesh(shape, int), centre) <= radius**2, count, False)


@family("Triangles")
def triangle(rng: Rng) -> Case:
    shape, reach = some_shape(rng, 2), rng.uniform(3, 120)
    centre = rng.uniform(0, shape[0], 2)
    corners = (centre + rng.uniform(-reach, reach, (3, 2))).tolist()

    def inside(i: Any, j: Any) -> Any:
        a, b, c = (
            (q[0] - p[0]) * (j - p[1]) - (q[1] - p[1]) * (i - p[0]) >= 0
            for p, q in zip(corners, corners[1:] + corners[:1], strict=True)
        )
        return (a & b & c) | ~(a | b | c)

    return counted(rng, lambda: inside(*mesh(shape)), np.count_nonzero(inside(*mesh_about(centre, reach, shape))), True)


def _congruences(rng: Rng, least: float, most: float) -> Case:
    (n,), (p, q) = some_shape(rng, 1, least, most), rng.choice([7, 11, 64, 89, 97, 101, 103, 125], 2, False).tolist()
    a, b = rng.integers([p, q]).tolist()
    first = next(k for k in range(a, p * q, p) if k % q == b)

    def mask() -> Any:
        i = tt.arange(n)
        return (i % p == a) & (i % q == b)

    return counted(rng, mask, len(range(first, n, p * q)), p * q < 1000 or n < 2**21)


family("Two congruences")(lambda rng: _congruences(rng, 19, 27))
family("Two congruences, beyond `dense_limit`")(lambda rng: _congruences(rng, 27.1, 40))


@family("Cones and thin rings")
def cone_or_ring(rng: Rng) -> Case:
    shape, radius, width = some_shape(rng, 2), rng.uniform(3, 40), rng.uniform(0.5, 3)
    centre, is_cone = rng.uniform(0, shape[0], 2), rng.random() < 0.5

    def height(grids: list[Any]) -> Any:
        r = np.sqrt(squared_distance(grids, centre))
        return np.maximum(1 - r / radius, 0) if is_cone else np.exp(-(((r - radius) / width) ** 2))

    mass = height(mesh_about(centre, radius + 7 * width, shape)).sum()
    return Case(lambda: height(mesh(shape)).compress().sum(), lambda found: is_near(found, mass, 1e-7))


@family("Sums under a disc")
def masked_sum(rng: Rng) -> Case:
    shape = some_shape(rng, 2, 19, 34)
    n, rate = shape[0], rng.uniform(-3, 3) / shape[0]
    radius, centre = int(n * 10 ** rng.uniform(-2.3, -0.7)), rng.integers(n // 4, 3 * n // 4, 2)
    rows = np.arange(-radius, radius + 1)
    half = np.array([math.isqrt(radius**2 - k * k) for k in rows.tolist()])
    total = (np.exp(rate * (rows + centre[0])) * (2 * half + 1) * (1 + centre[1] / n)).sum()

    def ask() -> Any:
        i, j = mesh(shape)
        return np.where(squared_distance([i, j], centre) <= radius**2, np.exp(rate * i) * (1 + j / n), 0).sum()

    return Case(ask, lambda found: is_near(found, total))


@family("Rastrigin minima")
def rastrigin(rng: Rng) -> Case:
    shape = some_shape(rng, int(rng.integers(1, 4)))
    step, shifts = 10.24 / shape[0], rng.uniform(1, 9, len(shape)).tolist()

    def term(i: Any, shift: float) -> Any:
        z = i * step - shift
        return 10 + z**2 - 10 * np.cos(2 * np.pi * z)

    near = (np.clip(np.arange(-4000, 4000) + round(shift / step), 0, shape[0] - 1) for shift in shifts)
    least = sum(term(i, shift).min() for i, shift in zip(near, shifts, strict=True))
    return Case(lambda: sum(map(term, mesh(shape), shifts)).min(), lambda found: abs(found - least) <= 1e-13)


def _peaks(rng: Rng, is_stored: bool) -> Case:
    shape = some_shape(rng, int(rng.integers(1, 4 - is_stored)))
    n, count = shape[0], int(rng.integers(3, 12))
    centres = np.column_stack([(rng.permutation(count) + rng.uniform(0.4, 0.6, count)) * n // count for _ in shape])
    heights = 1 + 10 ** rng.uniform(-8, -3) * rng.permutation(count)
    width = n / count * 10 ** rng.uniform(-2 if is_stored else -5, -1.2)

    def ask() -> Any:
        parts = (
            h * np.exp(-squared_distance(mesh(shape), c) / width**2)
            for h, c in zip(heights.tolist(), centres, strict=True)
        )
        f = sum(parts).compress() if is_stored else sum(parts)
        return f.max(), np.unravel_index(f.argmax(), shape)

    def is_right(found: Any) -> bool:
        return is_near(found[0], heights.max()) and np.abs(found[1] - centres[heights.argmax()]).max() <= 1e-4 * width

    return Case(ask, is_right)


family("The highest of nearly equal peaks")(lambda rng: _peaks(rng, False))
family("The same, stored")(lambda rng: _peaks(rng, True))


@family("Many uneven jumps")
def uneven_jumps(rng: Rng) -> Case:
    (n,), start = some_shape(rng, 1), 1 / rng.uniform(5, 110)

    def saw(i: Any) -> Any:
        return np.mod(1 / (i / n + start), 1)

    places = (1 / np.arange(1, int(1 / start) + 1) - start) * n
    index = np.clip(np.append((places[:, None] + np.arange(-3, 4)).ravel(), rng.uniform(0, n, 500)), 0, n - 1).astype(
        int
    )
    return Case(lambda: saw(tt.arange(n)).compress()[index], lambda found: np.abs(found - saw(index)).max() < 1e-8)


@family("Combs of peaks")
def comb(rng: Rng) -> Case:
    (n,), teeth, phase = some_shape(rng, 1), int(rng.integers(3, 100)), rng.uniform(0, 6)
    sharpness = min(10 ** rng.uniform(2, 6), (n / teeth / 30) ** 2)
    return Case(
        lambda: np.exp(sharpness * (np.cos(2 * np.pi * teeth * (tt.arange(n) / n) + phase) - 1)).mean(),
        lambda found: is_near(found, scipy.special.i0e(sharpness), 1e-7),
    )


@family("Needles: `any` and `nonzero`")
def needle(rng: Rng) -> Case:
    shape = some_shape(rng, int(rng.integers(1, 4)))
    centre, radius = rng.uniform(0, shape[0] - 1, len(shape)), rng.uniform(0.1, 1.2)

    def mask(grids: list[Any]) -> Any:
        return np.exp(-squared_distance(grids, centre)) > np.exp(-(radius**2))

    near = mesh_about(centre, 2, shape)
    index = np.argwhere(mask(near)) + [int(own.min()) for own in near]
    return Case(
        lambda: (mask(mesh(shape)).any(), np.argwhere(mask(mesh(shape)))),
        lambda found: found[0] == bool(len(index)) and np.array_equal(found[1], index),
    )


@family("Quantiles of steep formulas")
def quantile(rng: Rng) -> Case:
    (n,), rate, share = some_shape(rng, 1), rng.uniform(-600, 600), rng.choice([0.5, rng.random()])
    place = math.floor(share * (n - 1))
    expected = np.exp(rate * (np.array([place if rate > 0 else n - 1 - place]) / n))[0]
    return Case(
        lambda: np.quantile(np.exp(rate * (tt.arange(n) / n)), share, method="lower"), lambda found: found == expected
    )


@family("Histograms")
def histogram(rng: Rng) -> Case:
    shape, bins = some_shape(rng, 2, 19, 30), int(rng.integers(2, 12))
    squares, edges = np.arange(shape[0]) ** 2, np.sort(rng.integers(0, 2 * shape[0] ** 2, bins)) + 0.5
    counts = np.diff([np.searchsorted(squares, edge - squares).sum() for edge in edges])
    return Case(
        lambda: np.histogram(squared_distance(mesh(shape, int), np.zeros(2, int)), edges)[0],
        lambda found: np.array_equal(found, counts),
    )


@family("Smooth functions: `max`, `argmin`, `allclose` and `compress`")
def smooth(rng: Rng) -> Case:
    shape = some_shape(rng, int(rng.integers(1, 4)))
    centre, rates = rng.uniform(0.2, 0.8, len(shape)) * shape[0], rng.uniform(0.5, 3, 2).tolist()
    profile = rng.choice(
        [
            lambda s: np.exp(-s),
            lambda s: 1 / (1 + s),
            lambda s: np.cos(s / 9) - s,
            lambda s: np.log(9 - s / 3) * np.exp(-s),
        ]
    )

    def f(grids: list[Any]) -> Any:
        s = squared_distance(grids, centre) * (rates[0] / shape[0] ** 2)
        return rates[1] * profile(s)

    top = f(mesh_about(centre, 3, shape)).max()

    def ask() -> Any:
        with tt.options(rtol=1e-10):
            g = f(mesh(shape))
            is_close = np.allclose(g.compress(), g, atol=1e-7)
            return g.max(), g[np.unravel_index((-g).argmin(), shape)], g.compress().max(), is_close

    return Case(
        ask, lambda found: is_near(np.array(found[:2]), top, 1e-14) and is_near(found[2], top, 1e-8) and found[3]
    )


@family("Maxima of solver output")
def solved(rng: Rng) -> Case:
    axes = int(rng.integers(1, 4))
    n, modes = 2 ** int(rng.integers(-(-19 // axes), 40 // axes + 1)), rng.integers(1, 4, axes).tolist()
    grid = tt.Grid([(0, 1)] * axes, (n,) * axes, "dirichlet")
    level = sum((2 * (n + 1) * math.sin(m * math.pi / (2 * n + 2))) ** 2 for m in modes)
    crests = (np.round((np.arange(m) + 0.5) / m * (n + 1)) / (n + 1) * m for m in modes)
    top = math.prod(np.abs(np.sin(np.pi * own)).max() for own in crests) / level

    def ask() -> Any:
        source = math.prod(np.sin(m * np.pi * x) for m, x in zip(modes, grid.coords, strict=True))
        u = tt.linalg.solve(-tt.calculus.laplacian(grid), source)
        return max(u.max(), -u.min()), max(u[np.unravel_index(u.argmax(), u.shape)], -u.min())

    return Case(ask, lambda found: is_near(np.array(found), top, 1e-8))
