"""The Python package keeps the layout of docs/architecture.md."""

import ast
import graphlib
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "python" / "interpolet"
# A layer may import only those before it.
LAYERS = [
    *("_core", "_errors", "_base", "_inputs", "_files", "_kernels", "_grids", "_compress"),
    *("_expansion", "_posterior"),
    *(
        "_inspection",
        "_scattered",
        "_vecchia",
        "_sparse",
        "_table",
        "_informed",
        "_fitting",
        "_answers",
        "_surrogate",
        "_export",
        "_design",
        "_running",
        "_study",
    ),
    *("plot", "sklearn", "_cli", "_legacy", "__init__", "__main__"),
]
AGAINST_THE_ORDER = {("_surrogate.model", "_study.fit"), ("_surrogate.model", "_export.formats")}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
}


def imports():
    """Each (module, module that it imports), those inside functions included."""
    for module, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level:
                source = module.split(".")[: -node.level] + (node.module.split(".") if node.module else [])
                for alias in node.names:
                    readings = ([*source, alias.name], source, [*source, "__init__"])
                    found = (name for name in map(".".join, readings) if name in MODULES or name == "_core")
                    yield module, next(found)
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert not ast.unparse(node).split()[1].startswith("interpolet"), (
                    f"{module}: use a relative import"
                )


def layer(module):
    return LAYERS.index(module.partition(".")[0])


def test_imports_run_one_way():
    assert {
        (module, source) for module, source in imports() if layer(source) > layer(module)
    } == AGAINST_THE_ORDER


def test_no_modules_import_each_other():
    sorter = graphlib.TopologicalSorter()
    for module, source in set(imports()) - AGAINST_THE_ORDER:
        sorter.add(module, source)
    assert "_base.checks" in sorter.static_order()


def test_few_modules_with_code_stand_at_the_top():
    code = ast.FunctionDef | ast.ClassDef
    tops = [name for name, tree in MODULES.items() if "." not in name]
    assert 0 < sum(any(isinstance(node, code) for node in MODULES[name].body) for name in tops) <= 10


def test_objects_keep_their_private_attributes_to_themselves():
    of_named_tuples = ("_replace", "_asdict", "_fields")
    uses = [
        f"{module}: {ast.unparse(node)}"
        for module, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not (node.attr.startswith("__") or node.attr in of_named_tuples)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert 0 < len(uses) <= 30, uses
