"""One pass along the train, which picks the prefixes to interpolate from and yields a whole train."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _kernels
from .._errors import TooLargeError
from .._train.points import Block
from .._train.train import Array, Train, require_room
from .target import Target

#: The eliminations that one pass may spend when no `max_rank` is set: about rank 500 on 40 sites.
_WORK_LIMIT = 1.2e10


@dataclass(frozen=True)
class Thresholds:
    """Where the elimination at a bond stops; see the `interpolate` kernel."""

    least_weight: float
    floor: float
    rtol: float
    max_rank: int | None


@dataclass(frozen=True)
class Pass:
    train: Train
    #: For each bond, in the order visited, the chosen rows of digits; they are zero on the sites ahead.
    chosen: list[Array]
    #: Rows of digits of the entries that the train interpolates.
    pivots: Array
    #: Whether some bond used up its columns, so that its true rank may be higher.
    saturated: bool


def _extended(rows: Array, site: int, n: int) -> Array:
    """Each row with every value of the digit at `site`."""
    extended = np.repeat(rows, n, axis=0)
    extended.reshape(len(rows), n, -1)[:, :, site] = np.arange(n)
    return extended


def sweep(
    target: Target,
    backwards: bool,
    previous: Pass | None,
    seeds: Array,
    limits: Thresholds,
    rng: np.random.Generator,
) -> Pass:
    """At each bond, express every row as a combination of a few, judging by a sample of the columns.

    The rows are those chosen at the last bond with one more digit. The columns are the `seeds` and what the
    `previous` pass, in the other direction, chose one site ahead, also with one more digit.
    """
    layout, dims = target.layout, target.layout._dims.tolist()
    d = len(dims)
    order = range(d - 1, -1, -1) if backwards else range(d)
    origin = np.zeros((1, d), np.int64)
    ahead = [*reversed(previous.chosen), origin] if previous else []
    rows, seeds, gram = origin, seeds.copy(), None
    remaining, work, saturated = math.prod(dims), 0.0, False
    cores, chosen, pivots = [], [], []
    for step, site in enumerate(order):
        rows, remaining = _extended(rows, site, dims[site]), remaining // dims[site]
        seeds[:, site] = 0
        columns = seeds
        if previous and step < d - 1:
            grown = _extended(ahead[step + 1], order[step + 1], dims[order[step + 1]])
            if len(grown) > 3 * len(ahead[step]) + 16:  # a large radix would cost more than it finds
                extra = rng.choice(len(grown), 2 * len(ahead[step]) + 16, replace=False)
                grown = np.concatenate([ahead[step], grown[extra]])
            columns = np.concatenate([seeds, grown])
        if complete := remaining <= 2 * len(columns):
            columns = origin
            for later in order[step + 1 :]:
                columns = _extended(columns, later, dims[later])
        work += len(rows) * len(columns) * (min(len(rows), len(columns)) + target.cost)
        require_room(len(rows) * len(columns) * (len(layout.shape) + 8), "cross interpolation")
        if work > _WORK_LIMIT and limits.max_rank is None:
            raise TooLargeError(
                f"cross interpolation has reached rank {len(rows) // dims[site]} without converging: the array "
                "does not compress at this tolerance; loosen rtol, set max_rank, or try the other layout"
            )
        block = Block(layout, site, columns, rows) if backwards else Block(layout, site + 1, rows, columns)
        values = block.matrix(target.values(block))
        values = np.ascontiguousarray(values.T) if backwards else values
        if step == d - 1:
            cores.append(values.reshape(-1, dims[site], 1))
            break
        coefficients, kept, used, gram = _kernels.lu.cross_step(
            values,
            np.ones((1, 1), values.dtype) if gram is None else gram,
            limits.least_weight,
            limits.floor,
            limits.rtol,
            limits.max_rank or len(rows),
        )
        saturated |= not complete and len(columns) - 4 <= len(kept) < len(rows)
        cores.append(coefficients.reshape(-1, dims[site], len(kept)))
        rows = rows[kept]
        chosen.append(rows)
        pivots.append(rows + columns[used])
    if backwards:
        cores = [core.transpose(2, 1, 0) for core in reversed(cores)]
    return Pass(Train.pack(cores), chosen, np.concatenate([origin, *pivots]), saturated)
