//! Surrogates.

use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers, view};
use super::axis::PyAxis;
use super::grid::PyLayout;
use super::runtime::{LONG, run};
use crate::axis::Axis;
use crate::base::error::{Result, check_values, require};
use crate::base::{column_ranges, parallel, zeros};
use crate::grid::Grid;
use crate::sparse::{self, Data, Surrogate, bumps::Bumps};

type Marks<'py> = PyReadonlyArray1<'py, bool>;

/// The numbers that one task copies: a huge page.
const COPY_TASK: usize = 1 << 18;
/// The costs of the gradient and of the power function, in evaluations.
const GRADIENT_COST: usize = 3;
const POWER_COST: usize = 4;
/// About the multiply-adds that bumps take for a coordinate, and a pass over the grid for a number.
const BUMPS_COST: usize = 2000;
const PASS_COST: usize = 40;

fn unwrap(axes: &[Py<PyAxis>]) -> Vec<Axis> {
    axes.iter().map(|axis| axis.get().0.clone()).collect()
}

#[pyclass(frozen, name = "Model", module = "interpolet._core")]
pub(super) struct PyModel {
    model: Surrogate,
    sampled: bool,
}

impl PyModel {
    /// Answers for the rows of `unit` by `work`, which takes `cost` multiply-adds a point.
    fn query<'py>(
        &self,
        unit: &Numbers<'py>,
        cost: usize,
        work: fn(&Surrogate, &[f64]) -> Result<Vec<f64>>,
    ) -> PyResult<Flat<'py>> {
        let (py, unit) = (unit.py(), unit.as_slice()?);
        let cost =
            if self.sampled { LONG } else { cost.saturating_mul(unit.len() / self.model.grid().dim()) };
        Ok(run(py, cost, || work(&self.model, unit))?.into_pyarray(py))
    }
}

#[pymethods]
impl PyModel {
    /// From values, with `marks` for those that count and those that were run; or from stored coefficients and `offsets`.
    #[new]
    fn new(
        layout: &PyLayout,
        axes: Vec<Py<PyAxis>>,
        numbers: Numbers,
        tol: f64,
        marks: Option<(Marks, Marks)>,
        offsets: Option<Vec<f64>>,
    ) -> PyResult<Self> {
        let (axes, given) = (unwrap(&axes), numbers.as_slice()?);
        let data = match (&marks, offsets) {
            (_, Some(offsets)) => Data::Stored(given, offsets),
            (Some((counted, real)), None) => Data::Partial(given, counted.as_slice()?, real.to_vec()?),
            (None, None) => Data::Values(given),
        };
        let sampled = axes.iter().any(Axis::is_sampled);
        let model = run(numbers.py(), LONG, || Surrogate::build(layout.0.clone(), data, axes, tol))?;
        Ok(Self { model, sampled })
    }

    fn evaluate<'py>(&self, unit: Numbers<'py>) -> PyResult<Flat<'py>> {
        self.query(&unit, self.model.cost(), Surrogate::evaluate_within)
    }

    fn gradient<'py>(&self, unit: Numbers<'py>) -> PyResult<Flat<'py>> {
        self.query(&unit, GRADIENT_COST * self.model.cost(), Surrogate::gradient)
    }

    fn power<'py>(&self, unit: Numbers<'py>) -> PyResult<Flat<'py>> {
        self.query(&unit, POWER_COST * self.model.cost(), Surrogate::power)
    }

    fn values<'py>(&self, py: Python<'py>) -> PyResult<Flat<'py>> {
        Ok(run(py, LONG, || self.model.values())?.into_pyarray(py))
    }

    fn surpluses<'py>(&self, py: Python<'py>) -> PyResult<Flat<'py>> {
        Ok(run(py, LONG, || self.model.surpluses())?.into_pyarray(py))
    }

    /// The coefficients and the offsets.
    fn stored<'py>(this: &Bound<'py, Self>) -> (Flat<'py>, Flat<'py>) {
        let (coefficients, offsets) = this.get().model.stored();
        (view(coefficients, this), view(offsets, this))
    }

    /// The mean, where input i has a density proportional to exp(`tilts[i]` × u).
    fn mean(&self, py: Python, tilts: Vec<f64>) -> PyResult<Vec<f64>> {
        run(py, LONG, || self.model.tilted_mean(&tilts))
    }

    fn interactions<'py>(&self, py: Python<'py>) -> PyResult<Flat<'py>> {
        Ok(run(py, LONG, || self.model.interactions())?.into_pyarray(py))
    }

    fn effect<'py>(&self, axis: usize, at: Numbers<'py>) -> PyResult<Flat<'py>> {
        let (py, at) = (at.py(), at.as_slice()?);
        Ok(run(py, LONG, || self.model.effect(axis, at))?.into_pyarray(py))
    }

    /// The variances, then the first and total indices if `indices`.
    fn moments(&self, py: Python, indices: bool) -> PyResult<[Vec<f64>; 3]> {
        let moments = run(py, LONG, || self.model.moments_with(indices))?;
        Ok([moments.variance, moments.first_order, moments.total_order])
    }
}

