//! Integrals of one axis' functions: their means, and their L² geometry from level to level.
//!
//! A level's *detail* is a function given by its surpluses, less its L² projection on the level
//! below. Details of different levels are orthogonal, so their squared norms add up.

use std::sync::OnceLock;

use super::Axis;
use super::level::Operator;
use super::pairing::{Cell, Pairing};
use super::scheme::DENSE_LEVEL;
use crate::base::dense::{Cholesky, identity, transposed};
use crate::base::error::{Error, Result};
use crate::base::pcg::{self, Goal, System};
use crate::base::{by_column, cached, max_abs, parallel, two_to};
use crate::interpolets::{new_count, node_count, old_count};

/// Projections on fine levels stop at this error, for functions of size one.
const ACCURACY: f64 = 1e-9;

#[derive(Default)]
pub(super) struct Integrals {
    means: OnceLock<Vec<f64>>,
    projection: Operator,
    gram: Operator,
    mass: OnceLock<Cholesky>,
    /// For pairing with the same level, and with the one below.
    cells: [OnceLock<Option<Vec<Cell>>>; 2],
}

impl Axis {
    /// The means of the cardinal functions of a level's new nodes, under a density like e^(`tilt` t).
    pub(crate) fn means(&self, level: usize, tilt: f64) -> Result<Vec<f64>> {
        let integrate = || {
            let pairing = Pairing { axis: self, test: self.level(level)?, other: None, tilt };
            let means = pairing.apply(&[Vec::new()], pairing.distinct_cells()?.as_deref())?;
            Ok(means[0][old_count(level)..].to_vec())
        };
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
            let mut system = Mass { axis: self, level: level - 1, columns };
            return Ok(pcg::solve(
                &mut system,
                &rhs,
                Goal::Entrywise(ACCURACY.max(1e-6 * max_abs(surpluses))),
                500,
            )?
            .coefficients);
        }
        let factor = cached(&self.tables.integrals[level - 1].mass, || {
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
        let (other, last) = (self.level(level)?, transposed(last, columns));
        let rows = last.len() / columns;
        let held =
            parallel::map(columns, |column| other.expand(other.ascending(&last[column * rows..][..rows])))?;
        let pairing = Pairing { axis: self, test: self.level(test)?, other: Some(other), tilt: 0.0 };
        let distinct =
            cached(&self.tables.integrals[level].cells[level - test], || pairing.distinct_cells())?;
        Ok(transposed(&pairing.apply(&held, distinct.as_deref())?.concat(), node_count(test)))
    }
}

/// The mass matrix of a fine level's cardinal functions, on all columns as one system.
struct Mass<'a> {
    axis: &'a Axis,
    level: usize,
    columns: usize,
}

impl System for Mass<'_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        out.copy_from_slice(&self.axis.pair(self.level, self.level, x, self.columns)?);
        Ok(())
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<()> {
        out.iter_mut().zip(residual).for_each(|(out, r)| *out = r * two_to(self.level));
        Ok(())
    }
}
