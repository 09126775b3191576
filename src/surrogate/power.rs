//! The power function: the posterior standard deviation at amplitude one.
//!
//! Each level vector accounts for Π Δ_(jᵢ)(xᵢ) of the prior variance, with Δ_j = P²_(j−1) − P²_j. What is
//! left is the sum over the vectors outside the grid. Its terms are positive, so it keeps its digits
//! where one minus the sum inside has none.

use super::Surrogate;
use crate::axis::{Part, Quantity};
use crate::base::error::Result;
use crate::base::{parallel, two_to};

/// One point's variances.
struct Variances<'a> {
    model: &'a Surrogate,
    /// By axis and level: (Δ_j, P²_j).
    levels: Vec<Vec<(f64, f64)>>,
    /// From each axis on: the prior variance, the part that level 0 explains, and the rest.
    after: Vec<[f64; 3]>,
    /// For each block, the share of its variance that remains because points were not run.
    unknown: Vec<f64>,
}

impl Surrogate {
    /// The power function at `points`, which are rows of unit coordinates.
    pub fn power(&self, points: &[f64]) -> Result<Vec<f64>> {
        self.batches(self.checked(points)?, 1, |_, points, out| self.power_batch(points, out))
    }

    pub(crate) fn power_batch(&self, points: &[f64], out: &mut [f64]) -> Result<()> {
        let (grid, mut tables) = (&*self.grid, Vec::new());
        for (i, axis) in self.axes.iter().enumerate() {
            let (x, centre) = (self.along(points, i), axis.level(0)?);
            let prior = centre.logdet()?.exp();
            let explained: Vec<f64> =
                centre.taps(&x, Part::New, Quantity::Value)?.values.iter().map(|f| f * f * prior).collect();
            // Along a single axis only the finest level matters, unless points are missing.
            let levels =
                if grid.dim() == 1 && self.run.is_none() { grid.levels()[0] } else { 0 }..=grid.levels()[i];
            let mut squares = vec![vec![0.0; x.len()]; *levels.start()];
            for level in levels {
                squares.push(axis.level(level)?.power(&x)?);
            }
            tables.push((explained, squares));
        }
        let (levels, after) = (vec![Vec::new(); grid.dim()], vec![[1.0, 1.0, 0.0]; grid.dim() + 1]);
        let mut variances = Variances { model: self, levels, after, unknown: Vec::new() };
        for (point, out) in out.iter_mut().enumerate() {
            parallel::checkpoint()?;
            for (i, (explained, squares)) in tables.iter().enumerate().rev() {
                let square = |level: usize| self.axes[i].weight() * squares[level][point];
                let gain = |level: usize| {
                    if level == 0 { explained[point] } else { (square(level - 1) - square(level)).max(0.0) }
                };
                variances.levels[i].clear();
                variances.levels[i].extend((0..squares.len()).map(|level| (gain(level), square(level))));
                let [prior, centre, rest] = variances.after[i + 1];
                variances.after[i] =
                    [(gain(0) + square(0)) * prior, gain(0) * centre, square(0) * prior + gain(0) * rest];
            }
            if let Some(run) = &self.run {
                variances.find_unknown(run, &points[point * grid.dim()..]);
            }
            *out = variances.outside(&mut 0).sqrt();
        }
        Ok(())
    }
}

impl Variances<'_> {
    /// The variance left among the vectors that start with the steps of `block`, over those steps'
    /// own factor. Moves `block` past its descendants.
    fn outside(&self, block: &mut usize) -> f64 {
        let grid = &*self.model.grid;
        let (depth, mut axis) =
            (grid.steps(*block).len(), grid.steps(*block).last().map_or(0, |step| step.axis() + 1));
        let (mut sum, mut passed) =
            (self.unknown.get(*block).map_or(0.0, |share| share * self.after[axis][1]), 1.0);
        *block += 1;
        let child = |block: usize| {
            (block < grid.block_count()).then(|| grid.steps(block).get(depth).copied()).flatten()
        };
        while child(*block).is_some() {
            let mut top = 0;
            while let Some(step) = child(*block).filter(|step| step.axis() == axis) {
                top = step.level();
                sum += passed * self.levels[axis][top].0 * self.outside(block);
            }
            sum += passed * self.levels[axis][top].1 * self.after[axis + 1][0];
            (passed, axis) = (passed * self.levels[axis][0].0, axis + 1);
        }
        sum + passed * self.after[axis][2]
    }

    /// A block counts as known near a point that was run. Such a point also settles the blocks below
    /// it, the more the nearer, so that the variance vanishes at every run and at no other node.
    fn find_unknown(&mut self, run: &[bool], x: &[f64]) {
        let grid = &*self.model.grid;
        self.unknown.clear();
        self.unknown.resize(grid.block_count(), 0.0);
        let mut settled = vec![0.0f64; grid.block_count()];
        for block in grid.order().collect::<Vec<_>>().into_iter().rev() {
            let (mut index, mut nearness) = (0, 1.0);
            for step in grid.steps(block) {
                let k = ((x[step.axis()] * step.count() as f64) as usize).min(step.count() - 1);
                index = index * step.count() + k;
                nearness *= 1.0 - (x[step.axis()] - step.node(k)).abs() * two_to(step.level());
            }
            if run[grid.offset(block) + index] {
                settled[block] = settled[block].max(nearness);
            } else {
                self.unknown[block] = 1.0 - settled[block];
            }
            for &parent in grid.parents(block) {
                settled[parent as usize] = settled[parent as usize].max(settled[block]);
            }
        }
    }
}
