"""Words for what the reader left out."""

from collections.abc import Iterable, Sequence

from .sheets import Sheet

_LISTED = 8  # the most items in a note
_QUOTED = 30  # the most characters of a line that a note quotes


def listed(items: Sequence[str], conjunction: str = "and") -> str:
    shown = [*items[:_LISTED], *[f"{len(items) - _LISTED:,} more"] * (len(items) > _LISTED)]
    return f"{', '.join(shown[:-1])} {conjunction} {shown[-1]}" if len(shown) > 1 else shown[0]


def on_lines_left_out(sheet: Sheet, used: Iterable[int], delimiter: str) -> list[str]:
    """Of the lines that are not blank, and belong to none of the rows that start at the indices `used`."""
    starts, runs, is_quoted, is_running = set(used), list[list[int]](), False, False
    for at, line in enumerate(sheet.lines):
        if at in starts or is_quoted:
            is_odd = '"' in line and line.count('"') % 2 == 1
            is_quoted, is_running = is_odd if at in starts else not is_odd, False
        elif line.strip(f'{delimiter}" \t'):
            if not is_running:
                runs.append([at, at])
            runs[-1][1], is_running = at, True
    spans = []
    for first, last in runs:
        text = " ".join(sheet.lines[first].strip(delimiter).split())
        span = f"{sheet.numbers[first]}-{sheet.numbers[last]}" if last > first else f"{sheet.numbers[first]}"
        spans.append(f"{span} ({text[:_QUOTED]!r}{'...' * (last > first or len(text) > _QUOTED)})")
    return [f"{sheet.name}: left out line(s) {listed(spans)}"] if spans else []
