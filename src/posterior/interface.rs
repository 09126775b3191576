//! What every engine answers.

use super::transform::Transform;
use crate::base::error::Result;

/// What a batch of queries asks for.
#[derive(Clone, Copy)]
pub(crate) enum Question {
    Mean,
    Gradient,
    Variance,
}

/// The distribution of some outputs on the unit cube, given the data. Queries are rows.
///
/// The covariance comes as `std` and `correlation`, since the square of an output may overflow.
pub(crate) trait Posterior: Send + Sync {
    /// The numbers of inputs and outputs.
    fn shape(&self) -> (usize, usize);

    /// About the multiply-adds that one query takes.
    fn cost(&self, question: Question) -> usize;

    /// By point and output.
    fn mean(&self, x: &[f64]) -> Result<Vec<f64>>;

    /// That of the mean, by point, output and input.
    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>>;

    /// By point and output.
    fn std(&self, x: &[f64]) -> Result<Vec<f64>>;

    /// That of one output's Gaussian process, with a row for each of `x`. Neither set is empty.
    fn correlation(&self, x: &[f64], z: &[f64], output: usize) -> Result<Vec<f64>>;

    /// The scale on which that output is Gaussian.
    fn transform(&self, _output: usize) -> Transform {
        Transform::Identity
    }
}

/// Each of `rows` times each of `columns`.
pub(crate) fn outer(rows: &[f64], columns: &[f64]) -> Vec<f64> {
    rows.iter().flat_map(|row| columns.iter().map(move |column| row * column)).collect()
}
