"""One uniform axis of a grid: where its points lie, how it continues past its ends, and its standing waves."""

import cmath
import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._train.layout import Layout, named_layout
from .._train.train import Array

#: For each uniform kind: the first point's distance from the start in steps, and the steps beyond N.
UNIFORM = {"periodic": (0.0, 0), "dirichlet": (1.0, 1), "neumann": (0.5, 0), "closed": (0.0, -1)}
#: The sign of a function's mirror image beyond an end.
PARITY = {"dirichlet": -1, "neumann": 1}
#: The α of ∂u/∂n + αu = 0 at an end of each of these kinds.
_ENDS = {"dirichlet": cmath.inf, "neumann": 0.0}


def robin(alpha: complex) -> str:
    """The kind of an axis, or of one of its ends, at which ∂u/∂n + αu is given. The normal n points outwards.

    Examples
    --------
    >>> rod = tt.Grid((0, 1), 2**40, [("dirichlet", tt.calculus.robin(3))])
    >>> print(f"{tt.pde.solve(rod, 0, boundary=(1, 0))[-1]:.10f}")
    0.2500000000
    """
    if isinstance(alpha, str) or np.ndim(alpha) or not cmath.isfinite(alpha := complex(alpha)):
        raise ValueError(f"alpha must be one finite number, not {alpha!r}")
    return f"robin({str(alpha).strip('()') if alpha.imag else alpha.real})" if alpha else "neumann"


def _alpha(end: str) -> complex:
    if match := re.fullmatch(r"robin\(([-+.\dej]+)\)", end):
        alpha = complex(match[1])
        if cmath.isfinite(alpha):
            return alpha if alpha.imag else alpha.real
    if end not in _ENDS:
        raise ValueError(
            "kind must be one of 'periodic', 'dirichlet', 'neumann', 'closed', 'chebyshev', 'lobatto' or "
            f"tt.calculus.robin(alpha), and that of one end 'dirichlet', 'neumann' or robin(alpha); not {end!r}"
        )
    return _ENDS[end]


@lru_cache(64)
def alphas(kind: str) -> tuple[complex, complex]:
    """For the two ends of an axis with walls, whose kind is written "first|last" if they differ."""
    first, _, last = kind.partition("|")
    return _alpha(first), _alpha(last or first)


def placement(kind: str) -> tuple[float, int]:
    """Any other walls lie as Neumann's do, half a step beyond the outermost points."""
    return UNIFORM.get(kind, UNIFORM["neumann"])


class Line(NamedTuple):
    n: int
    kind: str
    h: float

    @property
    def offset(self) -> float:
        return placement(self.kind)[0]

    @property
    def steps(self) -> int:
        return self.n + placement(self.kind)[1]

    @property
    def length(self) -> float:
        return self.steps * self.h

    @property
    def period(self) -> int:
        """After how many points a function and its mirror images repeat."""
        return self.steps * (2 if self.kind in PARITY else 1)

    @property
    def is_mixed(self) -> bool:
        """Whether its walls give a function no mirror image: they differ, or are Robin's."""
        return self.kind not in UNIFORM

    @property
    def leaks(self) -> tuple[complex, complex]:
        """One step beyond each end, a function is 1 - leak times what it is at that end. A ring has no leaks."""
        if not self.is_mixed:
            return (float(self.kind == "dirichlet"),) * 2
        first, last = (2.0 if cmath.isinf(a) else a * self.h / (1 + a * self.h / 2) for a in alphas(self.kind))
        return first, last

    @property
    def dtype(self) -> np.dtype[np.inexact]:
        return np.result_type(*self.leaks)

    def conjugate(self) -> "Line":
        if self.dtype.kind != "c":
            return self
        return self._replace(
            kind="|".join("dirichlet" if cmath.isinf(a) else robin(a.conjugate()) for a in alphas(self.kind))
        )

    @property
    def layout(self) -> Layout:
        return named_layout((self.n,), "serial")

    def levels(self, ordinals: Any) -> Array:
        """Eigenvalues of minus the second difference, by their places in rising order, unless it is mixed."""
        numbers = np.asarray(ordinals) + (self.kind == "dirichlet")
        numbers = (numbers + 1) // 2 if self.kind == "periodic" else numbers
        return (2 / self.h * np.sin(np.pi * numbers / self.period)) ** 2


def require_images(line: Line, what: str) -> None:
    if line.is_mixed:
        raise ValueError(f"{what} needs one kind of wall at both ends, not {line.kind!r}; use three-point differences")
