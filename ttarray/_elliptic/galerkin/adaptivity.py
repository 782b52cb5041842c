"""Solve, refine and solve again: first the meshes of polynomials, and then the shapes of any rough axis."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._array.array import stored
from ..._errors import TooLargeError
from ..._options import EPS, LOST_DIGITS
from ..._progress import tracked
from ..._train.layout import Shape, named_layout
from ..._train.rounding import FINEST, distance, rounded
from ..._train.tensor import Tensor
from ..._train.train import Train
from ..normal.terms import Operator
from ..spaces.basis import Basis, basis_of
from ..spaces.mesh import MOST_SHAPES, Mesh, Unresolved
from .enrichment import enriched, reciprocal
from .meshing import first_mesh, holding_the_data, holding_the_solution, response
from .projection import Source
from .sweeps import Expansion

_MOST_ROUNDS, _TAIL_NOISE = 60, 1e-10
#: Data of up to this rank are quicker with further shapes than with more than this many polynomials.
_REGULAR_RANK, _FEW_SHAPES = 24, 700

#: Solves in these bases, from the last solution if there is one.
Attempt = Callable[[Sequence[Basis], Expansion | None], Expansion]


def train_of(found: Expansion, number: int, rtol: float) -> Train:
    """One of the functions, in the serial layout."""
    cores, carry = [], np.eye(len(found.cores[0]))[[number]]
    allowed = (
        rtol
        / 4
        * np.linalg.norm(found.cores[0][number])
        / math.sqrt(1 + sum(len(b.mesh.shapes.radices) for b in found.bases))
    )
    for basis, core in zip(found.bases, found.cores, strict=True):
        centre = np.tensordot(carry, core, 1)
        own, carry = basis.mesh.cores([block @ centre for block in basis.jets["value"].blocks], allowed)
        cores += own
    cores = [*cores[:-1], cores[-1] @ carry] if cores else [carry[None]]
    return rounded(Train.pack(cores), max(rtol / 2, FINEST))


def array_of(train: Train, shape: Shape) -> Any:
    return stored(Tensor(train, named_layout(shape, "serial")), train.data.dtype)


def size_of(found: Expansion) -> float:
    """The root mean square."""
    return float(np.linalg.norm(found.cores[0]))


class Galerkin:
    def __init__(self, operator: Operator, sources: Sequence[Source], rtol: float, may_enrich: bool = True) -> None:
        self.operator, self.sources, self.rtol, self.may_enrich = operator, sources, rtol, may_enrich
        self.meshes = [first_mesh(operator, axis, rtol) for axis in range(len(operator.lines))]
        self.is_started, self.most_shapes = False, MOST_SHAPES
        #: Whether no mesh of polynomials can hold the data along each axis.
        self.rough = [False] * len(self.meshes)
        self.fields = [source.field for source in sources] + [term.field for term in operator.terms if term.field]
        #: About the most that the sources could give.
        self.largest = sum(response(operator, source, 0, np.zeros(1)).item() for source in sources)

    def _holding(self, mesh: Mesh, axis: int, size: float) -> Mesh | None:
        """The mesh for the data, if the solution is of this size; None if there is none."""
        rank = max((len(core) for field in self.fields for core in field.factors[axis].cores), default=1)
        is_regular = self.may_enrich and self.sources and rank <= _REGULAR_RANK and mesh.n > MOST_SHAPES
        allowed, most = (
            max(self.rtol * size, 16 * EPS * self.largest),
            max(_FEW_SHAPES, mesh.count + 100) if is_regular else MOST_SHAPES,
        )
        try:
            return holding_the_data(mesh, self.operator, self.sources, axis, self.rtol, allowed, most)
        except Unresolved:
            return None

    def hold_the_data(self, size: float | None = None) -> None:
        """Before any solve, the size is not known, and the degree may still change."""
        for axis, mesh in enumerate(self.meshes):
            if self.rough[axis]:
                continue
            found = [self._holding(mesh, axis, size or self.largest)]
            if size is None and not (found[0] and found[0].count < _FEW_SHAPES / 3):
                with suppress(Unresolved):
                    found.append(self._holding(first_mesh(self.operator, axis, self.rtol, True), axis, self.largest))
            self.rough[axis], fitting = not any(found), list(filter(None, found))
            self.meshes[axis] = min(fitting or [first_mesh(self.operator, axis, self.rtol)], key=lambda own: own.count)
        if any(self.rough) and not self.may_enrich:
            raise Unresolved("the data oscillate too fast")

    def _rippled_axes(self) -> list[int]:
        """Those that are not rough, but along which the coefficients alone take many cells."""

        def is_rippled(axis: int) -> bool:
            held = self._holding(plain := first_mesh(self.operator, axis, self.rtol), axis, math.inf)
            return not held or held.large_cells > 3 * plain.large_cells

        return [axis for axis, is_rough in enumerate(self.rough) if not is_rough and is_rippled(axis)]

    @contextmanager
    def _or_by_further_shapes(self) -> Iterator[None]:
        """A mesh may hold a ripple, and not its harmonics in the solution."""
        try:
            yield
        except Unresolved:
            if not (self.may_enrich and (axes := self._rippled_axes())):
                raise
            for axis in axes:
                self.meshes[axis], self.rough[axis] = first_mesh(self.operator, axis, self.rtol), True

    def bases(self) -> list[Basis]:
        if max(mesh.count for mesh in self.meshes) > self.most_shapes:
            raise Unresolved("the solution has too much detail")
        return [basis_of(line, mesh) for line, mesh in zip(self.operator.lines, self.meshes, strict=True)]

    def on_polynomials(
        self, attempt: Attempt, further: Callable[[Expansion, list[Mesh]], list[Mesh]] | None = None
    ) -> Expansion:
        """`further` may split more cells than the solution's tails ask for."""
        self.hold_the_data(self.largest if self.is_started else None)
        found, self.is_started = None, True
        for _ in tracked(range(_MOST_ROUNDS), "refining"):
            bases = self.bases()
            is_nested = found and all(len(new) >= len(old) for new, old in zip(bases, found.bases, strict=True))
            found = attempt(bases, found.in_finer(bases) if found and is_nested else None)
            if not size_of(found):
                return found
            # Tails below the noise say nothing. But what a resonance magnifies is smooth, and leaves them clear.
            noise = (
                found.error
                if found.error > 8 * found.blur
                else min(8 * found.blur, max(_TAIL_NOISE, 8 * EPS * self.operator.contrast))
            )
            with self._or_by_further_shapes():
                self.meshes = holding_the_solution(found, self.operator, max(self.rtol, noise), self.rough)
            self.meshes = further(found, self.meshes) if further else self.meshes
            self.hold_the_data(size_of(found))
            if self.meshes == [basis.mesh for basis in bases]:
                return found
        raise Unresolved("the meshes do not settle")

    def confirmed(self, attempt: Attempt, found: Expansion) -> Expansion:
        """A ripple in a coefficient gives harmonics that no tail shows. So the large cells are split, to see."""
        while (axes := self._rippled_axes()) and size_of(found):
            with self._or_by_further_shapes():
                self.meshes = [mesh.halved() if axis in axes else mesh for axis, mesh in enumerate(self.meshes)]
            if self.rough[axes[0]]:
                return attempt(self.bases(), None)
            bases = self.bases()
            found, before = attempt(bases, found.in_finer(bases)), found
            if self.distance(before, found) <= max(4 * self.rtol, 8 * found.blur, found.error, _TAIL_NOISE):
                break
        return found

    def on_further_shapes(
        self, attempt: Attempt, found: Expansion, change: Callable[[Expansion, Expansion], float]
    ) -> Expansion:
        """Enrich the rough axes, until the relative `change` of the solution is within the tolerance."""
        if not any(self.rough):
            return found
        # The roundoff of a formula, which may be far above the tolerance, would only add shapes.
        noises = [field.train.relative_noise for field in self.fields if field.train.relative_noise > 2 * field.rtol]
        rtol = 4 * max(self.rtol / 4, *noises, 0.0)
        inverses = {axis: reciprocal(self.operator, axis, rtol / 4) for axis in np.flatnonzero(self.rough).tolist()}
        changes = list[float]()
        for turn in tracked(range(_MOST_ROUNDS), "enriching"):
            sections = found.sections()
            for axis, inverse in inverses.items():
                try:
                    shapes = enriched(
                        self.operator, self.sources, inverse, axis, found.bases[axis], sections[axis], rtol, turn
                    )
                except TooLargeError as error:
                    raise Unresolved("the data are too irregular along an axis") from error
                self.meshes[axis] = replace(self.meshes[axis], shapes=shapes).split(lambda _: False)
            found, before = attempt(self.bases(), None), found
            changes.append(change(before, found))
            to_come = changes[-1] / (1 - min(changes[-1] / changes[-2], 0.9) if turn else 0.1)
            if to_come <= max(2 * rtol, 8 * found.blur, found.error) or (turn >= 3 and changes[-1] > changes[-3] / 4):
                break
        # Rounds that have run out of new shapes would seem to have settled. Smaller cells tell.
        with suppress(Unresolved):
            self.meshes = [
                mesh.halved() if is_rough else mesh for mesh, is_rough in zip(self.meshes, self.rough, strict=True)
            ]
            found, before = attempt(self.bases(), None), found
            to_come = max(to_come, change(before, found))
        if to_come > max(LOST_DIGITS, 30 * rtol, 8 * found.blur):
            raise Unresolved(f"the data oscillate so strongly that the solution settles only to {to_come:.0e}")
        if noises and to_come <= 2 * rtol:
            return found._replace(blur=max(found.blur, to_come))
        return found._replace(error=max(found.error, to_come))

    def distance(self, a: Expansion, b: Expansion) -> float:
        first, second = (train_of(own, 0, self.rtol) for own in (a, b))
        return distance(first, second).over(second.norm) if second.norm else 0.0
