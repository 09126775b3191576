//! Mean, variance and Sobol indices over the unit cube, by formula.

use super::fitted::Surrogate;
use super::sweep::{block_form, sweep};
use crate::axis::Axis;
use crate::base::error::Result;
use crate::base::{column_sizes, parallel, simd, zeros};
use crate::grid::Grid;
use crate::interpolets::{node_count, old_count};

/// Stands for the size of an output that is zero everywhere, so that dividing by it is safe.
const LEAST_SCALE: f64 = 1e-300;
/// For a part of a surrogate that has already met its own tolerance.
const ANY_TOL: f64 = 0.5;

/// The moments of each output, for inputs that are independent and uniform.
///
/// ```
/// use std::sync::Arc;
/// use interpolet::{Axis, Grid, Matern, Surrogate};
///
/// let grid = Grid::sparse(2, 5)?;
/// let values: Vec<f64> = grid.points()?.chunks(2).map(|x| x[0] + 2.0 * x[1]).collect();
/// let axis = Axis::anchored(Arc::new(Matern::new(2.5, 4.0)?), 1.0)?;
/// let moments = Surrogate::fit(grid, &values, vec![axis; 2], 1e-8)?.moments()?;
/// assert!((moments.variance[0] - 5.0 / 12.0).abs() < 1e-4);
/// assert!((moments.first_order[1] - 0.8).abs() < 1e-4);
/// # Ok::<(), interpolet::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Moments {
    /// The mean of each output.
    pub mean: Vec<f64>,
    /// The variance of each output.
    pub variance: Vec<f64>,
    /// By input and output: the share of the variance that the input causes alone.
    pub first_order: Vec<f64>,
    /// By input and output: the share in which the input has any part.
    pub total_order: Vec<f64>,
}

/// The variance of each output, and by input and output the parts of it behind the two indices.
struct Anova {
    variance: Vec<f64>,
    first: Vec<f64>,
    total: Vec<f64>,
}

impl Anova {
    fn zero(dim: usize, outputs: usize) -> Self {
        Self {
            variance: vec![0.0; outputs],
            first: vec![0.0; dim * outputs],
            total: vec![0.0; dim * outputs],
        }
    }

    /// `parts` over the variance of their output.
    fn shares(&self, parts: &[f64]) -> Vec<f64> {
        let share = |(part, &all): (&f64, &f64)| if all > 0.0 { (part / all).clamp(0.0, 1.0) } else { 0.0 };
        parts.iter().zip(self.variance.iter().cycle()).map(share).collect()
    }
}

impl Surrogate {
    /// Returns the mean of each output over the unit cube.
    ///
    /// # Errors
    /// - [`Error::Memory`](crate::Error::Memory) if a copy of the coefficients cannot be allocated.
    /// - Any error of [`Kernel::fill`](crate::Kernel::fill).
    pub fn mean(&self) -> Result<Vec<f64>> {
        self.tilted_mean(&vec![0.0; self.grid.dim()])
    }

    /// The mean when input i has a density like e^(`tilts[i]` t).
    pub(crate) fn tilted_mean(&self, tilts: &[f64]) -> Result<Vec<f64>> {
        let mut data = self.surpluses()?;
        tilts.iter().enumerate().try_for_each(|(axis, &tilt)| self.average(axis, tilt, &mut data))?;
        Ok(data[self.grid.offset(0) * self.outputs..]
            .iter()
            .zip(&self.offsets)
            .map(|(mean, offset)| mean + offset)
            .collect())
    }

    /// Returns the mean, the variance and the Sobol indices. The indices of a constant output are zero.
    ///
    /// # Errors
    /// - [`Error::Precision`](crate::Error::Precision) or [`Error::NotConverged`](crate::Error::NotConverged) if
    ///   rounding leaves a level's functions dependent.
    /// - Those of [`Self::mean`].
    pub fn moments(&self) -> Result<Moments> {
        self.moments_with(true)
    }

    /// Plain kernels take a pass over the grid for each index, which `indices` can spare.
    pub(crate) fn moments_with(&self, indices: bool) -> Result<Moments> {
        let (mean, (data, scales)) = (self.mean()?, self.scaled_surpluses()?);
        let anova = if self.axes.iter().all(Axis::is_anchored) {
            self.anchored_anova(data)?
        } else {
            let scaled_mean: Vec<f64> = mean.iter().zip(&scales).map(|(mean, scale)| mean / scale).collect();
            self.plain_anova(&data, &scaled_mean, indices)?
        };
        Ok(Moments {
            mean,
            variance: anova
                .variance
                .iter()
                .zip(&scales)
                .map(|(variance, scale)| variance * scale * scale)
                .collect(),
            first_order: anova.shares(&anova.first),
            total_order: anova.shares(&anova.total),
        })
    }

