//! A sum of squared bumps, one at each of some grid points: the variance of surpluses not yet known.

use crate::base::error::Result;
use crate::base::{parallel, two_to, zeros};
use crate::interpolets::MAX_LEVEL;

/// The queries in one task. Each may visit thousands of branches.
const TASK: usize = 16;

/// The points as a tree of their coordinates off the centre, depth first, so that a query skips every
/// branch that vanishes at it.
pub(crate) struct Bumps {
    dim: usize,
    branches: Vec<Branch>,
}

struct Branch {
    axis: usize,
    node: f64,
    /// One over the bump's half width, which is the spacing of its level.
    cells: f64,
    weight: f64,
    /// The first branch that is not below this one.
    end: usize,
}

impl Bumps {
    /// `points` are rows of unit coordinates.
    pub fn new(dim: usize, points: &[f64], weights: &[f64]) -> Self {
        let scale = two_to(MAX_LEVEL);
        let steps = |point: &[f64]| {
            point
                .iter()
                .enumerate()
                .filter(|(_, x)| **x != 0.5)
                .map(|(axis, x)| (axis, (x * scale) as u32))
                .collect()
        };
        let mut sorted: Vec<(Vec<(usize, u32)>, f64)> =
            points.chunks(dim).map(steps).zip(weights.iter().copied()).collect();
        sorted.sort_by(|a, b| a.0.cmp(&b.0));
        let (mut branches, mut open, mut previous) = (Vec::<Branch>::new(), Vec::new(), &[][..]);
        for (steps, weight) in &sorted {
            open.truncate(steps.iter().zip(previous).take_while(|(a, b)| a == b).count());
            for &(axis, position) in &steps[open.len()..] {
                open.push(branches.len());
                let level = MAX_LEVEL - (position.trailing_zeros() as usize).min(MAX_LEVEL - 1);
                branches.push(Branch {
                    axis,
                    node: f64::from(position) / scale,
                    cells: two_to(level),
                    weight: 0.0,
                    end: 0,
                });
            }
            let end = branches.len();
            open.iter().for_each(|&branch| branches[branch].end = end);
            open.last().into_iter().for_each(|&branch| branches[branch].weight += weight);
            previous = steps;
        }
        Self { dim, branches }
    }

    pub fn evaluate(&self, points: &[f64]) -> Result<Vec<f64>> {
        let mut out = zeros(points.len() / self.dim)?;
        parallel::chunks(&mut out, TASK, |start, out| {
            for (out, x) in out.iter_mut().zip(points[start * self.dim..].chunks(self.dim)) {
                *out = self.sum(0, self.branches.len(), x);
            }
            Ok(())
        })?;
        Ok(out)
    }

    /// Σ weight × Π (1 − t²)² over the branches from `at` to `end`, with t the distance in half widths.
    fn sum(&self, mut at: usize, end: usize, x: &[f64]) -> f64 {
        let mut sum = 0.0;
        while at < end {
            let branch = &self.branches[at];
            let bump = 1.0 - ((x[branch.axis] - branch.node) * branch.cells).powi(2);
            if bump > 0.0 {
                sum += bump * bump * (branch.weight + self.sum(at + 1, branch.end, x));
            }
            at = branch.end;
        }
        sum
    }
}
