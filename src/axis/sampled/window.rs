//! How many residuals a point must keep on a fine level, and the size of those left out.

use std::ops::Range;

use super::samples::{RESIDUAL_GAIN, Samples};
use crate::base::dense::rounded;
use crate::base::error::{Error, Result};
use crate::base::{Wide, max_abs, parallel, wide_dot};
use crate::kernel::{PROBES, Pairs};

/// What the compression and the window each aim for.
pub(super) const TARGET: f64 = 1e-10;
/// The windows to choose from.
pub(super) const WINDOWS: [usize; 4] = [32, 48, 64, 96];
/// The last of the [`WINDOWS`], which ascend.
const WIDEST: usize = WINDOWS[WINDOWS.len() - 1];
/// The interval is probed at the ends of this many equal parts.
const PARTS: usize = 16;
/// The cells for one call of the kernel.
const BATCH: usize = 4096;
/// A far residual shows a kink only if it exceeds this share of σ².
const KINK_SHARE: f64 = 1e-6;
/// It must also exceed this many roundings of the kernel.
const KINK_NOISE: f64 = 1e4;

/// What the middle of one cell shows.
struct Probe {
    /// σ² there: one over the largest entry of the inverse matrix on its stencil.
    variance: f64,
    /// The largest residual outside each of [`WINDOWS`].
    tails: [f64; WINDOWS.len()],
}

/// Sets σ², and the narrowest window that meets [`TARGET`]. Returns the error from the residuals left out.
pub(super) fn choose(samples: &mut Samples) -> Result<f64> {
    let cells = samples.nodes.len() - 1;
    let probes = parallel::map(PARTS + 1, |i| probe(samples, (i * cells / PARTS).min(cells - 1)))?;
    let variance = probes.iter().fold(f64::INFINITY, |least, probe| least.min(probe.variance));
    let tail = |i: usize| {
        probes.iter().fold(0.0f64, |tail, probe| tail.max(RESIDUAL_GAIN * probe.tails[i] / variance))
    };
    let choice = (0..WINDOWS.len()).find(|&i| tail(i) <= TARGET).unwrap_or(WINDOWS.len() - 1);
    (samples.variance, samples.window) = (variance, WINDOWS[choice]);
    Ok(tail(choice))
}

fn probe(samples: &Samples, cell: usize) -> Result<Probe> {
    let (x, width) = (middle(samples, cell), samples.stencil);
    let (stencil, reach) = (samples.span(cell, width), samples.span(cell, WIDEST + 2));
    // A row for each node a in reach: κ(a, x), then κ(a, b) over the stencil.
    let mut pairs = Pairs::default();
    pairs.add(&samples.nodes[reach.clone()], &[&[x], &samples.nodes[stencil.clone()]].concat());
    let (values, weights) = (pairs.evaluate(&*samples.kernel)?, samples.weights(&stencil, x));
    let floor = rounding(samples, &weights);
    let residuals: Vec<f64> =
        values.chunks(width + 1).map(|row| residual(row[0], &weights, &row[1..])).collect();
    let tails = WINDOWS.map(|window| {
        let outside = reach.clone().zip(&residuals).filter(|(a, _)| !samples.span(cell, window).contains(a));
        outside.fold(0.0f64, |tail, (_, r)| tail.max(r - floor))
    });
    let entry = |a: usize, b: usize| values[(stencil.start + a - reach.start) * (width + 1) + 1 + b];
    Ok(Probe { variance: max_abs(&rounded(&samples.factor(width, entry)?.inverse())).recip(), tails })
}

/// The error from the residuals, in any cell, of a few nodes far from it. A kink off the diagonal shows here.
pub(super) fn far_residuals(samples: &Samples) -> Result<f64> {
    let cells = samples.nodes.len() - 1;
    let tails = parallel::map(cells.div_ceil(BATCH), |batch| {
        largest_far_residual(samples, batch * BATCH..cells.min((batch + 1) * BATCH))
    })?;
    let tail = max_abs(&tails);
    if tail > (KINK_SHARE * samples.variance).max(KINK_NOISE * samples.noise) {
        return Err(Error::rough_kernel());
    }
    Ok(RESIDUAL_GAIN * tail / samples.variance)
}

fn largest_far_residual(samples: &Samples, cells: Range<usize>) -> Result<f64> {
    // A line of features across a corner is far from all nodes but those at the ends.
    let count = samples.nodes.len();
    let sources: Vec<usize> =
        PROBES.iter().map(|share| (share * count as f64) as usize).chain([0, count - 1]).collect();
    let near =
        samples.span(cells.start, samples.stencil).start..samples.span(cells.end - 1, samples.stencil).end;
    let middles: Vec<f64> = cells.clone().map(|cell| middle(samples, cell)).collect();
    // A row for each source: κ at the middles, then at the nodes near them.
    let mut pairs = Pairs::default();
    let at_sources: Vec<f64> = sources.iter().map(|&a| samples.nodes[a]).collect();
    pairs.add(&at_sources, &[&middles, &samples.nodes[near.clone()]].concat());
    let (values, mut tail) = (pairs.evaluate(&*samples.kernel)?, 0.0f64);
    for (i, cell) in cells.enumerate() {
        let stencil = samples.span(cell, samples.stencil);
        let weights = samples.weights(&stencil, middles[i]);
        let floor = rounding(samples, &weights);
        for (a, row) in sources.iter().zip(values.chunks(middles.len() + near.len())) {
            if !samples.span(cell, WIDEST).contains(a) {
                let at_stencil = &row[middles.len() + stencil.start - near.start..];
                tail = tail.max(residual(row[i], &weights, at_stencil) - floor);
            }
        }
    }
    Ok(tail)
}

fn middle(samples: &Samples, cell: usize) -> f64 {
    0.5 * (samples.nodes[cell] + samples.nodes[cell + 1])
}

/// |κ(x, a) − Σ λ_b κ(b, a)|.
fn residual(at_x: Wide, weights: &[Wide], at_stencil: &[Wide]) -> f64 {
    (at_x - wide_dot(weights.iter().copied().zip(at_stencil.iter().copied()))).0.abs()
}

/// The most of a [`residual`] that can be rounding: a few errors of each kernel value in it.
fn rounding(samples: &Samples, weights: &[Wide]) -> f64 {
    4.0 * samples.noise * weights.iter().map(|weight| weight.0.abs()).sum::<f64>()
}
