"""Dense and free-fermion references."""

import math

import numpy as np
import scipy.linalg
from support import random_array

MIXED = (2, 3, 4, 2, 3)


def embedded(dims, factors):
    """The dense matrix of {site or sites: matrix}."""
    size = math.prod(dims)
    result = np.eye(size).reshape(*dims, size)
    for key, matrix in factors.items():
        sites = np.atleast_1d(key).tolist()
        moved = np.moveaxis(result, sites, range(len(sites)))
        result = np.moveaxis((matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape), range(len(sites)), sites)
    return result.reshape(size, size)


def hermitian(size, seed):
    matrix = random_array((size, size), complex, seed)
    return (matrix + matrix.conj().T) / 2


def unitary(size, seed):
    return scipy.linalg.expm(1j * hermitian(size, seed))


def quenched_field(sites, field, t):
    """⟨X_i⟩ at time t under -Σ ZZ - field·Σ X from |++…+⟩, by rotating the covariance of the Majorana modes."""
    beside = np.where(np.arange(2 * sites - 1) % 2, 1.0, field)
    start = np.diag(1.0 - np.arange(2 * sites - 1) % 2, 1)
    rotation = scipy.linalg.expm(2 * t * (np.diag(beside, 1) - np.diag(beside, -1)))
    return (rotation @ (start - start.T) @ rotation.T).diagonal(1)[::2]
