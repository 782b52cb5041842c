"""Pictures of arrays and operators, drawn by matplotlib."""

from .plotting import plot

__all__ = ["plot"]
