//! Values and gradients, in batches of bounded size.

use super::collapsed::{Collapsed, Source};
use super::factor::Factor;
use super::fitted::Surrogate;
use super::halves::{Halves, Job};
use super::lanes::MOST_LANES;
use super::strips::Coefficients;
use crate::axis::{Axis, DENSE_LEVEL, Quantity, Taps};
use crate::base::error::{Result, require};
use crate::base::{cached, column_sizes, parallel};

/// The points in a batch if a kernel is called, which wants many at once.
const SAMPLED_BATCH: usize = 1024;
/// Otherwise a batch should stay in the cache, so it has about this cost.
const BATCH_COST: usize = 1 << 23;
/// The most points in such a batch.
const MAX_BATCH: usize = 128;
/// About the multiply-adds that one point takes for a window.
const WINDOW_COST: usize = 1000;
/// About the multiply-adds that one point takes for the taps of a factor.
const FACTOR_COST: usize = 300;
/// And that a number takes while windows or poles are built.
const BUILDING_COST: usize = 200;

impl Surrogate {
    /// Returns a row of outputs for each of `points`, which are rows of unit coordinates.
    ///
    /// # Errors
    /// - [`Error::Argument`](crate::Error::Argument) unless `points` are whole rows within the unit cube.
    /// - [`Error::Memory`](crate::Error::Memory) if the result cannot be allocated.
    /// - Any error of [`Kernel::fill`](crate::Kernel::fill).
    pub fn evaluate(&self, points: &[f64]) -> Result<Vec<f64>> {
        self.evaluate_within(self.checked(points)?)
    }

    /// The same for points that are known to lie in the cube.
    pub(crate) fn evaluate_within(&self, points: &[f64]) -> Result<Vec<f64>> {
        Ok(self.with_offsets(if let Some(spline) = self.spline()? {
            spline.values(points)?
        } else if let Some(poles) = self.collapsed()? {
            self.batches(points, self.outputs, |points, out| poles.add(&self.axes, points, out))?
        } else {
            self.windows()?;
            self.batches(points, self.outputs, |points, out| self.add_blocks(points, out))?
        }))
    }

    /// The same function less its offsets, built on first use; unless grid, kernels or rounding forbid that.
    fn collapsed(&self) -> Result<Option<&Collapsed>> {
        let Self { grid, axes, .. } = self;
        let build = || {
            if !self.is_worth_collapsing() {
                return Ok(None);
            }
            let mut numbers = self.copy_of_coefficients()?;
            self.make_nodal(&mut numbers)?;
            let mut values = numbers.clone();
            self.nodal_to_values(&mut values)?;
            let sizes = column_sizes(&self.with_offsets(values), self.outputs);
            let poles =
                Collapsed::new(&Source { grid, axes, numbers: &numbers, sizes: &sizes, tol: self.tol })?;
            Ok(poles.filter(|poles| poles.cost() < self.cost_of_blocks()))
        };
        Ok(cached(&self.collapsed, build)?.as_ref())
    }

    pub(super) fn is_worth_collapsing(&self) -> bool {
        Collapsed::expected_cost(&self.grid, &self.axes, self.outputs)
            .is_some_and(|cost| cost < self.cost_of_blocks())
    }

    /// Returns the gradients at `points`, by point, output and input. Both are in unit coordinates.
    ///
    /// # Errors
    /// - [`Error::Argument`](crate::Error::Argument) unless `points` are whole rows within the unit cube,
    ///   and every kernel is Matérn with ν > ½.
    /// - [`Error::Memory`](crate::Error::Memory) if the result cannot be allocated.
    pub fn gradient(&self, points: &[f64]) -> Result<Vec<f64>> {
        let points = self.checked(points)?;
        for (i, axis) in self.axes.iter().enumerate() {
            let nu = axis.kernel().nu();
            require!(
                nu > 0.5,
                "kernel",
                "of input {i} has no derivative at nu = {nu}: gradients need nu above 1/2"
            );
        }
        match self.spline()? {
            Some(spline) => spline.gradients(points),
            None => self.windows().and_then(|_| {
                self.batches(points, self.outputs * self.grid.dim(), |points, out| {
                    self.add_gradients(points, out)
                })
            }),
        }
    }

