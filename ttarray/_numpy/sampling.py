"""Trains from a function that can only be sampled."""

import math
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._array.array import TTArray, stored
from .._array.dispatch import implements
from .._array.keys import wrapped
from .._array.recording import checked_dtype, joint_shape
from .._cross.checkpoint import Checkpoint
from .._cross.interpolation import Interpolation
from .._cross.memory import Memory
from .._cross.pivoting import METHODS
from .._cross.sampler import Sampler, Widened
from .._cross.target import OutOfBudget
from .._errors import TooLargeError, checked_choice, checked_count
from .._expression.nodes import Apply, BlackBox, Node
from .._expression.reading import read
from .._expression.views import broadcast
from .._options import current, random_generator, using
from .._pipeline.advice import advised
from .._pipeline.forming import layout_of
from .._pipeline.interpolation import Expression
from .._pipeline.job import tolerance
from .._train.layout import Layout, Shape
from .._train.points import Everywhere, Points, as_index, index_dtype, random_index
from .._train.tensor import Tensor
from .._train.train import Array, Train
from .creation import indices, zeros
from .loading import asarray
from .operands import checked_like, checked_shape, wrap
from .ranges import arange


class CrossReport(NamedTuple):
    """What a call of `cross` took, and what it reached."""

    #: The points at which the function was called; those found in a checkpoint do not count.
    evaluations: int
    sweeps: int
    #: The relative error in the 2-norm, estimated on points that the interpolation has not seen.
    error: float
    converged: bool


class _Sampled(Expression):
    """A user's function of some nodes. If its values are arrays, they add axes, and a last node picks from them."""

    def __init__(self, sampler: Sampler, nodes: list[Node], hints: Array | None) -> None:
        self.sampler, shape, components = sampler, nodes[0].shape, sampler.components
        layout, dtype = layout_of(Apply(np.add, nodes, sampler.dtype)), checked_dtype(sampler.dtype)
        if components:
            ahead, behind = (components, ()) if sampler.components_lead else ((), components)
            spaced = (*[None] * len(ahead), ..., *[None] * len(behind))
            picks = arange(math.prod(components)).reshape(components + (1,) * len(shape) * bool(ahead))
            arrays = [*(TTArray._of(node)[spaced] for node in nodes), picks]
            nodes = [broadcast(array._node, ahead + shape + behind) for array in arrays]
            # Among the coarsest digits, the components add next to nothing to the ranks of the fine ones.
            own = [d._replace(axis=d.axis + len(shape) * bool(behind)) for d in Layout.serial(components).digits]
            layout = Layout(nodes[0].shape, own + [d._replace(axis=d.axis + len(ahead)) for d in layout.digits])
            if hints is not None:
                each = np.tile(Everywhere(components).index, (len(hints), 1))
                hints = np.hstack([each, np.repeat(hints, math.prod(components), axis=0)][:: 1 if ahead else -1])
        super().__init__(
            Apply(BlackBox(self.picked), nodes, dtype), layout, hints, rtol=tolerance(current().rtol, dtype)
        )
        # The entries of a train differ in their last bits with the way in which they are read.
        self.by_index = None if self.root.exact or index_dtype(layout.shape) is object else Memory()

    def picked(self, *values: Array) -> Array:
        if not self.sampler.components:
            return self.sampler(values)[:, 0]
        return self.sampler(values[:-1])[np.arange(len(values[0])), values[-1]]

    def evaluate(self, points: Points) -> Array:
        if self.by_index is None:
            return super().evaluate(points)
        numbers, wanted = self.by_index.look_up(list(points.index.T))
        if len(wanted):
            values = [self.evaluator(node, points) for node in self.root.arguments]
            self.by_index.keep(
                numbers[wanted], self.picked(*(np.broadcast_to(v, points.shape)[wanted] for v in values))
            )
        return self.by_index.values[numbers]

    def roughness(self) -> float:
        """Over a few units in the last place, only noise has a second difference (Moré and Wild, 2011)."""
        points = Points(random_index(self.layout.shape, 64, random_generator(1)))
        arguments = [np.broadcast_to(self.evaluator(node, points), points.shape) for node in self.root.arguments]
        steps = np.array([[0], [37], [101], [-37], [-101]])  # uneven, or rounding errors would rise in step
        nudged = [
            np.clip(a + steps * np.spacing(a), a.min(), a.max())
            if a.dtype == np.float64 and (a != np.rint(a)).any()
            else np.tile(a, (5, 1))
            for a in arguments
        ]
        with np.errstate(all="ignore"):
            values = self.picked(*(a.ravel() for a in nudged)).reshape(5, -1)
            # A jump or a kink is on one side only.
            bends = np.abs(values[1::2] - values[0] - 37 / 101 * (values[2::2] - values[0])).min(axis=0)
            level = np.hypot.reduce(bends) / np.hypot.reduce(np.abs(values[0]))
        return 3 * float(np.nan_to_num(level, posinf=0.0))  # the smaller of two bends understates it

    def rationed(self, share: float) -> AbstractContextManager[None]:
        return self.sampler.rationed(share)


def _attempt(target: _Sampled, method: str, rtol: float) -> Train:
    return Interpolation(target, rtol, current().max_rank, method).run()


