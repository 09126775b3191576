"""A translation unit while it is written: its arrays, tables and formulas."""

import textwrap
from collections.abc import Sequence
from string import Template
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._expansion.forms import CENTRE, INPUT, OUTPUT, QUERY
from ..._expansion.formulas import Formula, Program, derivatives, formula_of
from ..._expansion.pieces import Pieces
from ..statements import Dialect, statements

INDENT = "    "
_NUMBERS_A_LINE = 4
_INDICES_A_LINE = 16

_DECAY = """
/* exp(-t) for t >= 0, as a power of two times a Taylor series. Unlike exp, it lets loops be vectorised. */
static inline double ${prefix}_decay(double t)
{
    const double near = t < 150.0 ? t : 150.0;
    const double halvings = rint(near * 1.4426950408889634);
    const double s = (halvings * 0.6931471803691238 - near) + halvings * 1.9082149292705877e-10;
    const double q = s * s;
    const double even = 1.0 / 2 + q * (1.0 / 24 + q * (1.0 / 720 + q * (1.0 / 40320
        + q * (1.0 / 3628800 + q * (1.0 / 479001600)))));
    const double odd = 1.0 / 6 + q * (1.0 / 120 + q * (1.0 / 5040 + q * (1.0 / 362880
        + q * (1.0 / 39916800 + q * (1.0 / 6227020800.0)))));
    /* Beside 2^52, the biased exponent stands in the low bits. A cast would keep GCC from vectorising. */
    double power = 4503599627370496.0 + (1023.0 - halvings);
    uint64_t bits;
    memcpy(&bits, &power, sizeof bits);
    bits <<= 52;
    memcpy(&power, &bits, sizeof power);
    return (1.0 + (s + q * (even + s * odd))) * power;
}
"""

_LOCATE_EVEN = """\
const double position = w * $pieces, rate = 2.0 * $pieces;
const long piece = position < 1.0 ? 0 : position < $pieces ? (long)position : $pieces - 1;
const double s = 2.0 * (position - (double)piece) - 1.0;"""

_LOCATE = """\
long piece = 0;
for (long left = $pieces; left > 1; left -= left / 2)
    piece += $breaks[piece + left / 2] <= w ? left / 2 : 0;
const double rate = 2.0 / ($breaks[piece + 1] - $breaks[piece]), s = (w - $breaks[piece]) * rate - 1.0;"""

_TAPS = """
/* Sets the piecewise polynomials that are not zero at w, and their slopes if asked. Returns the
 * first one's number. */
static inline long $name(double w, double *taps, double *slopes)
{
$locate
    const double *powers = $powers + (long)$kinds[piece] * $terms * $width;
$sums
    return (long)$firsts[piece];
}
"""

_OF_POWERS = """\
double sums[$width];
for (int j = 0; j < $width; j++) sums[j] = powers[($terms - 1) * $width + j];
for (int power = $terms - 2; power >= 0; power--)
    for (int j = 0; j < $width; j++) sums[j] = sums[j] * s + powers[power * $width + j];
memcpy(taps, sums, sizeof sums);
for (int j = 0; slopes && j < $width; j++) {
    slopes[j] = 0.0;
    for (int power = $terms - 1; power > 0; power--)
        slopes[j] = slopes[j] * s + rate * power * powers[power * $width + j];
}"""

_OF_SHAPES = """\
double sums[$width] = {0}, shapes[$terms], of_shapes[$terms];
$shapes(s, shapes, slopes ? of_shapes : NULL);
for (int term = 0; term < $terms; term++)
    for (int j = 0; j < $width; j++) sums[j] += shapes[term] * powers[term * $width + j];
memcpy(taps, sums, sizeof sums);
for (int j = 0; slopes && j < $width; j++) {
    slopes[j] = 0.0;
    for (int term = 0; term < $terms; term++) slopes[j] += rate * of_shapes[term] * powers[term * $width + j];
}"""

_LOOK_UP = """
static inline double ${name}_at(double w)
{
    double value;
    $name(w, &value, NULL);
    return value;
}
"""

_COORDINATES = """
static inline void ${name}_coordinates(const double *x, double *w)
{
$values
}

/* Adds one output's slopes along those coordinates to its gradient. */
static void ${name}_chain(const double *x, const double *slopes, double *gradient)
{
$chain
}
"""


