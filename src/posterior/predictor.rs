//! The wrapper around every engine: a whole model, on the user's scale.
//!
//! With m and s an engine's mean and standard deviation, and T the inverse of the output transform,
//!
//! - mean = T(m), and
//! - std = T(√((scale × far factor × s)² + floor² + (inflation × spread)²)).

use std::sync::Arc;

use super::calibration::Calibration;
use super::inflation::{Inflation, RareLabel};
use super::interface::{Posterior, Question};
use super::transform::Transform;
use crate::base::error::{Result, require};

/// The `outputs` that one posterior predicts, on the scale of one transform.
pub(crate) struct OutputGroup {
    pub outputs: Vec<usize>,
    pub posterior: Arc<dyn Posterior>,
    pub transform: Transform,
}

impl OutputGroup {
    /// For each of the posterior's answers: its place among the answers for all `count` outputs, and its output.
    fn places(&self, count: usize) -> impl Iterator<Item = (usize, usize)> {
        (0..).flat_map(move |row| self.outputs.iter().map(move |&output| (row * count + output, output)))
    }
}

/// Outputs that no group serves have their constant.
pub(crate) struct Predictor {
    dim: usize,
    groups: Vec<OutputGroup>,
    constants: Vec<f64>,
    calibration: Vec<Calibration>,
    inflation: Option<Inflation>,
}

impl Predictor {
    pub fn new(
        dim: usize,
        groups: Vec<OutputGroup>,
        constants: Vec<f64>,
        calibration: Vec<Calibration>,
        inflation: Option<Inflation>,
    ) -> Result<Self> {
        let count = constants.len();
        let suits = |group: &OutputGroup| {
            group.posterior.shape() == (dim, group.outputs.len())
                && group.outputs.iter().max().is_some_and(|&last| last < count)
        };
        require!(count > 0 && groups.iter().all(suits), "groups", "must serve some of the {count} outputs");
        let is_whole = |label: &RareLabel| label.axis < dim && label.points.len().is_multiple_of(dim);
        let fits = |added: &Inflation| added.spreads.len() == count && added.rare_labels.iter().all(is_whole);
        require!(
            calibration.len() == count && inflation.iter().all(fits),
            "bars",
            "must suit {count} outputs"
        );
        Ok(Self { dim, groups, constants, calibration, inflation })
    }

    /// `width` numbers for each point and output: from `answer(group)`, or else from the output's `default`.
    fn gathered(
        &self,
        x: &[f64],
        (default, width): (&[f64], usize),
        answer: impl Fn(&OutputGroup) -> Result<Vec<f64>>,
    ) -> Result<Vec<f64>> {
        let count = self.constants.len();
        if let [group] = &self.groups[..]
            && group.outputs.iter().copied().eq(0..count)
        {
            return answer(group);
        }
        let mut all = default.repeat(width * x.len() / self.dim);
        for group in &self.groups {
            for (numbers, (place, _)) in answer(group)?.chunks(width).zip(group.places(count)) {
                all[place * width..][..width].copy_from_slice(numbers);
            }
        }
        Ok(all)
    }

    fn mean_of(&self, group: &OutputGroup, x: &[f64]) -> Result<Vec<f64>> {
        let mut mean = group.posterior.mean(x)?;
        if group.transform != Transform::Identity {
            for (value, &output) in mean.iter_mut().zip(group.outputs.iter().cycle()) {
                *value = group.transform.inverse(*value, self.calibration[output].noise);
            }
        }
        Ok(mean)
    }

    /// The derivative of an exponential is the value itself.
    fn gradient_of(&self, group: &OutputGroup, x: &[f64]) -> Result<Vec<f64>> {
        let mut gradient = group.posterior.gradient(x)?;
        if group.transform != Transform::Identity {
            for (derivatives, value) in gradient.chunks_mut(self.dim).zip(self.mean_of(group, x)?) {
                derivatives.iter_mut().for_each(|derivative| *derivative *= value);
            }
        }
        Ok(gradient)
    }

    /// `inflation` has each point's share of the transformed spreads, if any.
    fn std_of(
        &self,
        group: &OutputGroup,
        x: &[f64],
        inflation: Option<(&[f64], &[f64])>,
    ) -> Result<Vec<f64>> {
        let mut std = group.posterior.std(x)?;
        for (row, bars) in std.chunks_mut(group.outputs.len()).enumerate() {
            for (bar, &output) in bars.iter_mut().zip(&group.outputs) {
                *bar = self.calibration[output].corrected(*bar);
                if let Some((shares, spreads)) = inflation {
                    *bar = bar.hypot(shares[row] * spreads[output]);
                }
            }
        }
        if group.transform != Transform::Identity {
            for (bar, value) in std.iter_mut().zip(self.mean_of(group, x)?) {
                *bar = group.transform.inverse_std(*bar, value);
            }
        }
        Ok(std)
    }

    /// The group of an output, and its place there.
    fn group_of(&self, output: usize) -> Option<(&OutputGroup, usize)> {
        let place = |group: &OutputGroup| group.outputs.iter().position(|&served| served == output);
        self.groups.iter().find_map(|group| Some((group, place(group)?)))
    }
}

impl Posterior for Predictor {
    fn shape(&self) -> (usize, usize) {
        (self.dim, self.constants.len())
    }

    fn cost(&self, question: Question) -> usize {
        let inflation = self.inflation.as_ref().filter(|_| matches!(question, Question::Variance));
        let added = inflation.map_or(0, |inflation| inflation.cost(self.dim));
        self.groups.iter().map(|group| group.posterior.cost(question)).fold(added, usize::saturating_add)
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.gathered(x, (&self.constants, 1), |group| self.mean_of(group, x))
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.gathered(x, (&vec![0.0; self.constants.len()], self.dim), |group| self.gradient_of(group, x))
    }

    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        let floors: Vec<f64> = self.calibration.iter().map(|calibration| calibration.floor).collect();
        let Some(inflation) = &self.inflation else {
            return self.gathered(x, (&floors, 1), |group| self.std_of(group, x, None));
        };
        let (shares, spreads) = (inflation.shares(x, self.dim)?, &inflation.spreads);
        let transformed = inflation.is_transformed.then_some((&shares[..], &spreads[..]));
        let mut std = self.gathered(x, (&floors, 1), |group| self.std_of(group, x, transformed))?;
        if !inflation.is_transformed {
            for (row, share) in std.chunks_mut(spreads.len()).zip(shares) {
                row.iter_mut().zip(spreads).for_each(|(bar, spread)| *bar = bar.hypot(share * spread));
            }
        }
        Ok(std)
    }

    /// The engine's. What is unknown of a constant is the same everywhere.
    fn correlation(&self, x: &[f64], z: &[f64], output: usize) -> Result<Vec<f64>> {
        match self.group_of(output) {
            Some((group, place)) => group.posterior.correlation(x, z, place),
            None => Ok(vec![1.0; (x.len() / self.dim) * (z.len() / self.dim)]),
        }
    }

    fn transform(&self, output: usize) -> Transform {
        self.group_of(output).map_or(Transform::Identity, |(group, _)| group.transform)
    }
}
