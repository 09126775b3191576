"""What an exported file says of its inputs and outputs."""

import json

from .. import _core
from .._inputs.inputs import Input
from .exported import Exported

CREDIT = "Written by interpolet"


def credit() -> str:
    return f"{CREDIT} {_core.__version__}."


def quoted(text: object) -> str:
    """As a JSON string on one line, which can end no comment of C and no string of Python."""
    plain = json.dumps(str(text), ensure_ascii=False)[1:-1].replace("??", "?\\u003f")
    plain = plain.replace("*/", "*\\u002f").replace("/*", "\\u002f*")
    return '"' + "".join(char if char.isprintable() else json.dumps(char)[1:-1] for char in plain) + '"'


def meaning(item: Input, low: float, high: float) -> str:
    """Of the number that stands for an input with these limits."""
    if item.labels:
        return ", ".join(f"{index} for {quoted(label)}" for index, label in enumerate(item.labels))
    unit = f" {quoted(item.clock)[1:-1]}" if item.clock else ""
    if low == high:
        return f"always {low!r}{unit}"
    return f"from {low!r} to {high!r}{unit}"


def legend(exported: Exported) -> list[str]:
    """A line for each input and output."""
    box, lines = exported.box, []
    for axis, (item, limits) in enumerate(zip(box.inputs, box.limits.tolist(), strict=True)):
        whole = "a whole number " if exported.is_whole[axis] and not item.labels and not item.is_fixed else ""
        lines.append(f"x[{axis}] is {quoted(item.name)}: {whole}{meaning(item, *limits)}")
    return lines + [f"y[{at}] is {quoted(name)}" for at, name in enumerate(exported.outputs.labels)]
