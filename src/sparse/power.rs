//! The power function: the posterior standard deviation at amplitude one.
//!
//! Each level vector accounts for Π Δ_(jᵢ)(xᵢ) of the prior variance, with Δ_j = P²_(j−1) − P²_j. What is
//! left is the sum over the vectors outside the grid. Its terms are positive, so it keeps its digits
//! where one minus the sum inside has none.

use super::fitted::Surrogate;
use super::remainder::{Remainder, Term};
use crate::axis::{Part, Quantity};
use crate::base::error::Result;
use crate::base::{parallel, two_to};
use crate::grid::{Grid, new_node};
use crate::interpolets::{MAX_LEVEL, new_count};

/// One axis' variances at a batch of points.
struct Profile {
    /// Δ₀, by point.
    explained: Vec<f64>,
    /// P²_j at weight one, by level and point.
    squares: Vec<Vec<f64>>,
}

/// What one level does to the variance along its axis.
#[derive(Clone, Copy)]
struct Split {
    /// Δ_j.
    gain: f64,
    /// P²_j.
    left: f64,
}

/// The product of some axes' prior variances.
#[derive(Clone, Copy)]
struct Tail {
    prior: f64,
    /// The part that level 0 explains.
    centre: f64,
    /// The other part, summed rather than subtracted.
    rest: f64,
}

impl Tail {
    const EMPTY: Self = Self { prior: 1.0, centre: 1.0, rest: 0.0 };
}

/// One point's variances.
struct Variances<'a> {
    model: &'a Surrogate,
    /// By axis and level.
    levels: Vec<Vec<Split>>,
    /// For the axes from each one on.
    after: Vec<Tail>,
    skipped: Skipped,
}

impl Surrogate {
    /// Returns the power function at each of `points`, which are rows of unit coordinates. It is the
    /// standard deviation of a Gaussian process with this kernel, given its values on the grid.
    ///
    /// # Errors
    /// - [`Error::Argument`](crate::Error::Argument) unless `points` are whole rows within the unit cube.
    /// - [`Error::Memory`](crate::Error::Memory) if the result cannot be allocated.
    /// - [`Error::Precision`](crate::Error::Precision) if rounding takes over a level's variances.
    /// - Any error of [`Kernel::fill`](crate::Kernel::fill).
    pub fn power(&self, points: &[f64]) -> Result<Vec<f64>> {
        self.batches(self.checked(points)?, 1, |points, out| self.power_batch(points, out))
    }

    pub(super) fn remainder(&self) -> &Remainder {
        self.remainder.get_or_init(|| Remainder::new(&self.grid, self.run.is_some()))
    }

    fn power_batch(&self, points: &[f64], out: &mut [f64]) -> Result<()> {
        let dim = self.grid.dim();
        let profiles = (0..dim).map(|axis| self.profile(points, axis)).collect::<Result<Vec<_>>>()?;
        let (levels, after) = (vec![Vec::new(); dim], vec![Tail::EMPTY; dim + 1]);
        let mut variances = Variances { model: self, levels, after, skipped: Skipped::default() };
        let Remainder(terms) = self.remainder();
        let mut sums = vec![0.0; terms.len()];
        for (point, out) in out.iter_mut().enumerate() {
            parallel::checkpoint()?;
            variances.load(&profiles, point);
            if let Some(run) = &self.run {
                variances.skipped.find(&self.grid, run, &points[point * dim..]);
            }
            for (at, term) in terms.iter().enumerate() {
                sums[at] = variances.of(term, &sums);
            }
            *out = sums[terms.len() - 1].sqrt();
        }
        Ok(())
    }

