"""Sums of tensor products. They become the same two functions as in `kernel_sums`."""

import math
from collections.abc import Sequence

import numpy as np

from ..._expansion.forms import CHUNK, ProductSum, WindowSum
from .unit import INDENT, Unit, indented

# So many chunks are summed in one statement, so that few additions wait for the one before.
_GROUP = 4

_TAPS = """
/* The taps are one, and then the functions of each basis that are not zero. slopes may be null. */
static inline void ${name}_taps(const double *x, double *taps, double *slopes, long *firsts)
{
    double w[$dim];
    ${name}_coordinates(x, w);
    taps[0] = 1.0;
$calls
}
"""

_PRODUCT_SUM = """
static inline void ${name}_products(const double *restrict taps, double *restrict f)
{
    f[0] = 1.0;
    for (long i = 1; i < $products; i++) f[i] = f[$parents[i]] * taps[$factors[i]];
}

static void $name(const double *x, double *y)
{
    double taps[$taps], f[$products];
    long firsts[$dim];
    ${name}_taps(x, taps, NULL, firsts);
    ${name}_products(taps, f);
    for (long k = 0; k < $outputs; k++) {
        const double *weights = $weights + k * $chunks * $chunk;
        double sums[$chunk] = {0};
        for (long c = 0; c < $chunks; c += $group, weights += $group * $chunk) {
$operands
            for (int j = 0; j < $chunk; j++)
                sums[j] += $terms;
        }
        y[k] = 0.0;
        for (int j = 0; j < $chunk; j++) y[k] += sums[j];
    }
}

/* By reverse accumulation: from the sum to the products, to the taps, and to the coordinates. */
static void ${name}_gradient(const double *x, double *y, double *gradient)
{
    double taps[$taps], slopes[$taps], f[$products];
    long firsts[$dim];
    ${name}_taps(x, taps, slopes, firsts);
    ${name}_products(taps, f);
    memset(gradient, 0, $outputs * sizeof *gradient * $inputs);
    for (long k = 0; k < $outputs; k++) {
        const double *weights = $weights + k * $chunks * $chunk;
        double by_product[$products] = {0}, by_tap[$taps] = {0}, sums[$dim] = {0};
        y[k] = 0.0;
        for (long c = 0; c < $chunks; c++, weights += $chunk) {
            double sum = 0.0;
            for (int j = 0; j < $chunk; j++) {
                sum += weights[j] * f[$columns[c] + j];
                by_product[$columns[c] + j] += weights[j] * f[$rows[c]];
            }
            by_product[$rows[c]] += sum;
            y[k] += sum * f[$rows[c]];
        }
        for (long i = $products - 1; i > 0; i--) {
            by_product[$parents[i]] += by_product[i] * taps[$factors[i]];
            by_tap[$factors[i]] += by_product[i] * f[$parents[i]];
        }
        for (int basis = 0; basis < $dim; basis++)
            for (long i = $starts[basis]; i < (long)$starts[basis + 1]; i++)
                sums[basis] += by_tap[i] * slopes[i];
        ${name}_chain(x, sums, gradient + k * $inputs);
    }
}
"""

_WINDOW_SUM = """
/* Sets y to the sum of the blocks that have the basis `along`, or of all if that is negative. */
static inline void ${name}_blocks(const double *restrict taps, const long *firsts, int along,
    double *restrict y)
{
    memset(y, 0, $outputs * sizeof *y);
$blocks
}

static void $name(const double *x, double *y)
{
    double taps[$taps];
    long firsts[$dim];
    ${name}_taps(x, taps, NULL, firsts);
    ${name}_blocks(taps, firsts, -1, y);
}

static void ${name}_gradient(const double *x, double *y, double *gradient)
{
    double taps[$taps], slopes[$taps], mixed[$taps], sums[$outputs][$dim];
    long firsts[$dim];
    ${name}_taps(x, taps, slopes, firsts);
    /* The last pass gives the values. */
    for (int basis = $dim - 1; basis >= -1; basis--) {
        memcpy(mixed, taps, sizeof taps);
        if (basis >= 0)
            for (long i = $starts[basis]; i < (long)$starts[basis + 1]; i++) mixed[i] = slopes[i];
        ${name}_blocks(mixed, firsts, basis, y);
        for (long k = 0; basis >= 0 && k < $outputs; k++) sums[k][basis] = y[k];
    }
    memset(gradient, 0, $outputs * sizeof *gradient * $inputs);
    for (long k = 0; k < $outputs; k++) ${name}_chain(x, sums[k], gradient + k * $inputs);
}
"""


