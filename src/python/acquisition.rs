//! What a run is worth to an optimum or a front.

use numpy::IntoPyArray;
use pyo3::prelude::*;

use super::arrays::{Flat, Numbers};
use super::runtime::run;
use super::scattered::PyProcess;
use crate::acquisition::{Cell, Criterion, Emulator, Gain, Level, ascend};
use crate::base::error::{Result, check_values, require};
use crate::base::parallel;

/// About the queries that one climb takes.
const CLIMB_COST: usize = 100;

/// Each objective's levels with their stretches; and each cell's ends.
type VolumeParts = (Vec<Vec<(f64, f64)>>, Vec<Vec<(usize, usize)>>);

#[derive(FromPyObject)]
enum GainParts {
    Improvement(f64),
    Volume(VolumeParts),
}

fn volume((levels, cells): VolumeParts) -> Result<Gain> {
    let fits = |ends: &Vec<(usize, usize)>| {
        ends.len() == levels.len()
            && ends.iter().zip(&levels).all(|(ends, all)| ends.0.max(ends.1) <= all.len())
    };
    require!(cells.iter().all(fits), "cells", "must end at levels of each objective");
    let named = |pairs: Vec<_>| pairs.into_iter().map(|(value, stretch)| Level { value, stretch }).collect();
    Ok(Gain::Volume {
        levels: levels.into_iter().map(named).collect(),
        cells: cells.into_iter().map(Cell).collect(),
    })
}

#[pyclass(frozen, name = "Criterion", module = "interpolet._core")]
pub(super) struct PyCriterion(Criterion);

#[pymethods]
impl PyCriterion {
    /// An emulator is a dense process, its offset and its amplitude. The first few may have `trends`.
    #[new]
    #[pyo3(signature = (emulators, gain, clauses, trends = Vec::new()))]
    fn new(
        emulators: Vec<(PyRef<PyProcess>, f64, f64)>,
        gain: Option<GainParts>,
        clauses: Vec<Vec<usize>>,
        trends: Vec<Option<PyRef<PyProcess>>>,
    ) -> PyResult<Self> {
        let emulator = |(at, (process, offset, amplitude)): (usize, (PyRef<PyProcess>, _, _))| {
            let trend =
                trends.get(at).and_then(Option::as_ref).map(|trend| trend.as_dense()).transpose()?.cloned();
            Ok(Emulator { process: process.as_dense()?.clone(), trend, offset, amplitude })
        };
        let gain = match gain {
            None => Gain::Any,
            Some(GainParts::Improvement(best)) => Gain::Improvement(best),
            Some(GainParts::Volume(parts)) => volume(parts)?,
        };
        Ok(Self(Criterion::new(
            emulators.into_iter().enumerate().map(emulator).collect::<PyResult<_>>()?,
            gain,
            clauses,
        )?))
    }

    fn scores<'py>(&self, x: Numbers<'py>) -> PyResult<Flat<'py>> {
        let (py, x) = (x.py(), x.as_slice()?);
        Ok(run(py, self.0.cost() * x.len() / self.0.dim(), || self.0.scores(x))?.into_pyarray(py))
    }

    /// Where a climb from each of the `starts` ends. Each has a row of `low` and of `high` limits.
    fn climbed<'py>(&self, starts: Numbers<'py>, low: Numbers, high: Numbers) -> PyResult<Flat<'py>> {
        let (py, dim, mut points) = (starts.py(), self.0.dim(), starts.as_slice()?.to_vec());
        let (low, high, count) = (low.as_slice()?, high.as_slice()?, points.len() / dim);
        [&*points, low, high].into_iter().try_for_each(|rows| check_values("starts", rows, count, dim))?;
        let climb = |at: usize, x: &mut [f64]| {
            ascend(|x| self.0.with_gradient(x), x, (&low[at..][..dim], &high[at..][..dim]))
        };
        run(py, CLIMB_COST * self.0.cost() * count, || parallel::chunks(&mut points, dim, climb))?;
        Ok(points.into_pyarray(py))
    }

    /// At one point, for each emulator: the mean and the standard deviation, and then both derivatives along
    /// each input.
    fn marginals<'py>(&self, x: Numbers<'py>) -> PyResult<Flat<'py>> {
        let (py, x) = (x.py(), x.as_slice()?);
        check_values("x", x, 1, self.0.dim())?;
        let all = || {
            let mut out = Vec::new();
            for emulator in self.0.emulators() {
                let (normal, gradient) = emulator.with_gradient(x)?;
                out.extend([normal].iter().chain(&gradient).flat_map(|pair| [pair.mean, pair.std]));
            }
            Ok(out)
        };
        Ok(run(py, self.0.cost(), all)?.into_pyarray(py))
    }
}
