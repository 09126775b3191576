"""Checks of arguments. Each error names the argument and the first offender."""

import math
import numbers
from concurrent.futures import Executor
from enum import Enum
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Mode = TypeVar("Mode", bound=Enum)

MAX_OUTPUTS = 1_000_000
# Some of these would pass for a float.
_NOT_REAL = (str, bytes, complex, np.complexfloating, np.datetime64, np.timedelta64)


def real(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name} must fit in a double, got a larger number") from None


def positive(name: str, value: object) -> float:
    number = real(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {value!r}")
    return number


def not_negative(name: str, value: object) -> float:
    number = real(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and not negative, got {value!r}")
    return number


def fraction(name: str, value: object) -> float:
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie between 0 and 1, got {value!r}")
    return number


def whole(name: str, value: object, least: int = 0, most: int = 2**62) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if not least <= int(value) <= most:
        raise ValueError(
            f"{name} must be at {f'least {least}' if int(value) < least else f'most {most}'}, got {value}"
        )
    return int(value)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> int:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return choices.index(value)


def member(name: str, value: object, modes: type[Mode]) -> Mode:
    """The mode that a user's word stands for."""
    try:
        return modes(value)
    except ValueError:
        words = ", ".join(repr(mode.value) for mode in modes)
        raise ValueError(f"{name} must be one of {words}, got {value!r}") from None


def index_of(name: str, which: int | str, names: tuple[str, ...]) -> int:
    """The place of an input or output that is given by name or by index."""
    return one_of(name, which, names) if isinstance(which, str) else whole(name, which, 0, len(names) - 1)


def executor(value: object) -> None:
    if value is not None and not isinstance(value, Executor):
        hint = "; for Dask pass client.get_executor()" if hasattr(value, "get_executor") else ""
        raise TypeError(f"executor must be a concurrent.futures.Executor, got {type(value).__name__}{hint}")


def numbers_of(name: str, value: Any) -> Array:
    """`value` as aligned doubles in C order, copied only if it is not that already."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.carray:
        return value
    if np.ma.is_masked(value):
        raise ValueError(
            f"{name} must have no masked entries, got one at {_first(name, np.ma.getmaskarray(value))}"
        )
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "O":
        for item in array.flat:
            if isinstance(item, _NOT_REAL) or not hasattr(item, "__float__"):
                raise TypeError(f"{name} must hold real numbers, got {item!r}")
    elif array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}")
    with np.errstate(over="ignore"):
        return np.require(array, np.float64, ["C", "A"])


def finite(name: str, value: Any) -> Array:
    array = numbers_of(name, value)
    # The extremes show any NaN or infinity without a mask as large as the array.
    if array.size and not (np.isfinite(array.min()) and np.isfinite(array.max())):
        bad = ~np.isfinite(array)
        raise ValueError(f"{name} must be finite, got {_first(name, bad)} = {array[bad].flat[0]}")
    return array


def with_holes(name: str, value: Any) -> Array:
    """Numbers of which some may be NaN or masked, but none infinite."""
    if np.ma.isMaskedArray(value):
        value = np.where(np.ma.getmaskarray(value), np.nan, numbers_of(name, value.data))
    array = numbers_of(name, value)
    if (bad := np.isinf(array)).any():
        raise ValueError(f"{name} must be finite or NaN, got {_first(name, bad)} = {array[bad].flat[0]}")
    return array


def columns(name: str, value: Any, rows: int) -> Array:
    """A finite array of shape (rows,) or (rows, k)."""
    array = finite(name, value)
    check_shape(name, array.shape, rows)
    return array


def check_shape(name: str, shape: tuple[int, ...], rows: int, *, fields: bool = False) -> None:
    """With `fields`, a row may have any shape."""
    if not shape or (len(shape) > 2 and not fields) or shape[0] != rows or 0 in shape:
        raise ValueError(f"{name} must have shape ({rows},) or ({rows}, k), got {shape}")
    if math.prod(shape[1:]) > MAX_OUTPUTS:
        raise ValueError(f"{name} may have at most {MAX_OUTPUTS} outputs, got {math.prod(shape[1:])}")


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def _first(name: str, flags: Mask) -> str:
    index = np.unravel_index(np.argmax(flags), flags.shape)
    return f"{name}[{', '.join(map(str, index))}]" if index else name
