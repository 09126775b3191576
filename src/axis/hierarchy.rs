//! The levels of one kernel, and the steps between nodal values and surpluses.

use std::sync::{Arc, OnceLock};

use super::level::Level;
use super::scheme::DENSE_LEVEL;
use super::{matern, sampled};
use crate::base::cached;
use crate::base::error::Result;
use crate::compress::CompressOptions;
use crate::interpolets::{MAX_LEVEL, node_count, old_count};
use crate::kernel::{Kernel, as_matern};

/// Up to this level, all of [`Hierarchy::hierarchise`] is one small matrix.
pub(crate) const SHORT_LEVEL: usize = 3;
const SHORT_NODES: usize = (1 << SHORT_LEVEL) + 1;
pub(crate) type SurplusMatrix = [[f64; SHORT_NODES]; SHORT_NODES];

/// A margin for advice that must hold on any data: surpluses can exceed the values, and levels add up.
const SAFETY: f64 = 8.0;

/// The levels of one kernel, each built on first use.
pub(crate) struct Hierarchy {
    kernel: Arc<dyn Kernel>,
    anchored: bool,
    levels: [OnceLock<Level>; MAX_LEVEL + 1],
}

impl Hierarchy {
    pub(super) fn new(kernel: Arc<dyn Kernel>, anchored: bool) -> Self {
        Self { kernel, anchored, levels: Default::default() }
    }

    pub(super) fn kernel(&self) -> &dyn Kernel {
        &*self.kernel
    }

    pub(super) fn is_anchored(&self) -> bool {
        self.anchored
    }

    pub(super) fn is_sampled(&self) -> bool {
        as_matern(self.kernel()).is_none()
    }

    pub(super) fn level(&self, level: usize) -> Result<&Level> {
        cached(&self.levels[level], || {
            build_level(&self.kernel, level, self.anchored, &CompressOptions::default())
        })
    }

    /// The finest level, up to `top`, that meets `tol` on any data, as do all below it.
    pub fn safe_level(&self, top: usize, tol: f64) -> Option<usize> {
        let error = |level: &Level| Ok(level.error() * level.lebesgue()?.powi(2));
        (0..=top)
            .take_while(|&level| self.level(level).and_then(error).is_ok_and(|error| SAFETY * error <= tol))
            .last()
    }

    /// Turns nodal values into surpluses: what each level adds to the interpolant of the one below.
    /// `rows` holds every level to `top`, in nested order.
    pub fn hierarchise(&self, top: usize, rows: &mut [f64], columns: usize) -> Result<()> {
        (1..=top).rev().try_for_each(|level| self.step(level, rows, columns))
    }

    /// The matrix of [`Self::hierarchise`], for a `top` level up to [`SHORT_LEVEL`].
    pub fn surplus_matrix(&self, top: usize) -> Result<SurplusMatrix> {
        let mut matrix = std::array::from_fn(|r| std::array::from_fn(|k| f64::from(u8::from(r == k))));
        self.hierarchise(top, matrix.as_flattened_mut(), SHORT_NODES).map(|()| matrix)
    }

    /// The inverse of [`Self::hierarchise`].
    pub fn dehierarchise(&self, top: usize, rows: &mut [f64], columns: usize) -> Result<()> {
        let negate = |level, rows: &mut [f64]| {
            rows[old_count(level) * columns..node_count(level) * columns]
                .iter_mut()
                .for_each(|value| *value = -*value);
        };
        for level in 1..=top {
            negate(level, rows);
            self.step(level, rows, columns)?;
            negate(level, rows);
        }
        Ok(())
    }

    /// Subtracts from the rows of `level` what the level below predicts there.
    fn step(&self, level: usize, rows: &mut [f64], columns: usize) -> Result<()> {
        let (old, new) = rows[..node_count(level) * columns].split_at_mut(old_count(level) * columns);
        self.level(level - 1)?.subtract_prediction(old, columns, new)
    }
}

/// A given order or given nodes take the general way, through the matrix in CSR.
pub(super) fn build_level(
    kernel: &Arc<dyn Kernel>,
    level: usize,
    anchored: bool,
    options: &CompressOptions,
) -> Result<Level> {
    let general = options.nodes.is_some() || options.order.is_some() && level > DENSE_LEVEL;
    let scheme = match as_matern(&**kernel) {
        Some(matern) if !general => matern::scheme(matern, level, anchored)?,
        _ => sampled::scheme(kernel, level, anchored, options)?,
    };
    Ok(Level::new(level, scheme))
}
