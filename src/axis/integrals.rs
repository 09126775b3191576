//! Integrals of one axis' functions: their means, and their L² geometry from level to level.
//!
//! A level's *detail* is a function given by its surpluses, less its L² projection on the level
//! below. Details of different levels are orthogonal, so their squared norms add up.

use std::f64::consts::PI;
use std::sync::OnceLock;

use super::Axis;
use super::level::{Level, Operator, by_column, identity, nested_places, new_count, old_count};
use super::scheme::{DENSE_LEVEL, Part};
use crate::base::dense::Cholesky;
use crate::base::error::{Error, Result};
use crate::base::pcg::{self, Goal, System};
use crate::base::{cached, max_abs, parallel, simd, two_to};
use crate::interpolets::node_count;
use crate::kernel::as_matern;

/// Projections on fine levels stop at this error, for functions of size one.
const ACCURACY: f64 = 1e-9;
const GAUSS_POINTS: usize = 10;

#[derive(Default)]
pub(super) struct Integrals {
    means: OnceLock<Vec<f64>>,
    projection: Operator,
    gram: Operator,
}

/// Functions on `level`, held as the level holds them, one a column.
struct Functions<'a> {
    level: &'a Level,
    held: Vec<f64>,
    columns: usize,
}

impl Axis {
    /// The means of the cardinal functions of a level's new nodes, under a density like e^(`tilt` t).
    pub(crate) fn means(&self, level: usize, tilt: f64) -> Result<Vec<f64>> {
        let integrate = || Ok(self.pair_tilted(self.level(level)?, None, tilt)?.split_off(old_count(level)));
        if tilt == 0.0 {
            cached(&self.tables.integrals[level].means, integrate).cloned()
        } else {
            integrate()
        }
    }

    /// Adds to the surpluses `below` those of the projection of a level's `surpluses`.
    pub(crate) fn add_projection(
        &self,
        level: usize,
        surpluses: &[f64],
        columns: usize,
        below: &mut [f64],
    ) -> Result<()> {
        self.tables.integrals[level].projection.add(
            level,
            (surpluses, columns),
            below,
            |surpluses, columns| {
                let mut projected = self.project(level, surpluses, columns)?;
                self.hierarchise(level - 1, &mut projected, columns)?;
                Ok(projected)
            },
        )
    }

    /// Adds to `out` the Gram matrix of a level's details, applied to `surpluses`.
    pub(crate) fn add_gram(
        &self,
        level: usize,
        surpluses: &[f64],
        columns: usize,
        out: &mut [f64],
    ) -> Result<()> {
        self.tables.integrals[level].gram.add(level, (surpluses, columns), out, |surpluses, columns| {
            let mut detail = surpluses.to_vec();
            if level > 0 {
                detail = self.project(level, surpluses, columns)?;
                let mut new = vec![0.0; new_count(level) * columns];
                self.level(level - 1)?.subtract_prediction(&detail, columns, &mut new)?;
                detail.iter_mut().for_each(|value| *value = -*value);
                detail.extend(new.iter().zip(surpluses).map(|(projected, surplus)| surplus + projected));
            }
            let this = self.level(level)?;
            Ok(self
                .pair(this, &Functions::new(this, &detail, columns)?)?
                .split_off(old_count(level) * columns))
        })
    }

    /// The nodal values, on the level below, of the projection of a level's `surpluses`.
    fn project(&self, level: usize, surpluses: &[f64], columns: usize) -> Result<Vec<f64>> {
        let below = self.level(level - 1)?;
        if level > DENSE_LEVEL + 1 && max_abs(surpluses) <= ACCURACY {
            return Ok(vec![0.0; old_count(level) * columns]);
        }
        let rhs = self.pair(below, &Functions::new(self.level(level)?, surpluses, columns)?)?;
        if below.level > DENSE_LEVEL {
            let mut system = Mass { axis: self, level: below, columns };
            return Ok(pcg::solve(
                &mut system,
                &rhs,
                Goal::Entrywise(ACCURACY.max(1e-6 * max_abs(surpluses))),
                500,
            )?
            .coefficients);
        }
        let size = node_count(below.level);
        let mass = self.pair(below, &Functions::new(below, &identity(size), size)?)?;
        let factor = Cholesky::new(size, |i, j| mass[i * size + j])
            .ok_or_else(|| Error::precision("the basis is dependent to rounding", "use a smaller nu"))?;
        by_column(&rhs, columns, |column| {
            let mut column = column.to_vec();
            factor.solve_in_place(&mut column);
            Ok(column)
        })
    }

    /// The inner products, in nested order, of `test`'s cardinal functions with `functions`.
    fn pair(&self, test: &Level, functions: &Functions) -> Result<Vec<f64>> {
        self.pair_tilted(test, Some(functions), 0.0)
    }

