//! Grids as downward-closed sets of level vectors.
//!
//! A level vector stands for a *block*: the product, in C order, of the nodes that are new on its
//! level along each axis. Only its nonzero levels are stored, so a thousand inputs cost no more than
//! the few that a block refines.

mod blocks;
mod count;
pub(crate) mod domain;
mod step;

pub use blocks::Grid;
pub(crate) use count::Budget;
pub(crate) use step::MAX_DIM;
pub(crate) use step::Step;
