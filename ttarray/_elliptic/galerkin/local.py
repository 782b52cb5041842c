"""The projected problem at one axis, between fixed bases for the axes before it and after it.

Blocks of vectors are [vector, left, function, right]. An environment is [test, term's bond, trial].
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._train.train import Array
from .projection import Core

#: What a source is applied to.
ONE = np.ones((1, 1, 1, 1))


def _times(matrix: Array, columns: Array) -> Array:
    """A real matrix need not be made complex."""
    if matrix.dtype.kind == "f" and columns.dtype.kind == "c":
        return (matrix @ np.ascontiguousarray(columns).view(float)).view(complex)
    return matrix @ columns


def _mixed(left: Array, core: Core) -> Array:
    """[test left, bond, matrix, trial left]"""
    return np.ascontiguousarray(np.tensordot(left, core.mixing, (1, 0)).transpose(0, 3, 2, 1))


def _absorbed(mixed: Array, matrices: Array, block: Array) -> Array:
    """[test left, bond, test function, vector, right]"""
    count, m, n = matrices.shape
    images = _times(matrices.reshape(-1, n), block.transpose(2, 1, 0, 3).reshape(n, -1))
    images = images.reshape(count, m, block.shape[1], -1).swapaxes(1, 2).reshape(count * block.shape[1], -1)
    return _times(mixed.reshape(-1, len(images)), images).reshape(*mixed.shape[:2], m, len(block), -1)


def extended(left: Array, core: Core, basis: Array) -> Array:
    """The environment one axis further on."""
    absorbed = _absorbed(_mixed(left, core), core.matrices, ONE if core.is_source else basis[None])
    return np.tensordot(basis.conj(), absorbed[:, :, :, 0], ((0, 1), (0, 2)))


class Local:
    def __init__(self, terms: Sequence[tuple[Array, Core, Array]]) -> None:
        self.terms, (left, core, right) = terms, terms[0]
        self.shape = len(left), core.matrices.shape[1], len(right)
        self._steps = [(_mixed(left, core), core.matrices, right) for left, core, right in terms]
        if len(left) == 1:  # at the first axis, all the terms are two products
            self._matrices = np.concatenate([matrices for _, matrices, _ in self._steps]).swapaxes(0, 1).copy()
            self._rest = (
                np.concatenate([np.tensordot(mixed[0, :, :, 0], right, (0, 1)) for mixed, _, right in self._steps])
                .swapaxes(1, 2)
                .copy()
            )

    def __call__(self, block: Array) -> Array:
        if self.shape[0] == 1 and len(block) == 1:
            images = _times(self._matrices.reshape(-1, block.shape[2]), block[0, 0]).reshape(self.shape[1], -1)
            return (images @ self._rest.reshape(-1, self.shape[2]))[None, None]
        parts = (
            np.tensordot(_absorbed(mixed, own, block), right, ((1, 4), (1, 2))) for mixed, own, right in self._steps
        )
        return sum(parts, np.zeros(())).transpose(2, 0, 1, 3)

    @cached_property
    def diagonal(self) -> Array:
        total = np.zeros(())
        for left, (mixing, matrices, _), right in self.terms:
            across = np.tensordot(left.diagonal(0, 0, 2), mixing, (0, 0)) @ right.diagonal(0, 0, 2)
            total = total + matrices.diagonal(0, 1, 2).T @ across
        return total

    def dense(self, chosen: Array | None = None) -> Array:
        """The matrix, or its rows and columns at these flat places."""
        if chosen is None and self.shape[0] == self.shape[2] == 1:
            return self._rest.ravel() @ self._matrices
        a, i, c = np.unravel_index(np.arange(np.prod(self.shape)) if chosen is None else chosen, self.shape)
        pairs, pair = np.unique(np.array([a, c]), axis=1, return_inverse=True)
        total = np.zeros(())
        for left, (mixing, matrices, _), right in self.terms:
            left, right = (side[own][:, :, own].swapaxes(1, 2) for side, own in zip((left, right), pairs, strict=True))
            for own, matrix in zip(mixing.swapaxes(0, 1), matrices, strict=True):
                total = total + np.sum(left @ own * right, axis=2)[pair][:, pair] * matrix[i][:, i]
        return total


class Outcome(NamedTuple):
    block: Array
    #: How far the guess was off, and how far roundoff may move the result, relative to it.
    change: float
    blur: float = 0.0
