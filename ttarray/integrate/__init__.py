"""Integrals over grids, and in time."""

from ._ivp import solve_ivp

__all__ = ["solve_ivp"]
