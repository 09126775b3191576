//! Whether rounding lets a fit meet its tolerance, and what to advise if not.
//!
//! A block b with coefficients c_b, for values of size s, has about the relative error
//!
//! e_b = max |c_b| / s × (ε + Σᵢ eᵢ) × Πᵢ Λᵢ,
//!
//! where i runs over the axes that it refines, eᵢ is the error of its level there and Λᵢ that level's
//! magnification of errors. The blocks' errors are independent, so the estimate is √(Σ e_b²) + [`FLOOR`].

use super::plan::Accuracy;
use crate::axis::Axis;
use crate::base::error::{Error, Result, USEFUL_TOL, require, round_up};
use crate::base::{column_sizes, max_abs, parallel};
use crate::grid::Grid;
use crate::interpolets::MAX_LEVEL;

/// The error of an evaluation on any grid, from its tables and its sums: about a hundred roundings.
const FLOOR: f64 = 2e-14;
/// The blocks in one task.
const TASK: usize = 1024;

/// The estimate of a fit's error.
pub(super) struct Bound {
    /// Σ e_b² for each task, by the highest level that a block has along any axis.
    squares: Vec<[f64; MAX_LEVEL + 1]>,
}

impl Bound {
    /// `levels` are by axis and level, and `sizes` are the s of each output.
    pub fn new(grid: &Grid, levels: &[Vec<Accuracy>], coefficients: &[f64], sizes: &[f64]) -> Result<Self> {
        let (count, outputs) = (grid.block_count(), sizes.len());
        let squares = parallel::map(count.div_ceil(TASK), |task| {
            let mut squares = [0.0; MAX_LEVEL + 1];
            for block in task * TASK..count.min((task + 1) * TASK) {
                let size = relative_size(
                    &coefficients[grid.offset(block) * outputs..][..grid.size(block) * outputs],
                    sizes,
                );
                let (mut error, mut gain, mut top) = (f64::EPSILON, 1.0, 0);
                for step in grid.steps(block) {
                    let level = levels[step.axis()][step.level()];
                    error += level.error;
                    gain *= level.gain;
                    top = top.max(step.level());
                }
                squares[top] += (size * error * gain).powi(2);
            }
            Ok(squares)
        })?;
        Ok(Self { squares })
    }

    /// The estimate for the blocks that have no level above `top`.
    fn up_to(&self, top: usize) -> f64 {
        self.squares.iter().flat_map(|squares| &squares[..=top]).sum::<f64>().sqrt() + FLOOR
    }

    /// Fails, with advice, if the estimate exceeds `tol`.
    pub fn check(&self, grid: &Grid, axes: &[Axis], tol: f64) -> Result<()> {
        let fails = |&top: &usize| self.up_to(top).is_nan() || self.up_to(top) > tol;
        let Some(failing) = (0..=MAX_LEVEL).find(fails) else { return Ok(()) };
        let total = self.up_to(MAX_LEVEL);
        require!(total.is_finite(), "values", "are too large: their differences overflow");
        let mut remedies = Vec::new();
        if total < USEFUL_TOL {
            remedies.push(format!("tol = {}", round_up(total)));
        }
        if let Some(level) = safe_level(grid, axes, tol).filter(|_| failing > 0) {
            remedies.push(format!("level {}", level.min(failing - 1)));
        }
        remedies.push("a smaller nu".into());
        let nu = axes.iter().map(|axis| axis.kernel().nu()).fold(0.0, f64::max);
        let cause = format!("rounding would miss tol = {tol:e} on level {failing} for nu = {nu}");
        Err(Error::precision(cause, format!("use {}", remedies.join(", or "))))
    }
}

/// The largest of `rows`, each column over its entry in `sizes`.
fn relative_size(rows: &[f64], sizes: &[f64]) -> f64 {
    if let [size] = sizes {
        return max_abs(rows) / size.max(f64::MIN_POSITIVE);
    }
    let mut shares = column_sizes(rows, sizes.len());
    shares.iter_mut().zip(sizes).for_each(|(share, size)| *share /= size.max(f64::MIN_POSITIVE));
    max_abs(&shares)
}

/// An `error` from one axis' tables, with the advice of a level that would do for all axes.
pub(super) fn with_safe_level(error: Error, grid: &Grid, axes: &[Axis], tol: f64) -> Error {
    let Error::Precision { cause, remedy } = error else { return error };
    let advice = |level| format!("use level {level}, a smaller nu or a shorter length scale");
    Error::precision(cause, safe_level(grid, axes, tol).map_or(remedy, advice))
}

/// The finest level at which no axis falls short of `tol`.
fn safe_level(grid: &Grid, axes: &[Axis], tol: f64) -> Option<usize> {
    let limit = |(axis, &top): (&Axis, &usize)| {
        axis.hierarchy().safe_level(top, tol).map(|level| if level < top { level } else { usize::MAX })
    };
    axes.iter().zip(grid.levels()).map(limit).min().flatten().min(grid.levels().iter().max().copied())
}
