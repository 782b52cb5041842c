"""Whole loops of the gallery against dense NumPy."""

import gc
import time
import tracemalloc
import warnings
from functools import partial
from itertools import islice
from statistics import geometric_mean
from typing import Any

import numpy as np

import ttarray as tt
from ttarray._options import DEFAULT_DENSE_BELOW

from .gallery import LOOPS, Loop, Steps
from .timing import duration, heading, race, row

_STEPS, _LONG = 40, 1000
#: The first is still zero after so few steps, and a step of the other is twenty.
_SCALING = {name: loop for name, loop in LOOPS.items() if name not in ("late_source", "cavity")}
_SIZES = {"2^6": 2**6, "2^12": 2**12, "2^18": 2**18, "540²": 540**2, "720²": 720**2}
_SIZES |= {f"2^{power}": 2**power for power in (20, 22, 24)}
#: These keep their rank, so that only a leak could slow them.
_LONG_RUNS = "traffic", "leapfrog", "condensate", "obstacle"


def entry_by_entry(xp: Any) -> Any:
    u = xp.ones(41)
    u[10:21] = 2
    for _ in range(_STEPS):
        before = u.copy()
        for i in range(1, 41):
            u[i] = (before[i] + before[i - 1]) / 2
    return u


def small() -> None:
    """At the default options, set-up included."""
    heading("Loop", "Points", "NumPy, a step", "ttarray over NumPy")
    runs = {name: (partial(loop.state, n=loop.small, steps=_STEPS), loop) for name, loop in LOOPS.items()}
    with tt.options(dense_below=DEFAULT_DENSE_BELOW):
        for name, (run, loop) in [*runs.items(), ("single entries", (entry_by_entry, None))]:
            ours, dense = race(partial(run, tt), partial(run, np), seconds=1)
            if ours.result.to_numpy().tobytes() != dense.result.tobytes():
                raise AssertionError(f"{name} differs from NumPy")
            points = " × ".join([str(loop.small)] * loop.axes) if loop else 41
            row([name, points, duration(dense.median / _STEPS), f"{ours.median / dense.median:.1f}"])


def errors() -> None:
    """On trains, after many steps."""
    heading("Loop", "True error", "`error`", "Rank")
    for name, loop in LOOPS.items():
        with warnings.catch_warnings(action="error"):
            train, dense = loop.state(tt, loop.small, _LONG).compress(), loop.state(np, loop.small, _LONG)
        norm = np.linalg.norm(dense)
        row(
            [
                name,
                f"{np.linalg.norm(train.to_numpy() - dense) / norm:.0e}",
                f"{train.error / norm:.0e}",
                max(train.ranks),
            ]
        )


def _forty_steps(loop: Loop, xp: Any, n: int) -> tuple[float, Any]:
    """CPU seconds for each, with the set-up and the forming of the last state."""
    start = time.process_time()
    np.linalg.norm(state := loop.state(xp, n, _STEPS))
    return (time.process_time() - start) / _STEPS, state


def _gap(found: Any, expected: Any, most: float = 1e-6) -> float:
    gap = np.linalg.norm(np.asarray(found) - expected) / np.linalg.norm(expected)
    if not gap < most:
        raise AssertionError(f"a loop is off by {gap:.0e}")
    return gap


def huge() -> None:
    """On 2^30 points, or 2^14 × 2^14, against NumPy on 2^20. The two are checked against each other on 2^20."""
    heading("Loop", "A huge step", "Rank", "NumPy's on 2^20", "Ratio", "Error on 2^20")
    ratios = []
    for name, loop in _SCALING.items():
        dense_time, dense = _forty_steps(loop, np, 2 ** (20 // loop.axes))
        gap = _gap(loop.state(tt, len(dense), _STEPS).compress(), dense)
        ours, state = _forty_steps(loop, tt, loop.huge)
        ratios.append(ours / dense_time)
        row([name, duration(ours), max(state.ranks), duration(dense_time), f"{ratios[-1]:.2g}", f"{gap:.0e}"])
    row(["Geometric mean", "", "", "", f"{geometric_mean(ratios):.2g}", ""])


def _step_seconds(steps: Steps, count: int) -> float:
    start = time.process_time()
    np.linalg.norm(next(islice(steps, count - 1, None)))
    return (time.process_time() - start) / count


def every_size() -> None:
    """At the default `dense_below`. Above 2^20 entries NumPy takes only a few steps, and its set-up is not counted."""
    heading("ttarray over NumPy", *_SIZES)
    for name, loop in _SCALING.items():
        cells = []
        for size in _SIZES.values():
            n, count = round(size ** (1 / loop.axes)), _STEPS if size <= 2**20 else 2
            with tt.options(dense_below=DEFAULT_DENSE_BELOW):
                ours = min(_forty_steps(loop, tt, n)[0] for _ in range(2))
            next(steps := loop.steps(np, n))
            cells.append(f"{ours / min(_step_seconds(steps, count) for _ in range(2)):.2g}")
        row([name, *cells])


def steadiness() -> None:
    """Memory is traced only between the two timings, so it shows what those 8,500 steps have left behind."""
    heading("Loop", "A step, near step 1,000", "Near step 10,000", "Memory gained between them")
    for name in _LONG_RUNS:
        _step_seconds(steps := LOOPS[name].steps(tt, LOOPS[name].huge), 500)
        early = _step_seconds(steps, 500)
        tracemalloc.start()
        _step_seconds(steps, 8500)
        gc.collect()
        gained = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        row([name, duration(early), duration(_step_seconds(steps, 500)), f"{gained / 2**20:.1f} MiB"])


def landau(xp: Any, n: int) -> float:
    """The strength of the field after ten split steps of the Vlasov-Poisson equations, on n × n points."""
    x, v = xp.linspace(0, 4 * np.pi, n, endpoint=False)[:, None], xp.linspace(-8, 8, n, endpoint=False)
    modes = xp.fft.fftfreq(n, 1 / n)
    kx, kv = modes[:, None] / 2, modes * np.pi / 8

    def filtered(f: Any, multiplier: Any, axis: int) -> Any:
        return np.fft.ifft(multiplier * np.fft.fft(f, axis=axis), axis=axis).real

    f = (1 + np.cos(x / 2) / 100) * np.exp(-(v**2) / 2) / np.sqrt(2 * np.pi)
    streaming, integral = np.exp(-0.05j * kx * v), -1j * kx / np.maximum(kx**2, 0.1)
    for _ in range(10):
        f = filtered(f, streaming, 0)
        field = filtered(16 * f.mean(axis=1, keepdims=True) - 1, integral, 0)
        f = filtered(filtered(f, np.exp(-0.1j * field * kv), 1), streaming, 0)
    return float(np.sqrt(np.mean(field**2)))


def grids() -> None:
    heading("Landau damping, ten steps", "Time", "Error")
    expected = landau(np, 256)
    for n in (2**10, 2**12, 2**14):
        (timing,) = race(partial(landau, tt, n), rounds=1)
        row([f"{n} × {n}", duration(timing.median), f"{_gap(timing.result, expected, 1e-5):.0e}"])


def report() -> None:
    small()
    errors()
    with tt.options(rtol=1e-8):
        huge()
        every_size()
        grids()
        steadiness()
