//! The entries of a level vector.

use crate::base::error::{Result, require};
use crate::base::two_to;

/// The most inputs of a grid.
pub(crate) const MAX_DIM: usize = 10_000;

/// A nonzero level within a level vector.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Step {
    pub(super) axis: u16,
    pub(super) level: u8,
}

impl Step {
    pub fn axis(self) -> usize {
        self.axis.into()
    }

    pub fn level(self) -> usize {
        self.level.into()
    }

    /// The number of nodes that are new on its level.
    pub fn count(self) -> usize {
        // As `new_count`, without a branch.
        1 << (self.level.max(2) - 1)
    }

    /// A number that sorts as the steps do, and compares without a branch.
    pub(super) fn key(self) -> u32 {
        u32::from(self.axis) << 8 | u32::from(self.level)
    }

    /// The coordinate of new node `k`.
    pub fn node(self, k: usize) -> f64 {
        if self.level == 1 { k as f64 } else { (2 * k + 1) as f64 / two_to(self.level()) }
    }
}

pub(super) fn check_dim(dim: usize) -> Result<()> {
    require!((1..=MAX_DIM).contains(&dim), "bounds", "must have from 1 to {MAX_DIM} inputs, got {dim}");
    Ok(())
}
