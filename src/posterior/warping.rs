//! Input warping: coordinates in which a function is simpler.

use std::sync::Arc;

use super::interface::{Posterior, Question};
use crate::base::error::Result;

/// w(u) = ln(1 + (eᵃ − 1) u) / a on [0, 1], and its tangents beyond. It runs from linear at a = 0 to
/// logarithmic from the low end (a > 0) or the high one (a < 0).
#[derive(Clone, Copy)]
pub(crate) struct Warping {
    a: f64,
    /// eᵃ − 1.
    growth: f64,
}

impl Warping {
    /// Below this the series w = u + a u (1 − u) / 2 is exact in doubles.
    const STRAIGHT: f64 = 1e-8;

    /// Below this the tangents are the formula, to about as many digits as its logarithm keeps.
    const NEARLY_STRAIGHT: f64 = 1e-6;
    /// See `continued`.
    const STEEPEST: f64 = 4.0;

    pub fn new(a: f64) -> Self {
        Self { a, growth: libm::expm1(a) }
    }

    /// w and dw/du.
    pub fn at(self, unit: f64) -> (f64, f64) {
        let (Self { a, growth }, u) = (self, unit.clamp(0.0, 1.0));
        let (inside, slope) = if a.abs() < Self::STRAIGHT {
            (u + 0.5 * a * u * (1.0 - u), 1.0 + a * (0.5 - u))
        } else {
            (libm::log1p(growth * u) / a, growth / (a * (1.0 + growth * u)))
        };
        (inside + slope * (unit - u), slope)
    }

    /// The same with the formula itself beyond [0, 1], where a function that is smooth in w stays so. Towards the
    /// formula's pole, the tangent takes over once the slope has grown `STEEPEST` times.
    pub fn continued(self, unit: f64) -> (f64, f64) {
        let Self { a, growth } = self;
        if a.abs() < Self::NEARLY_STRAIGHT || (0.0..=1.0).contains(&unit) {
            return self.at(unit);
        }
        // The slope is growth / (a × base), and base runs from 1 to eᵃ on [0, 1].
        let base = (1.0 + growth * unit).max(libm::exp(a).min(1.0) / Self::STEEPEST);
        let slope = growth / (a * base);
        (libm::log(base) / a + slope * (unit - (base - 1.0) / growth), slope)
    }

    /// w, for an engine that lives on [0, 1] alone.
    pub fn clamped(self, unit: f64) -> f64 {
        let Self { a, growth } = self;
        match a.abs() < Self::STRAIGHT {
            true => self.at(unit).0,
            false => (libm::log1p(growth * unit.clamp(0.0, 1.0)) / a).clamp(0.0, 1.0),
        }
    }

    /// u, for w in [0, 1].
    pub fn inverse(self, w: f64) -> f64 {
        let Self { a, growth } = self;
        if a.abs() < Self::STRAIGHT { w - 0.5 * a * w * (1.0 - w) } else { libm::expm1(a * w) / growth }
    }

    /// dw/da, for u in [0, 1] and its `w`.
    pub fn sensitivity(self, u: f64, w: f64) -> f64 {
        let Self { a, growth } = self;
        if a.abs() < Self::STRAIGHT {
            return 0.5 * u * (1.0 - u);
        }
        ((1.0 + growth) * u / (1.0 + growth * u) - w) / a
    }
}

/// A posterior that was made in warped coordinates, as a function of the unit ones.
pub(crate) struct Warped {
    inner: Arc<dyn Posterior>,
    warpings: Vec<Warping>,
}

impl Warped {
    /// With each input's a. If all are zero, this is `inner` itself.
    pub fn around(inner: Arc<dyn Posterior>, warpings: &[f64]) -> Arc<dyn Posterior> {
        if warpings.iter().all(|&a| a == 0.0) {
            return inner;
        }
        Arc::new(Self { inner, warpings: warpings.iter().copied().map(Warping::new).collect() })
    }

    fn coordinates(&self, x: &[f64]) -> Vec<f64> {
        x.iter().zip(self.warpings.iter().cycle()).map(|(&u, warping)| warping.clamped(u)).collect()
    }
}

impl Posterior for Warped {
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
            for (axis, (&u, warping)) in point.iter().zip(&self.warpings).enumerate() {
                let stretch = warping.at(u).1;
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
