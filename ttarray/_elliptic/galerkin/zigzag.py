"""Operators of central differences alone, whose exact results may zigzag between the even points and the odd."""

import numpy as np

from ..._errors import warn
from ..normal.terms import Operator
from .sweeps import Expansion


def has_zigzag(operator: Operator, found: Expansion, rtol: float) -> bool:
    """Whether the smooth solution leaves the even and the odd points at odds at a wall."""
    sections = found.sections()
    for axis in operator.zigzag_axes:
        basis, line = found.bases[axis], operator.lines[axis]
        slopes = np.array([basis.jets["forward"].points[0], basis.jets["backward"].points[-1]]) @ sections[axis]
        if line.kind != "periodic" and np.linalg.norm(slopes) * line.length > 1e5 * rtol * np.linalg.norm(
            sections[axis]
        ):
            return True
    return False


def warn_of_zigzag() -> None:
    warn(
        "products of central differences do not see a zigzag, and the exact result has one; this is the smooth result "
        "of the differential equation. For a second derivative, use "
        "laplacian(grid, diffusion=a) or derivative(grid, 2)"
    )
