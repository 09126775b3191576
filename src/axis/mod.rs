//! All that one input needs on every level: to solve, to evaluate and to integrate.

mod hierarchy;
mod input;
mod integrals;
mod interpolant;
mod level;
mod matern;
mod packets;
mod sampled;
mod scheme;

pub(crate) use hierarchy::{SHORT_LEVEL, SurplusMatrix};
pub use input::Axis;
pub use interpolant::Interpolant;
#[cfg(feature = "python")]
pub(crate) use interpolant::Line;
#[cfg(feature = "python")]
pub(crate) use level::{Level, nested_places};
pub(crate) use packets::Packets;
pub(crate) use scheme::{DENSE_LEVEL, Part, Quantity, Taps};
