//! A level of any kernel on any nodes, from samples of the kernel.
//!
//! As for stationary kernels, s(x) = Σ λ_b f_b + Σ u_a r_a(x) with r_a(x) = κ(x, a) − Σ λ_b κ(b, a).
//! Fine levels get u from the compressed matrix, and keep the r_a of a window around x.

mod compressed;
mod dense;
mod samples;
mod window;

use std::sync::Arc;

use super::scheme::{DENSE_LEVEL, Scheme};
use crate::base::error::Result;
use crate::compress::CompressOptions;
use crate::interpolets::regular_nodes;
use crate::kernel::{self, Kernel};
use compressed::Compressed;
use dense::Dense;
use samples::Samples;

/// `options` give the nodes and the order, if any.
pub(super) fn scheme(
    kernel: &Arc<dyn Kernel>,
    level: usize,
    anchored: bool,
    options: &CompressOptions,
) -> Result<Box<dyn Scheme>> {
    let noise = kernel::inspect(&**kernel)?;
    let samples = Samples::new(kernel, options.nodes.clone().unwrap_or_else(|| regular_nodes(level)), noise);
    Ok(if level <= DENSE_LEVEL {
        Box::new(Dense::new(samples, anchored)?)
    } else {
        Box::new(Compressed::new(samples, level, anchored, options)?)
    })
}
