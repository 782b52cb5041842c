"""The general method: Galerkin's projection on bases that are refined until they do."""
