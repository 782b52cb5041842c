"""`TTArray`: how it holds its values, records operations, and answers NumPy's protocols."""
