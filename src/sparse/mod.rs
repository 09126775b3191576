//! Kernel interpolants on sparse and tensor grids.
//!
//! The interpolant is held as surpluses: the coefficients of each level's cardinal functions at its
//! new nodes. One sweep an axis computes them in place, with all ill-conditioning left inside the
//! axes' tables.

mod basis;
mod bumps;
mod collapsed;
mod columns;
mod covariance;
mod estimate;
mod evaluate;
mod factor;
mod fibres;
mod fitted;
pub(crate) mod frontier;
mod halves;
mod lanes;
pub(crate) mod lattice;
pub(crate) mod likelihood;
mod moments;
mod nearest;
pub(crate) mod nodes;
mod passes;
mod plan;
mod pole;
pub(crate) mod posterior;
mod power;
mod precision;
mod products;
mod remainder;
mod runs;
mod sheets;
mod skipped;
mod strips;
#[cfg(feature = "python")]
pub(crate) mod subgrids;
mod surpluses;
mod sweep;
mod tensor;
mod values;
mod windows;

pub use fitted::Surrogate;
pub use moments::Moments;
