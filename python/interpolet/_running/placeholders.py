"""Placeholders in commands and templates: {NAME}, or {NAME:FORMAT} with one of Python's formats.

Braces that name no input belong to the solver or the shell, and stay. So does ${NAME}.
"""

import difflib
import re
import warnings
from collections.abc import Mapping, Sequence

RUN_ID = "id"
# The place of the command, among the texts that are checked.
COMMAND = "the command"
# What may have been meant as a placeholder, with or without a format for numbers.
_LIKE_ONE = re.compile(r"(?<!\$)\{ *([^\W\d][\w.-]*) *(:[<>^+\- #0-9,_]*(?:\.\d+)?[deEfFgG])?\}")
# How alike two names must be, by difflib's measure, for one to look like a slip.
_ALIKE = 0.8
_ALIKE_IF_UNUSED = 0.6  # enough for an input that appears nowhere


class Placeholders:
    """Of the inputs that have a value in `example`."""

    def __init__(self, example: Mapping[str, object]) -> None:
        self._example = {RUN_ID: 1, **example}
        self._inputs = inputs = list(example)
        names = "|".join(map(re.escape, sorted([*inputs, RUN_ID], key=len, reverse=True)))
        self._pattern = re.compile(rf"(?<!\$)\{{({names})(?::([^{{}}\n]*))?\}}")

    def fill(self, text: str, values: Mapping[str, object]) -> str:
        """Without a format, a number has all its digits."""
        return self._pattern.sub(lambda match: format(values[match[1]], match[2] or ""), text)

    def names_in(self, text: str) -> set[str]:
        return {match[1] for match in self._pattern.finditer(text)}

    def check(self, texts: Mapping[str, str], optional: Sequence[str] = ()) -> None:
        """Wrong results would be stored for good, so a plain slip stops the campaign before it starts.

        `texts` has all that is filled, by where it comes from. The `optional` inputs need not appear.
        """
        used = set().union(*map(self.names_in, texts.values()))
        unused = [name for name in self._inputs if name not in used and name not in optional]
        for place, text in texts.items():
            self._check_formats(place, text)
            for match in _LIKE_ONE.finditer(self._pattern.sub("", text)):
                self._check_stranger(place, match, unused, is_command=place == COMMAND)
        if unused:
            missing = " or ".join(f"{{{name}}}" for name in unused)
            those = "that input" if len(unused) == 1 else "those inputs"
            _warn(f"the command has no {missing}, nor has any template, so the solver never sees {those}")

    def _check_formats(self, place: str, text: str) -> None:
        for match in self._pattern.finditer(text):
            try:
                format(self._example[match[1]], match[2] or "")
            except ValueError:
                raise ValueError(
                    f"{place} has {match[0]}, but {match[2]!r} is no format for it; try .6g"
                ) from None

    def _check_stranger(
        self, place: str, match: re.Match[str], unused: list[str], *, is_command: bool
    ) -> None:
        alike = _like(match[1], self._inputs, _ALIKE)
        meant = _like(match[1], unused, _ALIKE_IF_UNUSED) or unused * is_command
        if meant:
            raise ValueError(f"{place} has {match[0]}, which is no input, and lacks {{{meant[0]}}}")
        if match[2]:
            raise ValueError(
                f"{place} has {match[0]}, which is no input: the inputs are {list(self._inputs)}"
            )
        if alike:
            _warn(f"{place} has {match[0]}, which is no input and stays as it is; was {{{alike[0]}}} meant?")


def _like(word: str, names: Sequence[str], cutoff: float) -> list[str]:
    folded = {name.casefold(): name for name in names}
    return [folded[close] for close in difflib.get_close_matches(word.casefold(), folded, cutoff=cutoff)]


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=1)
