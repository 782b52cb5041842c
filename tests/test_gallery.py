"""Whole programs give NumPy's answer."""

import warnings

import numpy as np
import pytest
from support import cases, is_held

import ttarray as tt
from benchmarks.gallery import LOOPS


@pytest.mark.on("held")
@pytest.mark.parametrize("name", LOOPS)
def test_small_loops_are_numpys_bit_for_bit(name):
    ours, dense = (LOOPS[name].state(xp, LOOPS[name].small, 250) for xp in (tt, np))
    assert is_held(ours) and ours.dtype == dense.dtype and ours.to_numpy().tobytes() == dense.tobytes()


@pytest.mark.on("trains", "sampled")
@pytest.mark.parametrize("name", LOOPS)
def test_loops_on_trains(name, storage):
    """benchmarks/loops.py runs them all for 1,000 steps."""
    loop = LOOPS[name]
    long = {"cavity": 12, "late_source": 1000, "leapfrog": 1000}.get(name, 200)
    steps = long if storage == "trains" else {"cavity": 1, "late_source": 230}.get(name, 5)
    ours, dense = loop.state(tt, loop.small, steps).compress(), loop.state(np, loop.small, steps)
    true, norm = np.linalg.norm(ours.to_numpy() - dense), np.linalg.norm(dense)
    assert true < 1e-9 * norm and true / 10 <= ours.error < 1e-7 * norm


STATEMENTS = cases("""
a = a + {c} * b; a[1:] += {c} * (b[1:] - b[:-1]); b = np.roll(a, {k}, 0) * {c} + b / 2; a = np.tanh(a * b)
a[{i}] = {c}; b[{i}:{j}] = a[{j}]; a[::2] *= {c}; a[a > {c}] = {c}; b = np.where(a < {c}, b, -a)
a, b = b[::-1].copy(), a; a = np.maximum(a, {c} * b); a -= a.mean(); b /= 1 + abs(b).max()
a = np.floor(3 * a + {c}) / 3; b = np.cumsum(a, 0) / len(a)
a = np.fft.ifft(np.fft.fft(a, axis=0) / 2, axis=0).real.copy(); b[b < {c}] *= 2; a = np.sqrt(1 + a * a) - 1; b[:] = 0
a[1:-1] = (a[2:] + a[:-2]) / 2; b = np.exp(-a * a) + {c} * np.vdot(a, b) / (1 + np.vdot(a, a)); a[[{i}, {j}]] = b[:2]
b = np.concatenate([a[{i}:], b[:{i}]]); a = a * (b > {c}); b = a - a.sum(axis=0) / len(a)
a = np.clip(a, -1, {c}) ** 2
""")


def random_program(rng, length):
    """A loop over a few statements. The constants are irregular, so that no comparison is a near tie."""
    body = [
        choice.format(
            c=rng.uniform(-0.9, 0.9),
            k=rng.integers(-3, 4),
            i=(i := rng.integers(length - 2)),
            j=rng.integers(i + 1, length),
        )
        for choice in rng.choice(STATEMENTS, rng.integers(2, 6))
    ]
    return "\n    ".join([f"for _ in range({rng.integers(1, 5)}):", *body])


@pytest.mark.every_storage
@pytest.mark.parametrize("first", range(0, 100, 20))
def test_random_programs_are_right_or_told(first, storage):
    told = 0
    for seed in range(first, first + (8 if storage == "sampled" else 20)):
        rng = np.random.default_rng(seed)
        shape = [(16,), (37,), (200,), (12, 5), (7, 3)][seed % 5]
        program, results = random_program(rng, shape[0]), []
        for xp in (np, tt):
            x = xp.linspace(0, 1, np.prod(shape)).reshape(shape)
            names = {"np": np, "a": np.sin(5 * x + seed), "b": xp.asarray(np.cos(np.arange(x.size) / 7).reshape(shape))}
            with tt.options(seed=seed), warnings.catch_warnings(record=True, action="always") as heard:
                exec(program, names)
                results.append([np.asarray(names[name]) for name in "ab"] + [names["a"].sum(), names["b"].max()])
        told += bool(heard)
        for dense, ours in zip(*results, strict=True):
            is_right = np.array_equal(ours, dense) if storage == "held" else np.allclose(ours, dense, 1e-8, 1e-8)
            assert is_right or heard, f"seed {seed}:\n{program}"
    assert told <= (storage != "held")
