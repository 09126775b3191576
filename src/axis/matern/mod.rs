//! The levels of a Matérn kernel on the regular grid, where everything is a table or a convolution.

mod coarse;
mod fine;
mod solve;
mod tables;

use super::scheme::{DENSE_LEVEL, Scheme};
use crate::base::error::{Error, Result};
use crate::base::two_to;
use crate::interpolets::node_count;
use crate::kernel::{Kernel, Matern};
use coarse::{Anchor, Coarse};
use fine::Fine;
use solve::{Accuracy, Pyramid};

/// The largest ν to solve for. Differences of order ⌈ν⌉ cancel ever more digits.
const MAX_NU: f64 = 12.0;
/// Filters long enough, and not cut short, for a product that is exact to rounding.
const EXACT: Accuracy = Accuracy { order: 16, reach: 24, tol: 0.0 };

pub(super) fn scheme(kernel: &Matern, level: usize, anchored: bool) -> Result<Box<dyn Scheme>> {
    let (spacing, size) = (kernel.rate() / two_to(level.max(1)), node_count(level));
    if kernel.nu() > MAX_NU {
        return Err(Error::precision(
            format!("nu = {} is too smooth to solve for", kernel.nu()),
            "use nu up to 10",
        ));
    }
    Ok(if level <= DENSE_LEVEL {
        let anchor = if anchored { Anchor::Own } else { Anchor::Plain };
        Box::new(Coarse::new(kernel, spacing, size, anchor)?)
    } else {
        Box::new(Fine::new(kernel, spacing, size, anchored)?)
    })
}

/// K u on the regular grid, to rounding.
pub(super) fn multiply(kernel: &Matern, u: &[f64]) -> Result<Vec<f64>> {
    let step = 1.0 / (u.len() - 1).max(1) as f64;
    let matrix = Pyramid::new(u.len(), EXACT, |k| kernel.value(0.0, k as f64 * step));
    let mut product = vec![0.0; u.len()];
    matrix.apply(u, &mut product, &mut matrix.workspace()?)?;
    Ok(product)
}
