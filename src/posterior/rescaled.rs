//! Undoes the standardisation of outputs.

use std::sync::Arc;

use super::interface::{Posterior, Question};
use crate::base::error::Result;

/// For each output, centre + spread × what `inner` has.
pub(crate) struct Rescaled {
    pub inner: Arc<dyn Posterior>,
    pub centres: Vec<f64>,
    pub spreads: Vec<f64>,
}

impl Rescaled {
    /// Each output has `width` of these differences in a row.
    fn stretched(&self, mut differences: Vec<f64>, width: usize) -> Vec<f64> {
        for (of_output, spread) in differences.chunks_mut(width).zip(self.spreads.iter().cycle()) {
            of_output.iter_mut().for_each(|difference| *difference *= spread);
        }
        differences
    }
}

impl Posterior for Rescaled {
    fn shape(&self) -> (usize, usize) {
        self.inner.shape()
    }

    fn cost(&self, question: Question) -> usize {
        self.inner.cost(question)
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        let mut mean = self.inner.mean(x)?;
        for (value, (centre, spread)) in mean.iter_mut().zip(self.centres.iter().zip(&self.spreads).cycle()) {
            *value = centre + spread * *value;
        }
        Ok(mean)
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        Ok(self.stretched(self.inner.gradient(x)?, self.shape().0))
    }

    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        Ok(self.stretched(self.inner.std(x)?, 1))
    }

    fn correlation(&self, x: &[f64], z: &[f64], output: usize) -> Result<Vec<f64>> {
        self.inner.correlation(x, z, output)
    }
}
