//! Exact Gaussian processes on a line in linear time, at any spacing.

mod filter;
mod model;
mod smoother;

pub(crate) use filter::innovations;
pub(crate) use model::StateSpace;
pub(super) use smoother::Kalman;
