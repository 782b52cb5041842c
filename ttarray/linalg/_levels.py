"""The lowest levels of -∇·(a∇u) + Vu by LOBPCG (Knyazev, 2001), with no stencil.

Each new direction solves (-∇·a∇ + P) t = r for some simple P. So its image is r + (V - P) t, which is kept beside it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import warn
from .._numpy.operands import formed, with_noise
from .._options import EPS, LOST_DIGITS, current, random_generator
from .._progress import tracked
from .._train.points import random_index
from .._train.train import Array
from ._census import Census
from ._elliptic import Elliptic
from ._guesses import WAVES, guesses
from ._maps import Vector, combined, inner, length, plain, rounding
from ._poisson import solution
from ._ritz import Callback, lowest_weights
from ._walls import room_of

_RTOL, _BEST_RESIDUAL = 1e-12, 1e-7
#: What rounding takes from an image is rough, so it hardly overlaps a vector, and may be this much larger.
_ROUGHER = 100
_MAX_ITERATIONS = 100
#: On a line, whole solves replace the simple ones once this many iterations have not quartered the residual.
_PATIENCE = 4
#: The iteration gives up when this many steps have not halved the residual.
_STALLED = 25


class _Pair(NamedTuple):
    vector: Vector
    image: Vector


def is_within_reach(problem: Elliptic) -> bool:
    return len(problem.lines) in WAVES and (problem.diffusion is None or len(problem.lines) == 1)


def _direction(problem: Elliptic, simple: Any, r: Vector, rtol: float) -> _Pair:
    with rounding(rtol):
        t = plain(solution(problem.with_potential(simple), r))
        return _Pair(plain(t / length(t)), plain((r + (problem.potential - simple) * t) / length(t)))


def _mixed(weights: Array, pairs: Sequence[_Pair], rtol: float) -> _Pair:
    used = np.flatnonzero(np.abs(weights) > 1e-3 * rtol * np.abs(weights).max()).tolist()
    with rounding(rtol):
        vector = combined(weights[used], [pairs[k].vector for k in used])
    with rounding(_ROUGHER * rtol):
        return _Pair(vector, combined(weights[used], [pairs[k].image for k in used]))


def _ritz(pairs: Sequence[_Pair], count: int) -> tuple[Array, Array]:
    """The lowest values, and their weights as rows. The earlier of two pairs has the more accurate image."""
    overlap, energy = np.zeros((2, len(pairs), len(pairs)), np.result_type(*(pair.vector for pair in pairs)))
    for i, j in zip(*np.array(np.tril_indices(len(pairs))).tolist(), strict=True):
        overlap[i, j], energy[i, j] = (inner(pairs[i].vector, other) for other in pairs[j])
    return lowest_weights(energy, overlap, count)


def _blur(problem: Elliptic) -> float:
    """How far a typical entry of the potential is from the one that was written."""
    if np.ndim(problem.potential) == 0:
        return 0.0
    size, train = problem.size_of(problem.potential), formed(problem.formula).train
    return size * min(max(train.noise.over(train.norm), 4 * EPS), current().rtol)


def lowest_levels(
    problem: Elliptic, count: int, tol: float, maxiter: int | None, v0: Any, callback: Callback | None
) -> tuple[Array, list[Vector]]:
    """`tol` is for the values, and its square root for the residuals."""
    problem, tol = replace(problem, scale=1.0), max(math.sqrt(tol), _BEST_RESIDUAL)
    if (room := room_of(problem)) and count < math.prod(room.problem.shape):

        def padded(values: Array, vectors: list[Vector]) -> tuple[Array, list[Vector]]:
            return values, [np.pad(x, room.margins) for x in vectors]

        found = _lobpcg(room.problem, count, tol, maxiter, None, callback and (lambda *now: callback(*padded(*now))))
        if found[0][-1] <= room.ceiling:
            return padded(*found)
    return _lobpcg(problem, count, tol, maxiter, v0, callback)


def _lobpcg(
    problem: Elliptic, count: int, tol: float, maxiter: int | None, v0: Any, callback: Callback | None
) -> tuple[Array, list[Vector]]:
    potential, unit = problem.potential, problem.slowest * problem.mean_diffusion

    places = random_index(problem.shape, 64, random_generator())
    samples = potential[tuple(places.T)] if np.ndim(potential) else potential

    def shift_for(value: float) -> float:
        return max(np.quantile(np.abs(samples - value), 0.8), unit)

    def smoothed(value: float, guess: Vector) -> _Pair:
        with rounding(_RTOL * 10):  # what the stencil would give, were the guess right
            shift = shift_for(value)
            source = plain((value + shift - potential) * guess)
        return _direction(problem, shift, source if length(source) else guess, _RTOL)

    pairs = [smoothed(*guess) for guess in [*guesses(problem, count), *([] if v0 is None else [(0.0, v0)])]]
    census = Census.of(problem) if (blur := _blur(problem)) < LOST_DIGITS * problem.fastest else None
    if census and census.doubts(values := _ritz(pairs, count)[0]):
        shown = [smoothed(*guess) for guess in census.witnesses(values)]
        pairs = shown if census.is_exact and len(shown) >= count else shown + pairs
    known, history, is_slow = 0, [], False
    for turn in tracked(range(maxiter or _MAX_ITERATIONS), "eigsh"):
        values, weights = _ritz(pairs, count)
        states = [_mixed(row, pairs, _RTOL) for row in weights]
        if callback:
            callback(values, [state.vector for state in states])
        with rounding(1e-5):
            residuals = [combined([1, -value], state[::-1]) for value, state in zip(values, states, strict=True)]
        mean_potential = inner(states[-1].vector, potential * states[-1].vector).real
        scale = max(np.abs(values).max(), values[-1] - mean_potential, unit)
        misses = np.array([length(r) for r in residuals]) / scale
        history.append(misses.max())
        if history[-1] <= tol or (turn >= _STALLED and min(history) > min(history[:-_STALLED] or [math.inf]) / 2):
            break
        is_slow = is_slow or (turn >= _PATIENCE and history[-1] > history[-1 - _PATIENCE] / 4)
        fresh, is_stiff = [], is_slow and len(problem.lines) == 1
        for k in np.flatnonzero(misses > tol):
            rtol = min(_RTOL / 4 / min(misses[k], 0.25), 1e-6)
            simple = potential - (values[0] - scale * min(misses[0] + 0.1, 1)) if is_stiff else shift_for(values[k])
            fresh.append(_direction(problem, simple, residuals[k], rtol))
            if known and (moved := np.linalg.norm(weights[k, known:])) > _RTOL:
                fresh.append(_mixed(weights[k, known:] / moved, pairs[known:], rtol))
        pairs, known = states + fresh, len(states)
    if blur > max(LOST_DIGITS, tol**2) * scale:
        warn(f"the potential spans so much that rounding it may move the levels by {blur:.0e}; lower its walls")
    elif history[-1] > tol:
        warn(
            f"the levels have a relative residual of {history[-1]:.1e}, not {tol:.0e}; raise maxiter or tol, "
            "or choose bounds that fit the states more closely"
        )
    elif census and census.is_exact and census.inertia.skips(values, tol * scale):
        warn("an inertia count shows lower levels than were found; try v0, or method='dmrg'")
    return values, [with_noise(state.vector, max(miss, _RTOL)) for state, miss in zip(states, misses, strict=True)]
