//! Kernel matrices compressed by interpolets, and kernel surrogates on sparse grids, after Harbrecht
//! and Rosi, *Optimal compression of kernel matrices by interpolets with application to
//! high-dimensional approximation*.
//!
//! - [`CompressedMatrix`] holds the matrix of a [`Kernel`] on 2^J + 1 nodes as O(N) entries in the
//!   basis of [`Interpolets`], and solves with it. [`Interpolant`] evaluates the result.
//! - [`Surrogate`] interpolates values on a sparse or tensor [`Grid`] in any dimension, with one
//!   [`Axis`] for each input, in O(N).
//! - [`Model`] reads any model that the Python package saved, and predicts in the user's units.
//!
//! All else lives on the unit interval or cube. Arrays are row-major slices. Bad input returns
//! an [`Error`]. Work runs on the current rayon pool, and results do not depend on its size.

// The bindings use more of the crate's inner functions than its Rust interface does.
#![cfg_attr(not(feature = "python"), allow(dead_code))]

#[cfg(any(test, feature = "python"))]
mod acquisition;
mod axis;
mod base;
mod compress;
mod grid;
mod interpolets;
mod kernel;
mod model;
mod posterior;
#[cfg(feature = "python")]
mod python;
mod scattered;
mod sparse;
mod table;
mod vecchia;

pub use axis::{Axis, Interpolant};
pub use base::error::{Error, Result};
pub use base::pcg::Solution;
pub use compress::{CompressOptions, CompressedMatrix, Compression};
pub use grid::Grid;
pub use interpolets::Interpolets;
pub use kernel::{Kernel, Matern};
pub use model::Model;
pub use sparse::{Moments, Surrogate};
