//! The kernel sampled near the diagonal, and what one point sees of it.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use crate::axis::scheme::{Quantity, Taps, out_of_digits};
use crate::base::dense::{Cholesky, Lagrange};
use crate::base::error::{Error, Result, require};
use crate::base::{Wide, cached, parallel, wide, wide_dot};
use crate::kernel::{Kernel, Pairs};

/// The stencil has this many nodes more than 2ν, so that the residuals decay quickly.
const EXTRA_NODES: usize = 10;
/// A longer stencil would magnify rounding at the ends by more than it gains.
const MAX_STENCIL: usize = 16;
/// The points for one call of the kernel.
const BATCH: usize = 1024;
/// The error that the arithmetic adds to any level.
const LEAST_ERROR: f64 = 1e-14;
/// The error of a value, in errors of one residual r_a / σ².
pub(super) const RESIDUAL_GAIN: f64 = 8.0;
/// A level with a larger error has no digit left.
const MAX_ERROR: f64 = 0.5;

/// What dense and compressed levels share.
pub(super) struct Samples {
    pub kernel: Arc<dyn Kernel>,
    pub nodes: Vec<f64>,
    /// The rounding error of one kernel value.
    pub noise: f64,
    /// The number of nodes under λ.
    pub stencil: usize,
    /// The number of residuals that one point keeps.
    pub window: usize,
    /// σ².
    pub variance: f64,
    /// κ(node i, node i + k), at i × `window` + k.
    band: Vec<Wide>,
    /// The taps at the next level's new nodes.
    middle: OnceLock<Taps>,
}

/// One point's view of the nodes.
pub(super) struct Around {
    /// The nodes under λ.
    pub stencil: Range<usize>,
    pub weights: Vec<Wide>,
    pub window: Range<usize>,
    /// κ(x, a) over the window, then κ(x, x).
    samples: Vec<Wide>,
}

impl Around {
    /// κ(x, a) for a node in the window.
    pub fn towards(&self, a: usize) -> Wide {
        self.samples[a - self.window.start]
    }

    /// κ(x, x).
    pub fn prior(&self) -> Wide {
        self.samples[self.window.len()]
    }
}

impl Samples {
    /// With a window of all nodes and σ² = 1, which the level may change before [`Self::sample_band`].
    pub fn new(kernel: &Arc<dyn Kernel>, nodes: Vec<f64>, noise: f64) -> Self {
        let stencil = (2 * kernel.nu().round() as usize + EXTRA_NODES).min(MAX_STENCIL).min(nodes.len());
        Self {
            kernel: kernel.clone(),
            window: nodes.len(),
            nodes,
            noise,
            stencil,
            variance: 1.0,
            band: Vec::new(),
            middle: OnceLock::new(),
        }
    }

    pub fn sample_band(&mut self) -> Result<()> {
        let (nodes, window) = (&self.nodes, self.window);
        let mut band = vec![Wide::ZERO; nodes.len() * window];
        parallel::chunks(&mut band, BATCH * window, |start, chunk| {
            let (mut pairs, rows) = (Pairs::default(), start / window..(start + chunk.len()) / window);
            let ahead = |i: usize| &nodes[i..nodes.len().min(i + window)];
            rows.clone().for_each(|i| pairs.add(&nodes[i..=i], ahead(i)));
            let mut values = pairs.evaluate(&*self.kernel)?.into_iter();
            for (i, row) in rows.zip(chunk.chunks_mut(window)) {
                row[..ahead(i).len()].iter_mut().zip(&mut values).for_each(|(slot, value)| *slot = value);
            }
            Ok(())
        })?;
        self.band = band;
        Ok(())
    }

    /// κ between two nodes within a window of each other.
    pub fn between(&self, a: usize, b: usize) -> Wide {
        self.band[a.min(b) * self.window + a.abs_diff(b)]
    }

