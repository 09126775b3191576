//! The power function: the posterior standard deviation at amplitude one.
//!
//! Each level vector accounts for Π Δ_(jᵢ)(xᵢ) of the prior variance, with Δ_j = P²_(j−1) − P²_j. What is
//! left is the sum over the vectors outside the grid. Its terms are positive, so it keeps its digits
//! where one minus the sum inside has none.

use super::fitted::Surrogate;
use super::nearest::{LANES, Lanes, each, padded};
use super::remainder::{Remainder, Term};
use super::skipped::unknown_shares;
use crate::axis::{Part, Quantity};
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::dispatch;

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
    gain: Lanes,
    /// P²_j.
    left: Lanes,
}

/// The product of some axes' prior variances.
#[derive(Clone, Copy)]
struct Tail {
    prior: Lanes,
    /// The part that level 0 explains.
    centre: Lanes,
    /// The other part, summed rather than subtracted.
    rest: Lanes,
}

impl Tail {
    const EMPTY: Self = Self { prior: [1.0; LANES], centre: [1.0; LANES], rest: [0.0; LANES] };
}

/// The variances of some points, one in each lane.
struct Variances<'a> {
    model: &'a Surrogate,
    /// By axis and level.
    levels: Vec<Vec<Split>>,
    /// For the axes from each one on.
    after: Vec<Tail>,
    /// By block, if points were skipped.
    unknown: Vec<Lanes>,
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
        let mut variances = Variances { model: self, levels, after, unknown: Vec::new() };
        let Remainder(terms) = self.remainder();
        let mut sums = vec![[0.0; LANES]; terms.len()];
        for (group, (points, out)) in points.chunks(LANES * dim).zip(out.chunks_mut(LANES)).enumerate() {
            parallel::checkpoint()?;
            dispatch!(_FMA => {
                variances.load(&profiles, group * LANES);
                if let Some(run) = &self.run {
                    unknown_shares(&self.grid, run, points, &mut variances.unknown);
                }
                for (at, term) in terms.iter().enumerate() {
                    sums[at] = variances.of(term, &sums);
                }
            });
            out.iter_mut().zip(sums[terms.len() - 1]).for_each(|(out, square)| *out = square.sqrt());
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
    /// Takes the variances of the points from `first` on, from the `profiles` of their batch.
    #[inline(always)]
    fn load(&mut self, profiles: &[Profile], first: usize) {
        for (i, Profile { explained, squares }) in profiles.iter().enumerate().rev() {
            let (weight, levels) = (self.model.axes[i].weight(), &mut self.levels[i]);
            levels.clear();
            for squares in squares {
                let left = padded(squares[first..].iter().map(|square| weight * square));
                let gain = match levels.last() {
                    Some(below) => each(|lane| (below.left[lane] - left[lane]).max(0.0)),
                    None => padded(explained[first..].iter().copied()),
                };
                levels.push(Split { gain, left });
            }
            let (Split { gain, left }, Tail { prior, centre, rest }) = (levels[0], self.after[i + 1]);
            self.after[i] = Tail {
                prior: each(|lane| (gain[lane] + left[lane]) * prior[lane]),
                centre: each(|lane| gain[lane] * centre[lane]),
                rest: each(|lane| left[lane] * prior[lane] + gain[lane] * rest[lane]),
            };
        }
    }

    /// With the `sums` of the terms before it.
    #[inline(always)]
    fn of(&self, term: &Term, sums: &[Lanes]) -> Lanes {
        match term {
            Term::Centre { axis, block: None } => self.after[*axis].rest,
            Term::Centre { axis, block: Some(block) } => {
                let (Tail { centre, rest, .. }, unknown) = (&self.after[*axis], &self.unknown[*block]);
                each(|lane| rest[lane] + unknown[lane] * centre[lane])
            }
            Term::Levels { axis, terms } => {
                let (levels, mut within) = (&self.levels[*axis], [0.0; LANES]);
                for (level, &term) in levels.iter().zip(terms) {
                    let sum = &sums[term];
                    within = each(|lane| within[lane] + level.gain[lane] * sum[lane]);
                }
                let (left, prior) = (&levels[terms.len() - 1].left, &self.after[axis + 1].prior);
                each(|lane| within[lane] + left[lane] * prior[lane])
            }
        }
    }
}
