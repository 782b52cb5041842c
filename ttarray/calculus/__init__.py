"""Grids, and differential operators on them."""

from ._derivatives import derivative, derivative_function, free_propagator, laplacian
from ._grid import Grid
from ._line import robin
from ._refine import refine

__all__ = ["Grid", "derivative", "derivative_function", "free_propagator", "laplacian", "refine", "robin"]
