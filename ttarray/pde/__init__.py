"""Partial differential equations that stay accurate on the finest grids."""

__all__: list[str] = []
