//! NumPy arrays as arguments and results.

use numpy::ndarray::ArrayView1;
use numpy::{Element, PyArray1, PyArrayMethods, PyReadonlyArrayDyn};
use pyo3::prelude::*;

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
