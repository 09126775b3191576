"""The model as a functional mock-up unit of FMI 2.0."""

import io
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from string import Template
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from .._base.checks import Mask
from .._errors import warn
from .c.source import source_of
from .description import credit, meaning
from .exported import Exported

# The folder and the suffix of a binary, by system.
_BINARIES = {"Linux": ("linux", ".so"), "Darwin": ("darwin", ".dylib")}
_FLAGS = ("-std=c99", "-O3", "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC")
# FMI's integers have 32 bits.
_LARGEST_INTEGER = 2**31 - 1
# So much of a compiler's complaint is shown.
_COMPLAINT = 300

_SETTINGS = """
#define INPUTS $inputs
#define OUTPUTS $outputs
#define GUID "$guid"
#define MODEL ${name}_model
#define MODEL_GRADIENT ${name}_model_gradient
#define WITH_IDENTIFIER(name) ${name}_##name
static const double START[INPUTS] = {$start};
static const int IS_INTEGER[INPUTS] = {$is_integer};

"""


def fmu_of(exported: Exported, name: str) -> bytes:
    """`name` is an identifier of C. The unit has a binary if this system has a compiler."""
    model = source_of(exported, f"{name}_model")
    guid = (
        f"{{{uuid.uuid5(uuid.NAMESPACE_OID, model + repr((exported.box.names, exported.outputs.labels)))}}}"
    )
    settings = Template(_SETTINGS).substitute(
        name=name,
        guid=guid,
        inputs=exported.box.dim,
        outputs=exported.outputs.count,
        start=", ".join(map(repr, exported.start.tolist())),
        is_integer=", ".join(map(str, _are_integers(exported).astype(int))),
    )
    source = model + settings + resources.files(__package__).joinpath("runtimes", "fmi2.c").read_text("utf-8")
    files = {"modelDescription.xml": _description(exported, name, guid), f"sources/{name}.c": source.encode()}
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path, data in (files | _binary(source, name)).items():
            archive.writestr(path, data)
    return content.getvalue()


def _are_integers(exported: Exported) -> Mask:
    return np.asarray(exported.is_whole & (np.abs(exported.box.limits).max(axis=1) <= _LARGEST_INTEGER))


def _description(exported: Exported, name: str, guid: str) -> bytes:
    box, are_integers = exported.box, _are_integers(exported)
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid, description=credit())
    for kind, more in (
        ("ModelExchange", {}),
        ("CoSimulation", {"canHandleVariableCommunicationStepSize": "true"}),
    ):
        element = SubElement(root, kind, more, modelIdentifier=name, providesDirectionalDerivative="true")
        SubElement(SubElement(element, "SourceFiles"), "File", name=f"{name}.c")
    SubElement(SubElement(root, "LogCategories"), "Category", name="logStatusError")

    listed, names = SubElement(root, "ModelVariables"), _distinct([*box.names, *exported.outputs.labels])
    variables = [
        SubElement(listed, "ScalarVariable", name=n, valueReference=str(at)) for at, n in enumerate(names)
    ]
    for axis, (item, variable) in enumerate(zip(box.inputs, variables, strict=False)):
        (low, high), number = box.limits[axis].tolist(), int if are_integers[axis] else float
        variability = "discrete" if exported.is_whole[axis] else "continuous"
        variable.attrib |= {
            "causality": "input",
            "variability": variability,
            "description": meaning(item, low, high),
        }
        values = {"min": low, "max": high, "start": exported.start[axis]}
        kind = "Integer" if are_integers[axis] else "Real"
        SubElement(variable, kind, {key: repr(number(value)) for key, value in values.items()})
    for variable in variables[box.dim :]:
        variable.set("causality", "output")
        SubElement(variable, "Real")

    structure = SubElement(root, "ModelStructure")
    for section in (SubElement(structure, "Outputs"), SubElement(structure, "InitialUnknowns")):
        for at in range(box.dim, len(variables)):
            SubElement(section, "Unknown", index=str(at + 1))
    indent(root)
    return bytes(tostring(root, "UTF-8", xml_declaration=True))


def _distinct(names: Iterable[str]) -> list[str]:
    """As FMI takes them. What cannot be printed is escaped, and a repeated name gains underscores."""
    found: dict[str, None] = {}
    for name in names:
        name = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in name) or "_"
        while name in found:
            name += "_"
        found[name] = None
    return list(found)


def _binary(source: str, name: str) -> dict[str, bytes]:
    """By its path in the archive."""
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if platform.system() not in _BINARIES or not shutil.which(compiler[0]):
        warn(UserWarning("the FMU has sources but no binary, as no C compiler was found; CC may name one"))
        return {}
    system, suffix = _BINARIES[platform.system()]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.c").write_text(source, "utf-8")
        command = [*compiler, *_FLAGS, str(Path(folder, "model.c")), "-o", str(Path(folder, "model")), "-lm"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
        if done.returncode:
            warn(
                UserWarning(
                    f"the FMU has sources but no binary, as the compiler failed: {done.stderr[:_COMPLAINT]}"
                )
            )
            return {}
        bits = 64 if sys.maxsize > 2**32 else 32
        return {f"binaries/{system}{bits}/{name}{suffix}": Path(folder, "model").read_bytes()}
