//! Gaussian processes on any points. Points are rows; values come one output after another.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers};
use super::kernel::{CompositeParts, SideParts, composite_of, side_of};
use super::posterior::PyPosterior;
use super::runtime::{LONG, run};
use crate::base::error::{Result, check_values};
use crate::base::{parallel, zeros};
use crate::posterior::Question;
use crate::scattered::covariance::Covariance;
use crate::scattered::dense::{Dense, Trend};
use crate::scattered::given::Given;
use crate::scattered::holes::HoledPosterior;
use crate::scattered::learnt::{Learnt, TermParts};
use crate::scattered::likelihood::likelihood;
use crate::scattered::low_rank::LowRank;
use crate::scattered::neighbours::Neighbours;
use crate::scattered::posterior::ProcessPosterior;
use crate::scattered::process::{Data, Process};
use crate::scattered::summands::Summands;
use crate::scattered::trend::Trended;

/// About the multiply-adds that a value of a user's kernel takes.
const GIVEN_COST: usize = 100;

/// Points, values, and the variance of each row's noise.
pub(super) type Rows<'py> = (Numbers<'py>, Numbers<'py>, Numbers<'py>);

/// The fields of a `Local`.
type LocalParts<'py> = (Flat<'py>, Vec<f64>, Vec<(usize, usize)>, (f64, f64));
/// The fields of `Summands`.
type SummandsParts<'py> = (Flat<'py>, Flat<'py>, Vec<f64>, Vec<Vec<f64>>, Option<LocalParts<'py>>);

pub(super) fn checked<'a>(dim: usize, (points, values, noise): &'a Rows) -> PyResult<Data<'a>> {
    let data = Data { points: points.as_slice()?, values: values.as_slice()?, noise: noise.as_slice()? };
    let rows = data.noise.len().max(1);
    check_values("points", data.points, rows, dim)?;
    check_values("values", data.values, (data.values.len() / rows).max(1), rows)?;
    Ok(data)
}

/// Threads pay only once a matrix has several blocks, so this counts its factorisation alone.
fn factorising(data: &Data) -> usize {
    data.noise.len().saturating_pow(3) / 3
}

#[pyclass(frozen, name = "Covariance", module = "interpolet._core")]
pub(super) struct PyCovariance {
    kernel: Arc<dyn Covariance>,
}

#[pymethods]
impl PyCovariance {
    #[staticmethod]
    fn learnt(
        warpings: Vec<f64>,
        labels: Vec<usize>,
        terms: Vec<TermParts>,
        continued: bool,
    ) -> PyResult<Self> {
        Ok(Self { kernel: Arc::new(Learnt { continued, ..Learnt::new(&warpings, labels, terms)? }) })
    }

    #[staticmethod]
    fn given(sides: Vec<SideParts>) -> PyResult<Self> {
        Ok(Self { kernel: Arc::new(Given(sides.into_iter().map(side_of).collect::<Result<_>>()?)) })
    }

    #[staticmethod]
    fn composite(dim: usize, terms: CompositeParts) -> PyResult<Self> {
        Ok(Self { kernel: Arc::new(composite_of(dim, terms)?) })
    }

