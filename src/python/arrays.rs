//! NumPy arrays as arguments and results.

use numpy::ndarray::ArrayView1;
use numpy::{Element, IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArrayDyn};
use pyo3::prelude::*;

use super::runtime::run;
use crate::base::{column_ranges, parallel, zeros};

/// The numbers that one task copies: a huge page.
const COPY_TASK: usize = 1 << 18;

/// An array argument of any shape.
pub(super) type Numbers<'py> = PyReadonlyArrayDyn<'py, f64>;
/// A flat array result.
pub(super) type Flat<'py, T = f64> = Bound<'py, PyArray1<T>>;

/// A read-only array over `data`, which the frozen `owner` holds.
pub(super) fn view<'py, T: Element>(data: &[T], owner: &Bound<'py, PyAny>) -> Flat<'py, T> {
    // SAFETY: the array keeps `owner` alive, and a frozen class never moves or changes its buffers.
    let array = unsafe { PyArray1::borrow_from_array(&ArrayView1::from(data), owner.clone()) };
    array.readwrite().make_nonwriteable();
    array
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
