//! The power function: the posterior standard deviation at amplitude one.
//!
//! Each level vector accounts for Π Δ_(jᵢ)(xᵢ) of the prior variance, with Δ_j = P²_(j−1) − P²_j. What is
//! left is the sum over the vectors outside the grid. Its terms are positive, so it keeps its digits
//! where one minus the sum inside has none.

use super::fitted::Surrogate;
use crate::axis::{Part, Quantity};
use crate::base::error::Result;
use crate::base::{parallel, two_to};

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
    /// For each block, the share of its variance that remains because points were not run.
    unknown: Vec<f64>,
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
        self.batches(self.checked(points)?, 1, |_, points, out| self.power_batch(points, out))
    }

    pub(crate) fn power_batch(&self, points: &[f64], out: &mut [f64]) -> Result<()> {
        let dim = self.grid.dim();
        let profiles = (0..dim).map(|axis| self.profile(points, axis)).collect::<Result<Vec<_>>>()?;
        let (levels, after) = (vec![Vec::new(); dim], vec![Tail::EMPTY; dim + 1]);
        let mut variances = Variances { model: self, levels, after, unknown: Vec::new() };
        for (point, out) in out.iter_mut().enumerate() {
            parallel::checkpoint()?;
            variances.load(&profiles, point);
            if let Some(run) = &self.run {
                variances.find_unknown(run, &points[point * dim..]);
            }
            *out = variances.outside(&mut 0).sqrt();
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

    /// The variance left among the vectors that start with the steps of `block`, over those steps'
    /// own factor. Moves `block` past its descendants.
    fn outside(&self, block: &mut usize) -> f64 {
        let grid = &*self.model.grid;
        let (depth, mut axis) =
            (grid.steps(*block).len(), grid.steps(*block).last().map_or(0, |step| step.axis() + 1));
        let (mut sum, mut passed) =
            (self.unknown.get(*block).map_or(0.0, |share| share * self.after[axis].centre), 1.0);
        *block += 1;
        let child = |block: usize| {
            (block < grid.block_count()).then(|| grid.steps(block).get(depth).copied()).flatten()
        };
        while child(*block).is_some() {
            let mut top = 0;
            while let Some(step) = child(*block).filter(|step| step.axis() == axis) {
                top = step.level();
                sum += passed * self.levels[axis][top].gain * self.outside(block);
            }
            sum += passed * self.levels[axis][top].left * self.after[axis + 1].prior;
            (passed, axis) = (passed * self.levels[axis][0].gain, axis + 1);
        }
        sum + passed * self.after[axis].rest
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