    fn profile(&self, points: &[f64], i: usize) -> Result<Profile> {
        let (axis, top, x) = (&self.axes[i], self.grid.levels()[i], self.along(points, i));
        let centre = axis.level(0)?;
        let prior = centre.logdet()?.exp();
        let explained =
            centre.taps(&x, Part::New, Quantity::Value)?.values.iter().map(|f| f * f * prior).collect();
        // Along a single axis only the finest level matters, unless points are missing.
        let first = if self.grid.dim() == 1 && self.run.is_none() { top } else { 0 };
        let mut squares = vec![vec![0.0; x.len()]; first];
        for level in first..=top {
            squares.push(axis.level(level)?.power(&x)?);
        }
        Ok(Profile { explained, squares })
    }
}

impl Variances<'_> {
    /// Takes the variances of one `point` from the `profiles` of its batch.
    fn load(&mut self, profiles: &[Profile], point: usize) {
        for (i, Profile { explained, squares }) in profiles.iter().enumerate().rev() {
            let left = |level: usize| self.model.axes[i].weight() * squares[level][point];
            let gain = |level: usize| {
                if level == 0 { explained[point] } else { (left(level - 1) - left(level)).max(0.0) }
            };
            self.levels[i].clear();
            self.levels[i]
                .extend((0..squares.len()).map(|level| Split { gain: gain(level), left: left(level) }));
            let Tail { prior, centre, rest } = self.after[i + 1];
            self.after[i] = Tail {
                prior: (gain(0) + left(0)) * prior,
                centre: gain(0) * centre,
                rest: left(0) * prior + gain(0) * rest,
            };
        }
    }

    /// With the `sums` of the terms before it.
    fn of(&self, term: &Term, sums: &[f64]) -> f64 {
        match term {
            Term::Centre { axis, block } => {
                self.after[*axis].rest
                    + block.map_or(0.0, |block| self.skipped.unknown[block] * self.after[*axis].centre)
            }
            Term::Levels { axis, terms } => {
                let levels = &self.levels[*axis];
                let within: f64 =
                    levels.iter().zip(terms).map(|(level, &term)| level.gain * sums[term]).sum();
                within + levels[terms.len() - 1].left * self.after[axis + 1].prior
            }
        }
    }
}

/// What the points that were not run leave unknown, at one query.
#[derive(Default)]
pub(super) struct Skipped {
    /// For each block, the share of its variance that remains because points were not run.
    pub unknown: Vec<f64>,
    /// For each block, how nearly a run on it or above it settles that.
    settled: Vec<f64>,
    /// By axis and level: the nearest new node, and how near it is.
    nearest: Vec<[(usize, f64); MAX_LEVEL + 1]>,
}

impl Skipped {
    /// A block counts as known near a point that was run. Such a point also settles the blocks below
    /// it, the more the nearer, so that the variance vanishes at every run and at no other node.
    pub fn find(&mut self, grid: &Grid, run: &[bool], x: &[f64]) {
        let Self { unknown, settled, nearest } = self;
        nearest.resize(grid.dim(), Default::default());
        for ((nearest, &top), x) in nearest.iter_mut().zip(grid.levels()).zip(x) {
            for (level, nearest) in nearest.iter_mut().enumerate().take(top + 1).skip(1) {
                let k = ((x * new_count(level) as f64) as usize).min(new_count(level) - 1);
                *nearest = (k, 1.0 - (x - new_node(level, k)).abs() * two_to(level));
            }
        }
        for shares in [&mut *unknown, settled] {
            shares.clear();
            shares.resize(grid.block_count(), 0.0);
        }
        for block in grid.order().rev() {
            let (mut index, mut nearness) = (0, 1.0);
            for step in grid.steps(block) {
                let (k, near) = nearest[step.axis()][step.level()];
                (index, nearness) = (index * step.count() + k, nearness * near);
            }
            if run[grid.offset(block) + index] {
                settled[block] = settled[block].max(nearness);
            } else {
                unknown[block] = 1.0 - settled[block];
            }
            for &parent in grid.parents(block) {
                settled[parent as usize] = settled[parent as usize].max(settled[block]);
            }
        }
    }
}
