//! Surrogates.

use numpy::{IntoPyArray, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers, view};
use super::axis::PyAxis;
use super::grid::{PyDomain, PyLayout};
use super::runtime::{LONG, run};
use crate::axis::Axis;
use crate::base::column_ranges;
use crate::base::error::{Result, check_values, require};
use crate::grid::Grid;
use crate::grid::domain::{Interval, to_unit};
use crate::surrogate::{self, Data, Surrogate, bumps::Bumps};

type Marks<'py> = PyReadonlyArray1<'py, bool>;

/// The cost of the power function, in evaluations.
const POWER_COST: usize = 4;
/// About the multiply-adds that bumps take for a coordinate, and a pass over the grid for a number.
const BUMPS_COST: usize = 2000;
const PASS_COST: usize = 40;
/// The rows converted at a time in the search for the first bad point, which bounds its memory.
const SEARCH_ROWS: usize = 1024;

/// What a query does with a point outside the box. Python passes 0, 1 or 2.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outside {
    Raise,
    /// Answer for the nearest point of the box.
    Clip,
    Nan,
}

impl FromPyObject<'_, '_> for Outside {
    type Error = PyErr;

    fn extract(code: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(match code.extract::<u8>()? {
            0 => Self::Raise,
            2 => Self::Nan,
            _ => Self::Clip,
        })
    }
}

/// Some of a query's points.
struct Batch<'a> {
    /// In the user's units.
    x: &'a [f64],
    /// Clipped to the unit cube.
    unit: &'a [f64],
    /// The (row, axis) of the coordinates that were clipped.
    clipped: &'a [(usize, usize)],
}

fn unwrap(axes: &[Py<PyAxis>]) -> Vec<Axis> {
    axes.iter().map(|axis| axis.get().0.clone()).collect()
}

#[pyclass(frozen, name = "Model", module = "interpolet._core")]
pub(super) struct PyModel {
    model: Surrogate,
    domain: Vec<Interval>,
    sampled: bool,
}

impl PyModel {
    /// Maps each batch of `x` to the unit cube for `work(batch, out)`, which gives `width` numbers a point
    /// at `cost` multiply-adds.
    fn query<'py>(
        &self,
        x: &Numbers<'py>,
        outside: Outside,
        width: usize,
        cost: usize,
        work: impl Fn(Batch, &mut [f64]) -> Result<()> + Sync + Send,
    ) -> PyResult<Flat<'py>> {
        let (py, x, levels) = (x.py(), x.as_slice()?, self.model.grid().levels());
        let cost = if self.sampled { LONG } else { cost.saturating_mul(x.len() / levels.len()) };
        let strict = outside == Outside::Raise;
        let batch = |first: usize, x: &[f64], out: &mut [f64]| {
            let (unit, clipped) = to_unit(&self.domain, levels, x, first, strict)?;
            work(Batch { x, unit: &unit, clipped: &clipped }, out)?;
            if outside == Outside::Nan {
                clipped.iter().for_each(|&(row, _)| out[row * width..][..width].fill(f64::NAN));
            }
            Ok(())
        };
        let all = || {
            self.model.batches(x, width, batch).or_else(|error| {
                // Threads meet the offenders in any order; name the first.
                for (i, rows) in x.chunks(SEARCH_ROWS * levels.len()).enumerate() {
                    to_unit(&self.domain, levels, rows, SEARCH_ROWS * i, strict)?;
                }
                Err(error)
            })
        };
        Ok(run(py, cost, all)?.into_pyarray(py))
    }
}

#[pymethods]
impl PyModel {
    /// From values, with `marks` for those that count and those that were run; or from stored coefficients and `offsets`.
    #[new]
    fn new(
        layout: &PyLayout,
        domain: &PyDomain,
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
        Ok(Self { model, domain: domain.0.clone(), sampled })
    }

    fn evaluate<'py>(&self, x: Numbers<'py>, outside: Outside) -> PyResult<Flat<'py>> {
        self.query(&x, outside, self.model.outputs(), self.model.cost(), |batch, out| {
            self.model.evaluate_batch(batch.unit, out)
        })
    }

    /// In the user's units. Clipping makes the model constant along an input that is outside.
    fn gradient<'py>(&self, x: Numbers<'py>, outside: Outside) -> PyResult<Flat<'py>> {
        let (dim, outputs) = (self.domain.len(), self.model.outputs());
        self.query(&x, outside, dim * outputs, dim * self.model.cost(), |Batch { x, unit, clipped }, out| {
            self.model.gradient_batch(unit, out)?;
            for (i, value) in out.iter_mut().enumerate() {
                *value *= self.domain[i % dim].slope(x[i / (dim * outputs) * dim + i % dim]);
            }
            for &(row, axis) in clipped {
                (0..outputs).for_each(|o| out[(row * outputs + o) * dim + axis] = 0.0);
            }
            Ok(())
        })
    }

    fn power<'py>(&self, x: Numbers<'py>, outside: Outside) -> PyResult<Flat<'py>> {
        self.query(&x, outside, 1, POWER_COST * self.model.cost(), |batch, out| {
            self.model.power_batch(batch.unit, out)
        })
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

    /// The mean, under the measure of the user's units if `physical`.
    fn mean(&self, py: Python, physical: bool) -> PyResult<Vec<f64>> {
        let tilts: Vec<f64> =
            self.domain.iter().map(|interval| if physical { interval.tilt() } else { 0.0 }).collect();
        run(py, LONG, || self.model.tilted_mean(&tilts))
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
        surrogate::surpluses(&layout.0, &axes, values.to_vec(), marks)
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
    Ok(run(py, pass(&layout.0, &axes, surpluses)?, || surrogate::energies(&layout.0, &axes, surpluses))?
        .into_pyarray(py))
}
