"""Solvers that sweep along a train, improving one or two cores at a time."""
