//! Values and gradients, in batches of bounded size.

use super::factor::Factor;
use super::fitted::Surrogate;
use super::lanes::LANES;
use crate::axis::{Axis, Quantity, Taps};
use crate::base::error::{Result, require};
use crate::base::{parallel, zeros};

/// The points in a batch if a kernel is called, which wants many at once.
const SAMPLED_BATCH: usize = 1024;
/// Otherwise a batch should stay in the cache: it has about this cost, and at most so many points.
const BATCH_COST: usize = 1 << 19;
const MAX_BATCH: usize = 256;
/// About the multiply-adds that one point takes for a window, and for the taps of a factor.
const WINDOW_COST: usize = 1000;
const FACTOR_COST: usize = 300;

impl Surrogate {
    /// Returns a row of outputs for each of `points`, which are rows of unit coordinates.
    ///
    /// # Errors
    /// - [`Error::Argument`](crate::Error::Argument) unless `points` are whole rows within the unit cube.
    /// - [`Error::Memory`](crate::Error::Memory) if the result cannot be allocated.
    /// - Any error of [`Kernel::fill`](crate::Kernel::fill).
    pub fn evaluate(&self, points: &[f64]) -> Result<Vec<f64>> {
        self.batches(self.checked(points)?, self.outputs, |_, points, out| self.evaluate_batch(points, out))
    }

    /// Returns the gradients at `points`, by point, output and input. Both are in unit coordinates.
    ///
    /// # Errors
    /// - [`Error::Argument`](crate::Error::Argument) unless `points` are whole rows within the unit cube,
    ///   and every kernel is Matérn with ν > ½.
    /// - [`Error::Memory`](crate::Error::Memory) if the result cannot be allocated.
    pub fn gradient(&self, points: &[f64]) -> Result<Vec<f64>> {
        self.batches(self.checked(points)?, self.outputs * self.grid.dim(), |_, points, out| {
            self.gradient_batch(points, out)
        })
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

    /// Calls `work(first row, points, out)` on batches of the points, with `width` numbers out for each.
    pub(crate) fn batches(
        &self,
        points: &[f64],
        width: usize,
        work: impl Fn(usize, &[f64], &mut [f64]) -> Result<()> + Sync,
    ) -> Result<Vec<f64>> {
        let (dim, cost) = (self.grid.dim(), self.cost());
        let sampled = self.axes.iter().any(Axis::is_sampled);
        let size =
            if sampled { SAMPLED_BATCH } else { (BATCH_COST / cost).clamp(LANES, MAX_BATCH) / LANES * LANES };
        let mut out = zeros((points.len() / dim).saturating_mul(width))?;
        parallel::chunks(&mut out, size * width, |start, out| {
            work(start / width, &points[start / width * dim..][..out.len() / width * dim], out)
        })?;
        Ok(out)
    }

    /// About the multiply-adds that one point takes.
    pub(crate) fn cost(&self) -> usize {
        (self.plan.tree.size + WINDOW_COST * self.windows.len()) * self.outputs
            + FACTOR_COST * self.plan.factors.len()
            + 1
    }

    pub(crate) fn evaluate_batch(&self, points: &[f64], out: &mut [f64]) -> Result<()> {
        let taps = self.taps(points, Quantity::Value)?;
        self.contract(&taps.iter().collect::<Vec<_>>(), None, out)?;
        out.iter_mut().zip(self.offsets.iter().cycle()).for_each(|(value, offset)| *value += offset);
        Ok(())
    }

    pub(crate) fn gradient_batch(&self, points: &[f64], out: &mut [f64]) -> Result<()> {
        for (i, axis) in self.axes.iter().enumerate() {
            let nu = axis.kernel().nu();
            require!(
                nu > 0.5,
                "kernel",
                "of input {i} has no derivative at nu = {nu}: gradients need nu above 1/2"
            );
        }
        let (dim, values, slopes) =
            (self.grid.dim(), self.taps(points, Quantity::Value)?, self.taps(points, Quantity::Slope)?);
        let mut partial = vec![0.0; out.len() / dim];
        for axis in 0..dim {
            let pick =
                |(i, factor): (usize, &Factor)| if factor.axis == axis { &slopes[i] } else { &values[i] };
            partial.fill(0.0);
            self.contract(
                &self.plan.factors.iter().enumerate().map(pick).collect::<Vec<_>>(),
                Some(axis),
                &mut partial,
            )?;
            out[axis..].iter_mut().step_by(dim).zip(&partial).for_each(|(out, value)| *out = *value);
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

    /// Adds to `out` the sum over all blocks, with the given taps for each factor.
    fn contract(&self, taps: &[&Taps], differentiated: Option<usize>, out: &mut [f64]) -> Result<()> {
        // Where an anchored axis is on level 0 its function is one, and its derivative is zero.
        let vanishing = differentiated.filter(|&axis| self.axes[axis].is_anchored());
        self.plan.tree.contract(&self.coefficients, self.outputs, taps, vanishing, out)?;
        let mut scratch = Vec::new();
        for window in
            self.windows.iter().filter(|window| vanishing.is_none_or(|axis| window.axes.contains(&axis)))
        {
            parallel::checkpoint()?;
            out.chunks_mut(self.outputs)
                .enumerate()
                .for_each(|(point, out)| window.add(taps, point, &mut scratch, out));
        }
        Ok(())
    }
}
