//! Boxes, and the layout of grids.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers};
use super::runtime::run;
use crate::grid::domain::{Interval, Places, to_unit};
use crate::grid::{Budget, Grid};

/// About the multiply-adds that it takes to link a block, to list a coordinate and to place a point.
const BLOCK_COST: usize = 200;
const COORDINATE_COST: usize = 4;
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
pub(super) struct PyLayout(pub Arc<Grid>);

impl PyLayout {
    fn within(py: Python, budget: &Budget) -> PyResult<Self> {
        let cost = usize::try_from(budget.count().1.saturating_mul(BLOCK_COST as u128)).unwrap_or(usize::MAX);
        Ok(Self(Arc::new(run(py, cost, || Grid::within(budget))?)))
    }
}

#[pymethods]
impl PyLayout {
    #[new]
    fn new(py: Python, dim: usize, blocks: Vec<Vec<(usize, usize)>>) -> PyResult<Self> {
        Ok(Self(Arc::new(run(py, BLOCK_COST * blocks.len(), || Grid::from_blocks(dim, &blocks))?)))
    }

    #[staticmethod]
    fn sparse(py: Python, weights: Vec<f64>, level: usize) -> PyResult<Self> {
        Self::within(py, &Budget::sparse(&weights, level)?)
    }

    #[staticmethod]
    fn tensor(py: Python, levels: Vec<usize>) -> PyResult<Self> {
        Self::within(py, &Budget::tensor(&levels)?)
    }

    /// In the order of the points: each block's size and number of steps, and each step's axis and level.
    fn blocks<'py>(&self, py: Python<'py>) -> [Flat<'py, i64>; 4] {
        let (grid, steps) = (&self.0, || self.0.order().flat_map(|block| self.0.steps(block)));
        [
            PyArray1::from_iter(py, grid.order().map(|block| grid.size(block) as i64)),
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
        let (range, map) = (start..stop.min(self.0.len()), |axis: usize, unit| domain.0[axis].at(unit));
        Ok(run(py, COORDINATE_COST * range.len() * self.0.dim(), || self.0.mapped_points(range, &map))?
            .into_pyarray(py))
    }

    /// For each point of a tensor grid in C order, its place in this layout.
    fn tensor_places<'py>(&self, py: Python<'py>) -> PyResult<Flat<'py, i64>> {
        Ok(run(py, PLACE_COST * self.0.len(), || self.0.tensor_places())?.into_pyarray(py))
    }
}
