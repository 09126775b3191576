//! What a kernel cannot know: error that is added where runs fail, and at labels with few rows.

use std::sync::Arc;

use super::risk::FailureRisk;
use crate::base::error::Result;

/// About the multiply-adds that finding the nearest runs takes, for each input.
const RISK_COST: usize = 1000;
/// A ramp across the unit interval has this slope for each unit of its standard deviation: √12.
const RAMP_SLOPE: f64 = 3.464_101_615_137_754;

/// The few rows of one label. They cannot show that it shares the slopes of the other labels.
pub(crate) struct RareLabel {
    pub axis: usize,
    /// Rows of unit coordinates.
    pub points: Vec<f64>,
}

impl RareLabel {
    /// Allows for a further slope, half that of a ramp with the output's whole spread, from its nearest row on.
    fn inflation(&self, point: &[f64]) -> f64 {
        let rows = self.points.chunks(point.len());
        let squares = rows
            .filter(|row| (row[self.axis] - point[self.axis]).abs() < f64::EPSILON.sqrt())
            .map(|row| row.iter().zip(point).map(|(a, b)| (a - b).powi(2)).sum::<f64>());
        squares.reduce(f64::min).map_or(0.0, |square| 0.5 * RAMP_SLOPE * square.sqrt().min(1.0))
    }
}

/// A standard deviation that is the same share of every output's spread.
pub(crate) struct Inflation {
    pub failures: Option<Arc<FailureRisk>>,
    pub rare_labels: Vec<RareLabel>,
    pub spreads: Vec<f64>,
    /// Whether the spreads are on each output's transformed scale. Format 2 has them on the user's.
    pub is_transformed: bool,
}

impl Inflation {
    /// That share, at each of `x`.
    pub fn shares(&self, x: &[f64], dim: usize) -> Result<Vec<f64>> {
        let mut shares = match &self.failures {
            Some(risk) => risk.inflation(x)?,
            None => vec![0.0; x.len() / dim],
        };
        for label in &self.rare_labels {
            for (share, point) in shares.iter_mut().zip(x.chunks(dim)) {
                *share = share.hypot(label.inflation(point));
            }
        }
        Ok(shares)
    }

    pub fn cost(&self, dim: usize) -> usize {
        let of_labels: usize = self.rare_labels.iter().map(|label| label.points.len()).sum();
        of_labels + if self.failures.is_some() { RISK_COST * dim } else { 0 }
    }
}
