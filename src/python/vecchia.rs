//! The engine for series and fields. Its rows are as in `scattered`.

use std::sync::Arc;

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers};
use super::kernel::{CompositeParts, composite_of};
use super::runtime::{LONG, run};
use super::scattered::{PyProcess, Rows, checked};
use crate::base::error::Result;
use crate::scattered::trend::Basis;
use crate::vecchia::innovations::{Terms, Trial};
use crate::vecchia::line::{self, StateSpace};
use crate::vecchia::{self, Solver};

#[pyfunction]
pub(super) fn has_state_space(dim: usize, kernel: CompositeParts) -> PyResult<bool> {
    Ok(StateSpace::of(&composite_of(dim, kernel)?).is_some())
}

/// The `trend` says whether it has a constant, and along which inputs it is linear. The `method` has a solver's
/// name, size and metric.
#[pyfunction]
pub(super) fn field_process(
    py: Python,
    dim: usize,
    kernel: CompositeParts,
    rows: Rows,
    trend: (bool, Vec<usize>),
    method: (String, usize, Vec<f64>),
) -> PyResult<PyProcess> {
    let ((constant, slopes), (method, size, metric)) = (trend, method);
    let (kernel, data) = (Arc::new(composite_of(dim, kernel)?), checked(dim, &rows)?);
    let solver = Solver::named(&method, size, metric)?;
    Ok(run(py, LONG, || vecchia::fit(kernel, data, Basis { constant, slopes }, &solver))?.into())
}

/// A kernel, the factor on the rows' noise, and a nugget.
type TrialParts = (CompositeParts, f64, f64);

fn trials_of(dim: usize, trials: Vec<TrialParts>) -> Result<Vec<Trial>> {
    trials
        .into_iter()
        .map(|(kernel, factor, nugget)| Ok(Trial { kernel: composite_of(dim, kernel)?, factor, nugget }))
        .collect()
}

#[pyfunction]
pub(super) fn line_innovations<'py>(
    py: Python<'py>,
    rows: Rows,
    trials: Vec<TrialParts>,
) -> PyResult<Flat<'py>> {
    let (data, trials) = (checked(1, &rows)?, trials_of(1, trials)?);
    Ok(run(py, LONG, || line::innovations(data, &trials))?.into_pyarray(py))
}

#[pyclass(frozen, name = "Conditionals", module = "interpolet._core")]
pub(super) struct PyConditionals(Terms, usize);

#[pymethods]
impl PyConditionals {
    #[new]
    fn new(points: Numbers, metric: Vec<f64>, ranks: Vec<usize>, neighbours: usize) -> PyResult<Self> {
        let (py, points, dim) = (points.py(), points.as_slice()?, metric.len().isqrt());
        Ok(Self(run(py, LONG, || Terms::new(points, dim, &metric, &ranks, neighbours))?, dim))
    }

    fn innovations<'py>(&self, py: Python<'py>, rows: Rows, trials: Vec<TrialParts>) -> PyResult<Flat<'py>> {
        let (data, trials) = (checked(self.1, &rows)?, trials_of(self.1, trials)?);
        Ok(run(py, LONG, || self.0.innovations(data, &trials))?.into_pyarray(py))
    }
}
