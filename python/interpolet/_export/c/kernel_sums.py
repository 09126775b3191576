"""Sums over centres, and kriging on the nearest ones.

Each form becomes `name(x, y)`, and `name_gradient(x, y, gradient)`, which also sets a row for each output.
"""

import numpy as np

from ..._expansion.forms import QUERY, KernelSum, LocalSum
from ..._expansion.formulas import derivatives, formula_of
from .unit import Unit, indented

# Centres are summed in so many independent lanes, which a compiler may vectorise without reordering.
_LANES = 32

_KERNEL = """
/* Sets row to the kernel between w and some centres. */
static inline void ${name}_row(const double *restrict w, const double *restrict centres, int count,
    double *restrict row)
{
    for (int i = 0; i < count; i++) {
        const double *c = centres + i;
$value
    }
}

/* Returns the kernel between w and one centre, and sets its slopes along w. */
static double ${name}_slopes(const double *w, const double *c, double *slopes)
{
$slopes
}
"""

_KERNEL_SUM = """
static void $name(const double *x, double *y)
{
    double w[$dim], row[$lanes], sums[$outputs][$lanes] = {{0}};
    ${name}_coordinates(x, w);
    for (long first = 0; first < $padded; first += $lanes) {
        ${name}_row(w, $centres + first, $lanes, row);
        for (long k = 0; k < $outputs; k++)
            for (int i = 0; i < $lanes; i++) sums[k][i] += $weights[k * $padded + first + i] * row[i];
    }
    for (long k = 0; k < $outputs; k++) {
        y[k] = 0.0;
        for (int i = 0; i < $lanes; i++) y[k] += sums[k][i];
    }
}

static void ${name}_gradient(const double *x, double *y, double *gradient)
{
    double w[$dim], slopes[$dim], sums[$outputs][$dim] = {{0}};
    ${name}_coordinates(x, w);
    memset(y, 0, $outputs * sizeof *y);
    memset(gradient, 0, $outputs * sizeof *gradient * $inputs);
    for (long i = 0; i < $size; i++) {
        const double value = ${name}_slopes(w, $centres + i, slopes);
        for (long k = 0; k < $outputs; k++) {
            y[k] += $weights[k * $padded + i] * value;
            for (int j = 0; j < $dim; j++) sums[k][j] += $weights[k * $padded + i] * slopes[j];
        }
    }
    for (long k = 0; k < $outputs; k++) ${name}_chain(x, sums[k], gradient + k * $inputs);
}
"""

_STENCIL = """
/* The centres around a query. Each has gone some way towards the rim, the first that its scale leaves out. */
struct ${name}_stencil {
    int size;
    long centres[$most], rims[$most];
    double gone[$most], place[$dim], coordinates[$dim * $most], matrix[$most][$most], shares[$most];
};

static double ${name}_square(const double *place, long centre)
{
    double sum = 0.0;
    for (int j = 0; j < $dim; j++)
        sum += (place[j] - $places[centre * $dim + j]) * (place[j] - $places[centre * $dim + j]);
    return sum;
}

/* Finds the nearest centres in order, by a sweep to both sides through those of one scale, sorted
 * along one axis. */
static int ${name}_nearest(const double *place, long start, long size, int count, long *nearest,
    double *squares)
{
    long above = 0, below;
    int found = 0;
    for (long left = size; left > 1; left -= left / 2)
        above +=
            $places[(long)$order[start + above + left / 2] * $dim + $axis] <= place[$axis] ? left / 2 : 0;
    for (below = above++; below >= 0 || above < size;) {
        const double down =
            below < 0 ? DBL_MAX : fabs(place[$axis] - $places[(long)$order[start + below] * $dim + $axis]);
        const double up =
            above == size ? DBL_MAX : $places[(long)$order[start + above] * $dim + $axis] - place[$axis];
        const double gap = down < up ? down : up;
        const long centre = (long)$order[start + (down < up ? below-- : above++)];
        const double square = ${name}_square(place, centre);
        if (found == count && gap * gap > squares[count - 1]) break;
        if (found == count && square >= squares[count - 1]) continue;
        int at = found < count ? found++ : count - 1;
        for (; at > 0 && squares[at - 1] > square; at--) {
            nearest[at] = nearest[at - 1];
            squares[at] = squares[at - 1];
        }
        nearest[at] = centre;
        squares[at] = square;
    }
    return found;
}

static void ${name}_gather(const double *w, struct ${name}_stencil *stencil)
{
    long start = 0, nearest[$most + 1];
    double squares[$most + 1];
    stencil->size = 0;
    for (int i = 0; i < $dim; i++) {
        stencil->place[i] = 0.0;
        for (int j = 0; j < $dim; j++) stencil->place[i] += $metric[i * $dim + j] * w[j];
    }
    for (int scale = 0; scale < $scale_count; start += (long)$scales[2 * scale++]) {
        const int count = (int)$scales[2 * scale + 1];
        const int found =
            ${name}_nearest(stencil->place, start, (long)$scales[2 * scale], count + 1, nearest, squares);
        for (int i = 0; i < found && i < count; i++) {
            const double ratio = found > count ? sqrt(squares[i] / squares[count]) : 0.0;
            const double gone = ratio > $core ? (ratio - $core) * $steepening : 0.0;
            int at = 0;
            while (at < stencil->size && stencil->centres[at] != nearest[i]) at++;
            if (gone >= (at < stencil->size ? stencil->gone[at] : 1.0)) continue;
            stencil->size += at == stencil->size;
            stencil->centres[at] = nearest[i];
            stencil->rims[at] = nearest[found - 1];
            stencil->gone[at] = gone;
        }
    }
}
"""

