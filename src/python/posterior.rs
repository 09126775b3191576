//! Any engine's posterior, and the wrapper around it.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers};
use super::runtime::{LONG, run};
use crate::base::error::{Result, check_values, require};
use crate::posterior::variance_reduction::VarianceReduction;
use crate::posterior::{
    Calibration, FailureRisk, Far, Inflation, OutputGroup, Posterior, Predictor, Question, RareLabel,
    Rescaled, Transform, Warped, Warping, joint,
};

/// About the multiply-adds that a coordinate takes in a search for neighbours.
const SEARCH_COST: usize = 200;

#[pyclass(frozen, name = "Posterior", module = "interpolet._core")]
pub(super) struct PyPosterior(pub Arc<dyn Posterior>);

/// The fields of an `Inflation`.
type InflationParts<'py> = (Option<PyRef<'py, PyFailureRisk>>, Vec<(usize, Vec<f64>)>, Vec<f64>, bool);
type Marginal = fn(&(dyn Posterior + 'static), &[f64]) -> Result<Vec<f64>>;
type Joint = fn(&dyn Posterior, &[f64], &[f64], usize) -> Result<Vec<f64>>;

impl PyPosterior {
    fn marginal<'py>(&self, x: &Numbers<'py>, question: Question, answer: Marginal) -> PyResult<Flat<'py>> {
        let (py, x) = (x.py(), x.as_slice()?);
        let cost = self.0.cost(question).saturating_mul(x.len().div_ceil(self.0.shape().0).max(1));
        Ok(run(py, cost, || answer(&*self.0, x))?.into_pyarray(py))
    }

    fn joint<'py>(
        &self,
        x: &Numbers<'py>,
        other: &Numbers,
        output: usize,
        answer: Joint,
    ) -> PyResult<Flat<'py>> {
        let (py, x, other) = (x.py(), x.as_slice()?, other.as_slice()?);
        let checked = || {
            require!(output < self.0.shape().1, "output", "must be one of the model's, got {output}");
            if x.is_empty() || other.is_empty() { Ok(Vec::new()) } else { answer(&*self.0, x, other, output) }
        };
        Ok(run(py, LONG, checked)?.into_pyarray(py))
    }
}

#[pymethods]
impl PyPosterior {
    /// From each group's outputs, posterior and transform; and by output the scale, floor, noise and `Far`.
    #[staticmethod]
    fn predictor(
        dim: usize,
        groups: Vec<(Vec<usize>, PyRef<Self>, String)>,
        constants: Vec<f64>,
        calibration: Vec<[f64; 6]>,
        inflation: Option<InflationParts>,
    ) -> PyResult<Self> {
        let group = |(outputs, posterior, name): (_, PyRef<Self>, String)| {
            Ok(OutputGroup { outputs, posterior: posterior.0.clone(), transform: transform_named(&name)? })
        };
        let groups = groups.into_iter().map(group).collect::<PyResult<_>>()?;
        let of_output = |[scale, floor, noise, factor, from, to]: [f64; 6]| Calibration {
            scale,
            floor,
            noise,
            far: Far { factor, from, to },
        };
        let calibration = calibration.into_iter().map(of_output).collect();
        let inflation = inflation.map(|(risk, labels, spreads, is_transformed)| Inflation {
            failures: risk.map(|risk| risk.0.clone()),
            rare_labels: labels.into_iter().map(|(axis, points)| RareLabel { axis, points }).collect(),
            spreads,
            is_transformed,
        });
        Ok(Self(Arc::new(Predictor::new(dim, groups, constants, calibration, inflation)?)))
    }

    fn warped(&self, warpings: Vec<f64>) -> Self {
        Self(Warped::around(self.0.clone(), &warpings))
    }

    fn rescaled(&self, centres: Vec<f64>, spreads: Vec<f64>) -> Self {
        Self(Arc::new(Rescaled { inner: self.0.clone(), centres, spreads }))
    }

