"""Timing rivals fairly: warm, and in turns, so that a busy moment hits them all."""

import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple


class Timing(NamedTuple):
    median: float
    #: Half the distance between the quartiles, over the median.
    spread: float
    result: Any

    def __str__(self) -> str:
        value, unit = next(
            (self.median / size, unit)
            for size, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"))
            if self.median >= size or size == 1e-6
        )
        return f"{value:.3g} {unit} ±{self.spread:.0%}"


def race(*rivals: Callable[[], Any], seconds: float = 2.0) -> list[Timing]:
    """At least five rounds, and as many more as fit in `seconds`."""
    results, repeats = [rival() for rival in rivals], []
    for rival in rivals:
        start = time.perf_counter()
        rival()
        repeats.append(max(int(0.01 / (time.perf_counter() - start)), 1))
    samples: list[list[float]] = [[] for _ in rivals]
    end = time.perf_counter() + seconds
    while len(samples[0]) < 5 or time.perf_counter() < end:
        for rival, count, own in zip(rivals, repeats, samples, strict=True):
            start = time.perf_counter()
            for _ in range(count):
                rival()
            own.append((time.perf_counter() - start) / count)
    quartiles = map(statistics.quantiles, samples)
    return [
        Timing(mid, (high - low) / 2 / mid, result) for (low, mid, high), result in zip(quartiles, results, strict=True)
    ]
