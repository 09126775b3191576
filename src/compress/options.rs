//! What the caller may choose about a compression.

use super::rule::Compression;

/// The tolerance where none is given.
pub(crate) const DEFAULT_TOL: f64 = 1e-6;

/// How to compress. The default meets a tolerance of 10⁻⁶ on the regular grid.
///
/// Each method returns the options with one choice changed.
/// [`CompressedMatrix::new`](crate::CompressedMatrix::new) checks them.
///
/// ```
/// use std::sync::Arc;
/// use interpolet::{CompressOptions, CompressedMatrix, Matern};
///
/// let options = CompressOptions::default().order(6).tol(1e-3);
/// let matrix = CompressedMatrix::new(Arc::new(Matern::new(0.7, 1.0)?), 8, &options)?;
/// assert_eq!(matrix.basis().order(), 6);
/// # Ok::<(), interpolet::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct CompressOptions {
    pub(crate) order: Option<usize>,
    pub(crate) tol: Option<f64>,
    pub(crate) compression: Option<Compression>,
    pub(crate) nodes: Option<Vec<f64>>,
    /// Settle for the tolerance that rounding allows.
    pub(crate) best_effort: bool,
}

impl CompressOptions {
    /// Use `order` vanishing moments: an even number to 32, above 2ν + 1. Otherwise they follow from ν and
    /// the tolerance.
    pub fn order(self, order: usize) -> Self {
        Self { order: Some(order), ..self }
    }

    /// Keep the matrix between 1 − `tol` and 1 + `tol` times the exact one, as quadratic forms, for a `tol`
    /// between 0 and 1.
    pub fn tol(self, tol: f64) -> Self {
        Self { tol: Some(tol), ..self }
    }

    /// Apply the paper's fixed rule, with the parameters in `compression`, in place of a tolerance.
    pub fn compression(self, compression: Compression) -> Self {
        Self { compression: Some(compression), ..self }
    }

    /// Use these 2^level + 1 increasing `nodes` in [0, 1], a smooth perturbation of the regular grid.
    pub fn nodes(self, nodes: Vec<f64>) -> Self {
        Self { nodes: Some(nodes), ..self }
    }
}
