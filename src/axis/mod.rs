//! All that one input needs on every level: to solve, to evaluate and to integrate.

mod hierarchy;
mod input;
mod integrals;
mod interpolant;
mod level;
mod matern;
mod sampled;
mod scheme;

pub(crate) use hierarchy::{SHORT_LEVEL, SurplusMatrix};
pub use input::Axis;
pub use interpolant::Interpolant;
#[cfg(feature = "python")]
pub(crate) use interpolant::Line;
#[cfg(feature = "python")]
pub(crate) use level::Level;
pub(crate) use scheme::{DENSE_LEVEL, Part, Quantity, Taps};
