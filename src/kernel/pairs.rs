//! A kernel's values at many pairs of points, from one call.

use super::interface::Kernel;
use super::matern::as_matern;
use crate::base::error::{Result, require};
use crate::base::{Wide, max_abs, parallel, wide};

/// The Matérn values in one task.
const TASK: usize = 4096;

/// Pairs of points, collected so that the kernel is called once for all of them.
#[derive(Default)]
pub(crate) struct Pairs {
    x: Vec<f64>,
    y: Vec<f64>,
}

impl Pairs {
    pub fn with_capacity(count: usize) -> Self {
        Self { x: Vec::with_capacity(count), y: Vec::with_capacity(count) }
    }

    /// Adds every pair of a point in `x` and one in `y`, row by row.
    pub fn add(&mut self, x: &[f64], y: &[f64]) {
        for &x in x {
            self.x.extend(std::iter::repeat_n(x, y.len()));
            self.y.extend_from_slice(y);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (f64, f64)> {
        self.x.iter().copied().zip(self.y.iter().copied())
    }

    /// The kernel at the pairs, as precisely as it is known.
    pub fn evaluate(&self, kernel: &dyn Kernel) -> Result<Vec<Wide>> {
        let (x, y) = (&self.x, &self.y);
        if let Some(matern) = as_matern(kernel) {
            let mut values = vec![Wide::ZERO; x.len()];
            parallel::chunks(&mut values, TASK, |start, chunk| {
                for (i, value) in (start..).zip(chunk) {
                    *value = matern.precise((wide(x[i]) - wide(y[i])).abs() * wide(matern.rate()), 0);
                }
                Ok(())
            })?;
            return Ok(values);
        }
        Ok(self.in_doubles(kernel)?.into_iter().map(wide).collect())
    }

    /// The kernel at the pairs, as it computes itself.
    pub fn in_doubles(&self, kernel: &dyn Kernel) -> Result<Vec<f64>> {
        let (x, y) = (&self.x, &self.y);
        parallel::checkpoint()?;
        let mut values = vec![0.0; x.len()];
        if !values.is_empty() {
            kernel.fill(x, y, &mut values)?;
        }
        if !max_abs(&values).is_finite() {
            for (i, value) in values.iter().enumerate() {
                require!(value.is_finite(), "kernel", "must be finite, got {value} at ({}, {})", x[i], y[i]);
            }
        }
        Ok(values)
    }
}

/// The kernel matrix on `nodes`, row by row.
pub(super) fn gram(kernel: &dyn Kernel, nodes: &[f64]) -> Result<Vec<Wide>> {
    let mut pairs = Pairs::default();
    pairs.add(nodes, nodes);
    pairs.evaluate(kernel)
}
