//! The engine for many points in few inputs, in linear time: a sparse factor from coarse to fine, and on a line
//! exact state-space models.

mod factor;
pub(crate) mod innovations;
pub(crate) mod line;
mod noise;
mod ordering;
mod process;
mod solver;
mod stencil;

pub(crate) use solver::{Solver, fit};
