//! What a sample of a kernel's values shows: symmetry, definiteness and the size of its rounding errors.

use super::interface::Kernel;
use super::matern::as_matern;
use super::pairs::{Pairs, gram};
use crate::base::dense::{Cholesky, rounded};
use crate::base::error::{Result, require};
use crate::base::{Wide, max_abs, simd, wide, wide_dot};

/// The rounding error of a Matérn value in double-doubles.
const MATERN_NOISE: f64 = 1e-30;
/// The most that κ(x, y) and κ(y, x) may differ, over the largest value: far more than rounding explains.
const ASYMMETRY: f64 = 1e-12;
/// Rounding moves an eigenvalue by up to the noise times the number of nodes. This many is safely more.
const EIGENVALUE_SLACK: f64 = 1e3;
/// The sixth difference. At a tiny step it leaves nothing of a smooth function but its rounding errors.
const DIFFERENCE: [f64; 7] = [1.0, -6.0, 15.0, -20.0, 15.0, -6.0, 1.0];
/// That step, 4e-9. It has many bits, so that the values round independently.
const TINY_STEP: f64 = 4_721_359.0 * GRAIN;
/// Multiples of this add without rounding in [0, 1].
const GRAIN: f64 = 4.0 * f64::EPSILON;
/// Rounding is measured at this many distances, each shorter by [`DISTANCE_RATIO`]. The last is about 2e-5.
const DISTANCES: i32 = 30;
/// It is no simple fraction, which might lead onto a kink.
const DISTANCE_RATIO: f64 = 0.7003;

/// Four rows to probe for kinks off the diagonal, as shares of the interval. They are spread out, and
/// avoid the simple fractions at which a kernel might be special.
pub(crate) const PROBES: [f64; 4] = [0.13, 0.41, 0.71, 0.94];

/// Refuses a kernel that a sample shows to be asymmetric or indefinite. Returns the size of the
/// rounding errors in its values.
pub(crate) fn inspect(kernel: &dyn Kernel) -> Result<f64> {
    let nu = kernel.nu();
    require!(nu > 0.0 && nu.is_finite(), "nu", "must be positive and finite, got {nu}");
    if as_matern(kernel).is_some() {
        return Ok(MATERN_NOISE);
    }
    let nodes = sample_nodes();
    let (size, matrix) = (nodes.len(), gram(kernel, &nodes)?);
    let values = rounded(&matrix);
    let noise = asymmetry(&nodes, &values)?.max(max_abs(&values) * precision(&values));
    let slack = wide(EIGENVALUE_SLACK * noise);
    let shifted = |i: usize, j: usize| matrix[i * size + j] + if i == j { slack } else { Wide::ZERO };
    require!(
        Cholesky::new(size, shifted).is_some(),
        "kernel",
        "must be positive definite, but its matrix on {size} sample points is indefinite"
    );
    Ok(noise)
}

/// [`inspect`] for a callable kernel, with its rounding errors measured. They can be far above ε, as for the cosine of
/// a large angle.
pub(crate) fn value_error(kernel: &dyn Kernel) -> Result<f64> {
    let (least, mut pairs) = (inspect(kernel)?, Pairs::default());
    for (x, k) in PROBES.into_iter().flat_map(|x| (1..=DISTANCES).map(move |k| (x, k))) {
        let y = x + (f64::from(u8::from(x < 0.5)) - x) * DISTANCE_RATIO.powi(k);
        let steps = (0..DIFFERENCE.len()).map(|i| (y / GRAIN).round() * GRAIN + i as f64 * TINY_STEP);
        pairs.add(&[x], &steps.collect::<Vec<_>>());
    }
    let difference = |run: &[f64]| wide_dot(run.iter().zip(DIFFERENCE).map(|(&v, w)| (wide(v), wide(w)))).0;
    let differences: Vec<f64> = pairs.in_doubles(kernel)?.chunks(DIFFERENCE.len()).map(difference).collect();
    Ok(least.max(max_abs(&differences) / simd::dot(&DIFFERENCE, &DIFFERENCE).sqrt()))
}

/// The largest κ(x, x) in a sample.
pub(crate) fn largest_variance(kernel: &dyn Kernel) -> Result<f64> {
    let mut pairs = Pairs::default();
    sample_nodes().into_iter().for_each(|x| pairs.add(&[x], &[x]));
    Ok(max_abs(&pairs.in_doubles(kernel)?))
}

/// An even sample, and pairs ever closer together.
fn sample_nodes() -> Vec<f64> {
    let close = (1..16).map(|k| 0.375 + 0.5f64.powi(k + 5));
    (0..=32).map(|k| f64::from(k) / 32.0).chain(close).collect()
}

/// The largest |κ(x, y) − κ(y, x)| in the matrix of `values` on `nodes`, or an error if it is large.
fn asymmetry(nodes: &[f64], values: &[f64]) -> Result<f64> {
    let (size, largest, mut noise) = (nodes.len(), max_abs(values), 0.0f64);
    for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let (x, y, a, b) = (nodes[i], nodes[j], values[i * size + j], values[j * size + i]);
        require!(
            (a - b).abs() <= ASYMMETRY * largest,
            "kernel",
            "must be symmetric, got {a} at ({x}, {y}) and {b} at ({y}, {x})"
        );
        noise = noise.max((a - b).abs());
    }
    Ok(noise)
}

/// The machine epsilon of the arithmetic behind `values`. Values that all fit in single precision were
/// computed in it, unless they are short fractions, which seldom use its last bit.
fn precision(values: &[f64]) -> f64 {
    let all_fit = values.iter().all(|&v| f64::from(v as f32) == v);
    let use_last_bit = values.iter().filter(|&&v| (v as f32).to_bits() & 1 == 1).count();
    if all_fit && use_last_bit > values.len() / 8 { f64::from(f32::EPSILON) } else { f64::EPSILON }
}
