"""Bounds on the entries of a stored train in boxes.

A box fixes the high digits of each axis and leaves the low ones free. The product of a run of free cores lies in a
zonotope: its mean, plus multiples from -1 to 1 of some generators. Those are turned to the principal axes every few
sites, as in Lohner's method, or each site would wrap the last one's bound in a wider one.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._options import EPS
from .._train.layout import is_backwards, runs_of
from .._train.points import to_digits
from .._train.reading import advanced, product_of
from .._train.rounding import left_orthogonal
from .._train.scaled import root_of
from .._train.tensor import Tensor
from .._train.train import Array, Train

#: The generators are turned when they have multiplied by this much.
_FAN_OUT = 8
#: A run that ends before the last site keeps this many, and bounds the rest by their norm.
_GENERATORS = 24
#: A change of gauge may move an entry by this many times the root mean square of its roundoff.
_REGAUGED = 3


class _Zonotope(NamedTuple):
    """Matrices [left state, right state]. The right states are weighted, so that all count alike."""

    mean: Array
    generators: Array
    #: The Frobenius norm of what they leave out.
    rest: float
    #: For a run to the last site: a factor of its Gram matrix. No entry is above the norm of its box.
    gram: Array | None


class TrainBounds:
    def __init__(self, tensor: Tensor) -> None:
        tensor = tensor.mirror() if is_backwards(tensor.layout) else tensor
        # Another gauge moves the entries by roundoff, which only a train with noise can afford.
        train = left_orthogonal(tensor.train) if tensor.train.noise else tensor.train
        self._moved = _REGAUGED * (train.noise - tensor.train.noise).over(root_of(math.prod(train.dims.tolist())))
        self.layout, self.cores = tensor.layout, train.plain_cores()
        self.train = Train(np.concatenate([core.ravel() for core in self.cores]), train.dims, train.ranks)
        self._left = _state_sizes(self.cores)
        self._right: list[Array] = []
        self._zonotopes: dict[tuple[int, int], _Zonotope] = {}

    def _weights(self, bond: int) -> Array:
        if bond == len(self.cores):
            return np.ones(1)
        self._right = self._right or _state_sizes([core.T for core in reversed(self.cores)])[::-1]
        return self._right[bond]

    def _zonotope(self, start: int, stop: int) -> _Zonotope:
        """That of the free cores from `start` to `stop`. It is made from the nearest one that is on the way."""
        if (start, stop) not in self._zonotopes:
            identity, is_last = np.diag(self._weights(stop)), stop == len(self.cores)
            zonotope = _Zonotope(identity, np.zeros((0, *identity.shape)), 0.0, identity if is_last else None)
            end, fan_out = stop, 1
            for site in range(stop, start - 1, -1):
                fan_out *= self.cores[site].shape[1] if site < stop else 1
                if fan_out >= _FAN_OUT or site == start:
                    if (site, stop) not in self._zonotopes:
                        self._zonotopes[site, stop] = self._extended(zonotope, site, end) if site < end else zonotope
                    zonotope, end, fan_out = self._zonotopes[site, stop], site, 1
        return self._zonotopes[start, stop]

    def _extended(self, old: _Zonotope, start: int, end: int) -> _Zonotope:
        block, sizes = product_of(self.cores[start:end]), self._left[start][:, None]
        matrices = block.transpose(1, 0, 2) * sizes
        # [digits, (mean, generators), (left, right)]
        parts = np.tensordot(matrices, np.concatenate([old.mean[None], old.generators]), (2, 1)).transpose(0, 2, 1, 3)
        shape, mean = parts.shape[2:], parts[:, 0].mean(axis=0)
        parts[:, 0] -= mean
        parts = parts.reshape(*parts.shape[:2], -1)
        if not np.isfinite(parts).all():
            return old._replace(mean=mean / sizes, generators=np.zeros((0, *shape)), rest=math.inf, gram=None)
        axes = np.linalg.svd(parts.reshape(-1, parts.shape[2]), full_matrices=False)[2]
        axes, rest = axes if old.gram is not None else axes[:_GENERATORS], 0.0
        coordinates = parts @ axes.conj().T
        if len(axes) < min(parts.shape[2], parts.size // parts.shape[2]):
            rest = np.linalg.norm(parts - coordinates @ axes, axis=2).sum(axis=1).max()
        if old.rest:
            rest += old.rest * np.linalg.norm(matrices / self._left[end], 2, axis=(1, 2)).max()
        generators = np.abs(coordinates).sum(axis=1).max(axis=0)[:, None] * axes
        gram = (
            old.gram
            if old.gram is None
            else np.transpose(np.linalg.qr((block @ old.gram).reshape(len(block), -1).T, "r"))
        )
        return _Zonotope(mean / sizes, generators.reshape(-1, *shape) / sizes, rest, gram)

    def _fixed(self, digits: Array, start: int, stop: int) -> Array:
        """[box, left state, right state]: the product of the fixed cores of a run, with its left states weighted."""
        return advanced(np.diag(1 / self._weights(start)) if start else None, self.train, digits, start, stop)

    def in_boxes(self, starts: Array, widths: tuple[int, ...]) -> tuple[Array, Array, Array]:
        """For the boxes at the rows of an index array: the centre, the radius, and how far roundoff may add to that."""
        digits, runs = to_digits(starts, self.layout), runs_of(self.layout, widths)
        fixed = [self._fixed(digits, start, free) for start, free, _ in runs]
        zonotopes = [self._zonotope(free, stop) for _, free, stop in runs]
        rights = [np.ones((1, 1, 1))]
        for matrices, zonotope in zip(fixed[:0:-1], zonotopes[:0:-1], strict=True):
            rights.append(matrices @ (zonotope.mean @ rights[-1]))
        # Run by run, the left vector is within `drift` of `left`, and moves the entry by at most `radius`.
        left, drift, radius, sizes = np.ones((1, 1, 1)), 0.0, 0.0, 0.0
        for (_, free, _), matrices, zonotope, right in zip(runs, fixed, zonotopes, reversed(rights), strict=True):
            mean, generators, rest, _ = zonotope
            vectors, weights = (left @ matrices)[:, 0], self._left[free]
            moves = np.tensordot(vectors, generators, (1, 1))
            spill = rest * np.linalg.norm(vectors / weights, axis=1) if rest else np.zeros(1)
            reach = np.linalg.norm(right, axis=(1, 2))
            radius = radius + np.abs(moves @ right).sum(axis=(1, 2)) + spill * reach
            sizes = sizes + (np.abs(vectors) @ np.abs(mean) * np.abs(right[:, :, 0])).sum(axis=1)
            passed: Array | float = 0.0
            if np.ndim(drift):  # to second order: the drift so far, times what this run varies by
                spread = np.abs(np.tensordot(matrices, generators, (2, 1))).sum(axis=2)
                spread += rest * np.linalg.norm(matrices / weights, axis=2, keepdims=True)
                radius = radius + (drift @ spread @ np.abs(right))[:, 0, 0]
                passed = drift @ (spread + np.abs(matrices @ mean))
            left, drift = (vectors @ mean)[:, None], passed + (np.abs(moves).sum(axis=1) + spill[:, None])[:, None]
        centre = left[:, 0, 0]
        if len(runs) == 1 and (gram := zonotopes[0].gram) is not None:
            radius = np.fmin(radius, np.abs(centre) + np.linalg.norm(fixed[0][:, 0] @ gram, axis=1))
        return centre, np.fmin(radius, np.inf), (8 + len(self.cores) / 2) * EPS * (sizes + radius) + self._moved

    def states(self, starts: Array, widths: tuple[int, ...]) -> tuple[Array, Array] | None:
        """The bond vectors that decide all of each box, if any do, and how large an entry each state may add."""
        (_, free, stop), *others = runs_of(self.layout, widths)
        if others:
            return None
        zonotope = self._zonotope(free, stop)
        reach = np.abs(zonotope.mean[:, 0]) + np.abs(zonotope.generators[:, :, 0]).sum(axis=0)
        return self._fixed(to_digits(starts, self.layout), 0, free)[:, 0], reach


def _state_sizes(cores: list[Array]) -> list[Array]:
    """For each bond, the root mean square of each state as a function of the digits before it, as if none cancelled."""
    gram, sizes = np.ones((1, 1)), [np.ones(1)]
    for core in cores:
        gram = core.reshape(-1, core.shape[2]).conj().T @ (gram @ core.reshape(len(core), -1)).reshape(
            -1, core.shape[2]
        )
        gram /= core.shape[1]
        own = np.sqrt(np.abs(gram.diagonal()))
        sizes.append(np.maximum(own, 1e-30 * own.max() or 1.0))
    return sizes


_bounds: WeakKeyDictionary[Tensor, TrainBounds] = WeakKeyDictionary()


def bounds_of(tensor: Tensor) -> TrainBounds:
    if (known := _bounds.get(tensor)) is None:
        known = _bounds[tensor] = TrainBounds(tensor)
    return known
