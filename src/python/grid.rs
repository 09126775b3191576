//! Boxes, and the layout of grids.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers};
use super::runtime::run;
use crate::grid::Budget;
use crate::grid::domain::{Interval, Places, to_unit};
use crate::sparse::lattice::Lattice;

/// About the multiply-adds that it takes to link a block.
const BLOCK_COST: usize = 200;
/// To list a coordinate.
const COORDINATE_COST: usize = 4;
/// To place a point of a tensor grid.
const PLACE_COST: usize = 10;

/// The arguments of [`Interval::new`].
type InputParts = (String, f64, f64, bool, Option<(f64, f64)>);

#[pyclass(frozen, name = "Domain", module = "interpolet._core")]
pub(super) struct PyDomain(pub Vec<Interval>);

#[pymethods]
impl PyDomain {
    #[new]
    fn new(inputs: Vec<InputParts>) -> Self {
        let interval = |(name, low, high, log, core)| Interval::new(name, low, high, log, core);
        Self(inputs.into_iter().map(interval).collect())
    }

    /// Unit coordinates along one axis, in the user's units.
    fn along<'py>(&self, py: Python<'py>, axis: usize, unit: Numbers) -> PyResult<Flat<'py>> {
        Ok(PyArray1::from_iter(py, unit.as_slice()?.iter().map(|&unit| self.0[axis].at(unit))))
    }

    /// The clipped unit coordinates of `x`, and the (row, axis) of those outside.
    fn to_unit<'py>(
        &self,
        py: Python<'py>,
        x: Numbers,
        levels: Vec<usize>,
        strict: bool,
    ) -> PyResult<(Flat<'py>, Places)> {
        let x = x.as_slice()?;
        let (unit, outside) = run(py, COORDINATE_COST * x.len(), || to_unit(&self.0, &levels, x, strict))?;
        Ok((unit.into_pyarray(py), outside))
    }
}

/// The (points, blocks, highest levels) of a sparse grid, without building it.
#[pyfunction]
pub(super) fn sparse_counts(weights: Vec<f64>, level: usize) -> PyResult<(u128, u128, Vec<usize>)> {
    let budget = Budget::sparse(&weights, level)?;
    let (points, blocks) = budget.count();
    Ok((points, blocks, budget.caps))
}

#[pyfunction]
pub(super) fn check_levels(levels: Vec<usize>) -> PyResult<()> {
    Ok(Budget::tensor(&levels).map(drop)?)
}

#[pyclass(frozen, name = "Layout", module = "interpolet._core")]
pub(super) struct PyLayout(pub Arc<Lattice>);

fn cost_of(count: u128, each: usize) -> usize {
    usize::try_from(count.saturating_mul(each as u128)).unwrap_or(usize::MAX)
}

#[pymethods]
impl PyLayout {
    #[staticmethod]
    fn sparse(py: Python, weights: Vec<f64>, level: usize) -> PyResult<Self> {
        let budget = Budget::sparse(&weights, level)?;
        Ok(Self(Arc::new(run(py, cost_of(budget.count().1, BLOCK_COST), || Lattice::sparse(&budget))?)))
    }

    #[staticmethod]
    fn tensor(py: Python, levels: Vec<usize>) -> PyResult<Self> {
        let budget = Budget::tensor(&levels)?;
        Ok(Self(Arc::new(run(py, cost_of(budget.count().0, PLACE_COST), || Lattice::tensor(&budget))?)))
    }

    #[staticmethod]
    fn adaptive(py: Python, positions: PyReadonlyArray2<i32>) -> PyResult<Self> {
        let (dim, positions) = (positions.shape()[1], positions.as_slice()?);
        let lattice =
            run(py, BLOCK_COST * positions.len(), || Lattice::adaptive(positions, dim, usize::MAX))?;
        Ok(Self(Arc::new(lattice)))
    }

    /// The numbers of its points and of its blocks.
    fn counts(&self) -> (usize, usize) {
        (self.0.grid.len(), self.0.grid.block_count())
    }

    /// In the order of the points: each block's runs and number of steps, and each step's axis and level.
    fn blocks<'py>(&self, py: Python<'py>) -> [Flat<'py, i64>; 4] {
        let grid = &self.0.grid;
        let steps = || grid.order().flat_map(|block| grid.steps(block));
        [
            PyArray1::from_iter(py, self.0.runs_by_block().into_iter().map(|runs| runs as i64)),
            PyArray1::from_iter(py, grid.order().map(|block| grid.steps(block).len() as i64)),
            PyArray1::from_iter(py, steps().map(|step| step.axis() as i64)),
            PyArray1::from_iter(py, steps().map(|step| step.level() as i64)),
        ]
    }

    fn points<'py>(
        &self,
        py: Python<'py>,
        domain: &PyDomain,
        start: usize,
        stop: usize,
    ) -> PyResult<Flat<'py>> {
        let (range, map) = (start..stop.min(self.0.grid.len()), |axis: usize, unit| domain.0[axis].at(unit));
        Ok(run(py, COORDINATE_COST * range.len() * self.0.grid.dim(), || {
            self.0.grid.mapped_points(range, &map)
        })?
        .into_pyarray(py))
    }
}
