//! The surrogate itself: what it holds, and how it is fitted.

use std::ops::DerefMut;
use std::sync::{Arc, OnceLock};

use super::collapsed::Collapsed;
use super::halves::Halves;
use super::passes::Passes;
use super::plan::Plan;
use super::remainder::Remainder;
use super::windows::{self, Window};
use super::{precision, sweep};
use crate::axis::{Axis, DENSE_LEVEL};
use crate::base::error::{Error, Result, check_values, require};
use crate::base::{cached, column_sizes, max_abs, parallel, zeros};
use crate::grid::Grid;
use crate::table::spline::Spline;

/// The values that one task copies.
const TASK: usize = 1 << 16;

/// Numbers that a surrogate owns, whoever allocated them.
pub(crate) type Storage = Box<dyn DerefMut<Target = [f64]> + Send + Sync>;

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
    pub(super) grid: Arc<Grid>,
    pub(super) axes: Vec<Axis>,
    pub(super) outputs: usize,
    /// Surpluses, except along the last axis in the `nodal` blocks.
    pub(super) coefficients: Storage,
    /// Poles along the last axis that have a fine block stay nodal there: one window then does for
    /// all their levels.
    pub(super) nodal: Vec<bool>,
    /// For each output, what was subtracted from its values.
    pub(super) offsets: Vec<f64>,
    /// Which points have values of their own, if not all.
    pub(super) run: Option<Vec<bool>>,
    pub(super) plan: Plan,
    /// The blocks that have a fine level, or are nodal.
    pub(super) windows: OnceLock<Vec<Window>>,
    pub(super) tol: f64,
    /// Built on first use: for the other blocks, for a whole tensor grid, for few inputs, and for the power function.
    pub(super) halves: OnceLock<Halves>,
    pub(super) spline: OnceLock<Option<Spline>>,
    pub(super) collapsed: OnceLock<Option<Collapsed>>,
    pub(super) remainder: OnceLock<Remainder>,
}

/// What a [`Surrogate`] is made from, with a row of numbers for each point.
pub(super) enum Data<'a> {
    Values(&'a [f64]),
    /// Values that turn into the coefficients where they lie. If `tol` cannot be met, they are turned back.
    Expendable(Storage),
    /// Values, which of them count, and which of those are from real runs.
    Partial(&'a [f64], &'a [bool], Vec<bool>),
    /// The coefficients and offsets of another surrogate on the same grid and axes.
    Stored(&'a [f64], Vec<f64>),
}

impl Data<'_> {
    fn numbers(&self) -> &[f64] {
        match self {
            Self::Values(numbers) | Self::Partial(numbers, ..) | Self::Stored(numbers, _) => numbers,
            Self::Expendable(numbers) => numbers,
        }
    }
}

impl Surrogate {
    /// Returns the interpolant of `values`, which hold a row of one or more outputs for each point of
    /// `grid`, with the kernel `axes[i]` along input i.
    ///
    /// It is within `tol` × the largest magnitude of each output of the exact interpolant, on the whole cube.
    ///
    /// # Errors
    /// - [`Error::Argument`](crate::Error::Argument) unless there is one axis for each input, `values` are
    ///   whole rows of finite numbers, 0 < `tol` < 1, and each kernel is symmetric and positive definite.
    /// - [`Error::Precision`](crate::Error::Precision) if rounding would exceed `tol`. It says what would work.
    /// - [`Error::Memory`](crate::Error::Memory) if the coefficients cannot be allocated.
    /// - Any error of [`Kernel::fill`](crate::Kernel::fill).
    pub fn fit(grid: impl Into<Arc<Grid>>, values: &[f64], axes: Vec<Axis>, tol: f64) -> Result<Self> {
        Self::build(grid.into(), Data::Values(values), axes, tol)
    }

    pub(super) fn build(grid: Arc<Grid>, data: Data, axes: Vec<Axis>, tol: f64) -> Result<Self> {
        require!(tol > 0.0 && tol < 1.0, "tol", "must lie between 0 and 1, got {tol}");
        let outputs = count_outputs(&grid, &axes, data.numbers())?;
        let lines = grid.lines(DENSE_LEVEL);
        let axes = Axis::suited(axes, |axis, level| lines.get(&(axis, level)).unwrap_or(&0) * outputs);
        let (nodal, is_stored) = (nodal_blocks(&grid, &axes), matches!(data, Data::Stored(..)));
        let is_expendable = matches!(data, Data::Expendable(_));
        let load = || -> Result<_> {
            let mut model = Self::empty(grid.clone(), axes, outputs, nodal.clone(), tol)?;
            Ok((model.load(data)?, model))
        };
        let (passes, loaded) =
            parallel::join(|| (!is_stored).then(|| Passes::new(&grid, outputs, &nodal)), load);
        let (sizes, mut model) = loaded?;
        if let Some(passes) = passes {
            passes.hierarchise(&model.axes, &mut model.coefficients)?;
        }
        match model.finish((!is_stored).then_some(&sizes)) {
            Err(error @ Error::Precision { .. }) if is_expendable => model.give_back().and(Err(error)),
            finished => finished.map(|()| model),
        }
    }

