import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg as spla
from scipy.special import ive
from spins import X, Z, ising, term
from support import LENGTHS, assert_matches, random_array

import ttarray as tt

la, ops = tt.linalg, tt.operators


@pytest.mark.parametrize("n", [1, *LENGTHS])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("kind", ["general", "decay", "rotation", "diagonal"])
def test_against_dense(kind, dtype, n):
    a, v = random_array((n, n), dtype), random_array(n, seed=1)
    matrix = {
        "general": a,
        "decay": -a @ a.conj().T - 20 * np.eye(n),
        "rotation": 4j * (a + a.conj().T),
        "diagonal": np.diag(a[0]),
    }[kind]
    result = la.expm_multiply(ops.diags(tt.asarray(a[0])) if kind == "diagonal" else matrix, tt.asarray(v))
    assert_matches(result, scipy.linalg.expm(matrix) @ v)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
def test_the_error_is_controlled(rtol):
    H, v = ising(9, 0.7), random_array(512)
    expected = scipy.linalg.expm(-3j * H.toarray()) @ v
    result = la.expm_multiply(-3j * H, tt.asarray(v), rtol=rtol)
    assert np.linalg.norm(result.to_numpy() - expected) <= result.error <= 2 * rtol * np.linalg.norm(v)


def test_a_real_state_turns_complex():
    assert_matches(la.expm_multiply(-0.3j * tt.asoperator(X), [1.0, 0]), np.array([np.cos(0.3), -1j * np.sin(0.3)]))
    psi = la.expm_multiply(-0.5j * term(4, {0: X, 3: X}), tt.asarray(np.eye(16)[0]))
    assert term(4, {0: Z}).bilinear(psi, psi) == pytest.approx(np.cos(1))


def test_blocks_and_times():
    matrix, block = random_array((12, 12)), random_array((12, 2))
    assert_matches(
        la.expm_multiply(matrix, tt.asarray(block), -0.5, 1, 4), spla.expm_multiply(matrix, block, -0.5, 1, 4)
    )


def test_a_random_walk_on_a_huge_lattice():
    n = 2**40
    walker = tt.zeros(n)
    walker[n // 3] = 1
    spread = la.expm_multiply(10 * ops.diags([1, -2, 1], [-1, 0, 1], (n, n)), walker)
    assert_matches(spread.compress()[n // 3 + np.arange(-30, 30)], ive(np.arange(-30, 30), 20))
