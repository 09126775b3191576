"""The report's pieces of HTML."""

import base64
import io
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

from .._export.page import encodable

ROWS = 200  # the most of a table
_DOTS_PER_INCH = 130
_PIXELS_PER_INCH = 96


def note(html: str) -> str:
    return f'<p class="note">{html}</p>'


def folded(title: str, html: str, *, is_open: bool = False) -> str:
    return f"<details{' open' * is_open}><summary>{escape(title)}</summary>{html}</details>"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Each cell knows its heading, which a phone shows beside it."""
    headings = list(map(escape, header))
    head = "".join(f"<th>{heading}</th>" for heading in headings)

    def cells(row: Sequence[object]) -> str:
        pairs = zip(headings, row, strict=True)
        return "".join(f'<td data-heading="{heading}">{escape(str(cell))}</td>' for heading, cell in pairs)

    body = "".join(f"<tr>{cells(row)}</tr>" for row in rows[:ROWS])
    more = note(f"And {len(rows) - ROWS:,} more.") if len(rows) > ROWS else ""
    style = ' class="wide"' * (len(header) > 3)
    return f"<table{style}><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}"


def panel(title: str, html: str, caption: str) -> str:
    return f"<figure><h3>{title}</h3>{html}<figcaption>{caption}</figcaption></figure>"


def pictures(draw: Callable[[], list[tuple[Any, str]]]) -> str:
    """Matplotlib's figures with their captions, or a word on how to get them."""
    try:
        return "".join(_image(figure, escape(caption)) + note(escape(caption)) for figure, caption in draw())
    except ImportError as error:
        return note(f"A picture is left out: {escape(str(error))}.")


def _image(figure: Any, description: str) -> str:
    for text in figure.findobj(lambda artist: hasattr(artist, "set_text")):
        text.set_text(encodable(text.get_text()))
    figure.savefig(content := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    width = round(_PIXELS_PER_INCH * figure.get_figwidth())
    return (
        f'<img alt="{description}" width="{width}" '
        f'src="data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}">'
    )
