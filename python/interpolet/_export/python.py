"""The model as a Python module on the array API."""

import base64
import textwrap
from importlib import resources
from typing import Any

import numpy as np

from .description import credit, legend
from .exported import Exported
from .plain import PlainForms, as_steps

_WIDTH = 100
_INDENT = "    "

_PREDICT = '''

def predict(x: Any) -> Any:
    """The outputs at points whose last axis has the inputs. They are NaN outside the limits.

    An array of NumPy, JAX or PyTorch gives one of the same library, in doubles.
    """
    return evaluate(MODEL, x)

'''


def module_of(exported: Exported) -> str:
    head = [credit(), "It needs only NumPy. Call predict(x).", "", *legend(exported)]
    runtime = resources.files(__package__).joinpath("runtimes", "arrays.py").read_text("utf-8")
    tables: dict[int, str] = {}
    model = _literal(exported.as_plain(PlainForms(as_steps)), tables, "")
    return "\n".join(
        [
            *(f"# {line}".rstrip() for line in head),
            "",
            runtime + _PREDICT,
            f"INPUTS = {exported.box.names!r}",
            f"OUTPUTS = {exported.outputs.labels!r}",
            *(f"TABLE_{number} = {table}" for number, table in enumerate(tables.values())),
            f"MODEL: dict[str, Any] = {model}",
            "",
        ]
    )


def _literal(value: Any, tables: dict[int, str], indent: str) -> str:
    """Each table is entered into `tables` once, and stands by its name."""
    inner = indent + _INDENT
    if isinstance(value, np.ndarray):
        stored = value.astype({"f": "<f8", "b": "|b1"}.get(value.dtype.kind, "<i4"))
        text = base64.b64encode(stored.tobytes()).decode()
        lines = textwrap.indent(
            "\n".join(text[at : at + _WIDTH] for at in range(0, len(text), _WIDTH)), inner
        )
        return f'decoded("{stored.dtype.str}", {stored.shape}, """\n{lines}""")'
    if isinstance(value, dict) and "breaks" in value and indent:
        if id(value) not in tables:
            tables[id(value)] = _literal(value, tables, "")
        return f"TABLE_{list(tables).index(id(value))}"
    if isinstance(value, dict):
        entries = "".join(
            f"{inner}{key!r}: {_literal(entry, tables, inner)},\n" for key, entry in value.items()
        )
        return f"{{\n{entries}{indent}}}"
    if isinstance(value, tuple):
        return f"({''.join(_literal(entry, tables, inner) + ', ' for entry in value).rstrip()})"
    if isinstance(value, list) and not all(isinstance(entry, int) for entry in value):
        return (
            "[\n" + "".join(f"{inner}{_literal(entry, tables, inner)},\n" for entry in value) + f"{indent}]"
        )
    return repr(value)
