"""The message of a failed command: a line on what went wrong, and the end of each stream."""

_KEPT = 2000  # how much of the end of a stream a failed run keeps
_BETWEEN = "\nand on standard error:\n"


def message_of(problem: str, output: str, errors: str) -> str:
    printed = _BETWEEN.join(stream[-_KEPT:] for stream in (output, errors) if stream)
    return f"{problem}\n{printed}" if printed else problem


def ends_of(printed: str, length: int, mark: str) -> str:
    """Of a message after its first line, this much of each stream, since either may hold the reason."""
    streams = printed.split(_BETWEEN, 1)
    return _BETWEEN.join(mark * (len(stream) > length) + stream[-length:] for stream in streams)
