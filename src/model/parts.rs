//! What the posteriors in a file have in common.

use super::file::{Entry, ensure};
use crate::base::error::Result;
use crate::table::basis::Basis;
use crate::table::spline::Spline;

pub(super) fn amplitudes(stored: Entry, spreads: &[f64]) -> Result<Vec<f64>> {
    let amplitudes = stored.get("amplitudes").array(spreads.len())?;
    Ok(amplitudes.iter().zip(spreads).map(|(amplitude, spread)| amplitude / spread).collect())
}

/// The points, the values and the noise.
pub(super) fn rows(stored: Entry, dim: usize, outputs: usize) -> Result<[Vec<f64>; 3]> {
    let noise = stored.get("noise").rows(1)?;
    ensure(!noise.is_empty(), "a process has no rows")?;
    Ok([
        stored.get("points").array(noise.len() * dim)?,
        stored.get("values").array(noise.len() * outputs)?,
        noise,
    ])
}

pub(super) fn spline(stored: Entry, dim: usize) -> Result<Spline> {
    let basis = |axis: Entry| Basis::splines(axis.get("degree").count()?, &axis.get("knots").rows(1)?);
    Spline::new(stored.get("bases").each(dim, basis)?, stored.get("coefficients").rows(1)?)
}
