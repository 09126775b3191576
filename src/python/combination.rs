//! The sub-grids of the combination technique.

use numpy::{IntoPyArray, PyReadonlyArrayDyn, PyReadwriteArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers};
use super::grid::PyLayout;
use super::runtime::{LONG, run};
use crate::sparse::subgrids;

/// About the multiply-adds that a number takes along all axes.
const COST: usize = 40;

#[pyfunction]
pub(super) fn sub_grids<'py>(
    layout: &PyLayout,
    values: Numbers<'py>,
    levels: PyReadonlyArrayDyn<u8>,
) -> PyResult<Flat<'py>> {
    let (py, values, levels) = (values.py(), values.as_slice()?, levels.as_slice()?);
    Ok(run(py, LONG, || subgrids::gather(&layout.0.grid, values, levels))?.into_pyarray(py))
}

/// In place, on `arrays` that lie one after another. Each has a list of its axes' lengths, with the place of each
/// one's matrix, if any.
#[pyfunction]
pub(super) fn multiply_along(
    mut arrays: PyReadwriteArrayDyn<f64>,
    outputs: usize,
    axes: Vec<Vec<(usize, Option<usize>)>>,
    matrices: Vec<Numbers>,
) -> PyResult<()> {
    let (py, cost) = (arrays.py(), arrays.len().saturating_mul(COST));
    let mut rest = arrays.as_slice_mut()?;
    let matrices = matrices.iter().map(|matrix| matrix.as_slice()).collect::<Result<Vec<_>, _>>()?;
    let tensor = |shape: Vec<(usize, Option<usize>)>| {
        let data = rest.split_off_mut(..outputs * shape.iter().map(|axis| axis.0).product::<usize>());
        (
            data.expect("the caller has laid them out"),
            shape.into_iter().map(|(len, at)| (len, at.map(|at| matrices[at]))).collect(),
        )
    };
    let mut tensors: Vec<_> = axes.into_iter().map(tensor).collect();
    run(py, cost, || subgrids::multiply(&mut tensors))
}
