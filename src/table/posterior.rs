//! A table's spline as a posterior.

use std::sync::Arc;

use super::spline::Spline;
use crate::base::error::Result;
use crate::kernel::Matern;
use crate::posterior::joint::normalised;
use crate::posterior::{Posterior, Question};
use crate::scattered::dense::Trend;
use crate::scattered::line::Line;

/// About the multiply-adds that finding one input's B-splines takes.
const WINDOW_COST: usize = 100;
/// The length scale that stands for the limit in which a Matérn interpolant is a spline.
const LONG: f64 = 100.0;

/// The first of the two nodes around a point, and their weights in linear interpolation, scaled to length one.
type Hats = (usize, [f64; 2]);

/// The error along one axis is c hᵠ in the middle of a cell of width 2h.
pub(crate) struct AxisError {
    /// Ascending.
    pub nodes: Vec<f64>,
    /// q.
    pub order: f64,
    pub degree: usize,
}

impl AxisError {
    /// The cell of `w`, or the nearest one.
    fn cell(&self, w: f64) -> usize {
        self.nodes[1..self.nodes.len() - 1].partition_point(|&node| node < w)
    }

    /// hᵠ, times a bump that is zero at the nodes.
    fn shape(&self, w: f64) -> f64 {
        if self.nodes.len() < 2 {
            return 1.0;
        }
        let (low, high) = (self.nodes[self.cell(w)], self.nodes[self.cell(w) + 1]);
        let half = (high - low) / 2.0;
        let bump = ((w - low) * (high - w)).max(0.0) / half.powi(2);
        half.powf(self.order) * bump.powf((self.order / 2.0).min(1.0))
    }

    /// That of the Matérn interpolant whose limit the spline is.
    fn correlation(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        let kernel = Arc::new(Matern::new(self.degree.max(1) as f64 / 2.0, LONG)?);
        let node = |index: usize| self.nodes[index];
        Line { kernel, trend: Trend::Zero, count: self.nodes.len(), node: &node }.correlation(x, z)
    }

    fn hats(&self, w: f64) -> Hats {
        if self.nodes.len() < 2 {
            return (0, [1.0, 0.0]);
        }
        let (first, second) = (self.nodes[self.cell(w) + 1] - w, w - self.nodes[self.cell(w)]);
        (self.cell(w), [first, second].map(|weight| weight / first.hypot(second)))
    }
}

/// The error is a sum of independent parts: one for each axis, the cells' own errors, and rounding.
pub(crate) struct SplinePosterior {
    pub spline: Spline,
    /// For each axis the factor c of its error, and then the cells' own errors; each for all outputs.
    pub roughness: Spline,
    pub axes: Vec<AxisError>,
    pub rounding: Vec<f64>,
}

impl SplinePosterior {
    /// The standard deviations by point, part and output. Rounding is not among them.
    fn parts(&self, x: &[f64]) -> Result<Vec<f64>> {
        let ((dim, outputs), mut parts) = (self.shape(), self.roughness.values(x)?);
        for (of_point, point) in parts.chunks_mut((dim + 1) * outputs).zip(x.chunks(dim)) {
            for ((factors, axis), &w) in of_point.chunks_mut(outputs).zip(&self.axes).zip(point) {
                let shape = axis.shape(w);
                factors.iter_mut().for_each(|factor| *factor *= shape);
            }
        }
        Ok(parts)
    }

    /// The correlation of the cells' own errors, which count as independent and are interpolated linearly.
    fn cell_correlation(&self, x: &[f64], z: &[f64]) -> Vec<f64> {
        let dim = self.axes.len();
        let hats = |points: &[f64]| -> Vec<_> {
            points.iter().zip(self.axes.iter().cycle()).map(|(&w, axis)| axis.hats(w)).collect()
        };
        let overlap = |((cell, left), (other, right)): (&Hats, &Hats)| match *other as isize - *cell as isize
        {
            0 => left[0] * right[0] + left[1] * right[1],
            1 => left[1] * right[0],
            -1 => left[0] * right[1],
            _ => 0.0,
        };
        let (of_x, of_z) = (hats(x), hats(z));
        let pairs =
            of_x.chunks(dim).flat_map(|point| of_z.chunks(dim).map(move |other| point.iter().zip(other)));
        pairs.map(|by_axis| by_axis.map(overlap).product()).collect()
    }
}

impl Posterior for SplinePosterior {
    fn shape(&self) -> (usize, usize) {
        (self.axes.len(), self.rounding.len())
    }

    fn cost(&self, _: Question) -> usize {
        self.axes.len() * (WINDOW_COST + self.spline.cost())
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.spline.values(x)
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.spline.gradients(x)
    }

    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        let (dim, outputs) = self.shape();
        let mut std = self.rounding.repeat(x.len() / dim);
        for (row, parts) in std.chunks_mut(outputs).zip(self.parts(x)?.chunks((dim + 1) * outputs)) {
            for (output, bar) in row.iter_mut().enumerate() {
                *bar = parts.chunks(outputs).fold(bar.powi(2), |sum, part| sum + part[output].powi(2)).sqrt();
            }
        }
        Ok(std)
    }

    fn correlation(&self, x: &[f64], z: &[f64], output: usize) -> Result<Vec<f64>> {
        let (dim, outputs) = self.shape();
        let column = |rows: &[f64], first: usize, step: usize| {
            rows[first..].iter().step_by(step).copied().collect::<Vec<_>>()
        };
        let (parts_x, parts_z) =
            (column(&self.parts(x)?, output, outputs), column(&self.parts(z)?, output, outputs));
        let mut matrix = crate::base::zeros((x.len() / dim).saturating_mul(z.len() / dim))?;
        for part in 0..=dim {
            let correlation = match self.axes.get(part) {
                Some(axis) => axis.correlation(&column(x, part, dim), &column(z, part, dim))?,
                None => self.cell_correlation(x, z),
            };
            let sizes =
                crate::posterior::outer(&column(&parts_x, part, dim + 1), &column(&parts_z, part, dim + 1));
            matrix
                .iter_mut()
                .zip(sizes.iter().zip(correlation))
                .for_each(|(entry, (size, rho))| *entry += size * rho);
        }
        let variances = |points: &[f64]| -> Result<Vec<f64>> {
            Ok(column(&self.std(points)?, output, outputs).iter().map(|std| std * std).collect())
        };
        Ok(normalised(matrix, (x, &variances(x)?), (z, &variances(z)?)))
    }
}
