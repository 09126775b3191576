"""A progress bar on standard error: shown on a terminal, quiet in a pipe."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Protocol

# Work that ends sooner than this shows no bar unless asked to.
_DELAY = 0.5


class Report(Protocol):
    def __call__(self, done: float, note: str = "") -> None:
        """Takes the amount done so far. A `note` stands beside the title until the next."""


@contextlib.contextmanager
def progress_bar(title: str, total: float | None, shown: bool | None = None) -> Iterator[Report]:
    if not (sys.stderr is not None and sys.stderr.isatty() if shown is None else shown):
        yield lambda done, note="": None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    # Redirected, what the user's function prints would be read as markup.
    bar = Progress(
        *columns,
        console=Console(stderr=True),
        transient=not shown,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task, start = bar.add_task(title, total=total), time.monotonic()

    def report(done: float, note: str = "") -> None:
        bar.update(task, completed=done, description=escape(f"{title}: {note}") if note else None)
        if shown or time.monotonic() - start > _DELAY:
            bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
