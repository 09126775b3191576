//! The squared power function of one level, tabulated.
//!
//! Within a cell, ln P² is smooth in s = ln(t / (1 − t)) and linear far out, however rough the kernel.

use super::cells::locate;
use crate::base::error::Result;
use crate::base::{Wide, parallel, wide};

/// The distance in s between samples, which six-point polynomials interpolate.
const STEP: f64 = 1.0 / 3.0;
/// The |s| from which ln P² is taken as linear.
const RANGE: f64 = 12.0;
/// The same below ν = 1, where it gets there slowly.
const ROUGH_RANGE: f64 = 30.0;
/// Stands for the infinite s of a node: far enough for P² to underflow to zero.
const AT_NODE: f64 = 1e5;

pub(crate) struct PowerTable {
    cells: usize,
    /// The table covers |s| up to this.
    range: f64,
    /// d ln P² / d|s| beyond it, on the left and the right.
    slopes: [f64; 2],
    /// ln P², by cell and by sample; later cells repeat the last.
    logs: Vec<Vec<f64>>,
}

impl PowerTable {
    /// `squares(t)` is P² at the fraction t of the first cells.
    pub fn new(
        nu: f64,
        cells: usize,
        starts_at_node: bool,
        squares: impl Fn(Wide) -> Vec<f64> + Sync,
    ) -> Result<Self> {
        let range = if nu < 1.0 { ROUGH_RANGE } else { RANGE };
        let by_sample: Vec<Vec<f64>> = parallel::map((2.0 * range / STEP).round() as usize + 1, |i| {
            let t = (Wide::ONE + wide(range - i as f64 * STEP).exp()).recip();
            Ok(squares(t).iter().map(|square| square.abs().max(1e-300).ln()).collect())
        })?;
        let logs =
            (0..by_sample[0].len()).map(|cell| by_sample.iter().map(|logs| logs[cell]).collect()).collect();
        // Next to a node, P² goes like t^min(2ν, 2).
        let slope = -(2.0 * nu).min(2.0);
        Ok(Self { cells, range, slopes: [if starts_at_node { slope } else { 0.0 }, slope], logs })
    }

    pub fn evaluate(&self, x: &[f64]) -> Vec<f64> {
        /// 1 / Π (i − j) over j ≠ i, for six points.
        const SCALES: [f64; 6] =
            [-1.0 / 120.0, 1.0 / 24.0, -1.0 / 12.0, 1.0 / 12.0, -1.0 / 24.0, 1.0 / 120.0];
        let square = |&x: &f64| {
            let (cell, t, _) = locate(x, self.cells, self.cells / 2);
            let (logs, s) =
                (&self.logs[cell.min(self.logs.len() - 1)], (t / (1.0 - t)).ln().clamp(-AT_NODE, AT_NODE));
            let position = (s.clamp(-self.range, self.range) + self.range) / STEP;
            let first = (position as u32 as usize).saturating_sub(2).min(logs.len() - 6);
            // Lagrange's formula, where each term takes up the later gaps as the sum goes on.
            let (mut log, mut earlier, offset) = (0.0, 1.0, position - f64::from(first as u32));
            for ((i, scale), sample) in (0u8..).zip(SCALES).zip(&logs[first..first + 6]) {
                let gap = offset - f64::from(i);
                (log, earlier) = (log * gap + earlier * scale * sample, earlier * gap);
            }
            (log + self.slopes[usize::from(s > 0.0)] * (s.abs() - self.range).max(0.0)).exp()
        };
        x.iter().map(square).collect()
    }
}
