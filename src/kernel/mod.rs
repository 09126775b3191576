//! Kernels on the unit interval.

mod matern;

use std::any::Any;

pub use matern::Matern;
pub(crate) use matern::SERIES_LIMIT;

use crate::base::dense::Cholesky;
use crate::base::error::{Result, require};
use crate::base::{Wide, max_abs, parallel, wide};

/// A symmetric, positive definite function on [0, 1]², smooth away from the diagonal.
///
/// It need not be stationary. Its values come in doubles, which limits the levels it can reach:
/// where rounding takes over, the call that uses it returns an error.
///
/// ```
/// /// Brownian motion from a random start.
/// struct Brownian;
///
/// impl interpolet::Kernel for Brownian {
///     fn nu(&self) -> f64 {
///         0.5
///     }
///     fn fill(&self, x: &[f64], y: &[f64], out: &mut [f64]) -> interpolet::Result<()> {
///         for i in 0..out.len() {
///             out[i] = 1.0 + x[i].min(y[i]);
///         }
///         Ok(())
///     }
/// }
/// ```
pub trait Kernel: Any + Send + Sync {
    /// The smoothness ν on the Matérn scale: the paper's q is −ν − ½.
    fn nu(&self) -> f64;

    /// Sets `out[i]` to κ(`x[i]`, `y[i]`). The slices are equally long, and usually thousands.
    fn fill(&self, x: &[f64], y: &[f64], out: &mut [f64]) -> Result<()>;
}

/// The kernel as a Matérn kernel, if it is one.
pub(crate) fn as_matern(kernel: &dyn Kernel) -> Option<&Matern> {
    (kernel as &dyn Any).downcast_ref()
}

/// Pairs of points, collected so that the kernel is called once for all of them.
#[derive(Default)]
pub(crate) struct Pairs {
    x: Vec<f64>,
    y: Vec<f64>,
}

impl Pairs {
    /// Adds every pair of a point in `x` and one in `y`, row by row.
    pub fn add(&mut self, x: &[f64], y: &[f64]) {
        for &x in x {
            self.x.extend(std::iter::repeat_n(x, y.len()));
            self.y.extend_from_slice(y);
        }
    }

    /// The kernel at the pairs, as precisely as it is known.
    pub fn evaluate(&self, kernel: &dyn Kernel) -> Result<Vec<Wide>> {
        let (x, y) = (&self.x, &self.y);
        if let Some(matern) = as_matern(kernel) {
            let mut values = vec![Wide::ZERO; x.len()];
            parallel::chunks(&mut values, 4096, |start, chunk| {
                for (i, value) in (start..).zip(chunk) {
                    *value = matern.precise((wide(x[i]) - wide(y[i])).abs() * wide(matern.rate()), 0);
                }
                Ok(())
            })?;
            return Ok(values);
        }
        parallel::checkpoint()?;
        let mut values = vec![0.0; x.len()];
        if !values.is_empty() {
            kernel.fill(x, y, &mut values)?;
        }
        for (i, value) in values.iter().enumerate() {
            require!(value.is_finite(), "kernel", "must be finite, got {value} at ({}, {})", x[i], y[i]);
        }
        Ok(values.into_iter().map(wide).collect())
    }
}

/// The kernel matrix on `nodes`, row by row.
pub(crate) fn gram(kernel: &dyn Kernel, nodes: &[f64]) -> Result<Vec<Wide>> {
    let mut pairs = Pairs::default();
    pairs.add(nodes, nodes);
    pairs.evaluate(kernel)
}

/// Refuses a kernel that a sample shows to be asymmetric or indefinite. Returns the size of the
/// rounding errors in its values.
pub(crate) fn inspect(kernel: &dyn Kernel) -> Result<f64> {
    let nu = kernel.nu();
    require!(nu > 0.0 && nu.is_finite(), "nu", "must be positive and finite, got {nu}");
    if as_matern(kernel).is_some() {
        return Ok(1e-30);
    }
    // An even sample, and pairs ever closer together.
    let close = (1..16).map(|k| 0.375 + 0.5f64.powi(k + 5));
    let nodes: Vec<f64> = (0..=32).map(|k| f64::from(k) / 32.0).chain(close).collect();
    let (size, matrix) = (nodes.len(), gram(kernel, &nodes)?);
    let values = crate::base::dense::rounded(&matrix);
    let (largest, mut noise) = (max_abs(&values), 0.0f64);
    for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let (x, y, a, b) = (nodes[i], nodes[j], values[i * size + j], values[j * size + i]);
        require!(
            (a - b).abs() <= 1e-12 * largest,
            "kernel",
            "must be symmetric, got {a} at ({x}, {y}) and {b} at ({y}, {x})"
        );
        noise = noise.max((a - b).abs());
    }
    // Values that all fit in single precision were computed in it, unless they are short fractions.
    let single = values.iter().all(|&v| f64::from(v as f32) == v)
        && values.iter().filter(|&&v| (v as f32).to_bits() & 1 == 1).count() > values.len() / 8;
    let noise = noise.max(largest * if single { f64::from(f32::EPSILON) } else { f64::EPSILON });
    let slack = wide(1e3 * noise);
    let shifted = |i: usize, j: usize| matrix[i * size + j] + if i == j { slack } else { Wide::ZERO };
    require!(
        Cholesky::new(size, shifted).is_some(),
        "kernel",
        "must be positive definite, but its matrix on {size} sample points is indefinite"
    );
    Ok(noise)
}
