"""Further shapes for an axis along which the data oscillate too fast for any mesh of polynomials.

The slope of a solution is made of products of the data with itself and their running sums, over the diffusion. Those
of the latest solution, as one train, give the next shapes. Their number is its rank, whatever the number of periods.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ..._errors import NonFiniteError
from ..._options import random_generator
from ..._train.products import elementwise
from ..._train.rounding import FINEST, real_part, right_orthogonal, rounded, rounded_sum
from ..._train.sketching import rounded_product
from ..._train.train import Array, Train
from ...calculus._diffusion import on_edges
from ..normal.terms import Operator
from ..spaces.basis import Basis
from ..spaces.dense import r_factor, svd
from ..spaces.fields import Factor, Field
from ..spaces.mesh import Unresolved
from ..spaces.shapes import Shapes
from .projection import Source

#: A factor's right bond is probed by this many random vectors.
_PROBES = 4
_MOST_RANK = 160


def _family(cores: Sequence[Array], weights: Array) -> Train:
    """Functions as one train, whose first site counts them."""
    return Train.pack([weights[None], *cores])


def _of_solution(basis: Basis, jet: str, section: Array, rtol: float) -> Train:
    blocks = [(block @ section).T[..., None] for block in basis.jets[jet].blocks]
    cores, rest = basis.mesh.cores(blocks, rtol / 8 * np.linalg.norm(basis.stacked(jet) @ section))
    return rounded(_family([*cores[:-1], cores[-1] @ rest], np.eye(section.shape[1])), rtol)


def _of_data(factor: Factor, rtol: float, turn: int) -> Iterator[Train]:
    probes = (
        np.eye(factor.right)
        if factor.right <= _PROBES
        else random_generator(turn).standard_normal((_PROBES, factor.right))
    )
    for probe in probes:
        yield rounded(_family([*factor.cores[:-1], factor.cores[-1] @ probe[:, None]], factor.weights), rtol)


def _products(a: Train, b: Train, rtol: float) -> Train:
    modes = elementwise(a.dims)
    modes[0] = 1, a.dims[0], 1, b.dims[0]
    return rounded_product(a, b, modes, rtol)


def _running_sums(family: Train, rtol: float) -> Train:
    """Over the points before each, as the flux through the edge before it is."""
    cores = [np.eye(1, 2)[None]]  # the states: the digits have been equal so far, or those of the sum's index greater
    for n in family.dims[1:]:
        core = np.zeros((2, n, n, 2))
        core[0, :, :, 0], core[0, :, :, 1], core[1, :, :, 1] = np.eye(n), np.tri(n, k=-1), 1
        cores.append(core.reshape(2, -1, 2))
    modes = np.array([(1, 1, 1, family.dims[0]), *((1, n, n, 1) for n in family.dims[1:])])
    return rounded_product(Train.pack([*cores[:-1], cores[-1][:, :, 1:]]), family, modes, rtol)


def _together(families: Sequence[Train], rtol: float) -> Train:
    """Each of norm 1. Only the span of the functions matters, so the first site is cut down to its rank."""
    families = [family.with_norm(1) for family in families if family.norm]
    counts = np.cumsum([0, *(family.dims[0] for family in families)])
    padded = [
        family.with_cores([np.pad(family.cores[0], [(0, 0), (start, counts[-1] - stop), (0, 0)]), *family.cores[1:]])
        for family, start, stop in zip(families, counts, counts[1:], strict=False)
    ]
    first, *cores = right_orthogonal(total := rounded_sum([1] * len(padded), padded, rtol)).cores
    if total.rank > _MOST_RANK:
        raise Unresolved("the data are too irregular along an axis")
    return _family(cores, r_factor(first[0]))


def reciprocal(operator: Operator, axis: int, rtol: float) -> Field | None:
    """That of the diffusion along an axis, if it varies."""
    terms = {id(term): term for term, _ in operator.parts(axis, 2)}.values()
    if any(term.field for term in terms):
        with suppress(NonFiniteError):
            a = sum(term.coefficient for term in terms)
            field = Field(1 / on_edges(a, axis, operator.lines[axis]), operator.shape, rtol)
            return field if field.size else None
    return None


def enriched(
    operator: Operator,
    sources: Sequence[Source],
    inverse: Field | None,
    axis: int,
    basis: Basis,
    section: Array,
    rtol: float,
    turn: int,
) -> Shapes:
    rtol = max(rtol / 4, 4 * FINEST)
    columns, values, _ = svd(section)
    section = (columns * values)[:, values >= rtol * values[0]]
    u, slope = (_of_solution(basis, jet, section, rtol) for jet in ("value", "backward"))
    fluxes, loads = [_family([np.ones((1, n, 1)) for n in u.dims[1:]], np.ones((1, 1))), u], [u]
    loads += [family for source in sources for family in _of_data(source.field.factors[axis], rtol, turn)]
    for term in (term for term in operator.terms if term.field):
        sides = {(p.test == "value", p.trial == "value") for p in term.kernels[axis] if not p.ends}
        for c in _of_data(operator.field_of(term).factors[axis], rtol, turn):
            for is_load, takes_value in sides:
                (loads if is_load else fluxes).append(_products(c, u if takes_value else slope, rtol))
    flux = _together([*fluxes, *(_running_sums(load, rtol) for load in loads)], rtol)
    slopes = [_products(c, flux, rtol) for c in _of_data(inverse.factors[axis], rtol, turn)] if inverse else [flux]
    total = _together([slope, *slopes], rtol)
    total = _together([real_part(total), real_part(total.times(1j))], rtol) if total.is_complex else total
    return Shapes(basis.mesh.shapes.radices, basis.mesh.shapes.polynomials, right_orthogonal(total).cores[1:])
