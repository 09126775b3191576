//! Kernels given by a formula, which the crate can only sample.

// Each test program takes only some of them.
#![allow(dead_code)]

use std::sync::Arc;

use interpolet::{Kernel, Result};

struct Formula(fn(f64, f64) -> f64);

impl Kernel for Formula {
    fn nu(&self) -> f64 {
        0.5
    }

    fn fill(&self, x: &[f64], y: &[f64], out: &mut [f64]) -> Result<()> {
        (0..out.len()).for_each(|i| out[i] = self.0(x[i], y[i]));
        Ok(())
    }
}

/// The kernel `formula(x, y)`, of smoothness ½.
pub fn kernel(formula: fn(f64, f64) -> f64) -> Arc<dyn Kernel> {
    Arc::new(Formula(formula))
}

/// Brownian motion from a random start, whose interpolants are piecewise linear.
pub fn brownian() -> Arc<dyn Kernel> {
    kernel(|x, y| 1.0 + x.min(y))
}
