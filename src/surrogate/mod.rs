//! Kernel interpolants on sparse and tensor grids.
//!
//! The interpolant is held as surpluses: the coefficients of each level's cardinal functions at its
//! new nodes. One sweep an axis computes them in place, with all ill-conditioning left inside the
//! axes' tables.

#[cfg(feature = "python")]
pub(crate) mod bumps;
mod evaluate;
mod lanes;
mod moments;
mod power;
mod sweep;
mod windows;

use std::sync::Arc;

pub use moments::Moments;

use crate::axis::{Axis, DENSE_LEVEL};
use crate::base::error::{Error, Result, check_values, require, round_up};
use crate::base::{column_sizes, max_abs, parallel, zeros};
use crate::grid::Grid;
use evaluate::Plan;

/// The kernel interpolant of values on a [`Grid`], for a product of one kernel per input.
///
/// ```
/// use std::sync::Arc;
/// use interpolet::{Axis, Grid, Matern, Surrogate};
///
/// let grid = Grid::sparse(3, 6)?;
/// let values: Vec<f64> = grid.points()?.chunks(3).map(|x| (x[0] + x[1] * x[2]).sin()).collect();
/// let axes = vec![Axis::new(Arc::new(Matern::new(2.5, 2.0)?)); 3];
/// let model = Surrogate::fit(grid, &values, axes, 1e-8)?;
/// assert!((model.evaluate(&[0.1, 0.2, 0.3])?[0] - 0.16f64.sin()).abs() < 1e-4);
/// # Ok::<(), interpolet::Error>(())
/// ```
pub struct Surrogate {
    grid: Arc<Grid>,
    axes: Vec<Axis>,
    outputs: usize,
    /// Surpluses, except along the last axis in the `nodal` blocks.
    coefficients: Vec<f64>,
    /// Poles along the last axis that have a fine block stay nodal there: one window then does for
    /// all their levels.
    nodal: Vec<bool>,
    /// For each output, what was subtracted from its values.
    offsets: Vec<f64>,
    /// Which points have values of their own, if not all.
    run: Option<Vec<bool>>,
    plan: Plan,
}

