//! Means, projections and Gram matrices.
//!
//! A level's *detail* is a function given by its surpluses, less its L² projection on the level
//! below. Details of different levels are orthogonal, so their squared norms add up.

use std::sync::{Arc, OnceLock};

use super::pairing::{Cell, Pairing};
use crate::axis::hierarchy::Hierarchy;
use crate::axis::level::Operator;
use crate::axis::scheme::DENSE_LEVEL;
use crate::base::dense::{Cholesky, identity, transposed};
use crate::base::error::{Error, Result};
use crate::base::pcg::{self, Goal, System};
use crate::base::{by_column, cached, max_abs, parallel, two_to};
use crate::interpolets::{MAX_LEVEL, new_count, node_count, old_count};

/// Projections on fine levels stop at this error, for functions of size one.
const ACCURACY: f64 = 1e-9;
/// They stop earlier at this error over the size of their own surpluses.
const RELATIVE_ACCURACY: f64 = 1e-6;
/// A mass matrix's condition does not grow with the level, so a solve that takes this long is stuck.
const MAX_ITERATIONS: usize = 500;

/// The integrals on every level of a [`Hierarchy`], each computed on first use.
pub(crate) struct Integrals {
    hierarchy: Arc<Hierarchy>,
    levels: [Cache; MAX_LEVEL + 1],
}

#[derive(Default)]
struct Cache {
    means: OnceLock<Vec<f64>>,
    projection: Operator,
    gram: Operator,
    mass: OnceLock<Cholesky>,
    /// For pairing with the same level, and with the one below.
    cells: [OnceLock<Option<Vec<Cell>>>; 2],
}

impl Integrals {
    pub fn new(hierarchy: Arc<Hierarchy>) -> Self {
        Self { hierarchy, levels: Default::default() }
    }

    /// The means of the cardinal functions of a level's new nodes, under a density like e^(`tilt` t).
    pub fn means(&self, level: usize, tilt: f64) -> Result<Vec<f64>> {
        let integrate = || {
            let pairing = Pairing {
                kernel: self.hierarchy.kernel(),
                test: self.hierarchy.level(level)?,
                other: None,
                tilt,
            };
            let means = pairing.apply(&[Vec::new()], pairing.distinct_cells()?.as_deref())?;
            Ok(means[0][old_count(level)..].to_vec())
        };
        if tilt == 0.0 { cached(&self.levels[level].means, integrate).cloned() } else { integrate() }
    }

    /// Adds to the surpluses `below` those of the projection of a level's `surpluses`.
    pub fn add_projection(
        &self,
        level: usize,
        surpluses: &[f64],
        columns: usize,
        below: &mut [f64],
    ) -> Result<()> {
        self.levels[level].projection.add(level, surpluses, columns, below, |surpluses, columns| {
            let mut projected = self.project(level, surpluses, columns)?;
            self.hierarchy.hierarchise(level - 1, &mut projected, columns)?;
            Ok(projected)
        })
    }

    /// Adds to `out` the Gram matrix of a level's details, applied to `surpluses`.
    pub fn add_gram(&self, level: usize, surpluses: &[f64], columns: usize, out: &mut [f64]) -> Result<()> {
        self.levels[level].gram.add(level, surpluses, columns, out, |surpluses, columns| {
            let mut detail = surpluses.to_vec();
            if level > 0 {
                detail = self.project(level, surpluses, columns)?;
                let mut new = vec![0.0; new_count(level) * columns];
                self.hierarchy.level(level - 1)?.subtract_prediction(&detail, columns, &mut new)?;
                detail.iter_mut().for_each(|value| *value = -*value);
                detail.extend(new.iter().zip(surpluses).map(|(projected, surplus)| surplus + projected));
            }
            Ok(self.pair(level, level, &detail, columns)?.split_off(old_count(level) * columns))
        })
    }

    /// The nodal values, on the level below, of the projection of a level's `surpluses`.
    fn project(&self, level: usize, surpluses: &[f64], columns: usize) -> Result<Vec<f64>> {
        if level > DENSE_LEVEL + 1 && max_abs(surpluses) <= ACCURACY {
            return Ok(vec![0.0; old_count(level) * columns]);
        }
        let rhs = self.pair(level - 1, level, surpluses, columns)?;
        if level - 1 > DENSE_LEVEL {
            let mut system = Mass { integrals: self, level: level - 1, columns };
            let goal = Goal::Entrywise(ACCURACY.max(RELATIVE_ACCURACY * max_abs(surpluses)));
            return Ok(pcg::solve(&mut system, &rhs, goal, MAX_ITERATIONS)?.coefficients);
        }
        let factor = cached(&self.levels[level - 1].mass, || {
            let size = old_count(level);
            let mass = self.pair(level - 1, level - 1, &identity(size), size)?;
            Cholesky::new(size, |i, j| mass[i * size + j])
                .ok_or_else(|| Error::precision("the basis is dependent to rounding", "use a smaller nu"))
        })?;
        by_column(&rhs, columns, |column| {
            let mut column = column.to_vec();
            factor.solve_in_place(&mut column);
            Ok(column)
        })
    }

    /// The inner products, in nested order, of the cardinal functions on level `test` with functions on
    /// `level`, given by the `last` rows of their nodal values.
    fn pair(&self, test: usize, level: usize, last: &[f64], columns: usize) -> Result<Vec<f64>> {
        let (other, last) = (self.hierarchy.level(level)?, transposed(last, columns));
        let rows = last.len() / columns;
        let held =
            parallel::map(columns, |column| other.expand(other.ascending(&last[column * rows..][..rows])))?;
        let pairing = Pairing {
            kernel: self.hierarchy.kernel(),
            test: self.hierarchy.level(test)?,
            other: Some(other),
            tilt: 0.0,
        };
        let distinct = cached(&self.levels[level].cells[level - test], || pairing.distinct_cells())?;
        Ok(transposed(&pairing.apply(&held, distinct.as_deref())?.concat(), node_count(test)))
    }
}

/// The mass matrix of a fine level's cardinal functions, on all columns as one system.
struct Mass<'a> {
    integrals: &'a Integrals,
    level: usize,
    columns: usize,
}

impl System for Mass<'_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        out.copy_from_slice(&self.integrals.pair(self.level, self.level, x, self.columns)?);
        Ok(())
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<()> {
        out.iter_mut().zip(residual).for_each(|(out, r)| *out = r * two_to(self.level));
        Ok(())
    }
}
