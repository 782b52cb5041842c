"""Timing rivals fairly: warm, and in turns, so that a busy moment hits them all."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

Work = Callable[[], Any]


class Timing(NamedTuple):
    median: float
    #: Half the distance between the quartiles, over the median.
    spread: float
    result: Any

    def __str__(self) -> str:
        return f"{duration(self.median)} ±{self.spread:.0%}"


def duration(seconds: float) -> str:
    size, unit = (1, "s") if seconds >= 0.9995 else (1e-3, "ms") if seconds >= 0.9995e-3 else (1e-6, "µs")
    return f"{seconds / size:.3g} {unit}"


def _seconds(work: Work, count: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(count):
        work()
    return (time.perf_counter() - start) / count


def race(*rivals: Work, seconds: float = 2.0) -> list[Timing]:
    """At least three rounds, and as many more as fit in `seconds`."""
    results, repeats = [], []
    for rival in rivals:
        first = _seconds(lambda rival=rival: results.append(rival()))
        repeats.append(1 if first > 0.1 else max(int(0.01 / _seconds(rival)), 1))
    samples: list[list[float]] = [[] for _ in rivals]
    end = time.perf_counter() + seconds
    while len(samples[0]) < 3 or time.perf_counter() < end:
        for rival, count, own in zip(rivals, repeats, samples, strict=True):
            own.append(_seconds(rival, count))
    quartiles = (statistics.quantiles(own, method="inclusive") for own in samples)
    return [
        Timing(mid, (high - low) / 2 / mid, result) for (low, mid, high), result in zip(quartiles, results, strict=True)
    ]


def peak_memory(work: Work) -> str:
    """The most that Python, NumPy and numba hold at once on top of the inputs."""
    tracemalloc.start()
    try:
        work()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    return f"{peak / 2**20:.0f} MiB" if peak >= 10 * 2**20 else f"{peak / 2**10:,.0f} KiB"


def heading(*columns: str) -> None:
    print()
    row(columns)
    print("|---" * len(columns) + "|")


def row(cells: Iterable[Any]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
