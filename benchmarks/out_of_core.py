"""Compress more data than the workers can hold: ``python -m benchmarks.out_of_core [GiB]``.

The data is generated on the workers of a local dask cluster. The run fails if a worker's peak memory passes 2 GiB,
if one is restarted, or if the result misses the tolerance. It needs a Unix, for the peak memory.
"""

import argparse
import os
import resource
import sys
import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import ttarray as tt

RTOL, CHUNK, WORKERS, MEMORY = 1e-10, 2**23, 2, 2 * 2**30


def signal(index: np.ndarray, length: int) -> np.ndarray:
    x = index / length
    return np.cos(2000 * x) / (1 + 100 * (x - 0.3) ** 2)


def peak_bytes() -> tuple[int, int]:
    return os.getpid(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gib", nargs="?", type=float, default=16, help="the size of the data (default: 16)")
    length = int(parser.parse_args().gib * 2**27)

    def data(length: int, chunk: int) -> da.Array:
        return da.arange(length, chunks=chunk).map_blocks(signal, length, dtype=float)

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    cluster = LocalCluster(n_workers=WORKERS, threads_per_worker=1, memory_limit=MEMORY, **loopback)
    with cluster, Client(cluster) as client:
        tt.asarray(data(2**20, 2**17))  # loads the kernels
        before, start = dict(client.run(peak_bytes).values()), time.perf_counter()
        x = tt.asarray(data(length, CHUNK), rtol=RTOL)
        seconds, peaks = time.perf_counter() - start, dict(client.run(peak_bytes).values())
        norm = np.linalg.norm(x)
        error = da.linalg.norm(x.to_dask(CHUNK) - data(length, CHUNK)).compute() / norm

    print(f"{8 * length / 2**30:g} GiB to {x.nbytes:,} bytes, of rank {max(x.ranks)}, in {seconds:.1f} s")
    print(f"relative error over every entry {error:.1e}, reported {x.error / norm:.1e}, rtol {RTOL:.0e}")
    print("peak memory of the workers:", ", ".join(f"{peak / 2**20:.0f} MiB" for peak in peaks.values()))
    if peaks.keys() != before.keys() or max(peaks.values()) >= MEMORY or not error <= RTOL:
        sys.exit("failed: a worker ran out of memory, or the error is above rtol")


if __name__ == "__main__":
    main()
