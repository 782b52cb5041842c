"""Pure functions on immutable trains. Nothing here knows of dtypes, expressions or NumPy's protocols."""
