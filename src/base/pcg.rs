//! Preconditioned conjugate gradients.

use super::error::{Error, Result};
use super::memory::zeros;
use super::numbers::max_abs;
use super::parallel::{checkpoint, chunks, map};
use super::simd;

/// The numbers in one task of a vector operation. Being fixed, it also fixes the order of each sum.
const CHUNK: usize = 1 << 14;
/// The recurrence's residual goes on falling below this, but the true one does not.
const LEAST: f64 = 1e-16;

/// The outcome of a linear solve, as [`CompressedMatrix::solve`](crate::CompressedMatrix::solve) returns it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The unknowns.
    pub coefficients: Vec<f64>,
    /// The iterations taken.
    pub iterations: usize,
    /// The residual over the right-hand side, both in the preconditioner's norm.
    pub residual: f64,
}

/// When to stop.
#[derive(Clone, Copy)]
pub(crate) enum Goal {
    /// At this [`Solution::residual`].
    Relative(f64),
    /// Once no preconditioned residual, which estimates the error of an unknown, exceeds this.
    Entrywise(f64),
}

/// A symmetric positive definite system. Both products overwrite `out`.
pub(crate) trait System {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) -> Result<()>;
    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<()>;
}

/// Solves A x = `rhs` from x = 0, in at most `limit` iterations. With M the preconditioner, each is
///
/// z = M r,   p ← z + β p,   x ← x + α p,   r ← r − α A p,
///
/// where r is `residual`, p is `direction`, rᵀz is `energy` and pᵀAp is `curvature`. Then β (`keep`) is
/// the energy over the previous one, and α (`step`) is the energy over the curvature.
///
/// It departs from the textbook in three ways:
/// 1. The right-hand side is scaled to size one, since products of the data could overflow.
/// 2. A relative residual is never reported below [`LEAST`], and a goal below that fails at once there.
/// 3. A curvature that is not positive gives [`Error::Indefinite`].
pub(crate) fn solve(system: &mut impl System, rhs: &[f64], goal: Goal, limit: usize) -> Result<Solution> {
    let (size, scale) = (rhs.len(), max_abs(rhs).max(f64::MIN_POSITIVE));
    let (mut x, mut residual, mut direction, mut work) =
        (zeros(size)?, zeros(size)?, zeros(size)?, zeros(size)?);
    update(&mut residual, rhs, |_, b| b / scale)?;
    let (mut first, mut previous, mut iterations) = (0.0, f64::INFINITY, 0);
    loop {
        checkpoint()?;
        system.precondition(&residual, &mut work)?;
        let (energy, largest) = dot_and_max(&residual, &work)?;
        if iterations == 0 {
            first = energy;
        }
        let relative = if largest == 0.0 { 0.0 } else { (energy / first).sqrt().max(LEAST) };
        let reached = match goal {
            Goal::Relative(rtol) => relative <= rtol,
            Goal::Entrywise(atol) => largest * scale <= atol,
        };
        if reached {
            x.iter_mut().for_each(|x| *x *= scale);
            return Ok(Solution { coefficients: x, iterations, residual: relative });
        }
        let exhausted = relative == LEAST && matches!(goal, Goal::Relative(_));
        if iterations == limit || exhausted || !energy.is_finite() {
            return Err(Error::NotConverged { iterations, residual: relative });
        }
        let keep = energy / previous;
        update(&mut direction, &work, |p, z| z + keep * p)?;
        system.apply(&direction, &mut work)?;
        let curvature = dot_and_max(&direction, &work)?.0;
        if curvature <= 0.0 {
            return Err(Error::Indefinite);
        }
        let step = energy / curvature;
        update(&mut x, &direction, |x, p| x + step * p)?;
        update(&mut residual, &work, |r, q| r - step * q)?;
        (previous, iterations) = (energy, iterations + 1);
    }
}

/// `target[i]` ← `rule(target[i], other[i])`.
fn update(target: &mut [f64], other: &[f64], rule: impl Fn(f64, f64) -> f64 + Sync) -> Result<()> {
    chunks(target, CHUNK, |start, chunk| {
        chunk.iter_mut().zip(&other[start..]).for_each(|(a, b)| *a = rule(*a, *b));
        Ok(())
    })
    .map(drop)
}

/// a · b, and the largest magnitude in b.
fn dot_and_max(a: &[f64], b: &[f64]) -> Result<(f64, f64)> {
    let parts = map(a.len().div_ceil(CHUNK), |index| {
        let range = index * CHUNK..a.len().min((index + 1) * CHUNK);
        Ok((simd::dot(&a[range.clone()], &b[range.clone()]), max_abs(&b[range])))
    })?;
    Ok(parts.iter().fold((0.0, 0.0), |(sum, max), part| (sum + part.0, part.1.max(max))))
}
