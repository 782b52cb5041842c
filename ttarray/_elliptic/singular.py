"""What is said of a problem that is singular, or nearly so."""

from typing import Any

import numpy as np

from .._errors import warn
from .._options import LOST_DIGITS, current

#: If roundoff may change the solution by this share, there is none.
_SINGULAR = 1e-3


def require_regular(blur: float, cause: str) -> None:
    if blur > _SINGULAR:
        raise np.linalg.LinAlgError(f"the problem is singular: {cause}")


def warn_of_resonance(blur: float) -> None:
    if blur > max(LOST_DIGITS, current().rtol):
        warn(
            f"roundoff may change the solution by {blur:.0e} of its norm: the problem is near a resonance, or its "
            "coefficients span too much, or its sources cancel"
        )


def require_compatible(mean: complex, allowed: float) -> None:
    if abs(mean) > allowed:
        raise np.linalg.LinAlgError(
            "the problem is singular: with no Dirichlet boundary and no potential, it has a solution only if the "
            f"sources and the boundary fluxes add up to zero, and their mean is {mean:.3g}; subtract that mean"
        )


def balanced(f: Any, slack: float) -> Any:
    """The source of a problem that floats."""
    f = f.compress()
    require_compatible(f.mean(), slack)
    return (f - f.mean()).compress()
