//! The product of kernels that the user gave, one an input.

use std::sync::Arc;

use super::covariance::{Covariance, Points};
use crate::base::error::{Result, require};
use crate::kernel::{Kernel, as_matern};

/// The step of a callable kernel's central differences: about ∛ε, which balances their two errors.
const STEP: f64 = 6e-6;
const CENTRE: f64 = 0.5;

/// One input's kernel κ, or with a weight 1 + weight × (κ(x, y) − κ(x, ½) − κ(½, y) + κ(½, ½)).
pub(crate) struct Side {
    pub kernel: Arc<dyn Kernel>,
    pub anchor_weight: Option<f64>,
}

impl Side {
    fn plain(&self, x: f64, others: &[f64]) -> Result<Vec<f64>> {
        if let Some(matern) = as_matern(&*self.kernel) {
            return Ok(others.iter().map(|y| matern.profile(matern.rate() * (x - y).abs()).0).collect());
        }
        let mut values = vec![0.0; others.len()];
        self.kernel.fill(&vec![x; others.len()], others, &mut values)?;
        for (value, y) in values.iter().zip(others) {
            require!(value.is_finite(), "kernel", "must be finite, got {value} at ({x}, {y})");
        }
        Ok(values)
    }

    fn plain_derivatives(&self, x: f64, others: &[f64]) -> Result<Vec<f64>> {
        if let Some(matern) = as_matern(&*self.kernel) {
            let slope = |gap: f64| matern.profile(matern.rate() * gap.abs()).1 * matern.rate().copysign(gap);
            return Ok(others.iter().map(|y| slope(x - y)).collect());
        }
        // A callable need not be defined beyond [0, 1].
        let (low, high) = ((x - STEP).max(x.min(0.0)), (x + STEP).min(x.max(1.0)));
        let (below, above) = (self.plain(low, others)?, self.plain(high, others)?);
        Ok(above.iter().zip(below).map(|(above, below)| (above - below) / (high - low)).collect())
    }

    /// The kernel between `x` and each of the `others`.
    pub fn values(&self, x: f64, others: &[f64]) -> Result<Vec<f64>> {
        let mut values = self.plain(x, others)?;
        if let Some(weight) = self.anchor_weight {
            let ends = self.plain(CENTRE, &[x, CENTRE])?;
            for (value, other) in values.iter_mut().zip(self.plain(CENTRE, others)?) {
                *value = 1.0 + weight * (*value - (ends[0] + other) + ends[1]);
            }
        }
        Ok(values)
    }

    /// The kernel at pairs of points.
    pub fn pairs(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        let mut values = vec![0.0; x.len()];
        self.kernel.fill(x, z, &mut values)?;
        require!(values.iter().all(|value| value.is_finite()), "kernel", "must be finite");
        if let Some(weight) = self.anchor_weight {
            let (centre, ends) = (
                self.plain(CENTRE, &[CENTRE])?[0],
                self.plain(CENTRE, x)?.into_iter().zip(self.plain(CENTRE, z)?),
            );
            values.iter_mut().zip(ends).for_each(|(value, (left, right))| {
                *value = 1.0 + weight * (*value - (left + right) + centre)
            });
        }
        Ok(values)
    }

    /// The derivatives of [`Self::values`] in `x`.
    pub fn derivatives(&self, x: f64, others: &[f64]) -> Result<Vec<f64>> {
        let mut slopes = self.plain_derivatives(x, others)?;
        if let Some(weight) = self.anchor_weight {
            let at_centre = self.plain_derivatives(x, &[CENTRE])?[0];
            slopes.iter_mut().for_each(|slope| *slope = weight * (*slope - at_centre));
        }
        Ok(slopes)
    }
}

pub(crate) struct Given(pub Vec<Side>);

fn multiply(products: &mut [f64], factors: &[f64]) {
    products.iter_mut().zip(factors).for_each(|(product, factor)| *product *= factor);
}

impl Covariance for Given {
    fn dim(&self) -> usize {
        self.0.len()
    }

    fn variance(&self, x: &[f64]) -> Result<f64> {
        self.0.iter().zip(x).map(|(side, &x)| Ok(side.values(x, &[x])?[0])).product()
    }

    fn row(&self, x: &[f64], points: &Points, first: usize, out: &mut [f64]) -> Result<()> {
        out.fill(1.0);
        for (axis, side) in self.0.iter().enumerate() {
            let factors = side.values(x[axis], &points.along(axis)[first..][..out.len()])?;
            multiply(out, &factors);
        }
        Ok(())
    }

    fn gradient(&self, x: &[f64], points: &Points, out: &mut [f64]) -> Result<()> {
        out.fill(1.0);
        for (axis, side) in self.0.iter().enumerate() {
            let others = points.along(axis);
            let (values, slopes) = (side.values(x[axis], others)?, side.derivatives(x[axis], others)?);
            for (along, products) in out.chunks_exact_mut(points.len()).enumerate() {
                multiply(products, if along == axis { &slopes } else { &values });
            }
        }
        Ok(())
    }
}
