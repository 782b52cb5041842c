import numpy as np
import pytest
from support import assert_matches, random_array

import ttarray as tt


@pytest.mark.parametrize("method", ["svd", "randomized", "variational"])
def test_an_operator_is_compressed_by_each_method(method):
    i = np.arange(64)
    matrix = 1 / (1 + np.abs(i[:, None] - i))
    A = (tt.asoperator(matrix) @ tt.asoperator(matrix)).compress(1e-4, method=method)
    assert 1e-9 < np.linalg.norm(A.toarray() - matrix @ matrix) / np.linalg.norm(matrix @ matrix) <= 1e-4
    huge = (tt.operators.shift(2**40) + tt.operators.shift(2**40)).compress(method=method)
    assert max(huge.ranks) == 2 and (huge @ tt.ones(2**40))[12345] == pytest.approx(2)


@pytest.mark.parametrize("site", [0, 3, -1])
def test_the_canonical_form_about_a_site(site):
    dense = 1e30 * random_array(64, complex)
    cores, centre = tt.asarray(dense).canonical_cores(site), site % 6
    assert_matches(tt.from_cores(cores).ravel(), dense)
    for k, core in enumerate(cores):
        matrix = core.reshape(-1, core.shape[2]) if k < centre else core.reshape(len(core), -1).T
        assert k == centre or np.allclose(matrix.conj().T @ matrix, np.eye(matrix.shape[1]))
    with pytest.raises(IndexError, match="6 sites"):
        tt.asarray(dense).canonical_cores(6)
