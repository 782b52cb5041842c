"""Where a potential is low. A state in a well that no basis holds, and no start reaches, would never be found."""

import math
import sys
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.ndimage import minimum_filter

from ..._options import random_generator
from ..._train.train import Array
from ..normal.terms import Operator
from ..spaces.basis import Basis
from ..spaces.mesh import Cell, Mesh
from .sweeps import Expansion

#: The most wells that get a state of their own to start with, and the most samples of the potential.
_MOST_WELLS, _MOST_SAMPLES = 24, 2**22


class Landscape:
    """The potential's means over the quarters of the cells."""

    def __init__(self, operator: Operator, meshes: Sequence[Mesh]) -> None:
        self.operator, self.fine = operator, [mesh.halved(sys.maxsize).halved(sys.maxsize) for mesh in meshes]
        self.values: Any = np.zeros([1] * len(meshes))
        if math.prod(len(mesh.cells) for mesh in self.fine) > _MOST_SAMPLES:
            return
        for term in (term for term in operator.terms if term.is_potential):
            field = operator.field_of(term)
            means = [
                np.array([block[..., 0] for block in f.blocks(mesh)]).swapaxes(0, 1)
                for f, mesh in zip(field.factors, self.fine, strict=True)
            ]
            self.values = (
                self.values
                + (term.weight * field.scale * reduce(lambda a, b: np.tensordot(a, b, 1), means)[0, ..., 0]).real
            )

    def holding_the_wells(self, mesh: Mesh, axis: int) -> Mesh:
        """Wherever the potential is below zero, a state of that level could live, and the cells must hold its waves."""
        depths = -self.values.min(axis=tuple(k for k in range(self.values.ndim) if k != axis))
        deepest: dict[Cell, float] = defaultdict(float)
        for cell, depth in zip(self.fine[axis].cells, depths.tolist(), strict=False):
            for own in (cell, cell[:-1], cell[:-2]):
                deepest[own] = max(deepest[own], depth)
        most = abs(self.operator.diffusions[axis]) * (mesh.shapes.polynomials / 2 / self.operator.lines[axis].h) ** 2
        return mesh.split(lambda cell: deepest[cell] * mesh.level(cell).size ** 2 > most)

    def wells(self) -> list[tuple[Cell, ...]]:
        """The deepest first."""
        is_lowest = self.values < minimum_filter(self.values, 3) + 1e-9 * np.ptp(self.values)
        is_lowest &= self.values < self.values.mean()
        places, chosen = np.argwhere(is_lowest)[np.argsort(self.values[is_lowest], kind="stable")], list[Array]()
        while len(places) and len(chosen) < _MOST_WELLS:
            chosen.append(places[0])
            places = places[np.abs(places - places[0]).max(axis=1) > 2]
        return [tuple(mesh.cells[k] for mesh, k in zip(self.fine, place, strict=True)) for place in chosen]


def _bump(basis: Basis, fine: Mesh, cell: Cell) -> Array:
    """A smooth function that lives round the cell."""
    means = basis.mesh.on_cells_of(fine, basis.jets["value"].blocks)[fine.cells.index(cell)][0]
    return means / (1 + (basis.waves * fine.level(cell).size * basis.line.h / 2) ** 2) ** 2


def first_states(operator: Operator, bases: Sequence[Basis], count: int) -> Expansion:
    """Products of random smooth functions, and of bumps in the wells."""
    landscape = Landscape(operator, [basis.mesh for basis in bases])
    wells, rng = landscape.wells() if len(bases) > 1 else [], random_generator()
    rows = []
    for axis, basis in enumerate(bases):
        smooth = basis.random(count, rng)
        own = np.vstack([smooth, *(_bump(basis, landscape.fine[axis], well[axis]) for well in wells)])
        rows.append(own / np.linalg.norm(own, axis=1, keepdims=True))
    cores, carry = [], np.ones((len(rows[0]), 1))
    for own in rows[:0:-1]:
        columns, triangle = np.linalg.qr((own[:, :, None] * carry[:, None]).reshape(len(own), -1).T)
        cores.append(columns.T.reshape(-1, own.shape[1], carry.shape[1]))
        carry = triangle.T
    return Expansion(bases, [rows[0][:, :, None] * carry[:, None], *cores[::-1]], np.ones(len(carry)))