    /// k(x, x) at each row.
    fn variances<'py>(&self, unit: Numbers<'py>) -> PyResult<Flat<'py>> {
        let (py, points) = (unit.py(), self.kernel.place(unit.as_slice()?));
        let each =
            || (0..points.len()).map(|i| self.kernel.variance(&points.point(i))).collect::<Result<Vec<_>>>();
        Ok(run(py, GIVEN_COST * points.len(), each)?.into_pyarray(py))
    }

    /// In one input: for each query, the kernel at all `nodes`.
    fn rows<'py>(&self, unit: Numbers<'py>, nodes: Numbers) -> PyResult<Flat<'py>> {
        let (py, unit, nodes) = (unit.py(), unit.as_slice()?, self.kernel.place(nodes.as_slice()?));
        let all = || {
            let mut out = zeros(unit.len().saturating_mul(nodes.len()))?;
            parallel::chunks(&mut out, nodes.len(), |start, row| {
                self.kernel.row(&[unit[start / nodes.len()]], &nodes, 0, row)
            })?;
            Ok(out)
        };
        Ok(run(py, GIVEN_COST * unit.len() * nodes.len(), all)?.into_pyarray(py))
    }

    fn dense(&self, py: Python, rows: Rows, constant: bool) -> PyResult<PyProcess> {
        let (data, trend) =
            (checked(self.kernel.dim(), &rows)?, if constant { Trend::Constant } else { Trend::Zero });
        let fit = || Dense::fit(self.kernel.clone(), data, trend);
        Ok(PyProcess(Method::Dense(run(py, factorising(&data), fit)?.into())))
    }

    fn low_rank(&self, py: Python, rows: Rows, most: usize, enough: f64) -> PyResult<PyProcess> {
        let data = checked(self.kernel.dim(), &rows)?;
        let fit = || LowRank::fit(self.kernel.clone(), data, most, enough);
        Ok(PyProcess(Method::LowRank(run(py, LONG, fit)?.into())))
    }

    fn neighbours(&self, py: Python, rows: Rows, count: usize, metric: Vec<f64>) -> PyResult<PyProcess> {
        let data = checked(metric.len(), &rows)?;
        let fit = || Ok(Neighbours::fit(self.kernel.clone(), data, count, metric));
        Ok(PyProcess(Method::Neighbours(run(py, LONG, fit)?.into())))
    }
}

enum Method {
    Dense(Arc<Dense>),
    LowRank(Arc<LowRank>),
    Neighbours(Arc<Neighbours>),
    Trended(Arc<Trended>),
}

#[pyclass(frozen, name = "Process", module = "interpolet._core")]
pub(super) struct PyProcess(Method);

impl From<Trended> for PyProcess {
    fn from(process: Trended) -> Self {
        Self(Method::Trended(process.into()))
    }
}

impl PyProcess {
    pub(super) fn dense(process: Dense) -> Self {
        Self(Method::Dense(process.into()))
    }

    fn process(&self) -> Arc<dyn Process> {
        match &self.0 {
            Method::Dense(process) => process.clone(),
            Method::LowRank(process) => process.clone(),
            Method::Neighbours(process) => process.clone(),
            Method::Trended(process) => process.clone(),
        }
    }

    fn answer<'py>(&self, question: Question, unit: &Numbers<'py>) -> PyResult<Flat<'py>> {
        let process = self.process();
        let (py, unit) = (unit.py(), unit.as_slice()?);
        let cost = process.cost(question).saturating_mul(unit.len() / process.shape().0);
        Ok(run(py, cost, || process.answer(question, unit))?.into_pyarray(py))
    }

    pub(super) fn as_dense(&self) -> PyResult<&Arc<Dense>> {
        match &self.0 {
            Method::Dense(process) => Ok(process),
            _ => Err(PyTypeError::new_err("only a dense process answers this")),
        }
    }
}

