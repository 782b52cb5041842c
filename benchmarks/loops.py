"""Whole loops of the gallery against dense NumPy."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

import ttarray as tt
from ttarray._options import DEFAULT_DENSE_BELOW

from .gallery import LOOPS, Loop
from .timing import duration, heading, race, row

_STEPS, _LONG = 40, 1000
#: The first is still zero after so few steps, and a step of the other is twenty.
_NOT_HUGE = ("late_source", "cavity")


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


def huge() -> None:
    """On 2^30 points, or 2^14 × 2^14, against NumPy on 2^20. The two are checked against each other on 2^20."""
    heading("Loop", "A huge step", "Rank", "NumPy's on 2^20", "Ratio", "Error on 2^20")
    for name, loop in LOOPS.items():
        if name in _NOT_HUGE:
            continue
        with tt.options(rtol=1e-8):
            dense_time, dense = _forty_steps(loop, np, 2 ** (20 // loop.axes))
            gap = np.linalg.norm(loop.state(tt, len(dense), _STEPS).compress().to_numpy() - dense) / np.linalg.norm(
                dense
            )
            ours, state = _forty_steps(loop, tt, 2**30 if loop.axes == 1 else 2**14)
        row([name, duration(ours), max(state.ranks), duration(dense_time), f"{ours / dense_time:.2g}", f"{gap:.0e}"])


def harmonics(rank: int, seed: int) -> tuple[tt.TTArray, Callable[[Any], Any]]:
    """A sum of rank / 2 harmonics of a fast tone on 30 sites, and its formula. A product has rank 2·rank + 1."""
    n, tone = 2**30, 410132881
    orders, phases = np.arange(1, rank // 2 + 1), np.random.default_rng(seed).uniform(0, 6, rank // 2)

    def angles(index: Any) -> Any:
        return 2 * np.pi / n * (np.multiply.outer(index * tone % n, orders) % n)

    def core(weight: int) -> Any:
        turns = ([[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles(weight))
        return np.stack([np.eye(rank), scipy.linalg.block_diag(*turns)], axis=1)

    first, *middle, last = (core(2**site) for site in reversed(range(30)))
    first = np.tensordot(np.column_stack([np.cos(phases), np.sin(phases)]).ravel(), first, 1)[None]
    train = tt.from_cores([first, *middle, last[:, :, ::2].sum(axis=2, keepdims=True)]).compress()
    return train, lambda index: np.cos(angles(index) + phases).sum(axis=-1)


def products() -> None:
    heading("Rank of the factors", "Their product", "Rounding a sum of two of its rank", "Ratio", "Error")
    index = np.random.default_rng(0).integers(2**30, size=1000)
    for rank in (32, 64, 128, 256):
        (a, at_a), (b, at_b) = harmonics(rank, 0), harmonics(rank, 1)
        c, d = (tt.random(2**30, 2 * rank + 1, rng=seed) for seed in (0, 1))
        product, total = race(partial(_formed, np.multiply, a, b), partial(_formed, np.add, c, d), rounds=1)
        expected = at_a(index) * at_b(index)
        gap = np.linalg.norm(product.result[index] - expected) / np.linalg.norm(expected)
        row(
            [
                rank,
                duration(product.median),
                duration(total.median),
                f"{product.median / total.median:.1f}",
                f"{gap:.0e}",
            ]
        )


def _formed(function: Any, a: tt.TTArray, b: tt.TTArray) -> tt.TTArray:
    return function(a, b).compress()


def report() -> None:
    small()
    errors()
    huge()
    products()
