//! Mean, variance and Sobol indices over the unit cube, by formula.

use super::Surrogate;
use super::sweep::{block_form, sweep};
use crate::axis::Axis;
use crate::base::error::Result;
use crate::base::{column_sizes, parallel, simd};
use crate::interpolets::{node_count, old_count};

/// The moments of each output, for inputs that are independent and uniform.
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

impl Surrogate {
    /// The mean of each output.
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

    /// The mean, the variance and the Sobol indices. The indices of a constant output are zero.
    pub fn moments(&self) -> Result<Moments> {
        self.moments_with(true)
    }

    /// Plain kernels take a pass over the grid for each index, which `indices` can spare.
    pub(crate) fn moments_with(&self, indices: bool) -> Result<Moments> {
        let (grid, outputs, dim) = (&*self.grid, self.outputs, self.grid.dim());
        let (mean, mut data) = (self.mean()?, self.surpluses()?);
        let scales: Vec<f64> = column_sizes(&data, outputs).iter().map(|size| size.max(1e-300)).collect();
        data.iter_mut().zip(scales.iter().cycle()).for_each(|(value, scale)| *value /= scale);
        let (mut variance, mut first, mut total) =
            (vec![0.0; outputs], vec![0.0; dim * outputs], vec![0.0; dim * outputs]);
        if self.axes.iter().all(Axis::is_anchored) {
            // Level 0 is the constant, so each block belongs to the one ANOVA term of its axes.
            for (block, squares) in self.squares(data, &vec![false; dim])?.iter().enumerate().skip(1) {
                simd::combine(&mut variance, &[1.0], squares, 0);
                for step in grid.steps(block) {
                    let (row, alone) =
                        (step.axis() * outputs..(step.axis() + 1) * outputs, grid.steps(block).len() == 1);
                    simd::combine(&mut total[row.clone()], &[1.0], squares, 0);
                    simd::combine(&mut first[row], &[f64::from(u8::from(alone))], squares, 0);
                }
            }
        } else {
            // The variance that is left after averaging over some axes.
            let left = |averaged: &dyn Fn(usize) -> bool| -> Result<Vec<f64>> {
                let squares = self.squares(data.clone(), &(0..dim).map(averaged).collect::<Vec<_>>())?;
                Ok((0..outputs)
                    .map(|o| {
                        (squares.iter().map(|block| block[o]).sum::<f64>() - (mean[o] / scales[o]).powi(2))
                            .max(0.0)
                    })
                    .collect())
            };
            variance = left(&|_| false)?;
            for axis in (0..dim).filter(|_| indices) {
                let (alone, without) = if dim == 1 {
                    (variance.clone(), vec![0.0; outputs])
                } else {
                    (left(&|i| i != axis)?, left(&|i| i == axis)?)
                };
                first[axis * outputs..][..outputs].copy_from_slice(&alone);
                (0..outputs).for_each(|o| total[axis * outputs + o] = variance[o] - without[o]);
            }
        }
        let shares = |parts: Vec<f64>| {
            parts
                .iter()
                .zip(variance.iter().cycle())
                .map(|(part, &all)| if all > 0.0 { (part / all).clamp(0.0, 1.0) } else { 0.0 })
                .collect()
        };
        let (first_order, total_order) = (shares(first), shares(total));
        let variance =
            variance.iter().zip(&scales).map(|(variance, scale)| variance * scale * scale).collect();
        Ok(Moments { mean, variance, first_order, total_order })
    }

    /// Integrates along `axis`. The result is left on level 0, as the coefficient of the constant.
    fn average(&self, axis: usize, tilt: f64, data: &mut [f64]) -> Result<()> {
        let own = &self.axes[axis];
        let centre = if own.is_anchored() { 1.0 } else { own.integrals().means(0, tilt)?[0] };
        let mut weights = Vec::new();
        for level in 1..=self.grid.levels()[axis] {
            weights.extend(own.integrals().means(level, tilt)?.iter().map(|mean| mean / centre));
        }
        sweep(
            (&self.grid, axis),
            (data, self.outputs),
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
            sweep((grid, i), (&mut data, outputs), counts, |top, rows, columns| {
                (1..=top).rev().try_for_each(|level| {
                    let (below, own) =
                        rows[..node_count(level) * columns].split_at_mut(old_count(level) * columns);
                    axis.integrals().add_projection(level, own, columns, below)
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
            Ok(block_form((grid, block), (&data, outputs), add)?
                .iter()
                .map(|square| square * factor)
                .collect())
        })
    }
}