_LOCAL_SUM = """
static double ${name}_nugget(double gone)
{
    const double odds = gone / (1.0 - gone);
    return $nugget * (odds * odds) * (odds * odds);
}

/* Solves in place, with the upper triangle that elimination has left. */
static void ${name}_solve(const struct ${name}_stencil *stencil, double *right)
{
    for (int k = 0; k < stencil->size; k++) {
        const double factor = right[k] / stencil->matrix[k][k];
        for (int i = k + 1; i < stencil->size; i++) right[i] -= factor * stencil->matrix[k][i];
    }
    for (int k = stencil->size - 1; k >= 0; k--) {
        for (int j = k + 1; j < stencil->size; j++) right[k] -= stencil->matrix[k][j] * right[j];
        right[k] /= stencil->matrix[k][k];
    }
}

/* Finds the stencil and each centre's share in the mean, and sets y. */
static void ${name}_krige(const double *w, struct ${name}_stencil *stencil, double *y)
{
    ${name}_gather(w, stencil);
    const int size = stencil->size;
    for (int j = 0; j < $dim; j++)
        for (int i = 0; i < size; i++)
            stencil->coordinates[j * $most + i] = $centres[j * ${size}L + stencil->centres[i]];
    /* The last row is the query's own. */
    for (int i = 0; i <= size; i++) {
        const int first = i < size ? i : 0;
        double from[$dim];
        for (int j = 0; j < $dim; j++) from[j] = i < size ? stencil->coordinates[j * $most + i] : w[j];
        ${name}_row(from, stencil->coordinates + first, size - first,
            i < size ? stencil->matrix[i] + i : stencil->shares);
        if (i < size) stencil->matrix[i][i] += $noise[stencil->centres[i]] + ${name}_nugget(stencil->gone[i]);
    }
    for (int k = 0; k < size; k++) {
        const double *restrict pivots = stencil->matrix[k], reciprocal = 1.0 / pivots[k];
        for (int i = k + 1; i < size; i++) {
            double *restrict row = stencil->matrix[i];
            const double factor = pivots[i] * reciprocal;
            for (int j = i; j < size; j++) row[j] -= factor * pivots[j];
        }
    }
    ${name}_solve(stencil, stencil->shares);
    for (long k = 0; k < $outputs; k++) {
        y[k] = 0.0;
        for (int i = 0; i < size; i++) y[k] += stencil->shares[i] * $weights[k * $size + stencil->centres[i]];
    }
}

static void $name(const double *x, double *y)
{
    struct ${name}_stencil stencil;
    double w[$dim];
    ${name}_coordinates(x, w);
    ${name}_krige(w, &stencil, y);
}

/* The nuggets move with the query, so each centre's slopes lose its share times those of its nugget. */
static void ${name}_gradient(const double *x, double *y, double *gradient)
{
    struct ${name}_stencil stencil;
    double w[$dim], slopes[$most][$dim], solved[$most];
    ${name}_coordinates(x, w);
    ${name}_krige(w, &stencil, y);
    for (int i = 0; i < stencil.size; i++) {
        const double gone = stencil.gone[i];
        ${name}_slopes(w, stencil.coordinates + i, slopes[i]);
        if (gone <= 0.0) continue;
        const double near = ${name}_square(stencil.place, stencil.centres[i]);
        const double far = ${name}_square(stencil.place, stencil.rims[i]);
        const double rate =
            4.0 * ${name}_nugget(gone) / (gone * (1.0 - gone)) * $steepening * sqrt(near / far);
        for (int m = 0; m < $dim; m++) {
            const double along = (stencil.place[m] - $places[stencil.centres[i] * $dim + m]) / near
                - (stencil.place[m] - $places[stencil.rims[i] * $dim + m]) / far;
            for (int j = 0; j < $dim; j++)
                slopes[i][j] -= stencil.shares[i] * rate * along * $metric[m * $dim + j];
        }
    }
    memset(gradient, 0, $outputs * sizeof *gradient * $inputs);
    for (long k = 0; k < $outputs; k++) {
        double sums[$dim] = {0};
        for (int i = 0; i < stencil.size; i++) solved[i] = $weights[k * $size + stencil.centres[i]];
        ${name}_solve(&stencil, solved);
        for (int i = 0; i < stencil.size; i++)
            for (int j = 0; j < $dim; j++) sums[j] += solved[i] * slopes[i][j];
        ${name}_chain(x, sums, gradient + k * $inputs);
    }
}
"""


