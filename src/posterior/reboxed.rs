//! Another model's posterior, on this model's unit cube.

use std::sync::Arc;

use super::interface::{Posterior, Question};
use crate::base::error::Result;
use crate::grid::domain::Interval;

/// One input, as both models have it.
pub(crate) struct SharedInput {
    pub outer: Interval,
    pub inner: Interval,
    /// The least and the greatest value that the inner model takes. Beyond them it counts as constant.
    pub limits: (f64, f64),
}

impl SharedInput {
    /// The inner unit coordinate, and its derivative in the outer one.
    fn at(&self, unit: f64) -> (f64, f64) {
        let Self { outer, inner, limits: (low, high) } = self;
        let x = outer.at(unit);
        if x < *low || x > *high || inner.low == inner.high {
            return (inner.coordinate(x.max(*low).min(*high)), 0.0);
        }
        // A label is known by its exact coordinate.
        let is_same = [0.0, 0.25, 1.0].iter().all(|&u| outer.at(u) == inner.at(u));
        if is_same { (unit, 1.0) } else { (inner.coordinate(x), outer.stretch(x) / inner.stretch(x)) }
    }
}

pub(crate) struct Reboxed {
    pub inner: Arc<dyn Posterior>,
    pub inputs: Vec<SharedInput>,
}

impl Reboxed {
    fn coordinates(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(self.inputs.iter().cycle()).map(|(&unit, input)| input.at(unit).0).collect()
    }
}

impl Posterior for Reboxed {
    fn shape(&self) -> (usize, usize) {
        self.inner.shape()
    }

    fn cost(&self, question: Question) -> usize {
        self.inner.cost(question)
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.inner.mean(&self.coordinates(x))
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        let (dim, outputs) = self.shape();
        let mut gradient = self.inner.gradient(&self.coordinates(x))?;
        for (of_point, point) in gradient.chunks_mut(dim * outputs).zip(x.chunks(dim)) {
            for (axis, (&unit, input)) in point.iter().zip(&self.inputs).enumerate() {
                let stretch = input.at(unit).1;
                of_point[axis..].iter_mut().step_by(dim).for_each(|derivative| *derivative *= stretch);
            }
        }
        Ok(gradient)
    }

    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.inner.std(&self.coordinates(x))
    }

    fn correlation(&self, x: &[f64], z: &[f64], output: usize) -> Result<Vec<f64>> {
        self.inner.correlation(&self.coordinates(x), &self.coordinates(z), output)
    }
}
