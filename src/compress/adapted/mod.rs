//! K + diag(s²) on any nodes, in interpolets that are adapted to the kernel.
//!
//! Polynomial prediction is unstable beside gaps and clusters. Here the sorted nodes form a binary tree of cells.
//! Each cell passes a few *skeleton* nodes up to its parent, and predicts its other nodes from those, with weights
//! that reproduce κ(·, y) for every y outside the cell. Such a wavelet has no entries with anything outside, so it
//! is eliminated at once, without fill. This is known as recursive skeletonisation.

mod block;
mod build;
mod cell;
mod evaluate;
mod export;
mod far_field;
mod matrix;
mod number;
mod panels;
mod probe;
mod problem;

#[cfg(feature = "python")]
pub(crate) use matrix::AdaptedMatrix;
