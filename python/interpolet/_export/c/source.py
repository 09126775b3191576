"""The source file and its header."""

from string import Template

import numpy as np

from ..._expansion.forms import (
    OUTPUT,
    Combination,
    Expansion,
    KernelSum,
    LocalSum,
    Mapped,
    ProductSum,
    outputs_of,
)
from ..._expansion.formulas import derivatives
from ..description import credit, legend
from ..exported import Exported
from .kernel_sums import write_kernel_sum, write_local_sum
from .tensor_sums import write_product_sum, write_window_sum
from .unit import Unit, indented

_HEADER = """\
/* $credit
 *
$legend
 */
#ifndef ${macro}_H_INCLUDED
#define ${macro}_H_INCLUDED

#define ${macro}_INPUTS $inputs
#define ${macro}_OUTPUTS $outputs

#ifdef __cplusplus
extern "C" {
#endif

/* Both return 0; or 1 + the index of the first input that is outside its limits, and then write nothing.
 * They allocate nothing and keep no state, so any number of threads may call them. */

/* Sets y[${macro}_OUTPUTS] from x[${macro}_INPUTS]. */
int $name(const double *x, double *y);

/* Sets gradient[k * ${macro}_INPUTS + i] to the derivative of y[k] in x[i]. It is zero along whole
 * numbers. */
int ${name}_gradient(const double *x, double *gradient);

#ifdef __cplusplus
}
#endif

#endif
"""

_TOP = """\
/* $credit Its header describes it. Link it with -lm.
 * It is fastest with -O3 -march=native -ffp-contract=fast -fno-math-errno -fno-trapping-math. */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if DBL_MANT_DIG != 53
#error "the model needs a double of 64 bits"
#endif

int $prefix(const double *x, double *y);
int ${prefix}_gradient(const double *x, double *gradient);
"""

_MAPPED = """
static void $name(const double *x, double *y)
{
    $inner(x, y);
    for (long k = 0; k < $outputs; k++) {
        const double z = y[k];
$value
    }
}

static void ${name}_gradient(const double *x, double *y, double *gradient)
{
    ${inner}_gradient(x, y, gradient);
    for (long k = 0; k < $outputs; k++) {
        const double z = y[k];
$slope
    }
}
"""

_COMBINATION = """
static void $name(const double *x, double *y)
{
    (void)x;
    memcpy(y, $offsets, sizeof $offsets);
$values
}

static void ${name}_gradient(const double *x, double *y, double *gradient)
{
    (void)x;
    memcpy(y, $offsets, sizeof $offsets);
    memset(gradient, 0, sizeof $offsets * $inputs);
$gradients
}
"""

_PART = """\
{
    double part[$outputs];
    $inner(x, part);
    for (long k = 0; k < $outputs; k++) y[$targets[k]] += $factors[k] * part[k];
}"""

_PART_GRADIENT = """\
{
    double part[$outputs], slopes[$outputs * ${inputs}L];
    ${inner}_gradient(x, part, slopes);
    for (long k = 0; k < $outputs; k++) {
        y[$targets[k]] += $factors[k] * part[k];
        for (int i = 0; i < $inputs; i++)
            gradient[(long)$targets[k] * $inputs + i] += $factors[k] * slopes[k * $inputs + i];
    }
}"""

_ENTRIES = """
static int ${prefix}_outside(const double *x)
{
    for (int i = 0; i < $inputs; i++)
        if (!(x[i] >= $low[i] && x[i] <= $high[i]) || ($is_whole[i] && x[i] != floor(x[i]))) return i + 1;
    return 0;
}

/* The inputs are copied, so the results may take their place. */
int $prefix(const double *x, double *y)
{
    const int outside = ${prefix}_outside(x);
    double copy[$inputs];
    if (outside) return outside;
    memcpy(copy, x, sizeof copy);
    $whole(copy, y);
    return 0;
}

int ${prefix}_gradient(const double *x, double *gradient)
{
    const int outside = ${prefix}_outside(x);
    double copy[$inputs], y[$outputs];
    if (outside) return outside;
    memcpy(copy, x, sizeof copy);
    ${whole}_gradient(copy, y, gradient);
    return 0;
}
"""


def header_of(exported: Exported, name: str) -> str:
    return Template(_HEADER).substitute(
        credit=credit(),
        legend="\n".join(f" * {line}" for line in legend(exported)),
        name=name,
        macro=name.upper(),
        inputs=exported.box.dim,
        outputs=exported.outputs.count,
    )


def source_of(exported: Exported, name: str) -> str:
    """It does not include its header, so either may be renamed."""
    unit = Unit(name, exported.box.dim)
    unit.write(_TOP, credit=credit())
    whole, (low, high) = _write(unit, exported.expansion), exported.limits
    arrays = {"low": low, "high": high, "is_whole": exported.is_whole.astype(np.int64)}
    names = {key: unit.array(f"{name}_{key}", value) for key, value in arrays.items()}
    unit.write(_ENTRIES, whole=whole, outputs=exported.outputs.count, **names)
    return "".join(unit.pieces_of_text)


def _write(unit: Unit, form: Expansion) -> str:
    """Returns the name of its function."""
    name = unit.new_name("part")
    if isinstance(form, Combination):
        _write_combination(unit, name, form)
    elif isinstance(form, Mapped):
        _write_mapped(unit, name, form)
    elif isinstance(form, KernelSum):
        write_kernel_sum(unit, name, form)
    elif isinstance(form, LocalSum):
        write_local_sum(unit, name, form)
    elif isinstance(form, ProductSum):
        write_product_sum(unit, name, form)
    else:
        write_window_sum(unit, name, form)
    return name


def _write_mapped(unit: Unit, name: str, form: Mapped) -> None:
    inner = _write(unit, form.inner)
    lines, [result] = unit.statements([form.formula])
    value = [*lines, f"y[k] = {result};"]
    lines, [result, rate] = unit.statements([form.formula, derivatives(form.formula, OUTPUT)[0]])
    chain = f"for (int i = 0; i < {unit.inputs}; i++) gradient[k * {unit.inputs} + i] *= {rate};"
    slope = [*lines, f"y[k] = {result};", chain]
    unit.write(
        _MAPPED,
        name=name,
        inner=inner,
        outputs=outputs_of(form),
        value=indented(value, 2),
        slope=indented(slope, 2),
    )


def _write_combination(unit: Unit, name: str, form: Combination) -> None:
    parts = []
    for part in form.parts:
        inner = _write(unit, part.inner)
        arrays = {key: unit.array(f"{inner}_to_{key}", getattr(part, key)) for key in ("targets", "factors")}
        parts.append({"inner": inner, "outputs": len(part.targets), "inputs": unit.inputs, **arrays})
    values, gradients = (
        indented([Template(text).substitute(part) for part in parts]) for text in (_PART, _PART_GRADIENT)
    )
    unit.write(
        _COMBINATION,
        name=name,
        offsets=unit.array(f"{name}_offsets", form.offsets),
        values=values,
        gradients=gradients,
    )
