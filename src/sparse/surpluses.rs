//! Surpluses and their norms without a surrogate, as refinement and the choice of kernels need them.

use super::passes::Passes;
use super::sweep;
use crate::axis::Axis;
use crate::base::error::Result;
use crate::base::parallel;
use crate::grid::Grid;

/// The surpluses of `values`, of which only those that are `run` count.
pub(super) fn surpluses(
    grid: &Grid,
    axes: &[Axis],
    mut values: Vec<f64>,
    run: Option<&[bool]>,
) -> Result<Vec<f64>> {
    let outputs = values.len() / grid.len();
    match run {
        Some(run) => sweep::fill(grid, axes, &mut values, outputs, run),
        None => Passes::new(grid, outputs, &[]).hierarchise(axes, &mut values).map(|()| values),
    }
}

/// For each block, in the order of the points, and each output: the squared native norm of its part
/// of the interpolant, times the product of σ² over its nonzero levels. Weights count as one.
pub(super) fn quadratic_forms(grid: &Grid, axes: &[Axis], surpluses: &[f64]) -> Result<Vec<f64>> {
    let (outputs, order) = (surpluses.len() / grid.len(), grid.order().collect::<Vec<_>>());
    let add = |axis: usize, level, input: &[f64], columns, out: &mut [f64]| {
        axes[axis].level(level)?.add_precision(input, columns, out)
    };
    Ok(parallel::map(order.len(), |i| sweep::block_form(grid, order[i], surpluses, outputs, add))?.concat())
}
