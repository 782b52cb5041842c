"""Functions in the bases as small arrays, with one core to an axis, so that Krylov's methods can work on them."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._array.array import stored
from ..._iterative.vectors import Vector, length
from ..._numpy.operands import formed
from ..._options import current
from ..._train.layout import Layout
from ..._train.rounding import right_orthogonal, rounded_sum
from ..._train.tensor import Tensor
from ..._train.train import Array, Train
from ..normal.terms import Operator
from ..spaces.basis import Basis
from ..spaces.mesh import Unresolved
from .inversion import LinearSolver, factorised
from .projection import Core, on_a_line, projected
from .sweeps import BEST_RTOL, Expansion, Sweeps


def as_vector(cores: Sequence[Array]) -> Vector:
    """Each axis gets a zero more, so that none is without a digit."""
    shape = [core.shape[1] + 1 for core in cores]
    train = Train.pack([np.pad(core, [(0, 0), (0, 1), (0, 0)]) for core in cores])
    return stored(Tensor(train, Layout(shape, [(axis, n, 1) for axis, n in enumerate(shape)])), train.data.dtype)


def as_expansion(vectors: Sequence[Vector], bases: Sequence[Basis], rtol: float) -> Expansion:
    """Each is scaled to length 1, unless it is zero."""
    trains, counter = [formed(x).train for x in vectors], np.eye(len(vectors))
    numbered = [own.with_cores([row[None, :, None], *own.cores]) for row, own in zip(counter, trains, strict=True)]
    total = right_orthogonal(
        rounded_sum([1] * len(trains), [own.with_norm(1) if own.norm else own for own in numbered], rtol)
    )
    numbers, first, *rest = total.cores
    cores = [core[:, :-1] for core in (np.tensordot(numbers[0] * total.unit.value, first, 1), *rest)]
    return Expansion(bases, cores, np.ones(len(vectors)))


def inverse_of(operator: Operator, bases: Sequence[Basis], rtol: float) -> Callable[[Vector], Vector]:
    """`rtol` is for the coefficients. Each solve is to the tolerance that is then in force."""
    if len(bases) == 1:
        inverse = factorised(on_a_line(operator, bases[0]))
        return lambda x: as_vector([inverse(formed(x).train.plain_cores()[0][0, :-1])[None]])
    terms, solver = [projected(operator, term, bases, rtol) for term in operator.terms], LinearSolver(operator)

    def solve(x: Vector) -> Vector:
        start, rtol = as_expansion([x], bases, 0.0), max(current().rtol, BEST_RTOL)
        source = [Core(core, np.eye(core.shape[1])[..., None], True) for core in start.cores]
        found = Sweeps(operator, [terms, [source]], start, rtol).run(solver)
        if found.error > max(10 * rtol, 8 * found.blur):
            raise Unresolved("the operator is too uneven for an inner solve")
        return length(x) * as_vector(found.cores)

    return solve
