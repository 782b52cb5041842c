"""The kernels for gates against `einsum`, and those for digits and fingerprints against Python."""

import numpy as np
import pytest
from support import contract, random_array

from ttarray._kernels import gates, hashing, reading
from ttarray._train.rounding import left_orthogonal
from ttarray._train.train import Train
from ttarray.quantum._gates import gate, joined

DIMS = (2, 3, 2, 2, 2)


@pytest.mark.parametrize("dtype", [float, complex])
def test_gates(dtype):
    ranks = (1, 2, 3, 3, 2, 1)
    train = left_orthogonal(Train.pack([random_array(s, dtype) for s in zip(ranks, DIMS, ranks[1:], strict=False)]))
    expected, parts = contract(train.cores).reshape(DIMS), []
    for sites in [(2,), (0, 1), (3, 4), (0, 3), (1, 2, 4)]:
        sizes = [DIMS[site] for site in sites]
        matrix = np.linalg.qr(random_array((np.prod(sizes),) * 2, dtype))[0]
        parts.append(gate(sites, matrix, DIMS))
        acted = np.tensordot(matrix.reshape(sizes * 2), expected, (range(len(sites), 2 * len(sites)), sites))
        expected = np.moveaxis(acted, range(len(sites)), sites)
    (steps, numbers, _), tally = joined(parts), np.eye(gates.WORK + 1)[gates.FACTOR].copy()
    data, ranks, _, done, read = gates.run(train.data, train.dims, train.ranks, 4, steps, numbers, 1e-14, 99, tally)
    result = contract(Train(data, train.dims, ranks).cores) * tally[gates.FACTOR] * 2.0 ** tally[gates.EXPONENT]
    assert (done, read) == (len(steps), len(numbers))
    np.testing.assert_allclose(result.reshape(DIMS), expected, atol=1e-13)


@pytest.mark.parametrize("dims", [(2, 4, 2), (3, 2, 5)])
def test_digits(dims):
    index, weights = np.arange(np.prod(dims))[:, None], np.array([dims[1] * dims[2], dims[2], 1])
    digits = reading.digits_of(index, np.zeros(3, np.intp), weights, np.array(dims))
    np.testing.assert_array_equal(digits.T, np.unravel_index(index[:, 0], dims))


def test_equal_rows_get_equal_numbers_also_in_a_new_table():
    words = np.random.default_rng(0).integers(5, size=(2, 60)).astype(np.uint64)
    order = list(dict.fromkeys(map(tuple, words.T.tolist())))
    prints, is_known = np.zeros((64, 2), np.uint64), np.arange(64) < 3
    with np.errstate(over="ignore"):
        numbers, wanted, count = hashing.enter(np.full(32, -1, np.int32), prints, 0, words, is_known)
        hashing.refill(table := np.full(128, -1, np.int32), prints[:count])
        again, _, new_count = hashing.enter(table, prints, count, words, is_known)
    assert numbers.tolist() == again.tolist() == [order.index(tuple(row)) for row in words.T.tolist()]
    assert count == new_count == len(order) and numbers[wanted].tolist() == list(range(3, count))
