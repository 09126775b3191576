//! What a run is worth to an optimum or a front: the gain to be expected, times the probability that it is
//! feasible. Everything is a logarithm, so it has a slope even where the gain is tiny (Ament et al., 2023).

mod ascent;
mod criterion;
mod gain;
mod normal;
#[cfg(test)]
mod tests;

pub(crate) use ascent::ascend;
pub(crate) use criterion::{Criterion, Emulator};
pub(crate) use gain::{Cell, Gain, Level};
