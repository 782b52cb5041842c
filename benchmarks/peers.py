"""Runs the contests, on one thread and on two."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from . import arrays, physics
from .contest import OURS, Contest
from .timing import Timing, Work, peak_memory, race

CONTESTS: dict[str, Callable[[], Contest]] = {
    "diffusion": physics.diffusion,
    "tdvp": physics.quench,
    "ising14": partial(physics.ising_ground_state, 14, 1, 1e-6, 8),
    "ising100": partial(physics.ising_ground_state, 100, 0.5, 1e-12, 10),
    "heisenberg": physics.heisenberg_ground_state,
    "round8": partial(arrays.rounding, 8, 8),
    "round64": partial(arrays.rounding, 64, 3),
    "square": arrays.square,
    "cross": arrays.cross,
    "fft": arrays.fourier,
    "dense": arrays.from_dense,
    "inner": arrays.inner_product,
}


class Entry(NamedTuple):
    one_thread: Timing
    two_threads: Timing
    error: float
    memory: str


class Outcome(NamedTuple):
    contest: Contest
    entries: dict[str, Entry]

    def ratio(self, rival: str) -> float:
        return self.entries[rival].one_thread.median / self.entries[OURS].one_thread.median

    def best_of(self, library: str) -> str | None:
        """The library's quickest settings that meet the tolerance."""
        own = [name for name in self.entries if name.split(",")[0] == library]
        accurate = [name for name in own if self.entries[name].error <= self.contest.tolerance]
        return min(accurate, key=self.ratio, default=None)


def run(contest: Contest) -> Outcome:
    controller = ThreadpoolController()

    def on(threads: int, work: Work) -> Work:
        def limited() -> Any:
            return work()

        limited.setting = partial(controller.limit, limits=threads)
        return limited

    timings = race(*(on(threads, work) for work in contest.rivals.values() for threads in (1, 2)))
    entries = {
        name: Entry(one, two, max(contest.error_of(one.result), contest.error_of(two.result)), peak_memory(work))
        for (name, work), one, two in zip(contest.rivals.items(), timings[::2], timings[1::2], strict=True)
    }
    if entries[OURS].error > contest.tolerance:
        raise AssertionError(f"{contest.name}: our error is {entries[OURS].error:.1e}")
    return Outcome(contest, entries)
