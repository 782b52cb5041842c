"""ttarray beside SeeMPS, on one thread, at equal tolerance. Each result's error is measured, not assumed."""

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from seemps.operators import MPO
from seemps.optimization import dmrg
from seemps.qft import qft, qft_flip
from seemps.state import DEFAULT_STRATEGY, MPS, MPSSum, simplify
from threadpoolctl import threadpool_limits

import ttarray as tt

from .timing import race

#: SeeMPS's default drops this share of the squared norm at each bond.
SEEMPS_WEIGHT = 2.2e-16


class Contest(NamedTuple):
    name: str
    ours: Callable[[], Any]
    theirs: Callable[[], Any]
    #: The relative error of either side's result.
    error_of: Callable[[Any], float]


def as_train(state: Any) -> tt.TTArray:
    return state if isinstance(state, tt.TTArray) else tt.from_cores(list(state))


def distance_from(expected: tt.TTArray) -> Callable[[Any], float]:
    def error_of(state: Any) -> float:
        with tt.options(rtol=0):
            return float(np.linalg.norm(as_train(state) - expected) / np.linalg.norm(expected))

    return error_of


def strategy(rtol: float, sites: int) -> Any:
    """SeeMPS's tolerance is a squared norm for each bond."""
    weight = rtol**2 / (sites - 1)
    return DEFAULT_STRATEGY.replace(tolerance=weight, simplification_tolerance=max(weight, SEEMPS_WEIGHT))


def rounding() -> Contest:
    a, b = (tt.random(2**30, 8, rng=seed) / 2**15 for seed in range(2))
    a, b, rtol = a.compress(), b.compress(), (29 * SEEMPS_WEIGHT) ** 0.5
    total = MPSSum([1.0, 1.0], [MPS(a.cores), MPS(b.cores)])
    with tt.options(rtol=0):
        exact = (a + b).compress()
    norm = np.linalg.norm(exact)

    def ours() -> tt.TTArray:
        with tt.options(rtol=rtol):
            return (a + b).compress()

    def error_of(state: Any) -> float:  # `simplify` normalises by default
        return distance_from(exact)(state if isinstance(state, tt.TTArray) else as_train(state) * norm)

    return Contest("Round a sum of two rank-8 trains, 30 sites", ours, lambda: simplify(total), error_of)


def fourier() -> Contest:
    x = tt.linspace(-8, 8, 2**30, endpoint=False)
    f = (np.exp(-(x**2)) * np.cos(40 * x)).compress()
    state, k = MPS(f.cores), np.pi / 8 * abs(tt.fft.fftfreq(2**30, 2.0**-30))
    spectrum = 2**10 * np.sqrt(np.pi) * np.exp(-((k - 40) ** 2) / 4) * (1 - 2 * (tt.arange(2**30) % 2))

    def ours() -> tt.TTArray:
        with tt.options(rtol=1e-10):
            return np.fft.fft(f, norm="ortho")

    return Contest(
        "FFT, 2^30 points, rank 16, rtol 1e-10",
        ours,
        lambda: qft_flip(qft(state, strategy(1e-10, 30))),
        distance_from(spectrum.compress()),
    )


def from_dense() -> Contest:
    x = np.linspace(-8, 8, 2**24)
    dense = np.exp(-(x**2)) * np.cos(40 * x)
    return Contest(
        "Dense to train, 2^24 smooth samples, rtol 1e-10",
        lambda: tt.asarray(dense, rtol=1e-10),
        lambda: MPS.from_vector(dense, [2] * 24, strategy(1e-10, 24), normalize=False),
        lambda state: float(np.linalg.norm(as_train(state).to_numpy() - dense) / np.linalg.norm(dense)),
    )


