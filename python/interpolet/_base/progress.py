"""A progress bar on standard error: shown on a terminal, quiet in a pipe."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

# Work that ends sooner than this shows no bar unless asked to.
_DELAY = 0.5


@contextlib.contextmanager
def progress_bar(
    title: str, total: float | None, shown: bool | None = None
) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the amount done so far."""
    if not (sys.stderr is not None and sys.stderr.isatty() if shown is None else shown):
        yield lambda done: None
        return
    from rich.console import Console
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

    def report(done: float) -> None:
        bar.update(task, completed=done)
        if shown or time.monotonic() - start > _DELAY:
            bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
