"""Integrals over grids, and initial value problems."""

from ._quadrature import quadrature

__all__ = ["quadrature"]