    pub(super) fn checked<'a>(&self, points: &'a [f64]) -> Result<&'a [f64]> {
        let dim = self.grid.dim();
        require!(
            points.len().is_multiple_of(dim),
            "points",
            "must be rows of {dim} coordinates, got {} numbers",
            points.len()
        );
        for (i, x) in points.iter().enumerate() {
            require!(
                (0.0..=1.0).contains(x),
                "points",
                "must lie in the unit cube, got {x} at [{}, {}]",
                i / dim,
                i % dim
            );
        }
        Ok(points)
    }

    /// Calls `work(points, out)` on batches of the points, with `width` numbers out for each.
    pub(super) fn batches(
        &self,
        points: &[f64],
        width: usize,
        work: impl Fn(&[f64], &mut [f64]) -> Result<()> + Sync,
    ) -> Result<Vec<f64>> {
        let (dim, cost) = (self.grid.dim(), self.cost());
        let sampled = self.axes.iter().any(Axis::is_sampled);
        let size = if sampled {
            SAMPLED_BATCH
        } else {
            (BATCH_COST / cost).clamp(MOST_LANES, MAX_BATCH) / MOST_LANES * MOST_LANES
        };
        parallel::by_point((points, dim), width, size, work)
    }

    /// About the multiply-adds that one point takes.
    pub(crate) fn cost(&self) -> usize {
        if let Some(Some(spline)) = self.spline.get() {
            return spline.cost() + FACTOR_COST;
        }
        match (self.collapsed.get(), self.windows.get()) {
            (Some(Some(poles)), _) => poles.cost(),
            (_, Some(windows)) => self.cost_of(windows.iter().map(|window| window.size)),
            // One of them has yet to be built.
            _ => BUILDING_COST * self.coefficients.len(),
        }
    }

    /// That of [`Self::add_blocks`], before there are windows. Nodal poles count by their fine blocks.
    fn cost_of_blocks(&self) -> usize {
        let is_fine = |&block: &usize| self.grid.steps(block).iter().any(|step| step.level() > DENSE_LEVEL);
        self.cost_of((0..self.grid.block_count()).filter(is_fine).map(|block| self.grid.size(block)))
    }

    /// With windows of these `sizes`.
    fn cost_of(&self, sizes: impl Iterator<Item = usize>) -> usize {
        let sums = sizes.fold(self.grid.len(), |cost, size| (cost + WINDOW_COST).saturating_sub(size));
        sums * self.outputs + FACTOR_COST * self.plan.factors.len() + 1
    }

    fn halves(&self) -> &Halves {
        self.halves
            .get_or_init(|| Halves::new(&self.grid, &self.nodal, &self.plan.factors, &self.coefficients))
    }

    fn rows(&self) -> Coefficients<'_> {
        Coefficients { numbers: &self.coefficients, outputs: self.outputs }
    }

    /// Adds the sum over all blocks to `out`.
    pub(super) fn add_blocks(&self, points: &[f64], out: &mut [f64]) -> Result<()> {
        let taps = self.taps(points, Quantity::Value)?;
        self.halves().add(Job { coefficients: self.rows(), taps: &taps, slopes: None }, out)?;
        self.add_windows(&taps.iter().collect::<Vec<_>>(), None, out)
    }

    fn add_gradients(&self, points: &[f64], out: &mut [f64]) -> Result<()> {
        let dim = self.grid.dim();
        let (values, slopes) = (self.taps(points, Quantity::Value)?, self.taps(points, Quantity::Slope)?);
        self.halves().add(Job { coefficients: self.rows(), taps: &values, slopes: Some(&slopes) }, out)?;
        let has_windows = !self.windows()?.is_empty();
        for axis in (0..dim).filter(|_| has_windows) {
            let pick =
                |(i, factor): (usize, &Factor)| if factor.axis == axis { &slopes[i] } else { &values[i] };
            let mut partial = vec![0.0; out.len() / dim];
            self.add_windows(
                &self.plan.factors.iter().enumerate().map(pick).collect::<Vec<_>>(),
                Some(axis),
                &mut partial,
            )?;
            out[axis..].iter_mut().step_by(dim).zip(&partial).for_each(|(out, value)| *out += value);
        }
        Ok(())
    }

    /// The coordinates along one axis.
    pub(super) fn along(&self, points: &[f64], axis: usize) -> Vec<f64> {
        points[axis..].iter().step_by(self.grid.dim()).copied().collect()
    }

    fn taps(&self, points: &[f64], quantity: Quantity) -> Result<Vec<Taps>> {
        let mut taps = Vec::with_capacity(self.plan.factors.len());
        for factors in self.plan.factors.chunk_by(|a, b| a.axis == b.axis) {
            let x = self.along(points, factors[0].axis);
            for &Factor { axis, level, part } in factors {
                taps.push(self.axes[axis].level(level)?.taps(&x, part, quantity)?);
            }
        }
        Ok(taps)
    }

    /// Adds to `out` the sum over the windows, with the given taps for each factor.
    fn add_windows(&self, taps: &[&Taps], differentiated: Option<usize>, out: &mut [f64]) -> Result<()> {
        // Where an anchored axis is on level 0 its function is one, and its derivative is zero.
        let vanishing = differentiated.filter(|&axis| self.axes[axis].is_anchored());
        for window in
            self.windows()?.iter().filter(|window| vanishing.is_none_or(|axis| window.axes.contains(&axis)))
        {
            parallel::checkpoint()?;
            window.add(taps, self.outputs, out);
        }
        Ok(())
    }
}