#[pyclass(frozen, name = "Bumps", module = "interpolet._core")]
pub(super) struct PyBumps(Bumps);

#[pymethods]
impl PyBumps {
    #[new]
    fn new(dim: usize, points: Numbers, weights: Numbers) -> PyResult<Self> {
        Ok(Self(Bumps::new(dim, points.as_slice()?, weights.as_slice()?)))
    }

    fn evaluate<'py>(&self, unit: Numbers<'py>) -> PyResult<Flat<'py>> {
        let (py, unit) = (unit.py(), unit.as_slice()?);
        Ok(run(py, unit.len().saturating_mul(BUMPS_COST), || self.0.evaluate(unit))?.into_pyarray(py))
    }
}

/// The least and the greatest number in each of the `columns`, as two rows.
#[pyfunction]
pub(super) fn ranges<'py>(values: Numbers<'py>, columns: usize) -> PyResult<Flat<'py>> {
    let (py, values) = (values.py(), values.as_slice()?);
    Ok(run(py, values.len(), || column_ranges(values, columns))?.into_pyarray(py))
}

/// A flat copy, on all threads. Most of its time goes to fresh pages.
#[pyfunction]
pub(super) fn copied<'py>(values: Numbers<'py>) -> PyResult<Flat<'py>> {
    let (py, values) = (values.py(), values.as_slice()?);
    let copy = || {
        let mut copy = zeros(values.len())?;
        parallel::chunks(&mut copy, COPY_TASK, |start, part| {
            part.copy_from_slice(&values[start..][..part.len()]);
            Ok(())
        })?;
        Ok(copy)
    };
    Ok(run(py, values.len(), copy)?.into_pyarray(py))
}

/// The cost of a pass over `numbers`, which are checked to be rows for the grid.
fn pass(grid: &Grid, axes: &[Axis], numbers: &[f64]) -> Result<usize> {
    require!(axes.len() == grid.dim(), "axes", "must be one for each input");
    check_values("values", numbers, grid.len(), (numbers.len() / grid.len()).max(1))?;
    Ok(if axes.iter().any(Axis::is_sampled) { LONG } else { PASS_COST * numbers.len() })
}

#[pyfunction]
pub(super) fn surpluses<'py>(
    layout: &PyLayout,
    axes: Vec<Py<PyAxis>>,
    values: Numbers<'py>,
    marks: Option<Marks>,
) -> PyResult<Flat<'py>> {
    let (py, axes, values) = (values.py(), unwrap(&axes), values.as_slice()?);
    let marks = marks.as_ref().map(|marks| marks.as_slice()).transpose()?;
    Ok(run(py, pass(&layout.0, &axes, values)?, || {
        sparse::surpluses(&layout.0, &axes, values.to_vec(), marks)
    })?
    .into_pyarray(py))
}

#[pyfunction]
pub(super) fn energies<'py>(
    layout: &PyLayout,
    axes: Vec<Py<PyAxis>>,
    surpluses: Numbers<'py>,
) -> PyResult<Flat<'py>> {
    let (py, axes, surpluses) = (surpluses.py(), unwrap(&axes), surpluses.as_slice()?);
    Ok(run(py, pass(&layout.0, &axes, surpluses)?, || sparse::energies(&layout.0, &axes, surpluses))?
        .into_pyarray(py))
}
