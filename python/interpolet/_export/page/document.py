"""Puts the model, the scripts and the styles into HTML."""

from html import escape
from importlib.resources import files

from ... import _core
from ..._base.checks import Array
from ..._base.curves import Along
from ..._surrogate.model import Surrogate
from ..javascript import predictor_script
from .content import content_of
from .packing import encodable, script_json

# They become one module, in which each uses only those before it.
_SCRIPTS = (
    "elements",
    "numbers",
    "inputs",
    "runs",
    "kriging",
    "bars",
    "model",
    "chart",
    "slider",
    "outputs",
    "explorer",
)


def page_of(model: Surrogate, title: str, along: Along | None = None) -> str:
    """A whole page. Raises `ValueError` as `predictor_script` does."""
    return document(title, f"<h1>{escape(title)}</h1>\n{sliders_of(model, along)}")


def sliders_of(model: Surrogate, along: Along | None = None, start: Array | None = None) -> str:
    """Its working part, for the body of a `document`. `along` and `start` are as for `content_of`."""
    predictor, content = predictor_script(model), script_json(content_of(model, along, start))
    scripts = "\n".join(_read(f"{name}.js") for name in _SCRIPTS)
    return (
        '<div id="explorer"><noscript>The sliders need JavaScript.</noscript></div>\n'
        f'<script type="application/json" id="explorer-content">{content}</script>\n'
        f'<script type="module">\n{scripts}\nexplore({predictor});\n</script>'
    )


def document(title: str, body: str, style: str = "") -> str:
    """The empty icon keeps a browser from asking a server for one."""
    return encodable(
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(title)}</title>\n<style>\n{_read('page.css')}{style}</style></head>\n"
        f"<body><main>\n{body}\n</main><footer>interpolet {_core.__version__}</footer></body></html>\n"
    )


def _read(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")