    /// [`Self::pair`], or without `functions` the products with the density of [`Self::means`].
    fn pair_tilted(&self, test: &Level, functions: Option<&Functions>, tilt: f64) -> Result<Vec<f64>> {
        let finest = functions.map_or(test.level, |functions| functions.level.level).max(1);
        let (rule, step, size) =
            (self.quadrature(finest, tilt), two_to(finest).recip(), node_count(test.level));
        let (columns, batch) = (functions.map_or(1, |functions| functions.columns), 256);
        let mut sums = vec![0.0; size * columns * if test.level > DENSE_LEVEL { 2 } else { 1 }];
        for first in (0..1usize << finest).step_by(batch) {
            parallel::checkpoint()?;
            let cells = first..(first + batch).min(1 << finest);
            let x: Vec<f64> =
                cells.flat_map(|cell| rule.iter().map(move |(t, _)| (cell as f64 + t) * step)).collect();
            let taps = test.taps(&x, Part::All, false)?;
            let other = functions
                .filter(|f| f.level.level != test.level)
                .map(|f| f.level.taps(&x, Part::All, false))
                .transpose()?;
            let mut values = vec![1.0; columns];
            for (point, (_, weight)) in rule.iter().cycle().take(x.len()).enumerate() {
                if let Some(functions) = functions {
                    values.fill(0.0);
                    other.as_ref().unwrap_or(&taps).apply(point, &functions.held, &mut values);
                } else if tilt > 0.0 {
                    values[0] = -tilt * (tilt * (x[point] - 1.0)).exp() / (-tilt).exp_m1();
                }
                for (start, taps) in taps.of(point) {
                    let rows = &mut sums[start * columns..][..taps.len() * columns];
                    if let [value] = values[..] {
                        simd::combine(rows, &[value * weight * step], taps, 0);
                    } else {
                        rows.chunks_mut(columns)
                            .zip(taps)
                            .for_each(|(row, tap)| simd::combine(row, &[tap * weight * step], &values, 0));
                    }
                }
            }
        }
        by_column(&sums, columns, |column| {
            // The transpose of the expansion.
            let solved =
                if column.len() > size { test.scheme.solve(&column[size..])? } else { vec![0.0; size] };
            Ok(nested_places(test.level).map(|place| column[place] + solved[place]).collect())
        })
    }

    /// The (place, weight) of a rule for one cell: Gauss panels that shrink towards both nodes, as far
    /// as the kernel's roughness and its length scale ask.
    fn quadrature(&self, level: usize, tilt: f64) -> Vec<(f64, f64)> {
        let (matern, nu) = (as_matern(self.kernel()), self.kernel().nu());
        let spacing = matern.map_or(100.0, |matern| matern.rate()).max(tilt) / two_to(level);
        let rough =
            if matern.is_some_and(|matern| matern.is_markov()) { 0.0 } else { 11.0 / (2.0 * nu + 1.0) - 1.5 };
        let depth = (rough.max(0.0) + 0.5 * spacing.max(1.0).log2()).ceil() as i32;
        if depth == 0 && nu < 5.0 {
            return gauss(0.0, 1.0).collect();
        }
        let edge = |k: i32| if k > depth { 0.0 } else { 0.5 * 0.25f64.powi(k) };
        (0..=depth)
            .flat_map(|k| gauss(edge(k + 1), edge(k)))
            .flat_map(|(t, weight)| [(t, weight), (1.0 - t, weight)])
            .collect()
    }
}

impl<'a> Functions<'a> {
    /// From the last rows of their nodal values, in nested order.
    fn new(level: &'a Level, last: &[f64], columns: usize) -> Result<Self> {
        Ok(Self {
            level,
            held: by_column(last, columns, |column| level.expand(level.ascending(column)))?,
            columns,
        })
    }
}

/// The mass matrix of a fine level's cardinal functions, on all columns as one system.
struct Mass<'a> {
    axis: &'a Axis,
    level: &'a Level,
    columns: usize,
}

impl System for Mass<'_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        out.copy_from_slice(&self.axis.pair(self.level, &Functions::new(self.level, x, self.columns)?)?);
        Ok(())
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<()> {
        out.iter_mut().zip(residual).for_each(|(out, r)| *out = r * two_to(self.level.level));
        Ok(())
    }
}

/// The Gauss–Legendre rule on an interval, by Newton's method on the Legendre polynomial.
fn gauss(from: f64, to: f64) -> impl Iterator<Item = (f64, f64)> {
    let n = GAUSS_POINTS as f64;
    (0..GAUSS_POINTS).map(move |i| {
        let (mut x, mut slope) = ((PI * (i as f64 + 0.75) / (n + 0.5)).cos(), 1.0);
        for _ in 0..6 {
            let next =
                |(p, before): (f64, f64), k: f64| (((2.0 * k - 1.0) * x * p - (k - 1.0) * before) / k, p);
            let (p, before) = (1..=GAUSS_POINTS).map(|k| k as f64).fold((1.0, 0.0), next);
            slope = n * (x * p - before) / (x * x - 1.0);
            x -= p / slope;
        }
        (from + 0.5 * (to - from) * (1.0 + x), (to - from) / ((1.0 - x * x) * slope * slope))
    })
}
