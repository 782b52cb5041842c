"""Bounds on an expression over boxes of indices, and the subdivision that decides questions with them.

This is interval arithmetic, with one difference: it bounds the values that NumPy computes, not the real numbers.
"""

from . import arithmetic, curves, integers, logic, rectangles, slopes

#: They enter their rules in the tables of `interval`.
__all__ = ["arithmetic", "curves", "integers", "logic", "rectangles", "slopes"]
