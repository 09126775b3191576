//! What every other module stands on: errors, threads, vector kernels and small dense algebra.

mod columns;
pub(crate) mod dense;
mod double_double;
pub(crate) mod error;
mod memory;
mod numbers;
pub(crate) mod parallel;
pub(crate) mod pcg;
#[cfg(test)]
#[path = "../../tests/reference.rs"]
pub(crate) mod reference;
pub(crate) mod simd;
pub(crate) mod tree;

pub(crate) use columns::column_ranges;
pub(crate) use columns::{by_column, column_sizes};
pub(crate) use double_double::{Wide, Wides, horner, wide, wide_dot, wide_madd, wide_product, wide_quotient};
pub(crate) use memory::{cached, zeros};
pub(crate) use numbers::{max_abs, two_to};
