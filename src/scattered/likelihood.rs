//! The restricted likelihood of one output under a learnt kernel, and its gradient.
//!
//! The rows come in *groups*, which count as independent: one group gives the exact likelihood, and several
//! a composite one that costs only the cube of each. With the symbols of `dense`, m = Σ (N − 1) degrees of
//! freedom and the amplitude σ,
//!
//! −2 ln L = m ln σ² + Σ (yᵀPy / σ² + ln det K + ln 1ᵀu), and d(−2 ln L) = Σ ⟨P − ααᵀ/σ², dK⟩.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::covariance::{Covariance, Points};
use super::dense::{Dense, Trend};
use super::learnt::{Learnt, TermGradient, Work};
use super::process::Data;
use crate::base::error::Result;
use crate::base::parallel;

pub(crate) struct Likelihood {
    /// −2 ln L, without the constant m ln 2π.
    pub deviance: f64,
    /// The likeliest σ² within its bounds.
    pub amplitude_squared: f64,
    /// Its derivative in ln σ², which is zero unless a bound holds it.
    pub by_amplitude: f64,
    /// Its derivatives in each term's parameters.
    pub by_term: Vec<TermGradient>,
    /// Its derivative in each row's noise variance, group after group.
    pub by_noise: Vec<f64>,
}

pub(crate) fn likelihood(
    kernel: &Learnt,
    groups: &[Data],
    amplitudes: RangeInclusive<f64>,
) -> Result<Likelihood> {
    let shared: Arc<dyn Covariance> = Arc::new(kernel.clone());
    let fits = parallel::map(groups.len(), |g| Dense::fit(shared.clone(), groups[g], Trend::Constant))?;
    let freedom = fits.iter().map(Dense::degrees_of_freedom).sum::<usize>() as f64;
    let quadratic_form: f64 = fits.iter().map(|fit| fit.quadratic_forms[0]).sum();
    let squared = (quadratic_form / freedom).max(*amplitudes.start()).min(*amplitudes.end());

    let parts = parallel::map(groups.len(), |g| gradient(kernel, &fits[g], groups[g].points, squared))?;
    let (mut by_term, mut by_noise) =
        (vec![TermGradient::zero(kernel.dim()); kernel.terms.len()], Vec::new());
    for (terms, diagonal) in parts.into_iter().flatten() {
        by_term.iter_mut().zip(&terms).for_each(|(total, part)| total.add(part));
        by_noise.extend(diagonal);
    }
    Ok(Likelihood {
        deviance: freedom * squared.ln()
            + quadratic_form / squared
            + fits.iter().map(Dense::logdet).sum::<f64>(),
        amplitude_squared: squared,
        by_amplitude: freedom - quadratic_form / squared,
        by_term,
        by_noise,
    })
}

/// For each block of columns of W = P − ααᵀ/σ²: its share of ⟨W, dK⟩, and its part of W's diagonal.
fn gradient(
    kernel: &Learnt,
    fit: &Dense,
    unit: &[f64],
    squared: f64,
) -> Result<Vec<(Vec<TermGradient>, Vec<f64>)>> {
    let (dim, points, constant) = (kernel.dim(), &fit.expansion.centres, fit.constant_weights()?);
    let (u, alpha) = (constant.column(0), fit.expansion.coefficients.column(0));
    let sensitivities = Points::new(dim, unit, |axis, u| kernel.sensitivity(axis, u));
    let width = fit.factor.inverse_width();
    parallel::map(points.len().div_ceil(width), |index| {
        let (first, mut work) = (index * width, Work::new(dim));
        let mut inverse = fit.factor.inverse_block(first)?;
        let (mut terms, mut diagonal) = (vec![TermGradient::zero(dim); kernel.terms.len()], Vec::new());
        for column in 0..inverse.width() {
            // Each entry below the diagonal stands for its mirror image too.
            let (j, weights) = (first + column, &mut inverse.column_mut(column)[column..]);
            let (u_j, alpha_j) = (u[j], alpha[j] / squared);
            for ((weight, u), alpha) in weights.iter_mut().zip(&u[j..]).zip(&alpha[j..]) {
                *weight = 2.0 * (*weight - u * u_j - alpha * alpha_j);
            }
            weights[0] *= 0.5;
            diagonal.push(weights[0]);
            for (term, total) in kernel.terms.iter().zip(&mut terms) {
                term.add_gradient((points, &sensitivities), &kernel.labels, j, weights, &mut work, total);
            }
        }
        Ok((terms, diagonal))
    })
}