#[pymethods]
impl PyProcess {
    fn mean<'py>(&self, unit: Numbers<'py>) -> PyResult<Flat<'py>> {
        self.answer(Question::Mean, &unit)
    }

    /// Among the rows of `unit`.
    fn covariance<'py>(&self, unit: Numbers<'py>) -> PyResult<Flat<'py>> {
        let (py, unit) = (unit.py(), unit.as_slice()?);
        Ok(run(py, LONG, || self.process().covariance(unit, unit))?.into_pyarray(py))
    }

    fn variances<'py>(&self, unit: Numbers<'py>) -> PyResult<Flat<'py>> {
        self.answer(Question::Variance, &unit)
    }

    /// Unless it is low-rank or local: the degrees of freedom, the logarithm of the determinant, and each output's quadratic form.
    fn evidence(&self) -> PyResult<(usize, f64, Vec<f64>)> {
        if let Method::Trended(process) = &self.0 {
            return Ok((process.degrees_of_freedom, process.logdet, process.quadratic_forms.clone()));
        }
        let process = self.as_dense()?;
        Ok((process.degrees_of_freedom(), process.logdet(), process.quadratic_forms.clone()))
    }

    fn coefficients<'py>(&self, py: Python<'py>) -> PyResult<Flat<'py>> {
        Ok(self.as_dense()?.coefficients().into_pyarray(py))
    }

    /// Unless its mean is no sum over points.
    fn summands<'py>(&self, py: Python<'py>) -> Option<SummandsParts<'py>> {
        let Summands { centres, weights, offsets, slopes, local } = self.process().summands()?;
        let centres = PyArray1::from_slice(py, centres.coordinates());
        let local =
            local.map(|local| (local.noise.into_pyarray(py), local.metric, local.scales, local.taper));
        Some((centres, weights.concat().into_pyarray(py), offsets, slopes, local))
    }

    fn precisions<'py>(&self, py: Python<'py>, first: usize) -> PyResult<Flat<'py>> {
        let process = self.as_dense()?;
        Ok(run(py, process.degrees_of_freedom().pow(3) / 3, || process.precisions(first))?.into_pyarray(py))
    }

    /// Of a dense process: the variances with more runs, of this noise. All its values are zero.
    fn extended(&self, unit: Numbers, noise: f64) -> PyResult<Self> {
        let (py, unit, process) = (unit.py(), unit.as_slice()?, self.as_dense()?);
        let dim = process.shape().0;
        check_values("unit", unit, (unit.len() / dim).max(1), dim)?;
        Ok(Self(Method::Dense(run(py, LONG, || process.extended(unit, noise))?.into())))
    }

    /// Of a dense process whose holes are filled: the posterior, from each output's amplitude and missing sites.
    fn with_holes(
        &self,
        py: Python,
        amplitudes: Vec<f64>,
        missing: Vec<Vec<usize>>,
    ) -> PyResult<PyPosterior> {
        let process = self.as_dense()?.clone();
        Ok(PyPosterior(Arc::new(run(py, LONG, || HoledPosterior::new(process, amplitudes, &missing))?)))
    }

    /// Of a low-rank process: its rank, and the mean variance that its inducing points leave.
    fn rank(&self) -> PyResult<(usize, f64)> {
        match &self.0 {
            Method::LowRank(process) => Ok((process.rank(), process.unexplained)),
            _ => Err(PyTypeError::new_err("only a low-rank process answers this")),
        }
    }

    /// Of a process on neighbours: for its first rows, the outputs predicted without each, and the variance.
    fn left_out<'py>(&self, points: Numbers<'py>) -> PyResult<Flat<'py>> {
        let (py, points) = (points.py(), points.as_slice()?);
        match &self.0 {
            Method::Neighbours(process) => Ok(run(py, LONG, || process.left_out(points))?.into_pyarray(py)),
            _ => Err(PyTypeError::new_err("only a process on neighbours answers this")),
        }
    }
}

/// The sum of some processes, with each output's amplitude.
#[pyfunction]
pub(super) fn process_posterior(stages: Vec<PyRef<PyProcess>>, amplitudes: Vec<f64>) -> PyPosterior {
    let stages = stages.iter().map(|stage| stage.process()).collect();
    PyPosterior(Arc::new(ProcessPosterior { stages, amplitudes }))
}

/// The fields of a `Likelihood`, and within them those of its `Derivatives`.
type LikelihoodParts<'py> = (f64, Option<f64>, Option<[Flat<'py>; 3]>);

#[pyfunction(name = "likelihood")]
pub(super) fn likelihood_of<'py>(
    py: Python<'py>,
    warpings: Vec<f64>,
    labels: Vec<usize>,
    terms: Vec<TermParts>,
    groups: Vec<Rows>,
    amplitudes: (f64, f64),
    with_derivatives: bool,
) -> PyResult<LikelihoodParts<'py>> {
    let kernel = Learnt::new(&warpings, labels, terms)?;
    let groups = groups.iter().map(|rows| checked(warpings.len(), rows)).collect::<PyResult<Vec<_>>>()?;
    let cost = groups.iter().map(factorising).sum();
    let result =
        run(py, cost, || likelihood(&kernel, &groups, amplitudes.0..=amplitudes.1, with_derivatives))?;
    let arrays =
        result.derivatives.map(|it| [it.by_terms, it.by_noise, it.information].map(|it| it.into_pyarray(py)));
    Ok((result.deviance, result.by_amplitude, arrays))
}
