"""Spin chains as operators."""

import numpy as np

import ttarray as tt

X, Y, Z = np.array([[0.0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])


def term(sites, matrices):
    return tt.TTOperator.from_cores([matrices.get(k, np.eye(2)).reshape(1, 2, 2, 1) for k in range(sites)])


def ising(sites, field):
    """-Σ Z Z - field·Σ X with open ends."""
    core = np.zeros((3, 2, 2, 3))
    core[0, :, :, 0] = core[2, :, :, 2] = np.eye(2)
    core[0, :, :, 1], core[1, :, :, 2], core[0, :, :, 2] = -Z, Z, -field * X
    return tt.TTOperator.from_cores([core[:1], *[core] * (sites - 2), core[..., 2:]])


def ising_energy(sites, field):
    """By free fermions."""
    return -np.linalg.svd(field * np.eye(sites) + np.eye(sites, k=1), compute_uv=False).sum()
