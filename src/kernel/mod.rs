//! Kernels on the unit interval.

mod inspect;
mod interface;
mod matern;
mod pairs;
mod stationary;

pub(crate) use inspect::{PROBES, inspect, largest_variance, value_error};
pub use interface::Kernel;
pub use matern::Matern;
pub(crate) use matern::{SERIES_LIMIT, as_matern};
pub(crate) use pairs::Pairs;
pub(crate) use stationary::by_distance;
