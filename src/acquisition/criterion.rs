//! ln(gain × probability of being feasible), and its gradient, from one Gaussian process for each quantity.

use std::sync::Arc;

use super::gain::Gain;
use super::normal::Normal;
use crate::base::error::{Result, require};
use crate::base::parallel;
use crate::posterior::Question;
use crate::scattered::dense::Dense;
use crate::scattered::process::Process;

/// The queries in one task.
const BATCH: usize = 96;
/// A variance below this, where the kernel's is one, is rounding.
const LEAST_VARIANCE: f64 = 1e-16;

/// An objective or a margin: the process's mean plus `offset`, with its standard deviation times `amplitude`.
pub(crate) struct Emulator {
    pub process: Arc<Dense>,
    /// Another process, whose mean is added and counts as exact.
    pub trend: Option<Arc<Dense>>,
    pub offset: f64,
    pub amplitude: f64,
}

impl Emulator {
    fn normal(&self, mean: f64, variance: f64) -> Normal {
        Normal { mean: mean + self.offset, std: self.amplitude * variance.max(LEAST_VARIANCE).sqrt() }
    }

    fn normals(&self, x: &[f64]) -> Result<Vec<Normal>> {
        let mut means = self.process.answer(Question::Mean, x)?;
        if let Some(trend) = &self.trend {
            means.iter_mut().zip(trend.answer(Question::Mean, x)?).for_each(|(mean, added)| *mean += added);
        }
        let variances = self.process.answer(Question::Variance, x)?;
        Ok(means.into_iter().zip(variances).map(|(mean, variance)| self.normal(mean, variance)).collect())
    }

    /// At one point; and the derivatives of both parameters along each input.
    pub fn with_gradient(&self, x: &[f64]) -> Result<(Normal, Vec<Normal>)> {
        let mut at = self.process.marginal(x)?;
        if let Some(trend) = &self.trend {
            at.mean += trend.answer(Question::Mean, x)?[0];
            let slopes = at.mean_gradient.iter_mut().zip(trend.answer(Question::Gradient, x)?);
            slopes.for_each(|(slope, added)| *slope += added);
        }
        let normal = self.normal(at.mean, at.variance);
        let by_variance =
            if at.variance > LEAST_VARIANCE { 0.5 * self.amplitude.powi(2) / normal.std } else { 0.0 };
        let along = at.mean_gradient.iter().zip(&at.variance_gradient);
        Ok((normal, along.map(|(&mean, variance)| Normal { mean, std: by_variance * variance }).collect()))
    }
}

pub(crate) struct Criterion {
    /// The objectives, and then the margins.
    emulators: Vec<Emulator>,
    gain: Gain,
    /// A run is feasible if, in each clause, one of the emulators that it lists is above zero.
    clauses: Vec<Vec<usize>>,
}

impl Criterion {
    pub fn new(emulators: Vec<Emulator>, gain: Gain, clauses: Vec<Vec<usize>>) -> Result<Self> {
        let (count, mut listed) = (emulators.len(), clauses.iter().flatten());
        require!(count >= gain.objectives().max(1), "emulators", "must include every objective");
        require!(listed.all(|&at| at < count), "clauses", "must list emulators");
        Ok(Self { emulators, gain, clauses })
    }

    pub fn emulators(&self) -> &[Emulator] {
        &self.emulators
    }

    pub fn dim(&self) -> usize {
        self.emulators[0].process.shape().0
    }

    /// About the multiply-adds that one query takes.
    pub fn cost(&self) -> usize {
        self.emulators.iter().map(|emulator| emulator.process.cost(Question::Variance)).sum()
    }

    pub fn scores(&self, x: &[f64]) -> Result<Vec<f64>> {
        parallel::by_point((x, self.dim()), 1, BATCH, |x, out| {
            let columns = self.emulators.iter().map(|each| each.normals(x)).collect::<Result<Vec<_>>>()?;
            for (point, out) in out.iter_mut().enumerate() {
                *out = self.of(&columns.iter().map(|column| column[point]).collect::<Vec<_>>()).0;
            }
            Ok(())
        })
    }

    /// At one point.
    pub fn with_gradient(&self, x: &[f64]) -> Result<(f64, Vec<f64>)> {
        let each = self.emulators.iter().map(|emulator| emulator.with_gradient(x));
        let (normals, gradients): (Vec<_>, Vec<_>) = each.collect::<Result<_>>()?;
        let (score, by) = self.of(&normals);
        let chained = |axis: usize| {
            let terms = by.iter().zip(&gradients);
            terms.map(|(by, along)| by.mean * along[axis].mean + by.std * along[axis].std).sum()
        };
        Ok((score, (0..x.len()).map(chained).collect()))
    }

    /// The score, and its derivatives in each emulator's parameters. A clause counts as its likeliest margin.
    fn of(&self, normals: &[Normal]) -> (f64, Vec<Normal>) {
        let (mut by, objectives) = (vec![Normal::default(); normals.len()], self.gain.objectives());
        let mut score = self.gain.log(&normals[..objectives], &mut by[..objectives]);
        for clause in &self.clauses {
            let margins = clause.iter().map(|&at| (at, normals[at].log_positive()));
            if let Some((at, (value, slopes))) = margins.max_by(|a, b| a.1.0.total_cmp(&b.1.0)) {
                score += value;
                by[at].mean += slopes.mean;
                by[at].std += slopes.std;
            }
        }
        (score, by)
    }
}
