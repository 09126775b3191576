"""Brings the header and the arrays of each earlier model format up to the next. They are changed in place."""

from typing import Any

from .._grids.adaptive import checked_positions
from .._grids.nodes import END
from .._grids.points import Arrays
from .._inputs.box import Box


def _from_format_1(header: dict[str, Any], arrays: Arrays) -> None:
    box = Box.from_json(header["grid"])
    arrays["failed_points"] = box.from_unit(checked_positions(arrays.pop("failed"), box.dim) / END)


def _from_format_2(header: dict[str, Any], arrays: Arrays) -> None:
    if (learnt := header.get("learnt")) is None:
        return
    for hyper in learnt["recipes"]:
        hyper["engine"] = "sparse" if "bends" in hyper else "scattered"
    if "lines" in learnt:
        learnt |= {"recipes": [{"engine": "table", "lines": learnt["lines"]}], "recipe_of": [0]}
    header["fingerprint"] = [None, None, learnt["fingerprint"]]
    # Kernels, and a model that was rebuilt from them, have their failures only in unit coordinates.
    if "failures" in arrays and not len(arrays.get("failed_points", ())):
        arrays["failed_units"] = arrays["failures"]


MIGRATIONS = {1: _from_format_1, 2: _from_format_2}
