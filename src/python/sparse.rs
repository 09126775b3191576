//! The engine for sparse grids.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers, TakenOver, view};
use super::axis::PyAxis;
use super::grid::PyLayout;
use super::posterior::PyPosterior;
use super::runtime::{LONG, run};
use super::table::{BasisParts, parts_of};
use crate::axis::Axis;
use crate::base::error::{Result, check_values, require};
use crate::sparse::frontier::{Caution, Frontier, Limits};
use crate::sparse::lattice::Lattice;
use crate::sparse::likelihood::Evidence;
use crate::sparse::nodes::{points_of, positions_of};
use crate::sparse::posterior::{Diffuse, GridPosterior, Source};

/// About the multiply-adds that a pass over the grid takes for a number.
const PASS_COST: usize = 40;

type Axes = Vec<Py<PyAxis>>;

fn unwrap(axes: &Axes) -> Vec<Axis> {
    axes.iter().map(|axis| axis.get().0.clone()).collect()
}

#[pyclass(frozen, name = "GridPosterior", module = "interpolet._core")]
pub(super) struct PyGridPosterior(Arc<GridPosterior>);

impl PyGridPosterior {
    fn fit(
        layout: &PyLayout,
        kernels: (Axes, bool),
        (source, ranges): (Source, Numbers),
        tol: f64,
    ) -> PyResult<Self> {
        let (kernels, data) = ((unwrap(&kernels.0), kernels.1), (source, ranges.as_slice()?.to_vec()));
        Ok(Self(Arc::new(run(ranges.py(), LONG, || {
            GridPosterior::fit(layout.0.clone(), kernels, data, tol)
        })?)))
    }
}

#[pymethods]
impl PyGridPosterior {
    /// From the values of the runs; or with `offsets`, from stored coefficients.
    #[new]
    fn new(
        layout: &PyLayout,
        kernels: (Axes, bool),
        numbers: Numbers,
        ranges: Numbers,
        tol: f64,
        offsets: Option<Vec<f64>>,
    ) -> PyResult<Self> {
        let numbers = numbers.as_slice()?;
        let source =
            offsets.map_or(Source::Values(numbers), |offsets| Source::Coefficients(numbers, offsets));
        Self::fit(layout, kernels, (source, ranges), tol)
    }

    /// The same from finite `values` on a regular sparse grid, which become its coefficients.
    #[staticmethod]
    fn in_place(
        layout: &PyLayout,
        kernels: (Axes, bool),
        values: &Bound<PyArrayDyn<f64>>,
        ranges: Numbers,
        tol: f64,
    ) -> PyResult<Self> {
        assert!(layout.0.places.is_empty());
        Self::fit(layout, kernels, (Source::Expendable(Box::new(TakenOver::new(values)?)), ranges), tol)
    }

    /// With each output's `usual_std`, its error bars have a flat part.
    fn posterior(&self, usual_std: Option<Vec<f64>>) -> PyPosterior {
        match usual_std {
            Some(usual_std) => PyPosterior(Arc::new(Diffuse { grid: self.0.clone(), usual_std })),
            None => PyPosterior(self.0.clone()),
        }
    }

    /// Each output's amplitude, and each one's log-likelihood.
    fn likelihood(&self, py: Python) -> PyResult<[Vec<f64>; 2]> {
        let likelihood = run(py, LONG, || self.0.likelihood())?;
        Ok([likelihood.amplitudes.clone(), likelihood.logarithms.clone()])
    }

    fn error(&self, py: Python) -> PyResult<Vec<f64>> {
        Ok(run(py, LONG, || self.0.error())?.to_vec())
    }

    /// Those of the runs.
    fn values<'py>(&self, py: Python<'py>) -> PyResult<Flat<'py>> {
        Ok(run(py, LONG, || Ok(self.0.lattice.at_runs(self.0.model.values()?)))?.into_pyarray(py))
    }

    /// The coefficients and the offsets.
    fn stored<'py>(this: &Bound<'py, Self>) -> (Flat<'py>, Flat<'py>) {
        let (coefficients, offsets) = this.get().0.model.stored();
        (view(coefficients, this), view(offsets, this))
    }

    /// Those of the values less the offsets, at every point of the layout.
    fn surpluses<'py>(&self, py: Python<'py>) -> PyResult<Flat<'py>> {
        Ok(run(py, LONG, || self.0.model.surpluses())?.into_pyarray(py))
    }

    /// Its bases and coefficients, if it is evaluated as one. It lacks the offsets.
    fn spline<'py>(&self, py: Python<'py>) -> PyResult<Option<(Vec<BasisParts>, Flat<'py>)>> {
        Ok(run(py, LONG, || self.0.model.spline())?.map(|spline| {
            (spline.bases.iter().map(parts_of).collect(), PyArray1::from_slice(py, &spline.coefficients))
        }))
    }

    /// The mean over the cube, where input i has a density proportional to exp(`tilts[i]` × u).
    fn tilted_mean(&self, py: Python, tilts: Vec<f64>) -> PyResult<Vec<f64>> {
        run(py, LONG, || self.0.model.tilted_mean(&tilts))
    }

    fn interactions<'py>(&self, py: Python<'py>) -> PyResult<Flat<'py>> {
        Ok(run(py, LONG, || self.0.model.interactions())?.into_pyarray(py))
    }

    fn effect<'py>(&self, axis: usize, at: Numbers<'py>) -> PyResult<Flat<'py>> {
        let (py, at) = (at.py(), at.as_slice()?);
        Ok(run(py, LONG, || self.0.model.effect(axis, at))?.into_pyarray(py))
    }

    /// The variances, then the first and total indices if `indices`.
    fn moments(&self, py: Python, indices: bool) -> PyResult<[Vec<f64>; 3]> {
        let moments = run(py, LONG, || self.0.model.moments_with(indices))?;
        Ok([moments.variance, moments.first_order, moments.total_order])
    }
}

