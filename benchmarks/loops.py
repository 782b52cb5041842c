"""Whole loops of the gallery against dense NumPy."""

import warnings
from functools import partial
from typing import Any

import numpy as np

import ttarray as tt
from ttarray._options import DEFAULT_DENSE_BELOW

from .gallery import LOOPS
from .timing import duration, heading, race, row

_STEPS, _LONG = 40, 1000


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


def report() -> None:
    small()
    errors()
