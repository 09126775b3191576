//! Compressed matrices.

use numpy::{IntoPyArray, PyArray1, PyArrayMethods};
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers, view};
use super::kernel::Description;
use super::runtime::{LONG, run};
use crate::base::by_column;
use crate::base::error::Result;
use crate::base::pcg::Solution;
use crate::compress::{CompressOptions, CompressedMatrix, Compression};

/// About the multiply-adds that a transform or a product takes for one number.
const NUMBER_COST: usize = 200;

/// (values, columns, row starts).
type Csr<'py> = (Flat<'py>, Flat<'py, u32>, Flat<'py, usize>);

/// For right-hand sides as rows: the solutions likewise, the most iterations and the largest residual.
pub(super) type Solved<'py> = (Flat<'py>, usize, f64);

#[pyclass(frozen, name = "Matrix", module = "interpolet._core")]
pub(super) struct PyMatrix(pub CompressedMatrix);

#[pymethods]
impl PyMatrix {
    #[new]
    fn new(
        py: Python,
        kernel: Description,
        level: usize,
        order: Option<usize>,
        tol: f64,
        rule: Option<[f64; 4]>,
        nodes: Option<Numbers>,
    ) -> PyResult<Self> {
        let compression = rule.map(|[first_band, second_band, threshold, decay]| Compression {
            first_band,
            second_band,
            threshold,
            decay,
        });
        let nodes = nodes.map(|nodes| nodes.to_vec()).transpose()?;
        let kernel = kernel.kernel()?;
        let options = CompressOptions { order, tol: Some(tol), compression, nodes, best_effort: false };
        Ok(Self(run(py, LONG, || CompressedMatrix::new(kernel, level, &options))?))
    }

    /// (order, coarsest level, entries).
    fn facts(&self) -> (usize, usize, usize) {
        (self.0.basis().order(), self.0.basis().coarsest_level(), self.0.csr().nnz())
    }

    fn nodes<'py>(this: &Bound<'py, Self>) -> Flat<'py> {
        view(this.get().0.basis().nodes(), this)
    }

    fn csr<'py>(this: &Bound<'py, Self>) -> Csr<'py> {
        let matrix = this.get().0.csr();
        (view(matrix.data(), this), view(matrix.indices(), this), view(matrix.indptr().raw_storage(), this))
    }

    fn basis<'py>(&self, py: Python<'py>) -> PyResult<Csr<'py>> {
        let (starts, columns, values) = run(py, LONG, || Ok(self.0.basis().to_csr()))?.into_raw_storage();
        Ok((values.into_pyarray(py), columns.into_pyarray(py), starts.into_pyarray(py)))
    }

    fn transform<'py>(&self, py: Python<'py>, v: Numbers, columns: usize) -> PyResult<Flat<'py>> {
        each(py, &v, columns, |v| self.0.basis().transform(v))
    }

    fn inverse_transform<'py>(&self, py: Python<'py>, c: Numbers, columns: usize) -> PyResult<Flat<'py>> {
        each(py, &c, columns, |c| self.0.basis().inverse_transform(c))
    }

    fn apply<'py>(&self, py: Python<'py>, u: Numbers, columns: usize) -> PyResult<Flat<'py>> {
        each(py, &u, columns, |u| self.0.apply(u))
    }

    fn solve<'py>(&self, py: Python<'py>, rows: Numbers, rtol: f64) -> PyResult<Solved<'py>> {
        let rows: Vec<&[f64]> = rows.as_slice()?.chunks(self.0.basis().nodes().len()).collect();
        Ok(solved(py, run(py, LONG, || self.0.solve_many(&rows, rtol))?))
    }
}

pub(super) fn solved(py: Python, solutions: Vec<Solution>) -> Solved {
    let (iterations, residual) =
        solutions.iter().fold((0, 0.0), |(most, worst), s| (s.iterations.max(most), s.residual.max(worst)));
    (
        PyArray1::from_iter(py, solutions.into_iter().flat_map(|solution| solution.coefficients)),
        iterations,
        residual,
    )
}

/// `work` on each column of `input`.
pub(super) fn each<'py>(
    py: Python<'py>,
    input: &Numbers,
    columns: usize,
    work: impl Fn(&[f64]) -> Result<Vec<f64>> + Sync + Send,
) -> PyResult<Flat<'py>> {
    let input = input.as_slice()?;
    Ok(run(py, NUMBER_COST * input.len(), || by_column(input, columns, work))?.into_pyarray(py))
}
