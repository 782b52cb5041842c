"""Solvers with the names and arguments of `scipy.sparse.linalg`, for trains.

Any other name is that of `numpy.linalg`.
"""

from typing import Any as _Any

import numpy as _np

from ._bicg import bicg
from ._bicgstab import bicgstab
from ._cg import cg
from ._cgs import cgs
from ._eigen import eigs, eigsh
from ._expm import expm_multiply
from ._gmres import gmres
from ._lsqr import lsqr
from ._solve import norm, solve, spsolve

__all__ = [
    "bicg",
    "bicgstab",
    "cg",
    "cgs",
    "eigs",
    "eigsh",
    "expm_multiply",
    "gmres",
    "lsqr",
    "norm",
    "solve",
    "spsolve",
]


def __getattr__(name: str) -> _Any:
    if name not in _np.linalg.__all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_np.linalg, name)
