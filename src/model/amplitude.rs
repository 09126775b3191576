//! The likeliest amplitude of a lattice's values: σ² = Σ (q_b / v_b) / N.
//!
//! The surpluses of block b have the variance σ² v_b, and the squared native norm q_b / v_b.

use crate::axis::Axis;
use crate::base::column_sizes;
use crate::base::error::Result;
use crate::grid::Grid;
use crate::sparse::energies;

/// The rounding error of a value over its size.
pub(super) const ROUNDING: f64 = 4e-16;
/// Each input along which a surplus is a difference multiplies the variance of its rounding by about this.
const DIFFERENCING: f64 = 3.0;
/// With anchored kernels, surpluses below this many times their rounding count as zero.
const SIGNIFICANT: f64 = 10.0;

/// For each output, whose largest values have these `sizes`. Only the `counted` surpluses are data.
pub(super) fn amplitudes(
    grid: &Grid,
    axes: &[Axis],
    mut surpluses: Vec<f64>,
    counted: &[bool],
    sizes: &[f64],
) -> Result<Vec<f64>> {
    let (outputs, is_anchored) = (sizes.len(), axes.iter().all(Axis::is_anchored));
    surpluses.chunks_mut(outputs).zip(counted).filter(|own| !own.1).for_each(|(row, _)| row.fill(0.0));
    // Squares of the surpluses as they are could overflow.
    let largest = column_sizes(&surpluses, outputs);
    let scales: Vec<f64> =
        largest.iter().zip(sizes).map(|(own, size)| own.max(1e-30 * size + 1e-300)).collect();
    surpluses.iter_mut().zip(scales.iter().cycle()).for_each(|(value, scale)| *value /= scale);

    let centres = axes.iter().map(|axis| axis.level(0)?.logdet()).collect::<Result<Vec<_>>>()?;
    let mut log_norms = vec![f64::NEG_INFINITY; outputs];
    for (block, energies) in grid.order().zip(energies(grid, axes, &surpluses)?.chunks(outputs)) {
        let mut log_variance: f64 = centres.iter().sum();
        for step in grid.steps(block) {
            let axis = &axes[step.axis()];
            log_variance +=
                axis.level(step.level())?.variance().ln() + axis.weight().ln() - centres[step.axis()];
        }
        let rows = grid.offset(block)..grid.offset(block) + grid.size(block);
        let runs = counted[rows.clone()].iter().filter(|&&own| own).count() as f64;
        let noise = ROUNDING * (DIFFERENCING.powi(grid.steps(block).len() as i32) * runs).sqrt();
        for (o, energy) in energies.iter().enumerate() {
            let plain: f64 = rows.clone().map(|row| surpluses[row * outputs + o].powi(2)).sum();
            if !is_anchored || plain.sqrt() > SIGNIFICANT * noise * sizes[o] / scales[o] {
                log_norms[o] = log_sum(log_norms[o], energy.ln() - log_variance);
            }
        }
    }
    let count = counted.iter().filter(|&&own| own).count() as f64;
    Ok(log_norms
        .iter()
        .zip(scales)
        .map(|(norm, scale)| (0.5 * (norm - count.ln()) + scale.ln()).exp())
        .collect())
}

/// ln(eᵃ + eᵇ).
fn log_sum(a: f64, b: f64) -> f64 {
    if a.min(b) == f64::NEG_INFINITY { a.max(b) } else { a.max(b) + (-(a - b).abs()).exp().ln_1p() }
}
