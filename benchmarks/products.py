"""Products of trains of high rank: their time, its exponent, and their memory."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

import ttarray as tt

from .timing import duration, heading, peak_memory, row

_RANKS = 32, 64, 128, 256, 512
#: A sum of two trains of twice this rank is the largest within the working limit.
_SUMMED = 256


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


def _measured(function: Any, a: tt.TTArray, b: tt.TTArray) -> tuple[float, str, tt.TTArray]:
    results, start = [], time.process_time()
    memory = peak_memory(lambda: results.append(function(a, b).compress()))
    return time.process_time() - start, memory, results[0]


def report() -> None:
    heading(
        "Rank of the factors", "Their product", "Peak memory", "Error", "Rounding a sum of two of its rank", "Ratio"
    )
    index, times = np.random.default_rng(0).integers(2**30, size=1000), []
    for rank in _RANKS:
        (a, at_a), (b, at_b) = harmonics(rank, 0), harmonics(rank, 1)
        for _ in range(1 + (not times)):  # the first loads the kernels
            seconds, memory, product = _measured(np.multiply, a, b)
        expected, total = at_a(index) * at_b(index), ["", ""]
        gap = np.linalg.norm(product[index] - expected) / np.linalg.norm(expected)
        if gap > 1e-10:
            raise AssertionError(f"the product of rank {rank} is off by {gap:.0e}")
        if rank <= _SUMMED:
            rounding = _measured(np.add, *(tt.random(2**30, 2 * rank + 1, rng=seed) for seed in (0, 1)))[0]
            total = [duration(rounding), f"{seconds / rounding:.1f}"]
        row([rank, duration(seconds), memory, f"{gap:.0e}", *total])
        times.append(seconds)
    print(f"\nThe exponent is {math.log(times[-1] / times[0], _RANKS[-1] / _RANKS[0]):.1f}.")
