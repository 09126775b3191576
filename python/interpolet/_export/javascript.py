"""The model as JavaScript, for pages."""

import base64
import json
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from .._expansion.forms import CENTRE, INPUT, OUTPUT, QUERY
from .._expansion.formulas import Program
from .._surrogate.model import Surrogate
from .exported import Exported
from .plain import PlainForms
from .statements import Dialect, statements

_VARIABLES = {INPUT: "x[{}]", QUERY: "w[{}]", CENTRE: "c[{} * size + i]", OUTPUT: "y[{}]"}
_PARAMETERS = {"coordinates": "x", "kernel": "w, c, i, size", "formula": "y"}


class _Code(NamedTuple):
    text: str


def predictor_script(model: Surrogate) -> str:
    """An expression whose value is a function from an array of the inputs to one of all outputs.

    They are NaN outside the limits. It holds no text of the user's. It raises as `Exported.of` does.
    """
    script = _Script()
    data = script.literal(Exported.of(model).as_plain(PlainForms(script.function)))
    runtime = resources.files(__package__).joinpath("runtimes", "predictor.js").read_text("utf-8")
    return "\n".join(["(() => {", runtime, *script.tables, f"return predictor({data});", "})()"])


class _Script:
    """Each table is declared once."""

    def __init__(self) -> None:
        self.tables: list[str] = []
        self._names: dict[int, str] = {}

    def function(self, field: str, program: Program, plain: PlainForms) -> _Code:
        dialect = Dialect(
            "const",
            lambda operation: "Math.exp(-({}))" if operation == "decay" else f"Math.{operation}({{}})",
            _VARIABLES,
            lambda table: f"taps({self.literal(plain.pieces(table))}, {{}}).values[0]",
        )
        lines, results = statements(program, dialect)
        result = f"[{', '.join(results)}]" if field == "coordinates" else results[0]
        return _Code(f"({_PARAMETERS[field]}) => {{ {' '.join(lines)} return {result}; }}")

    def literal(self, value: Any) -> str:
        if isinstance(value, _Code):
            return value.text
        if isinstance(value, np.ndarray):
            kind, dtype = ("Float64Array", "<f8") if value.dtype.kind == "f" else ("Int32Array", "<i4")
            return f'decoded({kind}, "{base64.b64encode(value.astype(dtype).tobytes()).decode()}")'
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(self.literal, value))}]"
        if not isinstance(value, dict):
            return json.dumps(value)
        if id(value) in self._names:
            return self._names[id(value)]
        text = "{" + ", ".join(f"{key}: {self.literal(entry)}" for key, entry in value.items()) + "}"
        if "breaks" not in value:
            return text
        name = self._names[id(value)] = f"table{len(self.tables)}"
        self.tables.append(f"const {name} = {text};")
        return name
