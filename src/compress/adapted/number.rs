//! The two arithmetics that a level is computed in.

use std::ops::{Add, Mul};

use super::panels::Panels;
use crate::base::dense::Real;
use crate::base::error::Result;
use crate::base::simd::dispatch;
use crate::base::{Wide, wide_madd};
use crate::kernel::{Kernel, Pairs};

pub(super) trait Number: Real + Add<Output = Self> + Mul<Output = Self> + Send + Sync {
    /// The kernel at `pairs`, as precisely as this type and the kernel allow.
    fn values(kernel: &dyn Kernel, pairs: &Pairs) -> Result<Vec<Self>>;
    fn from_wide(value: Wide) -> Self;
    fn widened(self) -> Wide;
    /// `target` ← `target` − `factor` × `other`.
    fn subtract(target: &mut [Self], factor: Self, other: &[Self]);
}

impl Number for f64 {
    fn values(kernel: &dyn Kernel, pairs: &Pairs) -> Result<Vec<Self>> {
        pairs.in_doubles(kernel)
    }
    fn from_wide(value: Wide) -> Self {
        value.0
    }
    fn widened(self) -> Wide {
        Wide::of(self)
    }
    fn subtract(target: &mut [Self], factor: Self, other: &[Self]) {
        target.iter_mut().zip(other).for_each(|(a, b)| *a -= factor * b);
    }
}

impl Number for Wide {
    fn values(kernel: &dyn Kernel, pairs: &Pairs) -> Result<Vec<Self>> {
        match Panels::of(kernel) {
            Some(panels) => Ok(pairs.iter().map(|(x, y)| panels.precise(x, y)).collect()),
            None => pairs.evaluate(kernel),
        }
    }
    fn from_wide(value: Wide) -> Self {
        value
    }
    fn widened(self) -> Wide {
        self
    }
    fn subtract(target: &mut [Self], factor: Self, other: &[Self]) {
        dispatch!(_FMA => for (a, &b) in target.iter_mut().zip(other) {
            *a = wide_madd(-factor, b, *a);
        })
    }
}
