"""Follows a tutorial as its reader would. As a script, it redraws the pictures of all, or of those named."""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).parent.parent
PAGES = ROOT / "docs" / "tutorials"
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


class Followed(NamedTuple):
    """A tutorial's variables; and for each block with output, what the page states and what was printed."""

    names: dict
    stated: list[str]
    printed: list[str]


def numbers(text):
    return [float(number) for number in NUMBER.findall(text)]


def follow(name):
    """Runs the page's `sh` and `python` blocks in the working directory. A `text` block is their output."""
    page = (PAGES / f"{name}.md").read_text()
    for path in re.findall(r"Save \[.*?\]\((.*?)\)", page):
        shutil.copy(PAGES / path, ".")
    for path, text in re.findall(r"Save this as `(.*?)`:\n\n```\w+\n(.*?)```", page, re.S):
        Path(path).write_text(text)
    done = Followed({}, [], [])
    for language, code, stated in re.findall(
        r"```(sh|python)\n(.*?)```\n(?:\n```text\n(.*?)```)?", page, re.S
    ):
        printed = _shell(code) if language == "sh" else _python(code, done.names)
        if stated or printed:
            done.stated.append(stated)
            done.printed.append(printed)
    plt.close("all")
    assert {path.name for path in Path().glob("*.png")} == set(re.findall(r"\.\./images/(.*?)\)", page))
    return done


def _shell(code):
    done = subprocess.run(["sh", "-ec", code], env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def _python(code, names):
    """Warnings count as output, so a page must show each that its reader will see."""
    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("always", RuntimeWarning)
        exec(code, names)
    shown = [item for item in caught if issubclass(item.category, UserWarning | RuntimeWarning)]
    return "".join(f"{item.category.__name__}: {item.message}\n" for item in shown) + output.getvalue()


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for name in sys.argv[1:] or sorted(page.stem for page in PAGES.glob("*.md")):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            print(f"{name}:", *follow(name).printed, sep="\n")
            for path in Path().glob("*.png"):
                small = Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
                small.save(ROOT / "docs" / "images" / path.name, optimize=True)
