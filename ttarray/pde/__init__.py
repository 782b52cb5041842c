"""Partial differential equations on grids of any fineness."""

from ._eigenstates import eigenstates
from ._solve import solve
from ._split_step import split_step

__all__ = ["eigenstates", "solve", "split_step"]
