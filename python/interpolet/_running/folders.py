"""A folder of its own for each run, with a filled copy of the template."""

import codecs
import itertools
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

# A larger file is copied as it is, without a look for placeholders.
_LARGEST_TEXT = 1 << 28
_MARKS = ((codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be"))
# The watch on a shared folder looks at no more entries than this.
_MOST_WATCHED = 2000


class Text(NamedTuple):
    """A file's content. Any byte that is no UTF-8 comes back as it was, and so do line ends."""

    content: str
    encoding: str

    @classmethod
    def of(cls, path: Path) -> "Text | None":
        if path.stat().st_size > _LARGEST_TEXT:
            return None
        raw = path.read_bytes()
        encoding = next((codec for mark, codec in _MARKS if raw.startswith(mark)), "utf-8")
        if encoding == "utf-8" and 0 in raw:
            return None
        try:
            return cls(raw.decode(encoding, "surrogateescape"), encoding)
        except UnicodeDecodeError:
            return None


class Folders:
    """The folders `root`/ID.

    Args:
        template: A file, or a folder whose contents are copied.
        study: Its files are no part of a template, even if they lie in it.

    Attributes:
        texts: The template's text files that have braces, by their path in a run's folder.
    """

    def __init__(self, root: Path, template: Path | None, study: Path) -> None:
        self.root, self._study = root.resolve(), study
        self._sources: dict[Path, Path] = {}
        if template is not None and template.is_dir():
            self._sources = {path.relative_to(template): path for path in self._walk(template)}
        elif template is not None:
            template.open("rb").close()
            self._sources = {Path(template.name): template}
        files = ((name, Text.of(path)) for name, path in self._sources.items() if path.is_file())
        self.texts = {name: text for name, text in files if text and "{" in text.content}

    def _walk(self, folder: Path) -> Iterator[Path]:
        for path in sorted(folder.iterdir()):
            is_loop = path.is_dir() and path.is_symlink() and folder.resolve().is_relative_to(path.resolve())
            if not (path.resolve() == self.root or is_of_study(path.resolve(), self._study) or is_loop):
                yield path
                yield from self._walk(path) if path.is_dir() else ()

    def has(self, name: str) -> bool:
        return Path(name) in self._sources

    def prepare(self, run: int, fill: Callable[[str], str]) -> Path:
        """The run's new folder. That of an earlier try is kept, as ID.1 and so on."""
        if (folder := self.root / str(run)).exists():
            spare = (self.root / f"{run}.{count}" for count in itertools.count(1))
            folder.rename(next(path for path in spare if not path.exists()))
        folder.mkdir(parents=True)
        for name, source in self._sources.items():
            if source.is_dir():
                (folder / name).mkdir()
            elif name in self.texts:
                text = self.texts[name]
                (folder / name).write_bytes(fill(text.content).encode(text.encoding, "surrogateescape"))
                shutil.copymode(source, folder / name)
            else:
                shutil.copy2(source, folder / name)
        return folder


def is_of_study(path: Path, study: Path) -> bool:
    """The study itself, its journal, or a campaign's lock."""
    prefixes = (f"{study.name}-journal", f"{study.name}-run-")
    return path.parent == study.parent and (path.name == study.name or path.name.startswith(prefixes))


def signature(path: Path) -> tuple[int, ...] | None:
    """It changes whenever the file is written."""
    try:
        stat = path.stat()
    except OSError:
        return None
    return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


class SharedFolder:
    """Notices files that are written in the working directory, or one folder below it."""

    def __init__(self, study: Path) -> None:
        self._study = study
        self._before = self._scan()

    def _scan(self) -> dict[Path, tuple[int, ...] | None]:
        here = Path.cwd().resolve()
        paths = itertools.islice(itertools.chain(here.glob("*"), here.glob("*/*")), _MOST_WATCHED)
        return {
            path: signature(path)
            for path in paths
            if os.path.isfile(path) and not is_of_study(path, self._study)
        }

    def written(self) -> Path | None:
        """A file that has changed, other than where our own output goes."""
        ours = {stamp[0] for stream in ("stdout", "stderr") if (stamp := signature(Path("/dev", stream)))}
        changed = (
            path
            for path, now in self._scan().items()
            if now and now != self._before.get(path) and now[0] not in ours
        )
        return next(changed, None)
