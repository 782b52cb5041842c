"""NumPy's functions on trains, one family to a module. Importing a module enters it in the table."""

from . import (  # noqa: F401
    calculus,
    counting,
    creation,
    diagonals,
    einsum,
    elementwise,
    extrema,
    inspection,
    joining,
    loading,
    logic,
    norms,
    padding,
    products,
    ranges,
    selection,
    shapes,
    statistics,
    sums,
    tables,
)
