//! What the solvers ask of a kernel in many inputs, and the points that they ask it about.

use super::matrix::{Factor, Matrix};
use crate::base::error::Result;

/// Points in a kernel's own coordinates, one input after another, so that loops over points vectorise.
#[derive(Clone)]
pub(crate) struct Points {
    len: usize,
    coordinates: Vec<f64>,
}

impl Points {
    /// `place(axis, u)` of each unit coordinate u in `rows`, one input after another.
    pub fn new(dim: usize, rows: &[f64], mut place: impl FnMut(usize, f64) -> f64) -> Self {
        let mut coordinates = Vec::with_capacity(rows.len());
        for axis in 0..dim {
            coordinates.extend(rows.iter().skip(axis).step_by(dim).map(|&unit| place(axis, unit)));
        }
        Self { len: rows.len() / dim, coordinates }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn along(&self, axis: usize) -> &[f64] {
        &self.coordinates[axis * self.len..][..self.len]
    }

    /// One input after another.
    pub fn coordinates(&self) -> &[f64] {
        &self.coordinates
    }

    pub fn point(&self, i: usize) -> Vec<f64> {
        self.coordinates.iter().skip(i).step_by(self.len).copied().collect()
    }

    /// These, and then the `others`.
    pub fn joined(&self, others: &Self) -> Self {
        let along = |axis: usize| self.along(axis).iter().chain(others.along(axis));
        let coordinates = (0..self.coordinates.len() / self.len).flat_map(along).copied().collect();
        Self { len: self.len + others.len, coordinates }
    }

    pub fn subset(&self, rows: &[usize]) -> Self {
        let axes = self.coordinates.chunks_exact(self.len);
        Self { len: rows.len(), coordinates: axes.flat_map(|axis| rows.iter().map(|&i| axis[i])).collect() }
    }
}

/// A kernel k on the unit cube, as a function of its own coordinates.
pub(crate) trait Covariance: Send + Sync {
    fn dim(&self) -> usize;

    /// The kernel's own coordinate for a unit one, and its derivative.
    fn coordinate(&self, _axis: usize, unit: f64) -> (f64, f64) {
        (unit, 1.0)
    }

    /// k(x, x).
    fn variance(&self, x: &[f64]) -> Result<f64>;

    /// `out[i]` = k(x, point `first` + i).
    fn row(&self, x: &[f64], points: &Points, first: usize, out: &mut [f64]) -> Result<()>;

    /// `out[axis × N + i]` = ∂k(x, point i) / ∂x along that axis.
    fn gradient(&self, x: &[f64], points: &Points, out: &mut [f64]) -> Result<()>;

    fn place(&self, rows: &[f64]) -> Points {
        Points::new(self.dim(), rows, |axis, unit| self.coordinate(axis, unit).0)
    }

    /// What the constant one is observed as, at each of the `points`.
    fn constant(&self, points: &Points) -> Vec<f64> {
        vec![1.0; points.len()]
    }
}

/// k between `points`, as rows, and `others`, as columns.
pub(super) fn cross(kernel: &dyn Covariance, points: &Points, others: &Points) -> Result<Matrix> {
    Matrix::filled(points.len(), others.len(), |j, column| kernel.row(&others.point(j), points, 0, column))
}

/// The lower triangle of K + diag(`noise`).
pub(super) fn lower(kernel: &dyn Covariance, points: &Points, noise: &[f64]) -> Result<Matrix> {
    Matrix::filled(points.len(), points.len(), |j, column| {
        kernel.row(&points.point(j), points, j, &mut column[j..])?;
        column[j] += noise[j];
        Ok(())
    })
}

/// The factor of K + diag(`noise`).
pub(crate) fn factor(kernel: &dyn Covariance, points: &Points, noise: &[f64]) -> Result<Factor> {
    Factor::new(lower(kernel, points, noise)?)
}
