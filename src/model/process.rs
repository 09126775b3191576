//! A sum of Gaussian processes, fitted again from the rows in a file.

use super::file::{Entry, damaged, ensure};
use super::kernels::covariance;
use super::piece::{Piece, Sizes, outer};
use crate::base::error::Result;
use crate::scattered::dense::{Dense, Trend};
use crate::scattered::low_rank::LowRank;
use crate::scattered::neighbours::Neighbours;
use crate::scattered::process::{Data, Process, Question};

/// Far more centres or neighbours than any model has. The work grows with their square.
const MOST_CENTRES: usize = 4096;

pub(super) struct Processes {
    /// The last one gives the variance.
    stages: Vec<Box<dyn Process>>,
    sizes: Sizes,
    amplitudes: Vec<f64>,
}

impl Processes {
    pub fn read(stored: Entry, dim: usize, outputs: usize) -> Result<Self> {
        let stages = stored.get("stages").items()?.into_iter().map(|own| stage(own, dim, outputs));
        let stages = stages.collect::<Result<Vec<_>>>()?;
        ensure(!stages.is_empty(), "a process has no stage")?;
        let [centres, spreads, amplitudes] =
            ["centres", "spreads", "amplitudes"].map(|key| stored.get(key).array(outputs));
        Ok(Self { stages, sizes: Sizes { centres: centres?, spreads: spreads? }, amplitudes: amplitudes? })
    }

    fn sum(&self, question: Question, unit: &[f64]) -> Result<Vec<f64>> {
        let mut sum = self.stages[0].answer(question, unit)?;
        for stage in &self.stages[1..] {
            sum.iter_mut().zip(stage.answer(question, unit)?).for_each(|(sum, own)| *sum += own);
        }
        Ok(sum)
    }
}

fn stage(stored: Entry, dim: usize, outputs: usize) -> Result<Box<dyn Process>> {
    let (kernel, noise) = (covariance(stored.get("kernel"), dim)?, stored.get("noise").rows(1)?);
    let (points, values) =
        (stored.get("points").array(noise.len() * dim)?, stored.get("values").array(noise.len() * outputs)?);
    ensure(!noise.is_empty(), "a process has no rows")?;
    let data = Data { points: &points, values: &values, noise: &noise };
    let size = |key| {
        let count = stored.get(key).count()?;
        ensure((1..=MOST_CENTRES).contains(&count), "a process has an absurd size").map(|()| count)
    };
    Ok(match stored.get("method").text()? {
        "dense" => Box::new(Dense::fit(
            kernel,
            data,
            if stored.get("constant").is_true() { Trend::Constant } else { Trend::Zero },
        )?),
        "low rank" => Box::new(LowRank::fit(kernel, data, size("rank")?, stored.get("enough").number()?)?),
        "neighbours" => {
            Box::new(Neighbours::fit(kernel, data, size("count")?, stored.get("metric").array(dim)?))
        }
        method => return Err(damaged(format!("it has the method {method:?}"))),
    })
}

impl Piece for Processes {
    fn outputs(&self) -> usize {
        self.amplitudes.len()
    }

    fn values(&self, unit: &[f64]) -> Result<Vec<f64>> {
        Ok(self.sizes.values(self.sum(Question::Values, unit)?))
    }

    fn gradients(&self, unit: &[f64]) -> Result<Vec<f64>> {
        Ok(self.sizes.differences(self.sum(Question::Gradients, unit)?, self.stages[0].shape().0))
    }

    fn std(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let variances = self.stages[self.stages.len() - 1].answer(Question::Variances, unit)?;
        Ok(outer(&variances.into_iter().map(f64::sqrt).collect::<Vec<_>>(), &self.amplitudes))
    }
}
