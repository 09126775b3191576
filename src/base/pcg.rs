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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reference::{assert_close, noise};

    /// A diagonal matrix, with a diagonal preconditioner.
    struct Diagonal {
        matrix: Vec<f64>,
        preconditioner: Vec<f64>,
    }

    impl System for Diagonal {
        fn apply(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
            (0..x.len()).for_each(|i| out[i] = self.matrix[i] * x[i]);
            Ok(())
        }

        fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<()> {
            (0..out.len()).for_each(|i| out[i] = self.preconditioner[i] * residual[i]);
            Ok(())
        }
    }

    /// A system of `size` unknowns whose preconditioned matrix has the eigenvalues 1, …, `distinct`.
    fn system(size: usize, distinct: usize) -> Diagonal {
        let scale = |i: usize| 1.0 + (i % 7) as f64;
        Diagonal {
            matrix: (0..size).map(|i| scale(i) * (1 + i % distinct) as f64).collect(),
            preconditioner: (0..size).map(|i| scale(i).recip()).collect(),
        }
    }

    #[test]
    fn takes_one_iteration_for_each_distinct_eigenvalue() -> Result<()> {
        let (mut system, x) = (system(CHUNK + 5, 4), noise(CHUNK + 5));
        let rhs: Vec<f64> = x.iter().zip(&system.matrix).map(|(x, a)| a * x).collect();
        let solution = solve(&mut system, &rhs, Goal::Relative(1e-12), 10)?;
        assert_eq!(solution.iterations, 4);
        assert_close(&solution.coefficients, &x, 1e-12);
        Ok(())
    }

    #[test]
    fn an_entrywise_goal_holds_at_any_scale() -> Result<()> {
        for scale in [1e-200, 1.0, 1e200] {
            let mut system = system(200, 50);
            let rhs: Vec<f64> = system.matrix.iter().map(|a| a * scale).collect();
            let solution = solve(&mut system, &rhs, Goal::Entrywise(1e-9 * scale), 100)?;
            assert_close(&solution.coefficients, &[scale; 200], 1e-9 * scale);
        }
        Ok(())
    }

    #[test]
    fn zero_needs_no_iteration() -> Result<()> {
        let solution = solve(&mut system(3, 3), &[0.0; 3], Goal::Relative(1e-12), 0)?;
        assert_eq!((solution.coefficients, solution.residual), (vec![0.0; 3], 0.0));
        Ok(())
    }

    #[test]
    fn failures_are_told_apart() {
        let (mut system, goal) = (system(9, 9), Goal::Relative(1e-12));
        assert!(matches!(
            solve(&mut system, &[1.0; 9], goal, 3),
            Err(Error::NotConverged { iterations: 3, .. })
        ));
        system.matrix[0] = -1.0;
        assert!(matches!(solve(&mut system, &[1.0; 9], goal, 99), Err(Error::Indefinite)));
    }
}
