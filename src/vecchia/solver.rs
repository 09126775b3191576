//! The ways to condition a composite kernel on rows.

use std::sync::Arc;

use super::line::{Kalman, StateSpace};
use super::process::Vecchia;
use crate::base::error::{Error, Result};
use crate::base::simd::dot;
use crate::scattered::composite::Composite;
use crate::scattered::dense::{Dense, Trend};
use crate::scattered::low_rank::LowRank;
use crate::scattered::process::{Data, Process};
use crate::scattered::trend::{Basis, Evidence, Trended};

pub(crate) enum Solver {
    Dense,
    /// Exact, for the kernels on a line that have such a form.
    StateSpace,
    /// On this many inducing points, for very smooth kernels.
    LowRank(usize),
    /// With this many neighbours a row, which are near once this matrix is applied to the points.
    Vecchia {
        neighbours: usize,
        metric: Vec<f64>,
    },
}

/// Far more neighbours than any model has. The work grows with their cube.
const MOST_NEIGHBOURS: usize = 512;
/// The same for inducing points.
const HIGHEST_RANK: usize = 4096;

impl Solver {
    /// By the name that files have for it. The `size` is its number of neighbours or of inducing points.
    pub fn named(method: &str, size: usize, metric: Vec<f64>) -> Result<Self> {
        match method {
            "dense" => Ok(Self::Dense),
            "state space" => Ok(Self::StateSpace),
            "low rank" if (1..=HIGHEST_RANK).contains(&size) => Ok(Self::LowRank(size)),
            "vecchia" if (1..=MOST_NEIGHBOURS).contains(&size) => {
                Ok(Self::Vecchia { neighbours: size, metric })
            }
            _ => Err(Error::File(format!("has the unknown method {method:?}, or too large a size"))),
        }
    }
}

pub(crate) fn fit(kernel: Arc<Composite>, data: Data, trend: Basis, solver: &Solver) -> Result<Trended> {
    Trended::fit(data, trend, |data| -> Result<(Box<dyn Process>, Evidence)> {
        match solver {
            Solver::Dense => {
                let process = Dense::fit(kernel, data, Trend::Zero)?;
                let (rows, coefficients) = (data.noise.len(), process.coefficients());
                let gram = data
                    .values
                    .chunks(rows)
                    .flat_map(|y| coefficients.chunks(rows).map(|alpha| dot(y, alpha)));
                let evidence = Evidence { logdet: process.logdet(), gram: gram.collect() };
                Ok((Box::new(process), evidence))
            }
            Solver::StateSpace => {
                let model = StateSpace::of(&kernel)
                    .ok_or(Error::File("has a kernel without a state-space form".into()))?;
                let (process, evidence) = Kalman::fit(kernel, model, data)?;
                Ok((Box::new(process), evidence))
            }
            Solver::LowRank(rank) => {
                let process = LowRank::fit(kernel, data, *rank, 0.0)?;
                let evidence = process.evidence.clone();
                Ok((Box::new(process), evidence))
            }
            Solver::Vecchia { neighbours, metric } => {
                let (process, evidence) = Vecchia::fit(kernel, data, *neighbours, metric)?;
                Ok((Box::new(process), evidence))
            }
        }
    })
}
