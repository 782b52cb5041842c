"""The methods of cross interpolation. Each picks, at one bond, the few rows that stand for all the others."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._train.train import Array

#: A swap, or one more row, is worth it while some coefficient or row of coefficients is larger than this.
_DOMINANT = 1.05
_MOST_EXTRA_ROWS = 2
_ROOK_MOVES = 3


@dataclass
class Bond:
    """The matrix [row, column] of the array's entries. Only what is asked for is evaluated."""

    #: The values in some rows and columns, each given as a slice or as positions.
    values: Callable[[Array | slice, Array | slice], Array]
    #: How many columns are samples from afar; they come first.
    seeds: int
    #: How many columns the last pass chose at this bond; they come next.
    pivots: int
    columns: int
    #: Row i counts weights[i] times. A column is met to `rtol` of its largest entry, or of `floor` if that is more.
    weights: Array
    floor: float
    rtol: float
    max_rank: int

    def scaled(self, values: Array) -> tuple[Array, Array]:
        """Whole columns on the scale on which `rtol` holds, and what each was divided by."""
        weighted = values * self.weights[:, None]
        sizes = np.maximum(np.abs(weighted).max(axis=0), max(self.floor, 1e-290))
        return weighted / sizes, sizes

    def eliminated(self, values: Array) -> "Choice":
        return Choice(*_kernels.lu.interpolate(values, self.weights, self.floor, self.rtol, self.max_rank))


class Choice(NamedTuple):
    """matrix ≈ coefficients @ matrix[rows], which `columns` show best."""

    coefficients: Array
    rows: Array
    columns: Array


ALL = slice(None)


def lu(bond: Bond) -> Choice:
    """Eliminate the largest entry that is left, until none matters (Núñez Fernández et al., 2025)."""
    return bond.eliminated(bond.values(ALL, ALL))


def dmrg(bond: Bond) -> Choice:
    """The SVD of two sites gives the rank, and its basis the rows of most volume (Savostyanov and Oseledets, 2011)."""
    return _by_volume(bond, 0)


def maxvol(bond: Bond) -> Choice:
    """On one site, the rank grows by rows beyond those of most volume (Mikhalev and Oseledets, 2018)."""
    return _by_volume(bond, _MOST_EXTRA_ROWS)


def _by_volume(bond: Bond, extra: int) -> Choice:
    matrix = bond.scaled(bond.values(ALL, ALL))[0]
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    matters = np.flatnonzero(sizes * np.abs(left).max(axis=0) * np.abs(right).max(axis=1) > bond.rtol / 2)
    if not len(matters):
        return bond.eliminated(bond.values(ALL, ALL))
    rank = min(matters[-1] + 1, bond.max_rank)
    # Unlike `left`, this product keeps the digits of rows with little weight.
    coefficients, rows = _square_maxvol(matrix @ right[:rank].conj().T / sizes[:rank])
    coefficients, rows = _rectangular(coefficients, rows, min(rank + extra, bond.max_rank))
    columns = np.resize(np.abs(right[:rank]).argmax(axis=1), len(rows))
    return Choice(coefficients * bond.weights[rows] / bond.weights[:, None], rows, columns)


def _square_maxvol(basis: Array) -> tuple[Array, Array]:
    """Rows of a tall basis from which all others follow with coefficients that are hardly above 1."""
    coefficients, rows, _ = _kernels.lu.interpolate(basis, np.ones(len(basis)), 0.0, 0.0, basis.shape[1])
    for _ in range(4 * len(rows)):
        i, k = np.unravel_index(np.abs(coefficients).argmax(), coefficients.shape)
        if abs(coefficients[i, k]) <= _DOMINANT:
            break
        change = coefficients[i] - (np.arange(len(rows)) == k)
        coefficients -= np.outer(coefficients[:, k], change / coefficients[i, k])
        rows[k] = i
    return coefficients, rows


def _rectangular(coefficients: Array, rows: Array, most: int) -> tuple[Array, Array]:
    """Take in the row that adds most volume, and update the least-squares coefficients."""
    while len(rows) < most:
        gains = np.sum(np.abs(coefficients) ** 2, axis=1)
        gains[rows] = 0
        if gains[i := gains.argmax()] <= _DOMINANT**2:
            break
        share = coefficients @ coefficients[i].conj() / (1 + gains[i])
        coefficients = np.column_stack([coefficients - np.outer(share, coefficients[i]), share])
        rows = np.append(rows, i)
    return coefficients, rows


def greedy(bond: Bond) -> Choice:
    """Keep the last pass's pivots, and add the largest errors that a rook's moves find (Savostyanov, 2014)."""
    known = bond.values(ALL, slice(bond.seeds + bond.pivots))
    sample, sizes = bond.scaled(known)
    scales = np.append(sizes, np.full(bond.columns - len(sizes), sizes.max()))
    # What the pivots so far explain of the scaled matrix is left @ right.
    left, right = np.zeros((len(known), 0), known.dtype), np.zeros((0, bond.columns), known.dtype)
    chosen: dict[int, Array] = {}

    def row(i: int) -> Array:
        return bond.values(np.array([i]), ALL)[0] * bond.weights[i] - left[i] @ right

    for first in (bond.seeds, 0):  # the old pivots, and then the search from the seeds
        while len(chosen) < min(bond.max_rank, len(known)) and first < len(sizes):
            errors = np.abs(sample[:, first:])
            i, j = divmod(int(errors.argmax()), errors.shape[1])
            j += first
            values, column, across = known[:, j], sample[:, j] * sizes[j], row(i)
            for _ in range(0 if first else _ROOK_MOVES):
                if (better := int((np.abs(across) / scales).argmax())) == j:
                    break
                j, values = better, bond.values(ALL, np.array([better]))[:, 0]
                column, scales[j] = values * bond.weights - left @ right[:, j], bond.scaled(values[:, None])[1][0]
                across = row(i := int(np.abs(column).argmax()))
            if abs(column[i]) <= bond.rtol * scales[j] or j in chosen:
                break
            left, right, chosen[j] = np.column_stack([left, column / column[i]]), np.vstack([right, across]), values
            sample = sample - np.outer(left[:, -1], across[: len(sizes)] / sizes)
    coefficients, rows, columns = bond.eliminated(np.column_stack(list(chosen.values()) or [known[:, 0]]))
    return Choice(coefficients, rows, np.array(list(chosen) or [0])[columns])


METHODS = {"lu": lu, "maxvol": maxvol, "dmrg": dmrg, "greedy": greedy}
#: About how long each takes on a large matrix, against LU.
EFFORT = {"lu": 1, "maxvol": 2, "dmrg": 2, "greedy": 16}
