//! The engine for any points: Gaussian processes, dense while they fit and approximate beyond.
//!
//! Points and queries are rows of unit coordinates. Values come one output after another.

pub(crate) mod composite;
pub(crate) mod corrected;
pub(crate) mod covariance;
pub(crate) mod dense;
pub(crate) mod derivatives;
pub(crate) mod given;
pub(crate) mod holes;
pub(crate) mod learnt;
pub(crate) mod likelihood;
pub(crate) mod line;
pub(crate) mod low_rank;
pub(crate) mod matrix;
pub(crate) mod neighbours;
pub(crate) mod posterior;
pub(crate) mod process;
pub(crate) mod profile;
pub(crate) mod summands;
#[cfg(test)]
mod tests;
pub(crate) mod trend;
