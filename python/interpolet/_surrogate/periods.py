"""The `periods` that a user states."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._inputs.box import Box


def checked_periods(periods: Any, box: Box) -> dict[int, list[float]] | None:
    """By input, in unit coordinates."""
    if periods is None:
        return None
    if not isinstance(periods, Mapping):
        raise TypeError(
            f"periods must be a dict by input, such as {{{box.names[0]!r}: 365.25}}; got {periods!r}"
        )
    by_axis: dict[int, list[float]] = {}
    for key, spans in periods.items():
        axis = checks.index_of("a key of periods", key, box.names)
        is_list = isinstance(spans, list | tuple) or (isinstance(spans, np.ndarray) and spans.ndim > 0)
        for span in spans if is_list else [spans]:
            by_axis.setdefault(axis, []).append(box.inputs[axis].unit_span(f"periods[{key!r}]", span))
    if by_axis and any(box.label_counts):
        raise ValueError("periods cannot be stated beside an input with labels; fit each label's rows apart")
    return by_axis
