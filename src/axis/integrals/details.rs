//! Means, projections and Gram matrices.
//!
//! A level's *detail* is a function given by its surpluses, less its L² projection on the level
//! below. Details of different levels are orthogonal, so their squared norms add up.

use std::sync::{Arc, OnceLock};

use super::pairing::{Pairing, Tabulated};
use super::whitening::Whitening;
use crate::axis::hierarchy::Hierarchy;
use crate::axis::level::{Operator, nested_places};
use crate::axis::scheme::DENSE_LEVEL;
use crate::base::dense::{Cholesky, identity, transposed};
use crate::base::error::{Error, Result};
use crate::base::pcg::{self, Goal, System};
use crate::base::{cached, max_abs, parallel, two_to};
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
    whitening: OnceLock<Whitening>,
}

#[derive(Default)]
struct Cache {
    means: OnceLock<Vec<f64>>,
    projection: Operator,
    gram: Operator,
    /// On ascending nodes.
    mass: OnceLock<Cholesky>,
    /// For pairing with the same level, and with the one below.
    tabulated: [OnceLock<Tabulated>; 2],
}

impl Integrals {
    pub fn new(hierarchy: Arc<Hierarchy>) -> Self {
        Self { hierarchy, levels: Default::default(), whitening: OnceLock::new() }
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
            let means = pairing.apply(&[Vec::new()], &pairing.tabulate()?)?;
            Ok(nested(level, &means[0]).split_off(old_count(level)))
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
        self.levels[level].projection.add(
            level <= DENSE_LEVEL,
            surpluses,
            columns,
            below,
            |surpluses, columns| {
                let mut projected = self.project(level, surpluses, columns)?;
                self.hierarchy.hierarchise(level - 1, &mut projected, columns)?;
                Ok(projected)
            },
        )
    }

    /// Adds to `out` the Gram matrix of a level's details, applied to `surpluses`.
    pub fn add_gram(&self, level: usize, surpluses: &[f64], columns: usize, out: &mut [f64]) -> Result<()> {
        self.levels[level].gram.add(level <= DENSE_LEVEL, surpluses, columns, out, |surpluses, columns| {
            let mut detail = surpluses.to_vec();
            if level > 0 {
                detail = self.project(level, surpluses, columns)?;
                let mut new = vec![0.0; new_count(level) * columns];
                self.hierarchy.level(level - 1)?.subtract_prediction(&detail, columns, &mut new)?;
                detail.iter_mut().for_each(|value| *value = -*value);
                detail.extend(new.iter().zip(surpluses).map(|(projected, surplus)| surplus + projected));
            }
            let products = self.pair(level, level, &self.ascending(level, &detail, columns)?)?;
            Ok(nested(level, &products).split_off(old_count(level) * columns))
        })
    }

    /// The nodal values, on the level below, of the projection of a level's `surpluses`.
    fn project(&self, level: usize, surpluses: &[f64], columns: usize) -> Result<Vec<f64>> {
        if level > DENSE_LEVEL + 1 && max_abs(surpluses) <= ACCURACY {
            return Ok(vec![0.0; old_count(level) * columns]);
        }
        let mut solved = self.pair(level - 1, level, &self.ascending(level, surpluses, columns)?)?;
        if level - 1 > DENSE_LEVEL {
            let whitening = cached(&self.whitening, || {
                Ok(Whitening::new(self.mass(DENSE_LEVEL)?, node_count(DENSE_LEVEL)))
            })?;
            let mut system = Mass { integrals: self, level: level - 1, whitening };
            let goal = Goal::Entrywise(ACCURACY.max(RELATIVE_ACCURACY * max_abs(surpluses)));
            solved = pcg::solve(&mut system, &solved, goal, MAX_ITERATIONS)?.coefficients;
        } else {
            let factor = self.mass(level - 1)?;
            parallel::chunks(&mut solved, old_count(level), |_, column| {
                factor.solve_in_place(column);
                Ok(())
            })?;
        }
        Ok(nested(level - 1, &solved))
    }

    /// The factor of a dense level's mass matrix.
    fn mass(&self, level: usize) -> Result<&Cholesky> {
        cached(&self.levels[level].mass, || {
            let size = node_count(level);
            let mass = self.pair(level, level, &identity(size))?;
            Cholesky::new(size, |i, j| mass[i * size + j])
                .ok_or_else(|| Error::precision("the basis is dependent to rounding", "use a smaller nu"))
        })
    }

    /// One function after another on ascending nodes, from the `last` rows of their nodal values in nested order.
    fn ascending(&self, level: usize, last: &[f64], columns: usize) -> Result<Vec<f64>> {
        let (this, last) = (self.hierarchy.level(level)?, transposed(last, columns));
        Ok(last.chunks(last.len() / columns).map(|f| this.ascending(f)).collect::<Vec<_>>().concat())
    }

    /// The inner products of the cardinal functions on level `test` with `functions` on `level`. Both are listed
    /// function after function, on ascending nodes.
    fn pair(&self, test: usize, level: usize, functions: &[f64]) -> Result<Vec<f64>> {
        let (other, size) = (self.hierarchy.level(level)?, node_count(level));
        let held =
            parallel::map(functions.len() / size, |i| other.expand(functions[i * size..][..size].to_vec()))?;
        let pairing = Pairing {
            kernel: self.hierarchy.kernel(),
            test: self.hierarchy.level(test)?,
            other: Some(other),
            tilt: 0.0,
        };
        let tabulated = cached(&self.levels[level].tabulated[level - test], || pairing.tabulate())?;
        Ok(pairing.apply(&held, tabulated)?.concat())
    }
}

/// `functions` on the ascending nodes of `level`, one after another, as columns in nested order.
fn nested(level: usize, functions: &[f64]) -> Vec<f64> {
    let mut rows = Vec::with_capacity(functions.len());
    nested_places(level).for_each(|place| rows.extend(functions.chunks(node_count(level)).map(|f| f[place])));
    rows
}

/// The mass matrix of a fine level's cardinal functions, on several functions as one system.
struct Mass<'a> {
    integrals: &'a Integrals,
    level: usize,
    whitening: &'a Whitening,
}

impl System for Mass<'_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        out.copy_from_slice(&self.integrals.pair(self.level, self.level, x)?);
        Ok(())
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<()> {
        let (size, scale) = (node_count(self.level), two_to(self.level - DENSE_LEVEL));
        parallel::chunks(out, size, |start, out| {
            let solved = self.whitening.apply(&residual[start..][..size]);
            out.iter_mut().zip(solved).for_each(|(out, value)| *out = scale * value);
            Ok(())
        })
        .map(drop)
    }
}
