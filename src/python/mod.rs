//! The extension module `interpolet._core`: conversions only. Its callers in Python pass contiguous
//! arrays of doubles.

mod acquisition;
mod adapted;
mod arrays;
mod axis;
mod combination;
mod grid;
mod informed;
mod kernel;
mod matrix;
mod one_point;
mod posterior;
mod runtime;
mod scattered;
mod sparse;
mod table;
mod vecchia;

use std::sync::atomic::Ordering;

use pyo3::prelude::*;

#[pyfunction]
fn set_threads(count: usize) {
    runtime::THREADS.store(count, Ordering::Relaxed);
}

#[pyfunction]
fn threads(py: Python) -> PyResult<usize> {
    runtime::run(py, runtime::LONG, || Ok(rayon::current_num_threads()))
}

/// The instruction set in use, and all that this machine runs.
#[pyfunction]
fn simd() -> (&'static str, Vec<&'static str>) {
    (crate::base::simd::CHOSEN.0, crate::base::simd::available().iter().map(|set| set.0).collect())
}

// Nothing has been audited or run without the GIL, so a free-threaded Python must turn it on.
#[pymodule(gil_used = true)]
mod _core {
    #[pymodule_export]
    use super::acquisition::PyCriterion;
    #[pymodule_export]
    use super::adapted::PyAdaptedMatrix;
    #[pymodule_export]
    use super::informed::{corrected_posterior, derivative_process, monotone_posterior, reboxed};
    #[pymodule_export]
    use super::one_point::PyOnePoint;
    #[pymodule_export]
    use super::posterior::{PyFailureRisk, PyPosterior, PyVarianceReduction, untransformed, warp};
    #[pymodule_export]
    use super::scattered::{PyCovariance, PyProcess, likelihood_of, process_posterior};
    #[pymodule_export]
    use super::sparse::{PyGridPosterior, arranged, candidates, evidence, surpluses};
    #[pymodule_export]
    use super::table::{kronecker_posterior, spline_basis, spline_posterior};
    #[pymodule_export]
    use super::vecchia::{PyConditionals, field_process, has_state_space, line_innovations};
    #[pymodule_export]
    use super::{
        arrays::copied, arrays::ranges, combination::multiply_along, combination::sub_grids, set_threads,
        simd, threads,
    };
    #[pymodule_export]
    use super::{
        axis::PyAxis, axis::PyLine, grid::PyDomain, grid::PyLayout, grid::check_levels, grid::sparse_counts,
        matrix::PyMatrix,
    };

    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const MAX_LEVEL: usize = crate::interpolets::MAX_LEVEL;
    #[pymodule_export]
    const MAX_DIM: usize = crate::grid::MAX_DIM;
    #[pymodule_export]
    const DENSE_LEVEL: usize = crate::axis::DENSE_LEVEL;
}
