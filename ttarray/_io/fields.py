"""The types that the fields of a file have: how each is written as JSON, and checked when it is read."""

import cmath
import math
import re
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._errors import checked_dtype
from .._train.layout import Digit, Layout

#: The weights of this many digits of one axis take 600 MB as Python integers.
_MAX_SITES = 100_000


class Type(NamedTuple):
    """Both functions take the value, and the `Writer` or the `Reader` of the file."""

    write: Callable[[Any, Any], Any]
    read: Callable[[Any, Any], Any]


class Newer(ValueError):
    """The file is sound, but holds something that this release does not know."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def expected(value: Any, what: str, *types: type) -> Any:
    if type(value) not in types:
        raise ValueError(f"{value!r:.60} is not {what}")
    return value


def _read_integer(value: Any, _: Any) -> int:
    is_hex = isinstance(value, str) and re.fullmatch("-?0x[0-9a-f]+", value)
    return int(value, 16) if is_hex else expected(value, "an integer", int)


def _read_real(value: Any, _: Any) -> float:
    require(math.isfinite(expected(value, "a number", int, float)), f"{value} is not finite")
    return float(value)


def _write_number(value: Any, _: Any) -> Any:
    require(cmath.isfinite(value), f"the object holds the number {value}, and a file holds only finite ones")
    return float(value) if isinstance(value, Real) else [complex(value).real, complex(value).imag]


def _read_size(value: Any, _: Any) -> int:
    require((size := _read_integer(value, _)) >= 0, "a length or a count is negative")
    return size


def _read_dtype(value: Any, _: Any) -> np.dtype[Any]:
    require(re.fullmatch(r"bool|(u?int|float|complex)\d+", expected(value, "a dtype", str)), f"{value!r} is no dtype")
    return checked_dtype(value)


def sequence(item: Type) -> Type:
    return Type(
        lambda values, file: [item.write(value, file) for value in values],
        lambda values, file: tuple(item.read(value, file) for value in expected(values, "a list", list)),
    )


def row(*items: Type) -> Type:
    """A list of fixed length."""

    def read(values: Any, file: Any) -> tuple[Any, ...]:
        require(len(expected(values, "a list", list)) == len(items), f"{values!r:.60} should have {len(items)} items")
        return tuple(item.read(value, file) for item, value in zip(items, values, strict=True))

    return Type(lambda values, file: [item.write(v, file) for item, v in zip(items, values, strict=True)], read)


def optional(item: Type) -> Type:
    return Type(
        lambda value, file: None if value is None else item.write(value, file),
        lambda value, file: None if value is None else item.read(value, file),
    )


def part(kind: type) -> Type:
    """An object that is a part of the file itself, by its number."""
    return Type(lambda value, writer: writer.add(value), lambda number, reader: reader.part(number, kind))


# Other JSON readers lose digits beyond 2**53, and Python refuses very long decimals.
INTEGER = Type(lambda n, _: int(n) if abs(n) <= 2**53 else hex(n), _read_integer)
SIZE = INTEGER._replace(read=_read_size)
REAL = Type(lambda x, _: float(x), _read_real)
NUMBER = Type(
    _write_number, lambda z, _: complex(*row(REAL, REAL).read(z, _)) if isinstance(z, list) else _read_real(z, _)
)
FLAG = Type(lambda flag, _: bool(flag), lambda flag, _: expected(flag, "true or false", bool))
TEXT = Type(lambda text, _: str(text), lambda text, _: expected(text, "a string", str))
DTYPE = Type(lambda dtype, _: np.dtype(dtype).name, _read_dtype)
SHAPE = sequence(SIZE)
#: A flat array of float64 or complex128, by the name of its member in the archive.
DATA = Type(lambda data, writer: writer.add_data(data), lambda name, reader: reader.data(TEXT.read(name, reader)))

_DIGITS = sequence(row(SIZE, SIZE, SIZE))


def _require_reach(axis: int, radix: int, place: int) -> None:
    """On writing too, so that no file is saved that would not load."""
    require(radix < 2**31 and place * math.log2(radix or 1) < _MAX_SITES, f"axis {axis} is too long for a file")


def require_reach(shape: Sequence[int]) -> None:
    """Before the train is formed, which for such an axis takes long."""
    for axis, length in enumerate(shape):
        _require_reach(axis, 2, (length - 1).bit_length() - 1)


def _write_layout(layout: Layout, _: Any) -> Any:
    """A digit's place, counted from the least significant, stands for its weight, which may be very long."""
    counts, places = [0] * len(layout.shape), {}
    for k, digit in sorted(enumerate(layout.digits), key=lambda item: item[1].weight):
        places[k] = counts[digit.axis]
        _require_reach(digit.axis, digit.radix, places[k])
        counts[digit.axis] += 1
    digits = [[axis, radix, places[k]] for k, (axis, radix, _) in enumerate(layout.digits)]
    return {"shape": SHAPE.write(layout.shape, _), "digits": digits}


def _read_layout(value: Any, _: Any) -> Layout:
    require(expected(value, "a layout", dict).keys() == {"shape", "digits"}, "a layout needs a shape and digits")
    shape, digits = SHAPE.read(value["shape"], _), _DIGITS.read(value["digits"], _)
    counts, reach, weights = [0] * len(shape), [1] * len(shape), {}
    for axis, radix, place in sorted(digits, key=lambda digit: digit[2]):
        require(axis < len(shape) and place == counts[axis], f"the digit {[axis, radix, place]} is out of place")
        _require_reach(axis, radix, place)
        weights[axis, place] = reach[axis]
        counts[axis], reach[axis] = place + 1, reach[axis] * radix
    return Layout(shape, [Digit(axis, radix, weights[axis, place]) for axis, radix, place in digits])


LAYOUT = Type(_write_layout, _read_layout)
