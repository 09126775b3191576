"""How remarks on the data name rows and columns."""

from collections.abc import Iterable, Sequence

from .._errors import DataWarning

# A remark lists at most this many rows or columns.
_LISTED = 6


class RowsWarning(DataWarning):
    """One whose `template` names some `rows`, so that the shell can call them by their lines."""

    def __init__(self, template: str, rows: Iterable[int] = ()) -> None:
        self.template, self.rows = template, [int(row) for row in rows]
        super().__init__(self.worded("row", self.rows) if self.rows else template)

    def worded(self, noun: str, numbers: Sequence[int]) -> str:
        return self.template.replace("<rows>", f"{noun}{'s' * (len(numbers) > 1)} {listed(numbers)}", 1)


def listed(items: Sequence[object]) -> str:
    *first, last = [*map(str, items[:_LISTED]), *[f"{len(items) - _LISTED:,} more"] * (len(items) > _LISTED)]
    return f"{', '.join(first)} and {last}" if first else last


def column_names(names: Sequence[str] | None, table: str, count: int) -> list[str]:
    """As remarks have them."""
    if names:
        return [repr(name) for name in names]
    return [table] if count == 1 else [f"column {place} of {table}" for place in range(count)]
