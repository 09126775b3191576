//! Axes and single levels.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers};
use super::kernel::Description;
use super::matrix::PyMatrix;
use super::runtime::{LONG, run};
use crate::axis::{Axis, Level, Line, Part, Quantity};
use crate::base::error::{Result, check_values, require};
use crate::compress::CompressOptions;
use crate::interpolets::{MAX_LEVEL, node_count};

/// Below this level a Matérn kernel's tables are built before threads would have woken.
const THREADED_LEVEL: usize = 6;

#[pyclass(frozen, name = "Axis", module = "interpolet._core")]
pub(super) struct PyAxis(pub Axis);

#[pymethods]
impl PyAxis {
    #[new]
    fn new(kernel: Description, anchored: bool) -> PyResult<Self> {
        Ok(Self(if anchored { Axis::anchored(kernel.kernel()?, 1.0)? } else { Axis::new(kernel.kernel()?) }))
    }

    fn weighted(&self, weight: f64) -> PyResult<Self> {
        Ok(Self(self.0.weighted(weight)?))
    }

    /// The accuracy of a level's tables.
    fn error(&self, py: Python, level: usize) -> PyResult<f64> {
        self.with_level(py, level, |level| Ok(level.error()))
    }

    /// A level's ln det K and σ², at weight one.
    fn variances(&self, py: Python, level: usize) -> PyResult<(f64, f64)> {
        self.with_level(py, level, |level| Ok((level.logdet()?, level.variance())))
    }
}

impl PyAxis {
    fn with_level<T: Send>(&self, py: Python, level: usize, read: fn(&Level) -> Result<T>) -> PyResult<T> {
        run(py, if level < THREADED_LEVEL && !self.0.is_sampled() { 0 } else { LONG }, || {
            require!(level <= MAX_LEVEL, "level", "must be at most {MAX_LEVEL}, got {level}");
            read(self.0.level(level)?)
        })
    }
}

#[pyclass(frozen, name = "Line", module = "interpolet._core")]
pub(super) struct PyLine {
    line: Line,
    size: usize,
    matrix: Option<Py<PyMatrix>>,
}

#[pymethods]
impl PyLine {
    #[new]
    fn new(
        py: Python,
        kernel: Description,
        anchored: bool,
        level: usize,
        tol: f64,
        order: Option<usize>,
    ) -> PyResult<Self> {
        let (kernel, options) =
            (kernel.kernel()?, CompressOptions { order, tol: Some(tol), ..Default::default() });
        Ok(Self {
            line: run(py, LONG, || Line::new(&kernel, level, anchored, &options))?,
            size: node_count(level),
            matrix: None,
        })
    }

    #[staticmethod]
    fn of(py: Python, matrix: Py<PyMatrix>, anchored: Option<Description>) -> PyResult<Self> {
        let (inner, anchored) = (&matrix.get().0, anchored.map(Description::kernel).transpose()?);
        Ok(Self {
            line: run(py, LONG, || Line::of(inner, anchored.as_ref()))?,
            size: inner.basis().nodes().len(),
            matrix: Some(matrix),
        })
    }

    fn expand<'py>(&self, py: Python<'py>, values: Numbers, columns: usize) -> PyResult<Flat<'py>> {
        let (values, matrix) = (values.as_slice()?, self.matrix.as_ref().map(|matrix| &matrix.get().0));
        check_values("f", values, self.size, columns)?;
        Ok(run(py, LONG, || self.line.expand(values, columns, matrix))?.into_pyarray(py))
    }

    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        held: Numbers,
        columns: usize,
        x: Numbers,
    ) -> PyResult<Flat<'py>> {
        let (held, x) = (held.as_slice()?, x.as_slice()?);
        Ok(run(py, LONG, || self.line.evaluate(held, columns, x))?.into_pyarray(py))
    }

    /// The rows that each point reads of an expanded function, and their weights.
    fn taps<'py>(&self, py: Python<'py>, x: Numbers) -> PyResult<(Flat<'py, usize>, Flat<'py>)> {
        let x = x.as_slice()?;
        let taps = run(py, LONG, || self.line.level.taps(x, Part::All, Quantity::Value))?;
        let rows =
            (0..x.len()).flat_map(|point| taps.of(point)).flat_map(|(start, run)| start..start + run.len());
        Ok((PyArray1::from_iter(py, rows), taps.values.into_pyarray(py)))
    }
}