    /// At size one, squares neither overflow nor underflow. The second part has each output's divisor.
    fn scaled_surpluses(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        let mut data = self.surpluses()?;
        let scales: Vec<f64> =
            column_sizes(&data, self.outputs).iter().map(|size| size.max(LEAST_SCALE)).collect();
        data.iter_mut().zip(scales.iter().cycle()).for_each(|(value, scale)| *value /= scale);
        Ok((data, scales))
    }

    /// By input i, input j > i and output: the share of the variance that the two cause only together.
    pub(crate) fn interactions(&self) -> Result<Vec<f64>> {
        let (grid, outputs, dim) = (&*self.grid, self.outputs, self.grid.dim());
        let (data, mut parts) = (self.scaled_surpluses()?.0, zeros::<f64>(dim * dim * outputs)?);
        let mut all = Anova::zero(0, outputs);
        if self.axes.iter().all(Axis::is_anchored) {
            for (block, squares) in self.squares(data, &vec![false; dim])?.iter().enumerate().skip(1) {
                simd::combine(&mut all.variance, &[1.0], squares, 0);
                if let [i, j] = grid.steps(block) {
                    let pair = &mut parts[(i.axis() * dim + j.axis()) * outputs..][..outputs];
                    simd::combine(pair, &[1.0], squares, 0);
                }
            }
            return Ok(all.shares(&parts));
        }
        // With M(S) = E E(f | S)², the pair's part is M(i, j) − M(i) − M(j) + M().
        let given = |kept: &[usize]| self.second_moments(&data, |axis| !kept.contains(&axis));
        let (none, alone) = (given(&[])?, (0..dim).map(|i| given(&[i])).collect::<Result<Vec<_>>>()?);
        for (i, j) in (0..dim).flat_map(|j| (0..j).map(move |i| (i, j))) {
            for (o, both) in given(&[i, j])?.iter().enumerate() {
                parts[(i * dim + j) * outputs + o] = both - alone[i][o] - alone[j][o] + none[o];
            }
        }
        all.variance = self.second_moments(&data, |_| false)?.iter().zip(none).map(|(a, b)| a - b).collect();
        Ok(all.shares(&parts))
    }

    /// A row of outputs for each coordinate in `at`: the mean with `axis` held there.
    pub(crate) fn effect(&self, axis: usize, at: &[f64]) -> Result<Vec<f64>> {
        let (grid, outputs, top) = (&*self.grid, self.outputs, self.grid.levels()[axis]);
        let mut data = self.surpluses()?;
        (0..grid.dim()).filter(|&i| i != axis).try_for_each(|i| self.average(i, 0.0, &mut data))?;
        // What is left is a function of one input, on the pole through the centre.
        let on_pole = |&block: &usize| grid.steps(block).iter().all(|step| step.axis() == axis);
        let rows = |block| &data[grid.offset(block) * outputs..][..grid.size(block) * outputs];
        let mut line: Vec<f64> = (0..grid.block_count()).filter(on_pole).flat_map(rows).copied().collect();
        self.axes[axis].hierarchy().dehierarchise(top, &mut line, outputs)?;
        let line = Self::fit(Grid::sparse(1, top)?, &line, vec![self.axes[axis].clone()], ANY_TOL)?;
        Ok(self.with_offsets(line.evaluate(at)?))
    }

    /// For each output ∫ g², where g has these `surpluses` and some axes `averaged`.
    fn second_moments(&self, surpluses: &[f64], averaged: impl Fn(usize) -> bool) -> Result<Vec<f64>> {
        let squares =
            self.squares(surpluses.to_vec(), &(0..self.grid.dim()).map(averaged).collect::<Vec<_>>())?;
        Ok((0..self.outputs).map(|o| squares.iter().map(|block| block[o]).sum()).collect())
    }

    /// Level 0 is the constant, so each block belongs to the one ANOVA term of its axes.
    fn anchored_anova(&self, surpluses: Vec<f64>) -> Result<Anova> {
        let (grid, outputs) = (&*self.grid, self.outputs);
        let mut anova = Anova::zero(grid.dim(), outputs);
        for (block, squares) in self.squares(surpluses, &vec![false; grid.dim()])?.iter().enumerate().skip(1)
        {
            simd::combine(&mut anova.variance, &[1.0], squares, 0);
            let alone = f64::from(u8::from(grid.steps(block).len() == 1));
            for step in grid.steps(block) {
                let row = step.axis() * outputs..(step.axis() + 1) * outputs;
                simd::combine(&mut anova.total[row.clone()], &[1.0], squares, 0);
                simd::combine(&mut anova.first[row], &[alone], squares, 0);
            }
        }
        Ok(anova)
    }

