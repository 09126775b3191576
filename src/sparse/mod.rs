//! Kernel interpolants on sparse and tensor grids.
//!
//! The interpolant is held as surpluses: the coefficients of each level's cardinal functions at its
//! new nodes. One sweep an axis computes them in place, with all ill-conditioning left inside the
//! axes' tables.

mod basis;
pub(crate) mod bumps;
mod columns;
mod evaluate;
mod factor;
mod fibres;
mod fitted;
mod halves;
mod lanes;
mod moments;
mod passes;
mod plan;
mod pole;
mod power;
mod precision;
mod products;
mod remainder;
mod sheets;
mod strips;
#[cfg(feature = "python")]
pub(crate) mod subgrids;
mod surpluses;
mod sweep;
mod tensor;
mod windows;

pub(crate) use fitted::Data;
pub use fitted::Surrogate;
pub use moments::Moments;
pub(crate) use surpluses::{energies, surpluses};
