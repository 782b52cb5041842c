"""A chain of cores, packed for the kernels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .. import _kernels
from .._errors import TooLargeError
from .._options import EPS, WORKING_ELEMENTS
from .._progress import spend

Array = NDArray[Any]
_COMPLEX = (complex, np.complexfloating)


def ldexp(x: float, exponent: int) -> float:
    """x · 2**exponent, infinite rather than an error when it overflows."""
    try:
        return math.ldexp(x, exponent)
    except OverflowError:
        return math.copysign(math.inf, x)


def scale(z: complex, exponent: int) -> complex:
    real = ldexp(z.real, exponent)
    return complex(real, ldexp(z.imag, exponent)) if isinstance(z, _COMPLEX) else real


def scale_array(values: Array, exponents: Array | int) -> Array:
    """values · 2**exponents, in place; the exponents broadcast against all but the last axis."""
    parts = values.view(np.float64)
    with np.errstate(over="ignore", under="ignore"):
        np.ldexp(parts, np.expand_dims(exponents, -1), out=parts)
    return values


def split(z: complex) -> tuple[complex, int]:
    """A mantissa near 1 and a power of two."""
    exponent = math.frexp(max(abs(z.real), abs(z.imag)))[1]
    return scale(z, -exponent), exponent


def split_sqrt(count: int) -> tuple[float, int]:
    """√count as a mantissa and a power of two, for counts beyond the range of a float."""
    exponent = count.bit_length() // 2
    return math.sqrt(count / (1 << 2 * exponent)), exponent


def shares(exponent: int, count: int) -> Array:
    """The exponent as a sum of `count` nearly equal ones."""
    return np.diff(np.arange(count + 1) * exponent // count)


def working_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    return np.dtype(np.complex128 if np.dtype(dtype).kind == "c" else np.float64)


def require_room(elements: float, what: str) -> None:
    if elements > WORKING_ELEMENTS:
        raise TooLargeError(
            f"{what} needs {elements:.2g} numbers, above the working limit of {WORKING_ELEMENTS:.2g}: the data "
            "does not compress at this tolerance; loosen rtol, set max_rank, or try the other layout"
        )
    spend(elements / 4)  # scratch space is cheaper than an operand


@dataclass(frozen=True, eq=False)
class Train:
    """The entries are 2**exponent times the product of the cores, whose norm is kept near 1.

    `norm` and `error` are in units of 2**exponent too, so they stay finite for any number of sites.
    """

    data: Array
    dims: Array
    ranks: Array
    exponent: int = 0
    error: float = 0.0
    #: The norm, if and only if the train is left-orthogonal: every core but the last is an isometry.
    orthogonal_norm: float | None = field(default=None, repr=False)
    #: Whether the cores came from outside, so that the ranks may be far from the least.
    is_raw: bool = field(default=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """For dask's workers. Bytes are smaller than the cached views, and arrays could arrive read-only."""
        scalars = self.exponent, self.error, self.orthogonal_norm, self.is_raw
        return _arrived, (self.data.tobytes(), self.data.dtype, self.dims.tolist(), self.ranks.tolist(), *scalars)

    @staticmethod
    def pack(cores: Sequence[Array], exponent: int = 0, error: float = 0.0) -> "Train":
        """Copy cores of any scale into a train. No digit is lost."""
        dtype = np.complex128 if any(core.dtype.kind == "c" for core in cores) else np.float64
        data = np.concatenate([core.ravel() for core in cores], dtype=dtype)
        shapes = np.array([core.shape for core in cores], np.int64)
        return Train.balanced(data, shapes[:, 1].copy(), np.append(shapes[:, 0], 1), exponent, error)

    @staticmethod
    def balanced(data: Array, dims: Array, ranks: Array, exponent: int = 0, error: float = 0.0) -> "Train":
        """Take ownership of packed cores of any scale."""
        shift = _kernels.packed.balance(data, dims, ranks)
        return Train(data, dims, ranks, exponent + shift, ldexp(error, -shift))

    @staticmethod
    def zeros(dims: Array, exponent: int = 0, error: float = 0.0) -> "Train":
        data = np.zeros(dims.sum())
        data[(np.cumsum(dims) - dims)[:-1]] = 1
        return Train(data, dims, np.ones(len(dims) + 1, np.int64), exponent, error, 0.0)

    @staticmethod
    def ones(dims: Array) -> "Train":
        # Each core takes the power of two that keeps the running norm nearest to 1.
        powers = np.rint(np.cumsum(np.log2(dims)) / 2)
        data = np.repeat(2.0 ** -np.diff(powers, prepend=0), dims)
        return Train(data, dims, np.ones(len(dims) + 1, np.int64), int(powers[-1]))

    @cached_property
    def cores(self) -> list[Array]:
        """Read-only views of the cores, without the exponent."""
        data = self.data.view()
        data.flags.writeable = False
        return self._split(data)

    def _split(self, data: Array) -> list[Array]:
        ranks, start, cores = self.ranks.tolist(), 0, []
        for left, n, right in zip(ranks, self.dims.tolist(), ranks[1:], strict=False):
            cores.append(data[start : start + left * n * right].reshape(left, n, right))
            start += left * n * right
        return cores

    def plain_cores(self) -> list[Array]:
        """New cores whose plain product is the train: the exponent is spread over them."""
        powers = shares(self.exponent, len(self.dims))
        with np.errstate(over="ignore", under="ignore"):
            parts = np.ldexp(self.data.view(np.float64), np.repeat(powers, [core.nbytes // 8 for core in self.cores]))
        return self._split(parts.view(self.data.dtype))

    @cached_property
    def norm(self) -> float:
        if self.orthogonal_norm is not None:
            return self.orthogonal_norm
        triangles, _, _, shift = _kernels.rounding.right_factors(self.data, self.dims, self.ranks)
        return ldexp(abs(triangles[0]), shift)

    @cached_property
    def mirror(self) -> "Train":
        """The same entries with the sites in reverse order."""
        data = _kernels.packed.mirror(self.data, self.dims, self.ranks)
        return Train(data, self.dims[::-1].copy(), self.ranks[::-1].copy(), self.exponent, self.error)

    @cached_property
    def rank(self) -> int:
        return int(self.ranks.max())

    @cached_property
    def is_exact(self) -> bool:
        """Whether no number in the cores has been rounded: they all leave their last bits unused."""
        return self.error == 0 and not (self.data.view(np.int64) & 0xFF).any()

    @property
    def is_complex(self) -> bool:
        return self.data.dtype.kind == "c"

    @property
    def absolute_error(self) -> float:
        return ldexp(self.error, self.exponent)

    @property
    def absolute_norm(self) -> float:
        return ldexp(self.norm, self.exponent)

    def data_as(self, is_complex: bool) -> Array:
        return self.data.astype(np.complex128, copy=False) if is_complex else self.data

    def with_error(self, error: float) -> "Train":
        return Train(self.data, self.dims, self.ranks, self.exponent, error, self.orthogonal_norm)

    def plus_error(self, error: float, exponent: int) -> "Train":
        """The same train, less certain by error · 2**exponent."""
        if error == 0:
            return self
        if self.orthogonal_norm == 0 and self.error == 0:  # a zero has no scale of its own
            return Train(self.data, self.dims, self.ranks, exponent, error, 0.0)
        return self.with_error(self.error + ldexp(error, exponent - self.exponent))

    def shaken(self, rng: np.random.Generator, times: float = 1) -> "Train":
        """The train with a rounding error in every number: its entries move by their floating-point noise."""
        return Train(
            self.data * (1 + times * EPS * rng.uniform(-1, 1, len(self.data))), self.dims, self.ranks, self.exponent
        )

    def conj(self) -> "Train":
        if not self.is_complex:
            return self
        return Train(self.data.conj(), self.dims, self.ranks, self.exponent, self.error, self.orthogonal_norm)

    def times(self, factor: complex, exponent: int = 0) -> "Train":
        """The train times factor · 2**exponent."""
        if factor == 0:
            return Train.zeros(self.dims)
        if factor == 1 and exponent == 0:
            return self
        factor, shift = split(factor)
        data = self.data.astype(np.result_type(self.data, factor))
        data[-self.ranks[-2] * self.dims[-1] :] *= factor
        norm = None if self.orthogonal_norm is None else self.orthogonal_norm * abs(factor)
        return Train(data, self.dims, self.ranks, self.exponent + exponent + shift, self.error * abs(factor), norm)


def _arrived(data: bytes, dtype: np.dtype[Any], dims: list[int], ranks: list[int], *scalars: Any) -> Train:
    return Train(np.frombuffer(data, dtype).copy(), np.array(dims, np.int64), np.array(ranks, np.int64), *scalars)