/// What a [`Surrogate`] is made from, with a row of numbers for each point.
pub(crate) enum Data<'a> {
    Values(&'a [f64]),
    /// Values, which of them count, and which of those are from real runs.
    Partial(&'a [f64], &'a [bool], Vec<bool>),
    /// The coefficients and offsets of another surrogate on the same grid and axes.
    Stored(&'a [f64], Vec<f64>),
}

impl Surrogate {
    /// Fits `values`, which hold a row of one or more outputs for each of the grid's points.
    ///
    /// The result is within `tol` × the largest magnitude of each output of the exact interpolant, on
    /// the whole cube. Otherwise this returns [`Error::Precision`].
    pub fn fit(grid: impl Into<Arc<Grid>>, values: &[f64], axes: Vec<Axis>, tol: f64) -> Result<Self> {
        Self::build(grid.into(), Data::Values(values), axes, tol)
    }

    pub(crate) fn build(grid: Arc<Grid>, data: Data, axes: Vec<Axis>, tol: f64) -> Result<Self> {
        let (Data::Values(given) | Data::Partial(given, ..) | Data::Stored(given, _)) = data;
        require!(tol > 0.0 && tol < 1.0, "tol", "must lie between 0 and 1, got {tol}");
        require!(
            axes.len() == grid.dim(),
            "axes",
            "must be {}, one for each input, got {}",
            grid.dim(),
            axes.len()
        );
        let outputs = (given.len() / grid.len()).max(1);
        require!(
            given.len() == outputs * grid.len(),
            "values",
            "must have a row for each of {} points, got {} numbers",
            grid.len(),
            given.len()
        );
        let (nodal, last) = (nodal_blocks(&grid, &axes), grid.dim() - 1);
        let plan = Plan::new(&grid, &axes, &nodal).map_err(|error| match error {
            Error::Precision { cause, remedy } => match safe_level(&grid, &axes, tol) {
                Some(level) => Error::precision(
                    cause,
                    format!("use level {level}, a smaller nu or a shorter length scale"),
                ),
                None => Error::Precision { cause, remedy },
            },
            other => other,
        })?;
        // Anchored kernels reproduce constants, so a large offset need not cost digits.
        let centre = &given[grid.offset(0) * outputs..][..outputs];
        let mut offsets =
            if axes.iter().all(Axis::is_anchored) { centre.to_vec() } else { vec![0.0; outputs] };
        let stored = matches!(data, Data::Stored(..));
        if stored {
            offsets.fill(0.0);
        }
        let mut coefficients = zeros(given.len())?;
        let sizes = parallel::chunks(
            &mut coefficients,
            outputs * (1usize << 16).div_ceil(outputs),
            |start, chunk| {
                let given = &given[start..][..chunk.len()];
                chunk.copy_from_slice(given);
                if offsets.iter().any(|&offset| offset != 0.0) {
                    chunk.iter_mut().zip(offsets.iter().cycle()).for_each(|(value, offset)| *value -= offset);
                }
                Ok(column_sizes(given, outputs))
            },
        )?;
        let sizes = column_sizes(&sizes.concat(), outputs);
        if !max_abs(&sizes).is_finite() {
            check_values("values", given, grid.len(), outputs)?;
        }
        let mut run = None;
        match data {
            Data::Stored(_, kept) => offsets = kept,
            Data::Partial(_, counted, real) => {
                sweep::fill(&grid, &axes, &mut coefficients, outputs, counted)?;
                run = Some(real);
            }
            Data::Values(_) => {}
        }
        check_values("offsets", &offsets, outputs, 1)?;
        if !stored {
            sweep::hierarchise(&grid, &axes[..last], &mut coefficients, outputs)?;
            sweep::hierarchise_along((&grid, last), &axes[last], (&mut coefficients, outputs), |top| {
                !nodal[top]
            })?;
        }
        let mut model = Self { grid, axes, outputs, coefficients, nodal, offsets, run, plan };
        if !stored {
            model.check_precision(&sizes, tol)?;
        }
        model.plan.windows = windows::expand(&model)?;
        Ok(model)
    }

    /// The number of outputs.
    pub fn outputs(&self) -> usize {
        self.outputs
    }

    /// The grid that was fitted.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The coefficients and the offsets, for [`Data::Stored`].
    #[cfg(feature = "python")]
    pub(crate) fn stored(&self) -> (&[f64], &[f64]) {
        (&self.coefficients, &self.offsets)
    }

    /// The surpluses of the values less their offsets.
    pub(crate) fn surpluses(&self) -> Result<Vec<f64>> {
        let (mut data, last) = (zeros(self.coefficients.len())?, self.grid.dim() - 1);
        data.copy_from_slice(&self.coefficients);
        sweep::hierarchise_along((&self.grid, last), &self.axes[last], (&mut data, self.outputs), |top| {
            self.nodal[top]
        })?;
        Ok(data)
    }

    /// The values at the grid's points, rebuilt from the coefficients.
    pub fn values(&self) -> Result<Vec<f64>> {
        let mut data = self.surpluses()?;
        for (i, axis) in self.axes.iter().enumerate() {
            let work = |top, rows: &mut [f64], columns| axis.hierarchy().dehierarchise(top, rows, columns);
            sweep::sweep((&self.grid, i), (&mut data, self.outputs), |_| true, work)?;
        }
        data.iter_mut().zip(self.offsets.iter().cycle()).for_each(|(value, offset)| *value += offset);
        Ok(data)
    }

    /// Estimates the error from the size of each block's coefficients and the accuracy of its levels.
    /// The blocks' errors are independent, so their squares add.
    fn check_precision(&self, sizes: &[f64], tol: f64) -> Result<()> {
        let (grid, outputs) = (&*self.grid, self.outputs);
        let levels = self.plan.accuracy(&self.axes)?;
        let count = grid.block_count();
        // By the highest level that a block has along any axis.
        let squares = parallel::map(count.div_ceil(1024), |batch| {
            let mut squares = [0.0f64; 32];
            for block in batch * 1024..count.min((batch + 1) * 1024) {
                let own = column_sizes(
                    &self.coefficients[grid.offset(block) * outputs..][..grid.size(block) * outputs],
                    outputs,
                );
                let size = max_abs(
                    &own.iter()
                        .zip(sizes)
                        .map(|(own, all)| own / all.max(f64::MIN_POSITIVE))
                        .collect::<Vec<_>>(),
                );
                let (mut error, mut gain, mut top) = (f64::EPSILON, 1.0, 0);
                for step in grid.steps(block) {
                    let (own_error, lebesgue) = levels[step.axis()][step.level()];
                    (error, gain, top) = (error + own_error, gain * lebesgue, top.max(step.level()));
                }
                squares[top] += (size * error * gain).powi(2);
            }
            Ok(squares)
        })?;
        let error =
            |top: usize| squares.iter().flat_map(|squares| &squares[..=top]).sum::<f64>().sqrt() + 2e-14;
        let Some(failing) = (0..32).find(|&top| error(top).is_nan() || error(top) > tol) else {
            return Ok(());
        };
        require!(error(31).is_finite(), "values", "are too large: their differences overflow");
        let nu = self.axes.iter().map(|axis| axis.kernel().nu()).fold(0.0, f64::max);
        let cause = format!("rounding would miss tol = {tol:e} on level {failing} for nu = {nu}");
        let remedies = [
            (error(31) < 0.05).then(|| format!("tol = {}", round_up(error(31)))),
            safe_level(grid, &self.axes, tol)
                .filter(|_| failing > 0)
                .map(|level| format!("level {}", level.min(failing - 1))),
            Some("a smaller nu".into()),
        ];
        Err(Error::precision(
            cause,
            format!("use {}", remedies.into_iter().flatten().collect::<Vec<_>>().join(", or ")),
        ))
    }
}

impl std::fmt::Debug for Surrogate {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Surrogate({:?}, {} outputs)", self.grid, self.outputs)
    }
}

