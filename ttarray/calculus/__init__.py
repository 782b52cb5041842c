"""Grids, and differential operators on them."""

from ._grid import Grid
from ._laplacian import laplacian

__all__ = ["Grid", "laplacian"]
