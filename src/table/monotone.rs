//! A model whose mean is replaced by a spline with monotone coefficients, which is monotone everywhere.
//!
//! What the spline differs by from the free mean counts as error: std² = the free std² + that difference².

use std::sync::Arc;

use super::spline::Spline;
use crate::base::error::{Result, require};
use crate::posterior::{Posterior, Question, Transform};

pub(crate) struct Monotone {
    free: Arc<dyn Posterior>,
    spline: Spline,
    /// The inputs that the spline has.
    axes: Vec<usize>,
    /// The scale on which it has each output.
    transforms: Vec<Transform>,
}

impl Monotone {
    /// The `spline` has a basis for each of the `axes`.
    pub fn new(
        free: Arc<dyn Posterior>,
        spline: Spline,
        axes: Vec<usize>,
        transforms: Vec<Transform>,
    ) -> Result<Self> {
        let (dim, outputs) = free.shape();
        let fits = [spline.outputs(), transforms.len()] == [outputs; 2];
        require!(fits && axes.iter().max().is_some_and(|&last| last < dim), "spline", "must suit the model");
        Ok(Self { free, spline, axes, transforms })
    }

    fn coordinates(&self, x: &[f64]) -> Vec<f64> {
        x.chunks(self.shape().0).flat_map(|point| self.axes.iter().map(|&axis| point[axis])).collect()
    }
}

impl Posterior for Monotone {
    fn shape(&self) -> (usize, usize) {
        self.free.shape()
    }

    fn cost(&self, question: Question) -> usize {
        match question {
            Question::Mean => self.spline.cost(),
            Question::Gradient => self.spline.cost() * (self.axes.len() + 1),
            Question::Variance => self.spline.cost().saturating_add(self.free.cost(question)),
        }
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        let levels = self.spline.values(&self.coordinates(x))?.into_iter();
        Ok(levels
            .zip(self.transforms.iter().cycle())
            .map(|(z, transform)| transform.inverse(z, 0.0))
            .collect())
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        let (dim, means, slopes) =
            (self.shape().0, self.mean(x)?, self.spline.gradients(&self.coordinates(x))?);
        let mut gradient = vec![0.0; dim * means.len()];
        let rows = gradient.chunks_mut(dim).zip(slopes.chunks(self.axes.len()));
        for ((row, slopes), (mean, &transform)) in
            rows.zip(means.into_iter().zip(self.transforms.iter().cycle()))
        {
            let stretch = if transform == Transform::Identity { 1.0 } else { mean };
            self.axes.iter().zip(slopes).for_each(|(&axis, slope)| row[axis] = stretch * slope);
        }
        Ok(gradient)
    }

    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        let moved = self.mean(x)?.into_iter().zip(self.free.mean(x)?).map(|(mean, free)| mean - free);
        Ok(self.free.std(x)?.into_iter().zip(moved).map(|(std, moved)| std.hypot(moved)).collect())
    }

    fn correlation(&self, x: &[f64], z: &[f64], output: usize) -> Result<Vec<f64>> {
        self.free.correlation(x, z, output)
    }

    fn transform(&self, output: usize) -> Transform {
        self.free.transform(output)
    }
}
