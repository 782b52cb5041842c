"""Whether an operator is Hermitian. The norm of its matrix would not show a term of lower order."""

import numpy as np

from ..._options import EPS, random_generator
from ..._train.layout import default_radices
from ..normal.terms import Operator
from ..spaces.basis import basis_of
from ..spaces.mesh import Mesh
from ..spaces.shapes import polynomial_shapes
from .projection import projected


def is_hermitian(operator: Operator) -> bool:
    """By its form between two smooth functions, unless each term shows it."""
    if all(not t.is_complex and all(p.test == p.trial for kernel in t.kernels for p in kernel) for t in operator.terms):
        return True
    bases, rng = (
        [
            basis_of(line, Mesh(polynomial_shapes(default_radices(line.n), 8), line.n).with_at_least(32))
            for line in operator.lines
        ],
        random_generator(),
    )
    pair = [basis.random(2, rng) for basis in bases]
    forms = []
    for term in operator.terms:
        total = np.ones((2, 2, 1, 1))
        for own, (mixing, matrices, _) in zip(pair, projected(operator, term, bases, EPS), strict=True):
            total = total @ np.einsum("kuv,aks->uvas", own @ matrices @ own.T, mixing)
        forms.append(total[..., 0, 0])
    return bool(np.abs(sum(forms) - np.conj(sum(forms)).T).max() <= 1e-9 * np.abs(forms).sum(axis=0).max())
