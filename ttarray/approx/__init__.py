"""Ways to build a function's train other than cross interpolation."""

__all__: list[str] = []
