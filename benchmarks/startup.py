"""How long a new process takes to import ttarray, and to its first result."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from .timing import duration, heading, row

FIRST_RESULT = """
import numpy as np, ttarray as tt
x = tt.linspace(-8, 8, 2**40, endpoint=False)
f = np.exp(-x**2) * np.cos(40 * x)
assert abs(np.dot(f, f) / 2**35 / np.sqrt(np.pi / 2) - 1) < 1e-11
"""


def _seconds(arguments: list[str], cache: str) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True, capture_output=True
    )
    return time.perf_counter() - start


def report() -> None:
    heading("A new process", "Empty cache", "Warm cache")
    for name, arguments in {
        "`import ttarray`": ["-c", "import ttarray"],
        "The README's `np.dot(f, f)`": ["-c", FIRST_RESULT],
        "The whole tour, `python -m ttarray`": ["-m", "ttarray"],
    }.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, *warm = (_seconds(arguments, cache) for _ in range(6))
        row([name, duration(cold), duration(statistics.median(warm))])