    pub fn factor(&self, size: usize, entry: impl Fn(usize, usize) -> Wide) -> Result<Cholesky<Wide>> {
        Cholesky::new(size, entry).ok_or_else(|| self.out_of_digits())
    }

    /// The `width` nodes nearest to a cell.
    pub fn span(&self, cell: usize, width: usize) -> Range<usize> {
        let start = (cell + 1).saturating_sub(width / 2).min(self.nodes.len() - width);
        start..start + width
    }

    /// λ at `x`.
    pub fn weights(&self, stencil: &Range<usize>, x: f64) -> Vec<Wide> {
        // Scaled by a power of two, so that the products cannot underflow.
        let scale = self.nodes.len().next_power_of_two() as f64;
        Lagrange::new(self.nodes[stencil.clone()].iter().map(|node| node * scale)).weights(wide(x * scale))
    }

    /// `work` for each of `x`, with the kernel called on many points at once.
    pub fn each<T: Send>(&self, x: &[f64], work: impl Fn(&Around) -> Result<T> + Sync) -> Result<Vec<T>> {
        let batches = parallel::map(x.len().div_ceil(BATCH), |batch| {
            let x = &x[batch * BATCH..x.len().min((batch + 1) * BATCH)];
            let cell = |x: f64| self.nodes.partition_point(|&node| node <= x).saturating_sub(1);
            let mut pairs = Pairs::default();
            for &x in x {
                pairs.add(&[x], &self.nodes[self.span(cell(x), self.window)]);
                pairs.add(&[x], &[x]);
            }
            let view = |(&x, samples): (&f64, &[Wide])| {
                let (stencil, window) = (self.span(cell(x), self.stencil), self.span(cell(x), self.window));
                work(&Around {
                    weights: self.weights(&stencil, x),
                    stencil,
                    window,
                    samples: samples.to_vec(),
                })
            };
            x.iter()
                .zip(pairs.evaluate(&*self.kernel)?.chunks(self.window + 1))
                .map(view)
                .collect::<Result<Vec<T>>>()
        })?;
        Ok(batches.into_iter().flatten().collect())
    }

    /// r_a / σ² over the window.
    pub fn residuals(&self, around: &Around) -> Vec<Wide> {
        let unit = wide(self.variance).recip();
        let predicted =
            |a| wide_dot(around.stencil.clone().zip(&around.weights).map(|(b, &w)| (w, self.between(a, b))));
        around
            .window
            .clone()
            .zip(&around.samples)
            .map(|(a, &sample)| (sample - predicted(a)) * unit)
            .collect()
    }

    /// A function's values at the next level's new nodes, by the level's own `taps`.
    pub fn midpoints(&self, held: &[f64], taps: impl FnOnce(&[f64]) -> Result<Taps>) -> Result<Vec<f64>> {
        let taps = cached(&self.middle, || {
            let middle: Vec<f64> = self.nodes.windows(2).map(|cell| 0.5 * (cell[0] + cell[1])).collect();
            taps(if middle.is_empty() { &[0.0, 1.0] } else { &middle })
        })?;
        let mut out = vec![0.0; (self.nodes.len() - 1).max(2)];
        out.chunks_mut(1).enumerate().for_each(|(point, value)| taps.apply(point, held, value));
        Ok(out)
    }

    /// The level's error: that of its `method`, plus rounding. Fails if that leaves no digit.
    pub fn error(&self, method: f64) -> Result<f64> {
        let error = method + (LEAST_ERROR + RESIDUAL_GAIN * self.noise / self.variance);
        if error > MAX_ERROR { Err(self.out_of_digits()) } else { Ok(error) }
    }

    pub fn out_of_digits(&self) -> Error {
        out_of_digits(&*self.kernel, self.nodes.len())
    }
}

/// Samples give no derivatives.
pub(super) fn refuse_slopes(quantity: Quantity) -> Result<()> {
    require!(
        quantity == Quantity::Value,
        "kernel",
        "is a function whose derivative is unknown; gradients need Matérn kernels"
    );
    Ok(())
}
