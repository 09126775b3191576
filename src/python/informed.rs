//! Posteriors that use a coarse model, gradients or monotonicity.

use std::sync::Arc;

use pyo3::prelude::*;

use super::arrays::Numbers;
use super::posterior::{PyPosterior, transform_named};
use super::runtime::{LONG, run};
use super::scattered::PyProcess;
use super::table::{SplineParts, spline_of};
use crate::grid::domain::Interval;
use crate::posterior::{Reboxed, SharedInput};
use crate::scattered::corrected::{Coarse, Corrected, Sizes};
use crate::scattered::derivatives::{self, Side};
use crate::scattered::process::Data;
use crate::table::monotone::Monotone;

/// The ends, whether it is logarithmic, and its core.
type IntervalParts = (f64, f64, bool, Option<(f64, f64)>);

/// For each input: its outer range, the posterior's own, and the posterior's limits.
#[pyfunction]
pub(super) fn reboxed(
    inner: &PyPosterior,
    inputs: Vec<(IntervalParts, IntervalParts, (f64, f64))>,
) -> PyPosterior {
    let interval = |(low, high, log, core): IntervalParts| Interval::new(String::new(), low, high, log, core);
    let input =
        |(outer, inner, limits)| SharedInput { outer: interval(outer), inner: interval(inner), limits };
    PyPosterior(Arc::new(Reboxed { inner: inner.0.clone(), inputs: inputs.into_iter().map(input).collect() }))
}

/// From the fields of a `Coarse` and of `Sizes`.
#[pyfunction]
pub(super) fn corrected_posterior(
    process: &PyProcess,
    sites: Numbers,
    coarse: (PyRef<PyPosterior>, usize, bool),
    sizes: [f64; 4],
) -> PyResult<PyPosterior> {
    let (py, process, sites) = (sites.py(), process.as_dense()?.clone(), sites.as_slice()?.to_vec());
    let coarse = Coarse { model: coarse.0.0.clone(), output: coarse.1, is_logarithmic: coarse.2 };
    let [amplitude, weight, weight_std, origin] = sizes;
    let sizes = Sizes { amplitude, weight, weight_std, origin };
    Ok(PyPosterior(Arc::new(run(py, LONG, || Corrected::new(process, sites, coarse, sizes))?)))
}

/// From the fields of each `Side`; and each row's point, value, noise and direction.
#[pyfunction]
pub(super) fn derivative_process(
    nu: f64,
    sides: Vec<(f64, f64, f64, usize)>,
    rows: (Numbers, Numbers, Numbers),
    directions: Numbers,
) -> PyResult<PyProcess> {
    let side = |(warping, rate, share, labels)| Side { warping, rate, share, labels };
    let data = Data { points: rows.0.as_slice()?, values: rows.1.as_slice()?, noise: rows.2.as_slice()? };
    let (py, directions) = (directions.py(), directions.as_slice()?);
    let fit = || derivatives::fit(nu, sides.into_iter().map(side).collect(), data, directions);
    Ok(PyProcess::dense(run(py, LONG, fit)?))
}

#[pyfunction]
pub(super) fn monotone_posterior(
    free: &PyPosterior,
    spline: SplineParts,
    axes: Vec<usize>,
    transforms: Vec<String>,
) -> PyResult<PyPosterior> {
    let transforms = transforms.iter().map(|name| transform_named(name)).collect::<PyResult<_>>()?;
    Ok(PyPosterior(Arc::new(Monotone::new(free.0.clone(), spline_of(&spline)?, axes, transforms)?)))
}
