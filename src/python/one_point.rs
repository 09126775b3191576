//! The short way for a single query, as optimisers and integrators ask them.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyList, PyTuple};

use super::arrays::Flat;
use super::grid::PyDomain;
use super::posterior::PyPosterior;
use super::runtime::run;
use crate::grid::domain::Interval;
use crate::posterior::{Posterior, Question};

#[pyclass(frozen, name = "OnePoint", module = "interpolet._core")]
pub(super) struct PyOnePoint {
    intervals: Vec<Interval>,
    levels: Vec<usize>,
    posterior: Arc<dyn Posterior>,
}

#[pymethods]
impl PyOnePoint {
    #[new]
    fn new(domain: &PyDomain, levels: Vec<usize>, posterior: &PyPosterior) -> Self {
        Self { intervals: domain.0.clone(), levels, posterior: posterior.0.clone() }
    }

    /// The outputs at `x`, if that is one point of doubles within the bounds. All else is left to the general way.
    fn mean<'py>(&self, x: &Bound<'py, PyAny>) -> PyResult<Option<Flat<'py>>> {
        let Some(mut point) = doubles(x, self.intervals.len()) else { return Ok(None) };
        for ((x, interval), &level) in point.iter_mut().zip(&self.intervals).zip(&self.levels) {
            if !(interval.low..=interval.high).contains(x) {
                return Ok(None);
            }
            *x = interval.unit(*x, level);
        }
        let mean = run(x.py(), self.posterior.cost(Question::Mean), || self.posterior.mean(&point))?;
        Ok(Some(mean.into_pyarray(x.py())))
    }
}

/// Those of a plain array, list or tuple that has `count` of them.
fn doubles(x: &Bound<PyAny>, count: usize) -> Option<Vec<f64>> {
    if let Ok(array) = x.cast_exact::<PyArray1<f64>>() {
        return if array.len() == count { array.to_vec().ok() } else { None };
    }
    if !(x.is_exact_instance_of::<PyList>() || x.is_exact_instance_of::<PyTuple>()) || x.len().ok()? != count
    {
        return None;
    }
    x.try_iter().ok()?.map(|item| Some(item.ok()?.cast::<PyFloat>().ok()?.value())).collect()
}
