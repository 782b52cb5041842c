"""Operators of second order, on grids where their stencil has no digits. The solvers' one hook is `Elliptic.of`."""

from .problem import Elliptic

__all__ = ["Elliptic"]