    /// Checks the precision for values of these `sizes`, and does all else that could fail.
    fn finish(&self, sizes: Option<&[f64]>) -> Result<()> {
        let Self { grid, axes, .. } = self;
        if let Some(sizes) = sizes {
            let bound = precision::Bound::new(grid, &self.plan.accuracy(axes)?, &self.coefficients, sizes)?;
            bound.check(grid, axes, self.tol)?;
        }
        // Collapsed poles serve in place of the windows, whose banded solves cannot fail.
        if !self.is_worth_collapsing() {
            self.windows()?;
        }
        Ok(())
    }

    pub(super) fn windows(&self) -> Result<&[Window]> {
        let Self { grid, axes, coefficients, nodal, plan, .. } = self;
        let source =
            windows::Source { grid, axes, outputs: self.outputs, coefficients, nodal, index: &plan.index };
        Ok(cached(&self.windows, || windows::expand(&source))?)
    }

    /// With its plan and its tables, but no coefficients yet.
    fn empty(grid: Arc<Grid>, axes: Vec<Axis>, outputs: usize, nodal: Vec<bool>, tol: f64) -> Result<Self> {
        let plan = Plan::new(&grid, &axes, &nodal)
            .map_err(|error| precision::with_safe_level(error, &grid, &axes, tol))?;
        Ok(Self {
            grid,
            axes,
            outputs,
            coefficients: Box::new(Vec::new()),
            nodal,
            offsets: vec![0.0; outputs],
            run: None,
            plan,
            windows: OnceLock::new(),
            tol,
            halves: OnceLock::new(),
            spline: OnceLock::new(),
            collapsed: OnceLock::new(),
            remainder: OnceLock::new(),
        })
    }

    /// Sets the coefficients to the `data` less the offsets. Returns each output's largest magnitude.
    fn load(&mut self, data: Data) -> Result<Vec<f64>> {
        let (outputs, given) = (self.outputs, data.numbers());
        // Anchored kernels reproduce constants, so a large offset need not cost digits.
        if !matches!(data, Data::Stored(..)) && self.axes.iter().all(Axis::is_anchored) {
            self.offsets.copy_from_slice(&given[self.grid.offset(0) * outputs..][..outputs]);
        }
        if let Data::Expendable(values) = data {
            self.coefficients = values;
            return self.subtract_offsets(None);
        }
        self.coefficients = Box::new(zeros(given.len())?);
        let sizes = self.subtract_offsets(Some(given))?;
        if !max_abs(&sizes).is_finite() {
            check_values("values", given, self.grid.len(), outputs)?;
        }
        match data {
            Data::Values(_) | Data::Expendable(_) => {}
            Data::Partial(_, counted, real) => {
                sweep::fill(&self.grid, &self.axes, &mut self.coefficients, outputs, counted)?;
                self.run = Some(real);
            }
            Data::Stored(_, offsets) => {
                check_values("offsets", &offsets, outputs, 1)?;
                self.offsets = offsets;
            }
        }
        Ok(sizes)
    }

    /// From the coefficients, or from the `given` numbers in their place. Returns each output's size before that.
    fn subtract_offsets(&mut self, given: Option<&[f64]>) -> Result<Vec<f64>> {
        let (outputs, offsets) = (self.outputs, &self.offsets);
        let sizes =
            parallel::chunks(&mut self.coefficients, outputs * TASK.div_ceil(outputs), |start, chunk| {
                if let Some(given) = given {
                    chunk.copy_from_slice(&given[start..][..chunk.len()]);
                }
                let sizes = column_sizes(chunk, outputs);
                if offsets.iter().any(|&offset| offset != 0.0) {
                    chunk.iter_mut().zip(offsets.iter().cycle()).for_each(|(value, offset)| *value -= offset);
                }
                Ok(sizes)
            })?;
        Ok(column_sizes(&sizes.concat(), outputs))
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
    pub(crate) fn stored(&self) -> (&[f64], &[f64]) {
        (&self.coefficients, &self.offsets)
    }
}

impl std::fmt::Debug for Surrogate {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Surrogate({:?}, {} outputs)", self.grid, self.outputs)
    }
}

/// The numbers in each row of `values`, after checking that they and the `axes` suit the grid.
fn count_outputs(grid: &Grid, axes: &[Axis], values: &[f64]) -> Result<usize> {
    let (dim, points, count) = (grid.dim(), grid.len(), values.len());
    require!(axes.len() == dim, "axes", "must be {dim}, one for each input, got {}", axes.len());
    let outputs = (count / points).max(1);
    require!(
        count == outputs * points,
        "values",
        "must have a row for each of {points} points, got {count} numbers"
    );
    Ok(outputs)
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
