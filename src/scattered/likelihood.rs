//! The restricted likelihood of one output under a learnt kernel, and its gradient.
//!
//! The rows come in *groups*, which count as independent: one group gives the exact likelihood, and several
//! a composite one that costs only the cube of each. With the symbols of `dense`, m = Σ (N − 1) degrees of
//! freedom and the amplitude σ,
//!
//! −2 ln L = m ln σ² + Σ (yᵀPy / σ² + ln det K + ln 1ᵀu), and d(−2 ln L) = Σ ⟨P − ααᵀ/σ², dK⟩.
//!
//! The *average information* αᵀ ∂ᵢK P ∂ⱼK α / σ² stands for the second derivatives (Gilmour, Thompson and Cullis, 1995).
//! It is never indefinite, and takes only a solve for each parameter.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::covariance::Covariance;
use super::dense::{Dense, Trend};
use super::learnt::{Column, Learnt, Sums, Term, Work};
use super::matrix::Matrix;
use super::process::Data;
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::{combine, dot};

pub(crate) struct Likelihood {
    /// −2 ln L at the likeliest σ² within its bounds, without the constant m ln 2π.
    pub deviance: f64,
    /// Its derivative in ln σ², if a bound holds that.
    pub by_amplitude: Option<f64>,
    pub derivatives: Option<Derivatives>,
}

pub(crate) struct Derivatives {
    /// In each term's [`Term::parameters`].
    pub by_terms: Vec<f64>,
    /// In each row's noise variance, group after group.
    pub by_noise: Vec<f64>,
    /// Among the terms' parameters, and then the logarithm of a factor on all noise.
    pub information: Vec<f64>,
}

pub(crate) fn likelihood(
    kernel: &Learnt,
    groups: &[Data],
    amplitudes: RangeInclusive<f64>,
    with_derivatives: bool,
) -> Result<Likelihood> {
    let shared: Arc<dyn Covariance> = Arc::new(kernel.clone());
    let fits = parallel::map(groups.len(), |g| Dense::fit(shared.clone(), groups[g], Trend::Constant))?;
    let freedom = fits.iter().map(Dense::degrees_of_freedom).sum::<usize>() as f64;
    let quadratic_form: f64 = fits.iter().map(|fit| fit.quadratic_forms[0]).sum();
    let likeliest = quadratic_form / freedom;
    let squared = likeliest.max(*amplitudes.start()).min(*amplitudes.end());

    let count = if with_derivatives { groups.len() } else { 0 };
    let by_group = parallel::map(count, |g| derivatives(kernel, &fits[g], groups[g], squared))?;
    let derivatives = by_group.into_iter().reduce(|mut total, part| {
        combine(&mut total.by_terms, &[1.0], &part.by_terms, 0);
        combine(&mut total.information, &[1.0], &part.information, 0);
        total.by_noise.extend(part.by_noise);
        total
    });
    Ok(Likelihood {
        deviance: freedom * squared.ln()
            + quadratic_form / squared
            + fits.iter().map(Dense::logdet).sum::<f64>(),
        by_amplitude: (squared != likeliest).then_some(freedom - quadratic_form / squared),
        derivatives,
    })
}

/// Those of one group, at the amplitude whose square is given.
fn derivatives(kernel: &Learnt, fit: &Dense, data: Data, squared: f64) -> Result<Derivatives> {
    let (size, count) = (fit.factor.size(), kernel.terms.len() * Term::parameters(kernel.dim()));
    let (mut by_terms, mut by_noise) = (vec![0.0; count], Vec::with_capacity(size));
    let mut images = Matrix::zeros(size, count + 1)?;
    for block in blocks(kernel, fit, data.points, squared)? {
        combine(&mut by_terms, &[1.0], &block.traces, 0);
        for (parameter, image) in block.images.chunks_exact(size - by_noise.len()).enumerate() {
            combine(&mut images.column_mut(parameter)[by_noise.len()..], &[1.0], image, 0);
        }
        by_noise.extend(block.diagonal);
    }
    let of_noise = data.noise.iter().zip(fit.expansion.coefficients.column(0));
    images
        .column_mut(count)
        .iter_mut()
        .zip(of_noise)
        .for_each(|(image, (noise, alpha))| *image = noise * alpha);

    // Once whitened, P only takes the constant away.
    fit.factor.whiten(&mut images)?;
    for parameter in 0..=count {
        let image = images.column_mut(parameter);
        combine(image, &[-dot(image, &fit.constant)], &fit.constant, 0);
    }
    let mut information = Matrix::zeros(count + 1, count + 1)?;
    information.add_product(squared.recip(), images.view().transpose(), images.view())?;
    Ok(Derivatives { by_terms, by_noise, information: information.into_columns() })
}

/// What some columns of W = P − ααᵀ/σ² give: their part of each term's [`Sums`], and of the diagonal.
struct Block {
    traces: Vec<f64>,
    images: Vec<f64>,
    diagonal: Vec<f64>,
}

fn blocks(kernel: &Learnt, fit: &Dense, unit: &[f64], squared: f64) -> Result<Vec<Block>> {
    let (dim, points, constant) = (kernel.dim(), &fit.expansion.centres, fit.constant_weights()?);
    let (u, alpha) = (constant.column(0), fit.expansion.coefficients.column(0));
    let sensitivities = kernel.sensitivities(unit, points);
    let (width, each) = (fit.factor.inverse_width(), Term::parameters(dim));
    parallel::map(points.len().div_ceil(width), |index| {
        let (first, mut work) = (index * width, Work::new(dim));
        let (mut inverse, rows) = (fit.factor.inverse_block(first)?, points.len() - first);
        let (mut traces, mut diagonal) = (vec![0.0; kernel.terms.len() * each], Vec::new());
        let mut images = vec![0.0; traces.len() * rows];
        for column in 0..inverse.width() {
            // Each entry below the diagonal stands for its mirror image too.
            let (j, weights) = (first + column, &mut inverse.column_mut(column)[column..]);
            let (u_j, alpha_j) = (u[j], alpha[j] / squared);
            for ((weight, u), alpha) in weights.iter_mut().zip(&u[j..]).zip(&alpha[j..]) {
                *weight = 2.0 * (*weight - u * u_j - alpha * alpha_j);
            }
            weights[0] *= 0.5;
            diagonal.push(weights[0]);
            let (column, sums) = (
                Column { weights, alpha: &alpha[j..] },
                traces.chunks_mut(each).zip(images.chunks_mut(each * rows)),
            );
            for (term, (traces, images)) in kernel.terms.iter().zip(sums) {
                let sums = &mut Sums { traces, images };
                term.add_column((points, &sensitivities), &kernel.labels, column, &mut work, sums);
            }
        }
        Ok(Block { traces, images, diagonal })
    })
}
