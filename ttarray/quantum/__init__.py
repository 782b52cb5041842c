"""Quantum many-body states, Hamiltonians and circuits."""

__all__: list[str] = []
