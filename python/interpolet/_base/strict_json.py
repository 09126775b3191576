"""JSON that any reader takes. It has no word for infinity or NaN, so those become {"float": text}."""

import json
import math
from typing import Any


def dumps(content: Any) -> str:
    return json.dumps(_tagged(content), allow_nan=False)


def loads(text: str | bytes) -> Any:
    return json.loads(
        text, object_hook=lambda entry: float(entry["float"]) if [*entry] == ["float"] else entry
    )


def _tagged(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _tagged(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_tagged(item) for item in content]
    return {"float": str(content)} if isinstance(content, float) and not math.isfinite(content) else content
