//! What the runs so far say of where runs fail.

use crate::base::error::Result;
use crate::base::parallel;
use crate::base::tree::Tree;

/// The runs that have a say at a point.
const NEAREST: usize = 4;
/// Each has this power of its distance as its weight, as in Shepard's interpolation.
const FALL_OFF: i32 = -4;
/// Keeps the weight finite at a run itself.
const LEAST_DISTANCE: f64 = 1e-30;
/// The queries in one task.
const BATCH: usize = 256;

pub(crate) struct FailureRisk {
    dim: usize,
    /// The runs that worked, and from `first_failure` on those that failed.
    points: Vec<f64>,
    first_failure: usize,
    all: Tree,
    worked: Tree,
}

impl FailureRisk {
    /// From rows of unit coordinates.
    pub fn new(dim: usize, worked: &[f64], failed: &[f64]) -> Self {
        // Without a failure, the others do not matter.
        let worked = if failed.is_empty() { &[] } else { worked };
        let points = [worked, failed].concat();
        let (all, first_failure) = (Tree::new(dim, &points), worked.len() / dim);
        Self { dim, all, worked: Tree::new(dim, worked), first_failure, points }
    }

    /// At each of `x`: from zero, at a run that worked, to one at a run that failed.
    pub fn probability(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.each(x, |point| self.probability_at(point))
    }

    /// At each of `x` a standard deviation, over the output's spread, for what may have made the runs nearby fail.
    ///
    /// A function often changes where its solver gives up. This allows for a new curvature of about one spread
    /// across the cube: (the probability of failing × the distance to a run that worked)².
    pub fn inflation(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.each(x, |point| {
            let probability = self.probability_at(point);
            if probability == 0.0 {
                return 0.0;
            }
            let distances = self.worked.nearest(point, 1).into_iter().map(|row| self.distance(point, row));
            (probability * distances.fold(1.0, f64::min)).powi(2)
        })
    }

    fn probability_at(&self, point: &[f64]) -> f64 {
        let weight = |&row: &usize| self.distance(point, row).max(LEAST_DISTANCE).powi(FALL_OFF);
        let nearest = self.all.nearest(point, NEAREST);
        let failed: f64 = nearest.iter().filter(|&&row| row >= self.first_failure).map(weight).sum();
        if failed > 0.0 { failed / nearest.iter().map(weight).sum::<f64>() } else { 0.0 }
    }

    fn distance(&self, point: &[f64], row: usize) -> f64 {
        point.iter().zip(&self.points[row * self.dim..]).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
    }

    fn each(&self, x: &[f64], at: impl Fn(&[f64]) -> f64 + Sync) -> Result<Vec<f64>> {
        parallel::by_point((x, self.dim), 1, BATCH, |points, out| {
            out.iter_mut().zip(points.chunks(self.dim)).for_each(|(out, point)| *out = at(point));
            Ok(())
        })
    }
}
