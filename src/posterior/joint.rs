//! One output's joint distribution at many points, from its marginals and its correlation.
//!
//! Under a logarithmic transform the marginal is the lognormal distribution with the model's mean μ and standard
//! deviation σ: y = μ exp(s ε − s²/2), with s² = ln(1 + σ²/μ²) and ε standard normal. Two such values, whose ε
//! have the correlation ρ, have the covariance μ μ′ (exp(ρ s s′) − 1).

use super::interface::Posterior;
use super::transform::Transform;
use crate::base::error::Result;

enum Marginal {
    Normal { mean: f64, std: f64 },
    Lognormal { mean: f64, log_std: f64 },
}

fn marginals(posterior: &dyn Posterior, x: &[f64], output: usize) -> Result<Vec<Marginal>> {
    let column = |rows: Vec<f64>| rows.into_iter().skip(output).step_by(posterior.shape().1);
    let marginal = |(mean, std): (f64, f64)| match posterior.transform(output) {
        Transform::Identity => Marginal::Normal { mean, std },
        _ if mean == 0.0 => Marginal::Lognormal { mean, log_std: 0.0 },
        _ => Marginal::Lognormal { mean, log_std: (std / mean).powi(2).min(f64::MAX).ln_1p().sqrt() },
    };
    Ok(column(posterior.mean(x)?).zip(column(posterior.std(x)?)).map(marginal).collect())
}

/// With a row for each of `x`.
pub(crate) fn covariance(posterior: &dyn Posterior, x: &[f64], z: &[f64], output: usize) -> Result<Vec<f64>> {
    use Marginal::{Lognormal, Normal};
    let (at_x, at_z) = (marginals(posterior, x, output)?, marginals(posterior, z, output)?);
    let mut matrix = posterior.correlation(x, z, output)?;
    for (row, left) in matrix.chunks_mut(at_z.len()).zip(&at_x) {
        for (entry, right) in row.iter_mut().zip(&at_z) {
            *entry = match (left, right) {
                (Normal { std, .. }, Normal { std: other, .. }) => *entry * (std * other),
                (Lognormal { mean, log_std }, Lognormal { mean: other_mean, log_std: other }) => {
                    mean * other_mean * (*entry * (log_std * other)).exp_m1()
                }
                _ => unreachable!("an output has one transform"),
            };
        }
    }
    Ok(matrix)
}

/// Turns rows of standard normal `scores` at `x`, which have the output's correlation, into draws of it.
pub(crate) fn draws(posterior: &dyn Posterior, x: &[f64], scores: &[f64], output: usize) -> Result<Vec<f64>> {
    let draw = |(score, marginal): (&f64, &Marginal)| match marginal {
        Marginal::Normal { mean, std } => mean + std * score,
        Marginal::Lognormal { mean, log_std } => mean * (log_std * (score - log_std / 2.0)).exp(),
    };
    Ok(scores.iter().zip(marginals(posterior, x, output)?.iter().cycle()).map(draw).collect())
}

/// Points, and the variance at each.
pub(crate) type Variances<'a> = (&'a [f64], &'a [f64]);

/// The correlation that goes with a `covariance`. Equal points have one, even where nothing varies.
pub(crate) fn normalised(mut covariance: Vec<f64>, (x, at_x): Variances, (z, at_z): Variances) -> Vec<f64> {
    let dim = x.len() / at_x.len();
    let inverse_root = |&variance: &f64| if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
    let column_factors: Vec<f64> = at_z.iter().map(inverse_root).collect();
    for ((row, point), variance) in covariance.chunks_mut(at_z.len()).zip(x.chunks(dim)).zip(at_x) {
        let row_factor = inverse_root(variance);
        for ((entry, other), factor) in row.iter_mut().zip(z.chunks(dim)).zip(&column_factors) {
            *entry = if point == other { 1.0 } else { (*entry * row_factor * factor).clamp(-1.0, 1.0) };
        }
    }
    covariance
}
