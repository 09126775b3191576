//! A sum of Gaussian processes, as a posterior.

use std::sync::Arc;

use super::process::Process;
use crate::base::error::Result;
use crate::posterior::{Posterior, Question, outer};

/// Each stage fits what those before it leave, so the last one gives the variance.
pub(crate) struct ProcessPosterior {
    pub stages: Vec<Arc<dyn Process>>,
    /// Each output's standard deviation where the last stage has the variance one.
    pub amplitudes: Vec<f64>,
}

impl ProcessPosterior {
    fn last(&self) -> &dyn Process {
        &*self.stages[self.stages.len() - 1]
    }

    fn sum(&self, question: Question, x: &[f64]) -> Result<Vec<f64>> {
        let mut sum = self.stages[0].answer(question, x)?;
        for stage in &self.stages[1..] {
            sum.iter_mut().zip(stage.answer(question, x)?).for_each(|(sum, term)| *sum += term);
        }
        Ok(sum)
    }
}

impl Posterior for ProcessPosterior {
    fn shape(&self) -> (usize, usize) {
        self.last().shape()
    }

    fn cost(&self, question: Question) -> usize {
        self.stages.iter().map(|stage| stage.cost(question)).sum()
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.sum(Question::Mean, x)
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.sum(Question::Gradient, x)
    }

    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        let variances = self.last().answer(Question::Variance, x)?;
        Ok(outer(&variances.into_iter().map(f64::sqrt).collect::<Vec<_>>(), &self.amplitudes))
    }

    fn correlation(&self, x: &[f64], z: &[f64], _: usize) -> Result<Vec<f64>> {
        self.last().correlation(x, z)
    }
}
