//! What every engine, and each piece of one, answers.

use crate::base::error::Result;
use crate::scattered::learnt::Bend;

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

/// From `gradients` in bent coordinates, at the points `unit`.
pub(super) fn in_unit_coordinates(mut gradients: Vec<f64>, bends: &[Bend], unit: &[f64]) -> Vec<f64> {
    let width = bends.len() * gradients.len() / unit.len().max(1);
    for (own, point) in gradients.chunks_mut(width.max(1)).zip(unit.chunks(bends.len())) {
        let stretches = point.iter().zip(bends).map(|(&u, bend)| bend.at(u).1).cycle();
        own.iter_mut().zip(stretches).for_each(|(slope, stretch)| *slope *= stretch);
    }
    gradients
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