/// The cost of a pass over `numbers`, which are checked to be `rows` whole rows.
fn pass(lattice: &Lattice, axes: &[Axis], numbers: &[f64], rows: usize) -> Result<usize> {
    require!(axes.len() == lattice.grid.dim(), "axes", "must be one for each input");
    let outputs = (numbers.len() / rows).max(1);
    check_values("values", numbers, rows, outputs)?;
    let columns = outputs + lattice.places.len().saturating_sub(rows);
    Ok(if axes.iter().any(Axis::is_sampled) { LONG } else { PASS_COST * lattice.grid.len() * columns })
}

/// From the values of the runs, a row for each point of the layout. With `axes`, the holes are filled.
#[pyfunction]
pub(super) fn arranged<'py>(
    layout: &PyLayout,
    values: Numbers<'py>,
    axes: Option<Axes>,
) -> PyResult<Flat<'py>> {
    let (py, values, lattice) = (values.py(), values.as_slice()?, &*layout.0);
    let rows = match axes.as_ref().map(unwrap) {
        Some(axes) => run(py, pass(lattice, &axes, values, lattice.size)?, || lattice.filled(values, &axes))?,
        None => run(py, lattice.grid.len(), || lattice.arranged(values))?,
    };
    Ok(rows.into_owned().into_pyarray(py))
}

/// Those of the runs, from their values.
#[pyfunction]
pub(super) fn surpluses<'py>(layout: &PyLayout, axes: Axes, values: Numbers<'py>) -> PyResult<Flat<'py>> {
    let (py, axes, values, lattice) = (values.py(), unwrap(&axes), values.as_slice()?, &*layout.0);
    let work = || Ok(lattice.at_runs(lattice.surpluses(lattice.filled(values, &axes)?.into_owned(), &axes)?));
    Ok(run(py, pass(lattice, &axes, values, lattice.size)?, work)?.into_pyarray(py))
}

/// By block, from `filled` rows of outputs of these `sizes`: the fields of [`Evidence`].
#[pyfunction]
pub(super) fn evidence<'py>(
    layout: &PyLayout,
    axes: Axes,
    filled: Numbers<'py>,
    sizes: Vec<f64>,
) -> PyResult<[Flat<'py>; 3]> {
    let (py, axes, rows, lattice) = (filled.py(), unwrap(&axes), filled.as_slice()?, &*layout.0);
    let work = || Evidence::new(lattice, &axes, lattice.surpluses(rows.to_vec(), &axes)?, &sizes);
    let Evidence { log_variances, squares, rounding } =
        run(py, pass(lattice, &axes, rows, lattice.grid.len())?, work)?;
    Ok([log_variances, squares, rounding].map(|field| field.into_pyarray(py)))
}

/// The positions of new points and their gains, from the size of each point's surplus. `caution` and `limits` have
/// the fields of [`Caution`] and [`Limits`].
#[pyfunction]
pub(super) fn candidates<'py>(
    positions: PyReadonlyArray2<'py, i32>,
    sizes: Numbers,
    caution: (f64, f64),
    limits: (usize, Vec<usize>, f64),
) -> PyResult<(Flat<'py, i32>, Flat<'py>)> {
    let (py, dim, sizes) = (positions.py(), positions.shape()[1], sizes.as_slice()?);
    let (points, caution) = (
        points_of(positions.as_slice()?, dim),
        Caution { surplus_floor: caution.0, orphan_factor: caution.1 },
    );
    let limits = Limits { count: limits.0, levels: &limits.1, block_size: limits.2, by_block: false };
    let new = run(py, LONG, || Frontier::new(dim, &points, sizes, caution).candidates(&limits))?;
    let positions = positions_of(new.iter().map(|(point, _)| point), dim).into_pyarray(py);
    Ok((positions, PyArray1::from_iter(py, new.iter().map(|&(_, gain)| gain))))
}
