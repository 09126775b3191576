//! NumPy arrays as arguments and results.

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use numpy::ndarray::ArrayView1;
use numpy::{Element, IntoPyArray, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArrayDyn};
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

/// The numbers of an array that its owner has given up.
pub(super) struct TakenOver {
    numbers: NonNull<[f64]>,
    _array: Py<PyArrayDyn<f64>>,
}

// SAFETY: the numbers are only reached through `deref` and `deref_mut`, as those of a `Vec` are.
unsafe impl Send for TakenOver {}
// SAFETY: as above.
unsafe impl Sync for TakenOver {}

impl TakenOver {
    /// The caller must keep all others from writing to the `array`, which must be writable and contiguous.
    pub fn new(array: &Bound<PyArrayDyn<f64>>) -> PyResult<Self> {
        let numbers = NonNull::from(array.try_readwrite()?.as_slice_mut()?);
        Ok(Self { numbers, _array: array.clone().unbind() })
    }
}

impl Deref for TakenOver {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        // SAFETY: we keep the array alive, and NumPy does not move one that others refer to.
        unsafe { self.numbers.as_ref() }
    }
}

impl DerefMut for TakenOver {
    fn deref_mut(&mut self) -> &mut [f64] {
        // SAFETY: as above; and its owner has given it up.
        unsafe { self.numbers.as_mut() }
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
