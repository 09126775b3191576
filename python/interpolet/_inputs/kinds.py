"""The entries of `bounds` that are our own classes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._base import checks

Label: TypeAlias = str | int | float

# Doubles hold every whole number up to this, and its unit coordinate well enough to round back.
_LARGEST_WHOLE = 10**15


@dataclass(frozen=True)
class Log:
    """The range of an input that is spaced logarithmically, in place of a pair in `bounds`.

    Args:
        low: The least value, above zero.
        high: The greatest value.

    Raises:
        ValueError: Unless 0 < low < high, and both are finite.

    Examples:
        >>> ip.TensorGrid([ip.Log(1, 100)], 1).points.round(9).ravel().tolist()
        [1.0, 10.0, 100.0]
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = checked_range("Log bounds", self.low, self.high)
        if low <= 0:
            raise ValueError(f"Log bounds must be positive, got low = {low}")
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)


@dataclass(frozen=True)
class Integer:
    """An input that takes whole numbers, all equally likely.

    Args:
        low: The least value.
        high: The greatest value, which is included.

    Raises:
        TypeError: Unless both are integers.
        ValueError: If `low` is above `high`.

    Examples:
        >>> ip.fit(lambda x: x[:, 0] ** 2, [ip.Integer(1, 3)], budget=10).runs.values.size
        3
    """

    low: int
    high: int

    def __post_init__(self) -> None:
        low = checks.whole("Integer's low", self.low, -_LARGEST_WHOLE, _LARGEST_WHOLE)
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", checks.whole("Integer's high", self.high, low, _LARGEST_WHOLE))


@dataclass(frozen=True, init=False)
class Choice:
    """An input that takes one of some labels, which have no order and are equally likely.

    Arrays hold a label's index. Named calls, tables and commands hold the label.

    Args:
        labels: Distinct strings, or numbers.

    Raises:
        TypeError: For any other label.
        ValueError: If there is none, or one is there twice.

    Examples:
        >>> density = {"steel": 7.8, "tin": 7.3}
        >>> bounds = {"metal": ip.Choice(["steel", "tin"]), "volume": (1, 2)}
        >>> options = {"budget": 20, "named": True, "vectorized": False}
        >>> model = ip.fit(lambda metal, volume: density[metal] * volume, bounds, **options)
        >>> print(f"{model({'metal': 'tin', 'volume': 2}):.1f}")
        14.6
    """

    labels: tuple[Label, ...]

    def __init__(self, labels: Iterable[Label]) -> None:
        if isinstance(labels, str | bytes | set | frozenset) or not isinstance(labels, Iterable):
            raise TypeError(f"Choice needs a list of labels, got {labels!r}")
        plain = tuple(label.item() if isinstance(label, np.generic) else label for label in labels)
        for label in plain:
            is_number = isinstance(label, int | float) and math.isfinite(label)
            if not (is_number or (isinstance(label, str) and label.strip())):
                raise TypeError(f"a label must be a string that is not blank, or a number; got {label!r}")
        if not plain or min(len(set(plain)), len(set(map(str, plain)))) < len(plain):
            raise ValueError(f"Choice needs one or more distinct labels, got {list(plain)}")
        object.__setattr__(self, "labels", plain)


def folded(label: str) -> str:
    """What the spellings of a label share, if they differ only in letter case and blanks."""
    return " ".join(label.split()).casefold()


def checked_range(name: str, low: object, high: object, *, may_be_fixed: bool = False) -> tuple[float, float]:
    start, end = checks.real(name, low), checks.real(name, high)
    if not ((start < end or (may_be_fixed and start == end)) and math.isfinite(end - start)):
        raise ValueError(f"{name} must be finite, with low < high and a finite width, got ({start}, {end})")
    return start, end