    /// By the definitions: input i causes Var E(f | xᵢ) alone, and has a part in Var f − Var E(f | all others).
    fn plain_anova(&self, surpluses: &[f64], mean: &[f64], indices: bool) -> Result<Anova> {
        let (dim, outputs) = (self.grid.dim(), self.outputs);
        // The variance that is left after averaging over some axes.
        let left = |averaged: &dyn Fn(usize) -> bool| -> Result<Vec<f64>> {
            let second = self.second_moments(surpluses, averaged)?;
            Ok(second.iter().zip(mean).map(|(second, mean)| (second - mean.powi(2)).max(0.0)).collect())
        };
        let mut anova = Anova { variance: left(&|_| false)?, ..Anova::zero(dim, outputs) };
        for axis in (0..dim).filter(|_| indices) {
            let (alone, without) = if dim == 1 {
                (anova.variance.clone(), vec![0.0; outputs])
            } else {
                (left(&|i| i != axis)?, left(&|i| i == axis)?)
            };
            anova.first[axis * outputs..][..outputs].copy_from_slice(&alone);
            (0..outputs).for_each(|o| anova.total[axis * outputs + o] = anova.variance[o] - without[o]);
        }
        Ok(anova)
    }

    /// Integrates along `axis`. The result is left on level 0, as the coefficient of the constant.
    fn average(&self, axis: usize, tilt: f64, data: &mut [f64]) -> Result<()> {
        let input = &self.axes[axis];
        let centre = if input.is_anchored() { 1.0 } else { input.integrals().means(0, tilt)?[0] };
        let mut weights = Vec::new();
        for level in 1..=self.grid.levels()[axis] {
            weights.extend(input.integrals().means(level, tilt)?.iter().map(|mean| mean / centre));
        }
        sweep(
            &self.grid,
            axis,
            data,
            self.outputs,
            |_| true,
            |top, rows, columns| {
                let (sum, finer) = rows.split_at_mut(columns);
                simd::combine(sum, &weights[..node_count(top) - 1], finer, columns);
                finer.fill(0.0);
                Ok(())
            },
        )?;
        if centre != 1.0 {
            data.iter_mut().for_each(|value| *value *= centre);
        }
        Ok(())
    }

    /// For each block and output, its part of ∫ g², where g is `data` with some axes `averaged`.
    fn squares(&self, mut data: Vec<f64>, averaged: &[bool]) -> Result<Vec<Vec<f64>>> {
        let (grid, outputs) = (&*self.grid, self.outputs);
        let counts = |block: usize| grid.steps(block).iter().all(|step| !averaged[step.axis()]);
        (0..grid.dim())
            .filter(|&axis| averaged[axis])
            .try_for_each(|axis| self.average(axis, 0.0, &mut data))?;
        // ∫ of each axis' squared level-0 function.
        let mut centres = vec![1.0; grid.dim()];
        for (i, axis) in self.axes.iter().enumerate().filter(|&(i, _)| !averaged[i]) {
            sweep(grid, i, &mut data, outputs, counts, |top, rows, columns| {
                (1..=top).rev().try_for_each(|level| {
                    let (below, details) =
                        rows[..node_count(level) * columns].split_at_mut(old_count(level) * columns);
                    axis.integrals().add_projection(level, details, columns, below)
                })
            })?;
            if !axis.is_anchored() {
                centres[i] = 0.0;
                axis.integrals().add_gram(0, &[1.0], 1, &mut centres[i..=i])?;
            }
        }
        let log_all: f64 = centres.iter().map(|centre| centre.ln()).sum();
        parallel::map(grid.block_count(), |block| {
            if !counts(block) {
                return Ok(vec![0.0; outputs]);
            }
            let factor =
                (log_all - grid.steps(block).iter().map(|step| centres[step.axis()].ln()).sum::<f64>()).exp();
            let add = |axis: usize, level, input: &[f64], columns, out: &mut [f64]| {
                self.axes[axis].integrals().add_gram(level, input, columns, out)
            };
            Ok(block_form(grid, block, &data, outputs, add)?.iter().map(|square| square * factor).collect())
        })
    }
}
