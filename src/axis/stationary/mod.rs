//! The levels of a Matérn kernel on the regular grid, where everything is a table or a convolution.

mod cells;
mod differences;
mod direct;
mod local;
mod power;
mod pyramid;
mod residuals;
mod solver;

use super::scheme::{DENSE_LEVEL, Scheme};
use crate::base::error::{Error, Result};
use crate::base::two_to;
use crate::interpolets::node_count;
use crate::kernel::{Kernel, Matern};

pub(super) fn scheme(kernel: &Matern, level: usize, anchored: bool) -> Result<Box<dyn Scheme>> {
    let (spacing, size) = (kernel.rate() / two_to(level.max(1)), node_count(level));
    if kernel.nu() > 12.0 {
        return Err(Error::precision(
            format!("nu = {} is too smooth to solve for", kernel.nu()),
            "use nu up to 10",
        ));
    }
    Ok(if level <= DENSE_LEVEL {
        Box::new(direct::Direct::new(kernel, spacing, size, anchored.then_some(None))?)
    } else {
        Box::new(local::Local::new(kernel, spacing, size, anchored)?)
    })
}

/// K u on the regular grid, to rounding.
pub(super) fn multiply(kernel: &Matern, u: &[f64]) -> Result<Vec<f64>> {
    let step = 1.0 / (u.len() - 1).max(1) as f64;
    let matrix = pyramid::Pyramid::new(u.len(), 16, 24, 0.0, |k| kernel.value(0.0, k as f64 * step));
    let mut product = vec![0.0; u.len()];
    matrix.apply(u, &mut product, &mut matrix.workspace()?)?;
    Ok(product)
}