def _write_kernel(unit: Unit, name: str, form: KernelSum | LocalSum, stride: int) -> None:
    unit.coordinates(name, form.coordinates)
    lines, [result] = unit.statements([form.kernel], stride)
    value = ["(void)w, (void)c;", *lines, f"row[i] = {result};"]
    found = derivatives(form.kernel, QUERY)
    along = [found.get(axis, formula_of(0)) for axis in range(len(form.coordinates))]
    lines, [result, *results] = unit.statements([form.kernel, *along], stride)
    slopes = [f"slopes[{axis}] = {slope};" for axis, slope in enumerate(results)]
    body = ["(void)w, (void)c;", *lines, *slopes, f"return {result};"]
    unit.write(_KERNEL, name=name, value=indented(value, 2), slopes=indented(body))


def write_kernel_sum(unit: Unit, name: str, form: KernelSum) -> None:
    """The last centre is repeated, with no weight, until the lanes are full."""
    outputs, size = form.weights.shape
    lanes = min(_LANES, size)
    padding = ((0, 0), (0, -size % lanes))
    centres = np.pad(form.centres, padding, "edge") if len(form.centres) else np.zeros(size + padding[1][1])
    _write_kernel(unit, name, form, size + padding[1][1])
    unit.write(
        _KERNEL_SUM,
        name=name,
        centres=unit.array(f"{name}_centres", centres),
        weights=unit.array(f"{name}_weights", np.pad(form.weights, padding)),
        dim=len(form.coordinates),
        outputs=outputs,
        size=size,
        padded=size + padding[1][1],
        lanes=lanes,
    )


def write_local_sum(unit: Unit, name: str, form: LocalSum) -> None:
    places, most = form.places, form.most_neighbours
    axis = int(np.ptp(places, axis=0).argmax())
    order = np.concatenate([np.argsort(places[:size, axis]) for size, _ in form.scales])
    arrays = {key: vars(form)[key] for key in ("centres", "weights", "noise", "metric", "scales")}
    _write_kernel(unit, name, form, most)
    unit.write(
        _STENCIL + _LOCAL_SUM,
        name=name,
        **{
            key: unit.array(f"{name}_{key}", value)
            for key, value in (arrays | {"places": places, "order": order}).items()
        },
        dim=len(form.coordinates),
        outputs=len(form.weights),
        size=len(places),
        most=most,
        axis=axis,
        scale_count=len(form.scales),
        core=form.core,
        steepening=1 / (1 - form.core) if form.core < 1 else 0.0,
        nugget=form.nugget,
    )
