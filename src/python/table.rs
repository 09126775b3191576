//! The engine for tables.

use std::sync::Arc;

use pyo3::prelude::*;

use super::arrays::Numbers;
use super::kernel::{SideParts, side_of};
use super::posterior::PyPosterior;
use super::runtime::{LONG, run};
use crate::table::basis::Basis;
use crate::table::kronecker::KroneckerPosterior;
use crate::table::posterior::{AxisError, SplinePosterior};
use crate::table::spline::Spline;

/// Each input's degree and knots, and the coefficients.
pub(super) type SplineParts<'py> = (Vec<(usize, Numbers<'py>)>, Numbers<'py>);

pub(super) fn spline_of((bases, coefficients): &SplineParts) -> PyResult<Spline> {
    let basis = |(degree, knots): &(usize, Numbers)| Ok(Basis::splines(*degree, knots.as_slice()?)?);
    Ok(Spline::new(bases.iter().map(basis).collect::<PyResult<_>>()?, coefficients.as_slice()?.to_vec())?)
}

/// The ends of a basis' cells, and its polynomials.
pub(super) type BasisParts = (Vec<f64>, Vec<Vec<Vec<f64>>>);

pub(super) fn parts_of(basis: &Basis) -> BasisParts {
    (basis.ends(), basis.polynomials())
}

#[pyfunction]
pub(super) fn spline_basis(degree: usize, knots: Numbers) -> PyResult<BasisParts> {
    Ok(parts_of(&Basis::splines(degree, knots.as_slice()?)?))
}

/// `axes` has each one's nodes and the order of its error.
#[pyfunction]
pub(super) fn spline_posterior(
    spline: SplineParts,
    roughness: SplineParts,
    axes: Vec<(Vec<f64>, f64)>,
    rounding: Vec<f64>,
) -> PyResult<PyPosterior> {
    let axis = |((nodes, order), &(degree, _))| AxisError { nodes, order, degree };
    let axes = axes.into_iter().zip(&spline.0).map(axis).collect();
    let (spline, roughness) = (spline_of(&spline)?, spline_of(&roughness)?);
    Ok(PyPosterior(Arc::new(SplinePosterior { spline, roughness, axes, rounding })))
}

#[pyfunction]
pub(super) fn kronecker_posterior(
    axes: Vec<(SideParts, Vec<f64>)>,
    cells: Numbers,
    amplitudes: Vec<f64>,
) -> PyResult<PyPosterior> {
    let axes = axes.into_iter().map(|(side, nodes)| Ok((side_of(side)?, nodes))).collect::<PyResult<_>>()?;
    let (py, cells) = (cells.py(), cells.as_slice()?.to_vec());
    Ok(PyPosterior(Arc::new(run(py, LONG, || KroneckerPosterior::fit(axes, cells, amplitudes))?)))
}