def indented(lines: Sequence[str], depth: int = 1) -> str:
    return textwrap.indent("\n".join(lines), INDENT * depth)


class Unit:
    """Every name at file scope starts with the `prefix`."""

    def __init__(self, prefix: str, inputs: int) -> None:
        self.prefix, self.inputs = prefix, inputs
        self.pieces_of_text: list[str] = []
        self._counts: dict[str, int] = {}
        self._tables: dict[Pieces, str] = {}
        self._written: set[str] = set()

    def new_name(self, kind: str) -> str:
        self._counts[kind] = self._counts.get(kind, 0) + 1
        return f"{self.prefix}_{kind}{self._counts[kind]}"

    def write(self, template: str, **fields: Any) -> None:
        self.pieces_of_text.append(
            Template(template).substitute(fields, prefix=self.prefix, inputs=self.inputs)
        )

    def array(self, name: str, numbers: ArrayLike) -> str:
        """Declares it flat, and returns its `name`."""
        flat = np.ravel(numbers)
        if flat.dtype.kind == "f":
            kind, step = "double", _NUMBERS_A_LINE
        else:
            kind, step = (
                ("uint16_t" if flat.max() <= np.iinfo(np.uint16).max else "uint32_t"),
                _INDICES_A_LINE,
            )
        texts = list(map(repr, flat.tolist()))
        lines = [", ".join(texts[at : at + step]) + "," for at in range(0, len(texts), step)]
        self.pieces_of_text.append(
            f"\nstatic const {kind} {name}[{len(texts)}] = {{\n{indented(lines)}\n}};\n"
        )
        return name

    def table(self, pieces: Pieces) -> str:
        """The name of its function."""
        if pieces not in self._tables:
            name = self._tables[pieces] = self.new_name("table")
            breaks = None if pieces.is_even else self.array(f"{name}_breaks", pieces.breaks)
            locate = Template(_LOCATE if breaks else _LOCATE_EVEN).substitute(
                pieces=len(pieces.kinds), breaks=breaks
            )
            arrays = {
                key: self.array(f"{name}_{key}", vars(pieces)[key]) for key in ("kinds", "firsts", "powers")
            }
            sizes = {"terms": pieces.powers.shape[1], "width": pieces.width}
            shapes = pieces.shapes and self.table(pieces.shapes)
            sums = Template(_OF_SHAPES if shapes else _OF_POWERS).substitute(sizes, shapes=shapes)
            self.write(_TAPS, name=name, locate=indented([locate]), sums=indented([sums]), **sizes, **arrays)
        return self._tables[pieces]

    def statements(self, formulas: Sequence[Formula], stride: int = 1) -> tuple[list[str], list[str]]:
        """As `statements`. A centre's coordinates lie a `stride` apart."""
        variables = {INPUT: "x[{}]", QUERY: "w[{}]", CENTRE: f"c[{{}} * {stride}L]", OUTPUT: "z"}
        return statements(
            Program.of(formulas), Dialect("const double", self._function, variables, self._look_up)
        )

    def coordinates(self, name: str, coordinates: Sequence[Formula]) -> None:
        """Writes `name`_coordinates and `name`_chain."""
        lines, results = self.statements(coordinates)
        values = ["(void)x;", *lines, *(f"w[{at}] = {result};" for at, result in enumerate(results))]
        # Each is a formula of one input, or of none.
        stretches = [next(iter(derivatives(w, INPUT).items()), (0, formula_of(0))) for w in coordinates]
        lines, results = self.statements([stretch for _, stretch in stretches])
        sums = (
            f"gradient[{axis}] += slopes[{at}] * ({results[at]});" for at, (axis, _) in enumerate(stretches)
        )
        self.write(
            _COORDINATES, name=name, values=indented(values), chain=indented(["(void)x;", *lines, *sums])
        )

    def _function(self, operation: str) -> str:
        if operation != "decay":
            return "fabs({})" if operation == "abs" else f"{operation}({{}})"
        self._write_once(operation, _DECAY)
        return f"{self.prefix}_decay({{}})"

    def _look_up(self, pieces: Pieces) -> str:
        name = self.table(pieces)
        self._write_once(name, _LOOK_UP)
        return f"{name}_at({{}})"

    def _write_once(self, name: str, template: str) -> None:
        if name not in self._written:
            self._written.add(name)
            self.write(template, name=name)
