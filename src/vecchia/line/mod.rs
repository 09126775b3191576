//! Exact Gaussian processes on a line in linear time, at any spacing.

mod filter;
mod model;
mod smoother;

#[cfg(feature = "python")]
pub(crate) use filter::innovations;
pub(crate) use model::StateSpace;
pub(super) use smoother::Kalman;
