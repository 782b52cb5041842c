"""Linear operators of any size, and the usual ways to build them.

Examples
--------
>>> n = 2**40
>>> A = tt.operators.diags([-1, 4, -1], [-1, 0, 1], shape=(n, n))
>>> print((A @ tt.ones(n))[[0, 1, -1]].round(3))
[3. 2. 3.]
"""

from ._builders import circulant, dft, diags, eye, kron, kronsum, projector, shift, toeplitz
from ._operator import TTOperator, asoperator

__all__ = [
    "TTOperator",
    "asoperator",
    "circulant",
    "dft",
    "diags",
    "eye",
    "kron",
    "kronsum",
    "projector",
    "shift",
    "toeplitz",
]
