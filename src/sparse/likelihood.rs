//! The Gaussian-process likelihood of a lattice's values.
//!
//! Surpluses of different blocks are independent, so a few numbers a block say it all. With amplitude σ, block b
//! of n_b surpluses has the variance σ² v_b and the quadratic form q_b / v_b, and
//!
//! −2 ln L = Σ n_b ln(2π σ² v_b) + q_b / (σ² v_b), which is least at σ² = Σ (q_b / v_b) / N.

use super::lattice::Lattice;
use super::surpluses::quadratic_forms;
use crate::axis::Axis;
use crate::base::column_sizes;
use crate::base::error::Result;
use crate::interpolets::new_count;

/// The rounding error of a value over its size: a few operations' worth.
pub(super) const ROUNDING: f64 = 4e-16;
/// Each input along which a surplus is a difference multiplies the variance of its rounding by about this.
const DIFFERENCING: f64 = 3.0;
/// With anchored kernels, surpluses below this many times their rounding count as zero.
const SIGNIFICANT: f64 = 10.0;

/// By block in the order of the points, with all weights at one.
pub(crate) struct Evidence {
    /// ln v_b, where v_b is the geometric mean variance of a surplus.
    pub log_variances: Vec<f64>,
    /// q_b for each output: about the sum of squared surpluses.
    pub squares: Vec<f64>,
    /// The RMS surplus that rounding may cause, over the size of the values.
    pub rounding: Vec<f64>,
}

impl Evidence {
    /// From the `surpluses` of outputs whose largest values have these `sizes`. Only those of the runs are data.
    pub fn new(lattice: &Lattice, axes: &[Axis], mut surpluses: Vec<f64>, sizes: &[f64]) -> Result<Self> {
        let (grid, outputs, is_anchored) = (&*lattice.grid, sizes.len(), axes.iter().all(Axis::is_anchored));
        for (row, is_run) in surpluses.chunks_mut(outputs).zip(lattice.run_marks().unwrap_or_default()) {
            row.iter_mut().filter(|_| !is_run).for_each(|surplus| *surplus = 0.0);
        }
        let mut squares = quadratic_forms(grid, axes, &surpluses)?;
        let centres = axes.iter().map(|axis| axis.level(0)?.logdet()).collect::<Result<Vec<_>>>()?;
        let (of_centre, mut log_variances, mut rounding) =
            (centres.iter().sum::<f64>(), Vec::new(), Vec::new());
        for ((block, squares), runs) in
            grid.order().zip(squares.chunks_mut(outputs)).zip(lattice.runs_by_block())
        {
            let (mut log_variance, mut log_factor) = (of_centre, 0.0);
            for step in grid.steps(block) {
                let (level, below) =
                    (axes[step.axis()].level(step.level())?, axes[step.axis()].level(step.level() - 1)?);
                let per_node = (level.logdet()? - below.logdet()?) / new_count(step.level()) as f64;
                log_variance += per_node - centres[step.axis()];
                log_factor += per_node - level.variance().ln();
            }
            let rows = &surpluses[grid.offset(block) * outputs..][..grid.size(block) * outputs];
            let noise = ROUNDING * DIFFERENCING.powi(grid.steps(block).len() as i32).sqrt();
            for (output, (square, size)) in squares.iter_mut().zip(sizes).enumerate() {
                let norm = || rows.chunks(outputs).map(|row| row[output].powi(2)).sum::<f64>().sqrt();
                let is_rounding = is_anchored && norm() <= SIGNIFICANT * noise * size * runs.sqrt();
                *square *= if is_rounding { 0.0 } else { f64::exp(log_factor) };
            }
            log_variances.push(log_variance);
            rounding.push(noise);
        }
        Ok(Self { log_variances, squares, rounding })
    }
}

/// For each output.
pub(crate) struct Likelihood {
    /// The likeliest σ.
    pub amplitudes: Vec<f64>,
    /// ln L there.
    pub logarithms: Vec<f64>,
}

impl Likelihood {
    /// As [`Evidence::new`]. With a `free_mean`, the value at the centre is no datum.
    pub(super) fn new(
        lattice: &Lattice,
        axes: &[Axis],
        mut surpluses: Vec<f64>,
        sizes: &[f64],
        free_mean: bool,
    ) -> Result<Self> {
        let (grid, outputs, mut counts) = (&*lattice.grid, sizes.len(), lattice.runs_by_block());
        if free_mean && lattice.size > 1 {
            counts[0] = 0.0;
        }
        if counts[0] == 0.0 {
            surpluses[..outputs].fill(0.0);
        }
        // Squares of the surpluses as they are could overflow.
        let scale = |(largest, size): (f64, &f64)| largest.max(1e-30 * size + 1e-300);
        let scales: Vec<f64> = column_sizes(&surpluses, outputs).into_iter().zip(sizes).map(scale).collect();
        surpluses.iter_mut().zip(scales.iter().cycle()).for_each(|(surplus, scale)| *surplus /= scale);
        let sizes: Vec<f64> = sizes.iter().zip(&scales).map(|(size, scale)| size / scale).collect();
        let Evidence { log_variances, squares, .. } = Evidence::new(lattice, axes, surpluses, &sizes)?;

        let (mut log_norms, mut logdet) = (vec![f64::NEG_INFINITY; outputs], 0.0);
        for (at, (block, squares)) in grid.order().zip(squares.chunks(outputs)).enumerate() {
            let log_weight: f64 = grid.steps(block).iter().map(|step| axes[step.axis()].weight().ln()).sum();
            let log_variance = log_variances[at] + log_weight;
            logdet += counts[at] * log_variance;
            for (norm, square) in log_norms.iter_mut().zip(squares) {
                *norm = log_sum(*norm, square.ln() - log_variance);
            }
        }
        let count: f64 = counts.iter().sum();
        let log_squares =
            || log_norms.iter().zip(&scales).map(|(norm, scale)| norm + 2.0 * scale.ln() - count.ln());
        let logarithm =
            |log_square: f64| -0.5 * (count * (1.0 + std::f64::consts::TAU.ln() + log_square) + logdet);
        Ok(Self {
            amplitudes: log_squares().map(|log_square| (0.5 * log_square).exp()).collect(),
            logarithms: log_squares().map(logarithm).collect(),
        })
    }
}

/// ln(eᵃ + eᵇ).
fn log_sum(a: f64, b: f64) -> f64 {
    if a.min(b) == f64::NEG_INFINITY { a.max(b) } else { a.max(b) + (-(a - b).abs()).exp().ln_1p() }
}