    fn mean<'py>(&self, x: Numbers<'py>) -> PyResult<Flat<'py>> {
        self.marginal(&x, Question::Mean, Posterior::mean)
    }

    fn gradient<'py>(&self, x: Numbers<'py>) -> PyResult<Flat<'py>> {
        self.marginal(&x, Question::Gradient, Posterior::gradient)
    }

    fn std<'py>(&self, x: Numbers<'py>) -> PyResult<Flat<'py>> {
        self.marginal(&x, Question::Variance, Posterior::std)
    }

    fn correlation<'py>(&self, x: Numbers<'py>, z: Numbers, output: usize) -> PyResult<Flat<'py>> {
        self.joint(&x, &z, output, |posterior, x, z, output| posterior.correlation(x, z, output))
    }

    fn covariance<'py>(&self, x: Numbers<'py>, z: Numbers, output: usize) -> PyResult<Flat<'py>> {
        self.joint(&x, &z, output, joint::covariance)
    }

    fn draws<'py>(&self, x: Numbers<'py>, scores: Numbers, output: usize) -> PyResult<Flat<'py>> {
        self.joint(&x, &scores, output, joint::draws)
    }
}

pub(super) fn transform_named(name: &str) -> PyResult<Transform> {
    Transform::named(name).ok_or_else(|| PyValueError::new_err(format!("there is no transform {name:?}")))
}

/// For each pair: the mean from z and its noise; or with `of_std`, the standard deviation from that of z and y.
#[pyfunction]
pub(super) fn untransformed<'py>(
    name: &str,
    first: Numbers<'py>,
    second: Numbers,
    of_std: bool,
) -> PyResult<Flat<'py>> {
    let (transform, inverse) =
        (transform_named(name)?, if of_std { Transform::inverse_std } else { Transform::inverse });
    let pairs = first.as_slice()?.iter().zip(second.as_slice()?);
    Ok(PyArray1::from_iter(first.py(), pairs.map(|(&first, &second)| inverse(transform, first, second))))
}

/// For rows of coordinates: w(u), dw/du or u(w).
#[pyfunction]
pub(super) fn warp<'py>(rows: Numbers<'py>, warpings: Vec<f64>, answer: &str) -> PyResult<Flat<'py>> {
    let map: fn(Warping, f64) -> f64 = match answer {
        "inverse" => Warping::inverse,
        "derivative" => |warping, unit| warping.at(unit).1,
        _ => Warping::clamped,
    };
    let warpings: Vec<Warping> = warpings.into_iter().map(Warping::new).collect();
    let pairs = rows.as_slice()?.iter().zip(warpings.iter().cycle());
    Ok(PyArray1::from_iter(rows.py(), pairs.map(|(&coordinate, &warping)| map(warping, coordinate))))
}

#[pyclass(frozen, name = "FailureRisk", module = "interpolet._core")]
pub(super) struct PyFailureRisk(Arc<FailureRisk>);

#[pymethods]
impl PyFailureRisk {
    #[new]
    fn new(py: Python, dim: usize, worked: Numbers, failed: Numbers) -> PyResult<Self> {
        let (worked, failed) = (worked.as_slice()?, failed.as_slice()?);
        let cost = if failed.is_empty() { 0 } else { SEARCH_COST * (worked.len() + failed.len()) };
        Ok(Self(Arc::new(run(py, cost, || Ok(FailureRisk::new(dim, worked, failed)))?)))
    }

    fn probability<'py>(&self, x: Numbers<'py>) -> PyResult<Flat<'py>> {
        let (py, x) = (x.py(), x.as_slice()?);
        Ok(run(py, SEARCH_COST * x.len(), || self.0.probability(x))?.into_pyarray(py))
    }
}

#[pyclass(name = "VarianceReduction", module = "interpolet._core")]
pub(super) struct PyVarianceReduction(VarianceReduction);

#[pymethods]
impl PyVarianceReduction {
    #[new]
    fn new(covariance: Numbers, weights: Numbers, noise: f64) -> PyResult<Self> {
        let (covariance, weights) = (covariance.as_slice()?, weights.as_slice()?);
        check_values("covariance", covariance, weights.len(), weights.len())?;
        Ok(Self(VarianceReduction::new(covariance, weights, noise)))
    }

    /// Those of some ascending `candidates`, or of all.
    #[pyo3(signature = (candidates=None))]
    fn gains<'py>(&mut self, py: Python<'py>, candidates: Option<Vec<usize>>) -> PyResult<Flat<'py>> {
        let candidates = candidates.unwrap_or_else(|| (0..self.0.len()).collect());
        Ok(run(py, self.0.cost(&candidates), || self.0.gains(&candidates))?.into_pyarray(py))
    }

    fn take(&mut self, py: Python, candidate: usize) -> PyResult<()> {
        run(py, self.0.cost(&[candidate]), || self.0.take(candidate))
    }
}
