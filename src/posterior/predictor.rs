//! The wrapper around every engine: a whole model, on the user's scale.
//!
//! With m and s an engine's mean and standard deviation, and T the inverse of the output transform,
//!
//! - mean = T(m), and
//! - std² = T(√((scale × s)² + floor²))² + (failure inflation × spread)².

use std::sync::Arc;

use super::interface::{Posterior, Question};
use super::risk::FailureRisk;
use super::transform::Transform;
use crate::base::error::{Result, require};

/// About the multiply-adds that finding the nearest runs takes, for each input.
const RISK_COST: usize = 1000;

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

/// What held-out runs say of each output, on its transformed scale.
pub(crate) struct Calibration {
    pub scale: Vec<f64>,
    pub floor: Vec<f64>,
    pub noise: Vec<f64>,
}

/// Widens the error bars where runs fail, in proportion to each output's spread.
pub(crate) struct FailureInflation {
    pub risk: Arc<FailureRisk>,
    pub spreads: Vec<f64>,
}

/// Outputs that no group serves have their constant.
pub(crate) struct Predictor {
    dim: usize,
    groups: Vec<OutputGroup>,
    constants: Vec<f64>,
    calibration: Calibration,
    failures: Option<FailureInflation>,
}

impl Predictor {
    pub fn new(
        dim: usize,
        groups: Vec<OutputGroup>,
        constants: Vec<f64>,
        calibration: Calibration,
        failures: Option<FailureInflation>,
    ) -> Result<Self> {
        let count = constants.len();
        let suits = |group: &OutputGroup| {
            group.posterior.shape() == (dim, group.outputs.len())
                && group.outputs.iter().max().is_some_and(|&last| last < count)
        };
        require!(count > 0 && groups.iter().all(suits), "groups", "must serve some of the {count} outputs");
        Ok(Self { dim, groups, constants, calibration, failures })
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
                *value = group.transform.inverse(*value, self.calibration.noise[output]);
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

    fn std_of(&self, group: &OutputGroup, x: &[f64]) -> Result<Vec<f64>> {
        let (mut std, Calibration { scale, floor, .. }) = (group.posterior.std(x)?, &self.calibration);
        for (bar, &output) in std.iter_mut().zip(group.outputs.iter().cycle()) {
            *bar *= scale[output];
            if floor[output] > 0.0 {
                *bar = bar.hypot(floor[output]);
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
        let is_inflated = matches!(question, Question::Variance) && self.failures.is_some();
        let of_risk = if is_inflated { RISK_COST * self.dim } else { 0 };
        self.groups.iter().map(|group| group.posterior.cost(question)).fold(of_risk, usize::saturating_add)
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.gathered(x, (&self.constants, 1), |group| self.mean_of(group, x))
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.gathered(x, (&vec![0.0; self.constants.len()], self.dim), |group| self.gradient_of(group, x))
    }

    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        let mut std = self.gathered(x, (&self.calibration.floor, 1), |group| self.std_of(group, x))?;
        if let Some(FailureInflation { risk, spreads }) = &self.failures {
            for (row, inflation) in std.chunks_mut(spreads.len()).zip(risk.inflation(x)?) {
                row.iter_mut().zip(spreads).for_each(|(bar, spread)| *bar = bar.hypot(inflation * spread));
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