/// The finest level at which no axis falls short of `tol`.
fn safe_level(grid: &Grid, axes: &[Axis], tol: f64) -> Option<usize> {
    let limit = |(axis, &top): (&Axis, &usize)| {
        axis.hierarchy().safe_level(top, tol).map(|level| if level < top { level } else { usize::MAX })
    };
    axes.iter().zip(grid.levels()).map(limit).min().flatten().min(grid.levels().iter().max().copied())
}

/// The blocks whose pole along the last axis has a fine block. A sampled kernel is accurate only
/// relative to surpluses, so it has none.
fn nodal_blocks(grid: &Grid, axes: &[Axis]) -> Vec<bool> {
    let (mut nodal, mut chain, last) = (vec![false; grid.block_count()], Vec::new(), grid.dim() - 1);
    for top in grid.tops(last).iter().map(|&top| top as usize) {
        if !axes[last].is_sampled() && grid.steps(top).iter().any(|step| step.level() > DENSE_LEVEL) {
            grid.chain(top, grid.steps(top).len() - 1, &mut chain);
            chain.iter().for_each(|&block| nodal[block] = true);
        }
    }
    nodal
}

/// The surpluses of `values`, of which only those that are `run` count.
#[cfg(feature = "python")]
pub(crate) fn surpluses(
    grid: &Grid,
    axes: &[Axis],
    mut values: Vec<f64>,
    run: Option<&[bool]>,
) -> Result<Vec<f64>> {
    let outputs = values.len() / grid.len();
    match run {
        Some(run) => sweep::fill(grid, axes, &mut values, outputs, run),
        None => sweep::hierarchise(grid, axes, &mut values, outputs).map(|()| values),
    }
}

/// For each block, in the order of the points, and each output: the squared native norm of its part
/// of the interpolant, times the product of σ² over its nonzero levels. Weights count as one.
#[cfg(feature = "python")]
pub(crate) fn energies(grid: &Grid, axes: &[Axis], surpluses: &[f64]) -> Result<Vec<f64>> {
    let (outputs, order) = (surpluses.len() / grid.len(), grid.order().collect::<Vec<_>>());
    let add = |axis: usize, level, input: &[f64], columns, out: &mut [f64]| {
        axes[axis].level(level)?.add_precision(input, columns, out)
    };
    Ok(parallel::map(order.len(), |i| sweep::block_form((grid, order[i]), (surpluses, outputs), add))?
        .concat())
}