def _interpolated(sampler: Sampler, nodes: list[Node], hints: Array | None, method: str) -> tuple[TTArray, CrossReport]:
    first = Points(as_index([[0] * len(nodes[0].shape)], nodes[0].shape))
    with np.errstate(all="ignore"):
        sampler([read(node, first) for node in nodes])
    while True:
        with suppress(Widened):  # start again; the sampler has kept the values
            target = _Sampled(sampler, nodes, hints)
            rtol, max_rank = tolerance(current().rtol, target.dtype), current().max_rank
            try:
                train = (run := Interpolation(target, rtol, max_rank, method)).run()
            except TooLargeError as refusal:
                with suppress(OutOfBudget, Widened):
                    advised(refusal, rtol, partial(_attempt, target, method))
                raise
            error = train.relative_noise
            report = CrossReport(sampler.evaluations, run.sweeps, error, run.converged)
            return stored(Tensor(train, target.layout), target.dtype), report


def _hints(points: Any, shape: Shape) -> Array:
    rows = np.array(points, object)
    if len(shape) == 1 and rows.ndim <= 1:
        rows = rows.reshape(-1, 1)
    rows = np.atleast_2d(rows) if rows.size else rows.reshape(0, len(shape))
    if rows.shape[1:] != (len(shape),) or not all(isinstance(value, int | np.integer) for value in rows.flat):
        raise ValueError(f"points must be integer indices into an array of shape {shape}, one row for each point")
    return as_index(np.column_stack([wrapped(rows[:, axis], n, axis) for axis, n in enumerate(shape)]), shape)


def cross(
    f: Callable[..., Any],
    *arrays: Any,
    method: str = "lu",
    points: Any = None,
    rtol: float | None = None,
    max_rank: int | None = None,
    max_evaluations: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    full_output: bool = False,
) -> Any:
    """Build ``f(*arrays)`` from a small sample of its values, by cross interpolation.

    Use it for a function that NumPy's ufuncs cannot express. It is never called twice with the same arguments.
    No sampler can promise to find a narrow feature of a function that it cannot look into, so name any that you
    know in `points`.

    Parameters
    ----------
    f : callable
        Gets one 1-D ndarray of values for each of `arrays`, and returns a 1-D array of the same length m.
        For several components it returns shape (m, ...) or (..., m), and the result has those axes last or first.
    *arrays : array_like
        They are broadcast against each other.
    method : {"lu", "maxvol", "dmrg", "greedy"}
        How pivots are picked: by rank-revealing LU on two sites, by rectangular maxvol on one, by the SVD and
        maxvol on two, or by adding the largest errors to those kept so far.
    points : array_like of int, optional
        Indices into the broadcast arrays to look at, one row for each.
    rtol, max_rank : optional
        As in `options`. The error is validated on fresh points; a miss gives an `AccuracyWarning`.
    max_evaluations : int, optional
        Call `f` at no more points than this. The search for narrow features gets at most half of them.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Spread the calls over its workers.
    checkpoint : path, optional
        Keep every evaluation in this file, and use those that it holds already. They must be of the same `f`.
    full_output : bool
        Return a report too, with the fields `evaluations`, `sweeps`, `error` (relative) and `converged`.

    Examples
    --------
    >>> x = tt.linspace(0, 1, 2**40, endpoint=False)
    >>> f, report = tt.cross(lambda v: [1 / (1 + t * t) for t in v], x, full_output=True)
    >>> print(f"{4 * f.mean():.10f}", report.evaluations < 20_000, report.error < 1e-12)
    3.1415926536 True True
    """
    if not callable(f) or not arrays:
        raise TypeError("cross takes a function and at least one array: tt.cross(f, x, ...); for vectors use np.cross")
    checked_choice("method", method, list(METHODS))
    if max_evaluations is not None:
        checked_count("max_evaluations", max_evaluations)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a dask client, not {executor!r}")
    nodes = [wrap(a)._node for a in arrays]
    shape = joint_shape([node.shape for node in nodes])
    nodes, hints = [broadcast(node, shape) for node in nodes], None if points is None else _hints(points, shape)
    sampler = Sampler(f, max_evaluations, executor)
    with using(current().given(rtol=rtol, max_rank=max_rank)), ExitStack() as files:
        if checkpoint is not None:
            sampler.resume(files.enter_context(closing(Checkpoint(checkpoint))), [node.dtype for node in nodes])
        try:
            if 0 in shape:
                nothing = np.asarray(f(*(np.zeros(0, node.dtype) for node in nodes)))
                outcome = zeros(shape, nothing.dtype), CrossReport(0, 0, 0.0, True)
            else:
                outcome = _interpolated(sampler, nodes, hints, method)
        except OutOfBudget:
            raise ValueError(
                f"max_evaluations={max_evaluations} is too few for one sweep and its validation; raise it, "
                "or loosen rtol"
            ) from None
    return outcome if full_output else outcome[0]


@implements(np.fromfunction)
def fromfunction(
    function: Callable[..., Any], shape: Any, *, dtype: DTypeLike = float, like: Any = None, **kwargs: Any
) -> TTArray:
    """The array whose entry (i, j, ...) is ``function(i, j, ...)``, by `cross`.

    Unlike in NumPy, the function is called many times, with a 1-D array of indices for each axis. For an
    array within the `dense_below` option it is called once, with them all.

    Examples
    --------
    >>> hilbert = tt.fromfunction(lambda i, j: 1 / (i + j + 1), (2**8, 2**8))
    >>> print(f"{hilbert[2, 5]:.10f}")
    0.1250000000
    """
    checked_like(like)
    grids = indices(shape, dtype, sparse=True)
    if grids and 1 < math.prod(shape := checked_shape(shape)) <= current().dense_below and not current().is_loose:
        values = function(*(index.ravel() for index in np.indices(shape, dtype)), **kwargs)
        if np.shape(values) == (math.prod(shape),):
            return asarray(np.reshape(values, shape))
    return cross(lambda *index: function(*index, **kwargs), *grids) if grids else asarray(function(**kwargs))
