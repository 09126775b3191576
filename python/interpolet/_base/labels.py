"""Tables whose columns have names."""

from collections.abc import Sequence
from typing import Any


def labels_of(table: Any) -> tuple[str, ...] | None:
    """The names of a data frame's columns, if it is one and they are distinct strings."""
    labels = tuple(getattr(table, "columns", ()))
    return (
        labels
        if labels and len({label for label in labels if isinstance(label, str)}) == len(labels)
        else None
    )


def in_order(name: str, table: Any, outputs: Sequence[str] | None) -> Any:
    """A data frame's columns in the order of the named `outputs`. Anything else stays as it is."""
    if outputs is None or (labels := labels_of(table)) is None:
        return table
    if missing := [output for output in outputs if output not in labels]:
        raise ValueError(f"{name} has no column {missing[0]!r}: the outputs are {list(outputs)}")
    return table[list(outputs)]


def default_names(names: Sequence[str] | None, shape: Sequence[int]) -> tuple[str, ...]:
    """The outputs' names: those given, or y, or y0, y1 and so on."""
    return tuple(names or ([f"y{i}" for i in range(shape[0])] if shape else ["y"]))
