//! Splines on tables.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers};
use super::runtime::run;
use crate::table::basis::Basis;
use crate::table::spline::Spline;

/// About the multiply-adds that finding one input's B-splines takes.
const WINDOW_COST: usize = 100;

#[pyclass(frozen, name = "Spline", module = "interpolet._core")]
pub(super) struct PySpline(Spline);

#[pymethods]
impl PySpline {
    /// From each input's degree and knots.
    #[new]
    fn new(bases: Vec<(usize, Numbers)>, coefficients: Numbers) -> PyResult<Self> {
        let own = |(degree, knots): &(usize, Numbers)| Ok(Basis::splines(*degree, knots.as_slice()?)?);
        let bases = bases.iter().map(own).collect::<PyResult<_>>()?;
        Ok(Self(Spline::new(bases, coefficients.as_slice()?.to_vec())?))
    }

    fn values<'py>(&self, unit: Numbers<'py>) -> PyResult<Flat<'py>> {
        let (py, unit) = (unit.py(), unit.as_slice()?);
        Ok(run(py, self.cost(unit), || self.0.values(unit))?.into_pyarray(py))
    }

    fn gradients<'py>(&self, unit: Numbers<'py>) -> PyResult<Flat<'py>> {
        let (py, unit) = (unit.py(), unit.as_slice()?);
        Ok(run(py, self.cost(unit), || self.0.gradients(unit))?.into_pyarray(py))
    }
}

impl PySpline {
    fn cost(&self, unit: &[f64]) -> usize {
        unit.len().saturating_mul(WINDOW_COST + self.0.cost())
    }
}
