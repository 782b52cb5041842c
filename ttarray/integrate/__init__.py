"""Integrals over grids, and in time."""

__all__: list[str] = []
