"""Imports between the crate's modules run one way."""

import graphlib
import re
from collections import defaultdict
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src"
# A module may use only those before it.
ORDER = [
    "base",
    "kernel",
    "interpolets",
    "compress",
    "grid",
    "posterior",
    "scattered",
    "acquisition",
    "vecchia",
    "table",
    "axis",
    "sparse",
    "model",
    "python",
]

COMMENT_OR_TEXT = re.compile(r"""//[^\n]*|/\*.*?\*/|'(?:\\.|[^'\\])'|"(?:\\.|[^"\\])*\"""", re.DOTALL)
TOKEN = re.compile(r"#\[cfg\(test\)\]|::|\w+|\S")


def read_crate():
    """The text of each file, by its module's path. That of `lib.rs` is empty."""
    files = {}
    for file in SOURCE.rglob("*.rs"):
        parts = file.relative_to(SOURCE).with_suffix("").parts
        files[parts[:-1] if parts[-1] in ("mod", "lib") else parts] = file.read_text(encoding="utf-8")
    return files


def skip_item(tokens):
    """Take one item off the stack of `tokens`."""
    depth = 0
    while True:
        token = tokens.pop()
        depth += (token in "{[(") - (token in "}])")
        if depth == 0 and token in ";}":
            return


def take_paths(tokens):
    """Take one path off the stack of `tokens`, and return it with its braces multiplied out."""
    first = tokens.pop()
    if first != "{":
        if tokens[-1] != "::":
            return [(first,)]
        tokens.pop()
        return [(first, *rest) for rest in take_paths(tokens)]
    paths = []
    while tokens[-1] != "}":
        paths += take_paths(tokens)
        while tokens[-1] not in ",}":
            tokens.pop()
        if tokens[-1] == ",":
            tokens.pop()
    tokens.pop()
    return paths


def named_paths(module, text, modules):
    """The absolute paths within the crate that a file names outside its tests."""
    tokens = TOKEN.findall(COMMENT_OR_TEXT.sub(" ", text))[::-1]
    scopes = [module]
    while tokens:
        token, here = tokens[-1], scopes[-1]
        if token == "#[cfg(test)]":
            skip_item(tokens)
        elif token == "mod" and tokens[-3] == "{":
            scopes.append((*here, tokens[-2]))
            del tokens[-3:]
        elif tokens[-2:-1] == ["::"] and token.isidentifier():
            for path in take_paths(tokens):
                if token in ("crate", "super", "self") or (*here, token) in modules:
                    yield absolute(here, path)
        else:
            tokens.pop()
            if token == "{":
                scopes.append(here)
            elif token == "}":
                scopes.pop()


def absolute(module, path):
    for name in path:
        if name == "crate":
            module = ()
        elif name == "super":
            module = module[:-1]
        elif name != "self":
            module = (*module, name)
    return module


def imports(files):
    """The pairs of a module and another that it uses. A re-export belongs to the file that makes it."""
    pairs = set()
    for module, text in files.items():
        for path in named_paths(module, text, files):
            while path and path not in files:
                path = path[:-1]
            if path != module:
                pairs.add((module, path))
    return pairs


def check_no_cycle(files):
    """Within each folder, its files, its subfolders as wholes, and its own `mod.rs` have an order."""
    graph = defaultdict(set)
    for user, used in imports(files):
        depth = 1
        while user[:depth] == used[:depth]:
            depth += 1
        graph["::".join(user[:depth])].add("::".join(used[:depth]))
    graphlib.TopologicalSorter(graph).prepare()


def against_the_order(files):
    """The imports from a later top-level module, or from `lib.rs`, which comes last."""
    rank = {(name,): i for i, name in enumerate(ORDER)} | {(): len(ORDER)}
    return sorted((user, used) for user, used in imports(files) if rank[used[:1]] > rank[user[:1]])


def test_top_level_modules_use_only_those_before_them():
    files = read_crate()
    assert {module[0] for module in files if module} <= set(ORDER)
    assert (("compress", "matrix"), ("base", "pcg")) in imports(files)
    assert against_the_order(files) == []


def test_no_folder_has_an_import_cycle():
    check_no_cycle(read_crate())


FOLDER = {(): "", ("base",): "", ("grid",): "mod a; mod b; pub use a::A;", ("grid", "a"): "use super::b::B;"}


@pytest.mark.parametrize(
    "text",
    ["use super::A;", "use crate::{base::x as y, grid::{a::A}};", "fn f() { super::a::g::<u8>(); }"],
)
def test_a_cycle_is_found(text):
    with pytest.raises(graphlib.CycleError):
        check_no_cycle(FOLDER | {("grid", "b"): text})


@pytest.mark.parametrize(
    "text",
    ["#[cfg(test)] mod tests { use crate::grid::A; }", "/// [crate::grid::A]", "mod c { use super::B; }"],
)
def test_tests_comments_and_inner_modules_make_no_cycle(text):
    check_no_cycle(FOLDER | {("grid", "b"): text})


@pytest.mark.parametrize(("text", "used"), [("use crate::grid::A;", ("grid",)), ("use crate::Grid;", ())])
def test_an_import_against_the_order_is_found(text, used):
    assert against_the_order(FOLDER | {("base",): text}) == [(("base",), used)]
