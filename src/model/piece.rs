//! What every engine, and each piece of one, answers.

use crate::base::error::Result;

/// A model of some outputs on the unit cube. Queries are rows.
pub(super) trait Piece: Send + Sync {
    fn outputs(&self) -> usize;

    /// By point and output.
    fn values(&self, unit: &[f64]) -> Result<Vec<f64>>;

    /// By point, output and input.
    fn gradients(&self, unit: &[f64]) -> Result<Vec<f64>>;

    /// The error bars, by point and output.
    fn std(&self, unit: &[f64]) -> Result<Vec<f64>>;
}

/// Each of `rows` times each of `columns`.
pub(super) fn outer(rows: &[f64], columns: &[f64]) -> Vec<f64> {
    rows.iter().flat_map(|row| columns.iter().map(move |column| row * column)).collect()
}

/// What turns an engine's numbers of size one into each output's.
pub(super) struct Sizes {
    pub centres: Vec<f64>,
    pub spreads: Vec<f64>,
}

impl Sizes {
    pub fn values(&self, mut rows: Vec<f64>) -> Vec<f64> {
        for (value, (centre, spread)) in rows.iter_mut().zip(self.centres.iter().zip(&self.spreads).cycle()) {
            *value = centre + spread * *value;
        }
        rows
    }

    /// For differences, of which each output has `width` in a row.
    pub fn differences(&self, mut rows: Vec<f64>, width: usize) -> Vec<f64> {
        for (own, spread) in rows.chunks_mut(width).zip(self.spreads.iter().cycle()) {
            own.iter_mut().for_each(|value| *value *= spread);
        }
        rows
    }
}