def _write_taps(unit: Unit, name: str, form: ProductSum | WindowSum) -> list[int]:
    """Returns where each basis' taps start, and where the last ones end."""
    starts = np.cumsum([1, *(basis.width for basis in form.bases)]).tolist()
    calls = [
        f"firsts[{at}] = {unit.table(basis)}(w[{at}], taps + {start}, slopes ? slopes + {start} : NULL);"
        for at, (basis, start) in enumerate(zip(form.bases, starts, strict=False))
    ]
    unit.coordinates(name, form.coordinates)
    unit.write(_TAPS, name=name, dim=len(form.bases), calls=indented(calls))
    return list(starts)


def write_product_sum(unit: Unit, name: str, form: ProductSum) -> None:
    starts, padding = _write_taps(unit, name, form), (0, -len(form.rows) % _GROUP)
    arrays = {
        "starts": np.array(starts),
        "parents": form.parents,
        "factors": form.taps,
        "rows": np.pad(form.rows, padding),
        "columns": np.pad(form.columns, padding),
        "weights": np.pad(form.weights, ((0, 0), padding, (0, 0))),
    }
    operands = [
        f"const double row{at} = f[{name}_rows[c + {at}]], *columns{at} = f + {name}_columns[c + {at}];"
        for at in range(_GROUP)
    ]
    terms = [f"row{at} * (weights[{at * CHUNK} + j] * columns{at}[j])" for at in range(_GROUP)]
    unit.write(
        _PRODUCT_SUM,
        name=name,
        **{key: unit.array(f"{name}_{key}", value) for key, value in arrays.items()},
        operands=indented(operands, 3),
        terms=f"\n{INDENT * 5}+ ".join(terms),
        dim=len(form.bases),
        outputs=len(form.weights),
        taps=starts[-1],
        products=len(form.parents),
        chunks=len(form.rows) + padding[1],
        chunk=CHUNK,
        group=_GROUP,
    )


def write_window_sum(unit: Unit, name: str, form: WindowSum) -> None:
    starts, blocks, first = _write_taps(unit, name, form), [], 0
    weights = unit.array(f"{name}_weights", form.weights.T)
    for block in form.blocks:
        blocks += _block(form, block, starts, f"{weights} + {first}")
        first += len(form.weights) * math.prod(form.bases[basis].count for basis in block)
    unit.write(
        _WINDOW_SUM,
        name=name,
        starts=unit.array(f"{name}_starts", starts),
        blocks=indented(blocks),
        dim=len(form.bases),
        outputs=len(form.weights),
        taps=starts[-1],
    )


def _block(form: WindowSum, block: Sequence[int], starts: Sequence[int], weights: str) -> list[str]:
    """It sums runs of `weights` along the last basis, with the outputs, and then contracts that basis."""
    outputs, (*outer, last) = len(form.weights), block
    width, stride = form.bases[last].width, outputs * form.bases[last].count
    loops, factors, offsets = [], [], [f"firsts[{last}] * {outputs}"]
    for basis in reversed(outer):
        index = f"i{basis}" if form.bases[basis].width > 1 else "0"
        if index != "0":
            loops.append(f"for (int {index} = 0; {index} < {form.bases[basis].width}; {index}++)")
        factors.append(f"taps[{starts[basis]} + {index}]")
        offsets.append(f"(firsts[{basis}] + {index}) * {stride}")
        stride *= form.bases[basis].count
    body = [
        f"const double *run = {weights} + {' + '.join(reversed(offsets))};",
        f"const double factor = {' * '.join(reversed(factors)) or '1.0'};",
        f"for (long j = 0; j < {width * outputs}; j++) sums[j] += factor * run[j];",
    ]
    lines = [
        f"double sums[{width * outputs}] = {{0}};",
        " ".join([*reversed(loops), "{"]),
        indented(body),
        "}",
        f"for (long j = 0; j < {width}; j++)",
        f"    for (long k = 0; k < {outputs}; k++)",
        f"        y[k] += taps[{starts[last]} + j] * sums[j * {outputs} + k];",
    ]
    return [
        f"if ({' || '.join(['along < 0', *(f'along == {basis}' for basis in block)])}) {{",
        indented(lines),
        "}",
    ]
