"""Integrals over grids, and initial value problems."""

from ._ivp import solve_ivp
from ._quadrature import quadrature

__all__ = ["quadrature", "solve_ivp"]
