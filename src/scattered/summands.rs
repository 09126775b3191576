//! The numbers behind a process' mean, for export.

use super::covariance::Points;

/// For each output, offset + Σ weightᵢ k(x, centre i) + slopes · (u − ½), unless it is `local`.
pub(crate) struct Summands {
    pub centres: Points,
    /// By output and centre.
    pub weights: Vec<Vec<f64>>,
    pub offsets: Vec<f64>,
    /// By output and input; empty without a trend.
    pub slopes: Vec<Vec<f64>>,
    pub local: Option<Local>,
}

/// In place of the sum stands the kriging of the weights at the nearest centres.
pub(crate) struct Local {
    /// The variance of each centre's.
    pub noise: Vec<f64>,
    /// Distances are those after this square matrix has been applied.
    pub metric: Vec<f64>,
    /// On each scale: how many of the first centres it has, and how many of those a query takes.
    pub scales: Vec<(usize, usize)>,
    /// As in `vecchia::stencil`: the core, and the middle nugget. A core of one is no taper.
    pub taper: (f64, f64),
}

impl Summands {
    /// With neither offsets nor a trend.
    pub fn new(centres: Points, weights: Vec<Vec<f64>>, local: Option<Local>) -> Self {
        Self { centres, offsets: vec![0.0; weights.len()], weights, slopes: Vec::new(), local }
    }
}
