"""Galerkin's projection of a term on the bases of the axes. The sums over all the grid's points are exact."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._train.rounding import FINEST
from ..._train.train import Array
from ..normal.terms import MEAN, Kernel, Operator, Term
from ..spaces.basis import Basis
from ..spaces.dense import svd
from ..spaces.fields import Factor, Field


class Core(NamedTuple):
    """A term along one axis: Σ mixing[left, k, right]·matrices[k, test, trial]. A source has one trial function."""

    mixing: Array
    matrices: Array
    is_source: bool = False

    @property
    def mirror(self) -> "Core":
        return self._replace(mixing=self.mixing.transpose(2, 1, 0))


def span_of(factor: Factor, basis: Basis, rtol: float) -> tuple[Array, Array]:
    """The few functions that span a factor's: how it is mixed from them, and [k, (left, right)] they from it."""
    left, right = factor.left, factor.right
    if min(left, right) == 1:
        return np.eye(left * right).reshape(-1, left, right).swapaxes(0, 1), np.eye(left * right)
    blocks = [math.sqrt(share) * block for share, block in zip(basis.shares, factor.blocks(basis.mesh), strict=True)]
    samples = np.concatenate(blocks, axis=2)
    weigh = np.kron(factor.weights, np.eye(right))
    columns, values, rows = svd(weigh @ samples.reshape(left * right, -1))
    count = max(np.count_nonzero(values > max(rtol / 10, FINEST) * values[0]), 1)
    return (samples @ rows[:count].conj().T).swapaxes(1, 2), (columns[:, :count] / values[:count]).conj().T @ weigh


@lru_cache(32)
def _core(factor: Factor, basis: Basis, kernel: Kernel, rtol: float) -> Core:
    if kernel == MEAN:
        return Core(np.ones((1, 1, 1)), np.outer(basis.means(), basis.means())[None])
    (mixing, span), mesh, jets = span_of(factor, basis, rtol), basis.mesh, basis.jets
    # At the marked points, and for each cell against two functions of its frame.
    values = span @ factor.at_marks(mesh).reshape(len(mesh.cells) + 1, -1).T / mesh.n
    moments = factor.moments(mesh.shapes)
    means = [
        np.tensordot(
            span.reshape(len(span), factor.left, -1).swapaxes(1, 2) @ factor.state(cell),
            moments[len(cell)],
            ((2, 1), (0, 1)),
        )
        for cell in mesh.cells
    ]
    total: Any = 0
    partners = defaultdict(list)
    for weight, test, trial, ends in kernel:
        counts = weight * np.prod([basis.marks(end) for end in ends or [None]], axis=0) * values
        total = total + (jets[test].points.T * counts[:, None]) @ jets[trial].points
        if not ends:
            total = total - (jets[test].in_blocks.T * counts[:, None]) @ jets[trial].in_blocks
            partners[test].append((weight, jets[trial].blocks))
    for test, own in partners.items():
        images = [
            mean @ (math.sqrt(share) * sum(weight * blocks[k] for weight, blocks in own))
            for k, (mean, share) in enumerate(zip(means, basis.shares, strict=True))
        ]
        total = total + basis.stacked(test).T @ np.concatenate(images, axis=1)
    return Core(mixing, total)


def _scaled(cores: list[Core], scale: complex) -> list[Core]:
    return [cores[0]._replace(mixing=scale * cores[0].mixing), *cores[1:]]


def projected(operator: Operator, term: Term, bases: Sequence[Basis], rtol: float) -> list[Core]:
    field = operator.field_of(term)
    cores = [_core(*own, rtol) for own in zip(field.factors, bases, term.kernels, strict=True)]
    return _scaled(cores, term.weight * (field.scale if MEAN not in term.kernels else 1))


def on_a_line(operator: Operator, basis: Basis) -> Array:
    cores = (projected(operator, term, [basis], FINEST)[0] for term in operator.terms)
    return sum((core.mixing.item() * core.matrices[0] for core in cores), np.zeros(()))


class Source(NamedTuple):
    field: Field
    #: The axis and the end of the face that it is confined to, if any.
    face: tuple[int, int] | None = None
    #: For the start of a flow, how long that lets it diffuse.
    time: float | None = None

    def projected(self, bases: Sequence[Basis]) -> list[Core]:
        cores = []
        for axis, (factor, basis) in enumerate(zip(self.field.factors, bases, strict=True)):
            if self.face and self.face[0] == axis:
                end = self.face[1]
                mixing, weights = (
                    factor.at(basis.mesh.cells[end], end)[:, None],
                    basis.jets["value"].points[[end]] / basis.line.n,
                )
            else:
                blocks = zip(basis.shares, factor.blocks(basis.mesh), strict=True)
                mixing = (
                    np.concatenate([math.sqrt(share) * block for share, block in blocks], 2) @ basis.stacked("value")
                ).swapaxes(1, 2)
                weights = np.eye(len(basis))
            cores.append(Core(mixing, weights[..., None], True))
        return _scaled(cores, self.field.scale)