def ground_state(sites: int, field: float, tol: float) -> Contest:
    """The model in the SeeMPS paper, with spins of 1/2."""
    core, z = np.zeros((3, 2, 2, 3)), np.diag([0.5, -0.5])
    core[0, :, :, 0] = core[2, :, :, 2] = np.eye(2)
    core[0, :, :, 1], core[1, :, :, 2], core[0, :, :, 2] = -z, z, -field * np.eye(2)[::-1] / 2
    cores = [core[:1], *[core] * (sites - 2), core[..., 2:]]
    ours, theirs = tt.TTOperator.from_cores(cores), MPO(cores)
    exact = -np.linalg.svd(field / 2 * np.eye(sites) + np.eye(sites, k=1) / 4, compute_uv=False).sum()  # free fermions
    # SeeMPS would draw its own start unseeded.
    start = MPS((tt.random(2**sites, 2, rng=0) / 2 ** (sites / 2)).cores)
    loose = DEFAULT_STRATEGY.replace(tolerance=tol / 16)
    return Contest(
        f"Ising ground state, {sites} sites, field {field}, tol {tol:.0e}",
        lambda: tt.linalg.eigsh(ours, 1, which="SA", tol=tol)[0][0],
        lambda: dmrg(theirs, start, tol=tol, strategy=loose).energy,
        lambda energy: abs(energy / exact - 1),
    )


def contests() -> Iterator[Contest]:
    yield from (
        rounding(),
        fourier(),
        from_dense(),
        ground_state(14, 1, 1e-6),
        ground_state(100, 0.5, 1e-12),
    )


def alone() -> Iterator[tuple[str, Callable[[], Any]]]:
    """Work that has no peer, on 2**40 points unless it says otherwise."""
    n = 2**40
    x = tt.linspace(0, 1, n, endpoint=False)
    f = np.sin(7 * x).compress()

    def bell() -> tt.TTArray:
        return np.exp(-(((x - 0.5) / 0.02) ** 2))

    def spike() -> int:
        g = f.copy()
        g[987654321012] = 2
        return g.argmax()

    yield "`np.exp(-((x - c) / w) ** 2)`, formed", lambda: bell().compress()
    yield "`f[12345:-7:3]`, formed", lambda: f[12345:-7:3].compress()
    yield "`np.cumsum(f)`", lambda: np.cumsum(f)
    yield "`np.roll(f, 123456789)`, formed", lambda: np.roll(f, 123456789).compress()
    yield "`np.count_nonzero(x < 0.3)`", lambda: np.count_nonzero(x < 0.3)
    yield "`argmax` after setting a spike", spike
    yield "`np.convolve` of two Gaussians", lambda: np.convolve(bell(), bell())
    A = tt.operators.diags([-1, 4 + np.sin(3 * x), -1], [-1, 0, 1], (n, n))
    for method in ("amen", "dmrg"):
        yield (
            f"`solve(method={method!r})` to 1e-9",
            lambda method=method: tt.linalg.solve(A, f, method=method, rtol=1e-9),
        )
    for name in ("cg", "cgs", "bicg", "bicgstab", "gmres"):
        yield f"`{name}` to 1e-9", lambda name=name: getattr(tt.linalg, name)(A, f, rtol=1e-9)
    yield "`lsqr` to 1e-9", lambda: tt.linalg.lsqr(A, f, atol=1e-10, btol=1e-10)
    band = scipy.sparse.diags_array(
        [-1.0, 2 + np.linspace(0, 1, 10**6) ** 2, -1.0], offsets=[-1, 0, 1], shape=(10**6,) * 2
    )
    yield "`asoperator` of a tridiagonal matrix with 10^6 rows", lambda: tt.asoperator(band)


def main(wanted: str = "") -> None:
    warnings.simplefilter("error", tt.AccuracyWarning)
    with threadpool_limits(1):
        print("| Work | ttarray | SeeMPS | Ratio | Error, ttarray | Error, SeeMPS |\n|---|---|---|---|---|---|")
        for name, ours, theirs, error_of in contests():
            if wanted in name:
                a, b = race(ours, theirs)
                print(
                    f"| {name} | {a} | {b} | {b.median / a.median:.1f}× "
                    f"| {error_of(a.result):.0e} | {error_of(b.result):.0e} |",
                    flush=True,
                )
        print("\n| Work | Time |\n|---|---|")
        for name, work in alone():
            if wanted in name:
                print(f"| {name} | {race(work, seconds=0.5)[0]} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
