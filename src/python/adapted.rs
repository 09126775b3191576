//! Compressed matrices on any nodes, with noise.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers};
use super::kernel::Description;
use super::matrix::{Solved, each, solved};
use super::runtime::{LONG, run};
use crate::base::{by_column, parallel};
use crate::compress::AdaptedMatrix;

/// (values, rows, columns).
type Triplets<'py> = (Flat<'py>, Flat<'py, u32>, Flat<'py, u32>);

#[pyclass(frozen, name = "AdaptedMatrix", module = "interpolet._core")]
pub(super) struct PyAdaptedMatrix(AdaptedMatrix);

#[pymethods]
impl PyAdaptedMatrix {
    #[new]
    fn new(py: Python, kernel: Description, nodes: Numbers, noise: Numbers, tol: f64) -> PyResult<Self> {
        let (kernel, nodes, noise) = (kernel.kernel()?, nodes.as_slice()?, noise.as_slice()?);
        Ok(Self(run(py, LONG, || AdaptedMatrix::new(kernel, nodes, noise, tol))?))
    }

    fn count_entries(&self, py: Python) -> PyResult<usize> {
        run(py, LONG, || self.0.count_entries())
    }

    fn entry_rounding(&self) -> f64 {
        self.0.entry_rounding()
    }

    fn logdet(&self) -> f64 {
        self.0.logdet()
    }

    /// The lower triangle.
    fn entries<'py>(&self, py: Python<'py>) -> PyResult<Triplets<'py>> {
        Ok(arrays(py, run(py, LONG, || self.0.entries())?))
    }

    fn basis<'py>(&self, py: Python<'py>) -> PyResult<Triplets<'py>> {
        Ok(arrays(py, run(py, LONG, || Ok(self.0.basis()))?))
    }

    fn transform<'py>(&self, py: Python<'py>, v: Numbers, columns: usize) -> PyResult<Flat<'py>> {
        each(py, &v, columns, |v| self.0.transform(v))
    }

    fn inverse_transform<'py>(&self, py: Python<'py>, c: Numbers, columns: usize) -> PyResult<Flat<'py>> {
        each(py, &c, columns, |c| self.0.inverse_transform(c))
    }

    fn analyse<'py>(&self, py: Python<'py>, u: Numbers) -> PyResult<Flat<'py>> {
        each(py, &u, 1, |u| self.0.analyse(u))
    }

    fn apply<'py>(&self, py: Python<'py>, u: Numbers, columns: usize) -> PyResult<Flat<'py>> {
        each(py, &u, columns, |u| self.0.apply(u))
    }

    fn solve<'py>(&self, py: Python<'py>, rows: Numbers, rtol: f64) -> PyResult<Solved<'py>> {
        let rows: Vec<&[f64]> = rows.as_slice()?.chunks(self.0.size()).collect();
        Ok(solved(py, run(py, LONG, || parallel::map(rows.len(), |i| self.0.solve(rows[i], rtol)))?))
    }

    fn expand<'py>(&self, py: Python<'py>, values: Numbers, columns: usize) -> PyResult<Flat<'py>> {
        let values = values.as_slice()?;
        Ok(run(py, LONG, || by_column(values, columns, |f| self.0.expand(f)))?.into_pyarray(py))
    }

    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        held: Numbers,
        columns: usize,
        x: Numbers,
    ) -> PyResult<Flat<'py>> {
        let (held, x) = (held.as_slice()?, x.as_slice()?);
        Ok(run(py, LONG, || self.0.evaluate(held, columns, x))?.into_pyarray(py))
    }
}

fn arrays(py: Python, (values, rows, columns): (Vec<f64>, Vec<u32>, Vec<u32>)) -> Triplets {
    (values.into_pyarray(py), rows.into_pyarray(py), columns.into_pyarray(py))
}
