"""Numbers and text as a page holds them."""

import base64
import json
import re
from typing import Any

import numpy as np

from ..._base.checks import Array

_SURROGATES = re.compile("[\ud800-\udfff]")


def packed(numbers: Array, bits: int = 64) -> dict[str, Any]:
    """For `unpacked` in numbers.js. JSON's own numbers are longer, and have no NaN."""
    content = np.ascontiguousarray(numbers, f"<f{bits // 8}").tobytes()
    return {"bits": bits, "base64": base64.b64encode(content).decode()}


def script_json(content: Any) -> str:
    """In ASCII, and without the one character with which a text could end its script element."""
    return json.dumps(content, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


def encodable(text: str) -> str:
    """UTF-8 cannot hold a lone surrogate, such as a file's name may have."""
    return _SURROGATES.sub("\ufffd", text)
