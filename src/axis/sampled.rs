//! A level of any kernel on any nodes, from samples of the kernel.
//!
//! As for stationary kernels, s(x) = Σ λ_b f_b + Σ u_a r_a(x) with r_a(x) = κ(x, a) − Σ λ_b κ(b, a).
//! Fine levels get u from the compressed matrix, and keep the r_a of a window around x.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::scheme::{DENSE_LEVEL, Part, Scheme, Taps, out_of_digits};
use crate::base::dense::{Cholesky, Lagrange, rounded};
use crate::base::error::{Error, Result};
use crate::base::{Wide, cached, max_abs, parallel, simd, wide, wide_dot};
use crate::compress::{CompressOptions, CompressedMatrix};
use crate::interpolets::regular_nodes;
use crate::kernel::{self, Kernel, Pairs};

/// What the compression and the window each aim for.
const TARGET: f64 = 1e-10;
/// Conditional variances on fine levels take this many nodes on each side.
const NEIGHBOURS: usize = 15;
const WINDOWS: [usize; 4] = [32, 48, 64, 96];

pub(super) struct Sampled {
    kernel: Arc<dyn Kernel>,
    nodes: Vec<f64>,
    stencil: usize,
    window: usize,
    /// κ(node i, node i + k), at i × `window` + k.
    band: Vec<Wide>,
    variance: f64,
    error: f64,
    solver: Solver,
    /// The taps at the next level's new nodes.
    middle: OnceLock<Taps>,
}

enum Solver {
    /// σ² K⁻¹, and ln det K.
    Dense(Vec<Wide>, f64),
    /// The matrix, and for an anchored kernel K⁻¹1.
    Compressed(Box<CompressedMatrix>, Option<Vec<f64>>),
}

/// One point's view of the nodes.
struct Around {
    /// The nodes under λ.
    stencil: Range<usize>,
    weights: Vec<Wide>,
    window: Range<usize>,
    /// κ(x, a) over the window, then κ(x, x).
    samples: Vec<Wide>,
}

impl Sampled {
    /// `options` give the nodes and the order, if any.
    pub fn new(
        kernel: &Arc<dyn Kernel>,
        level: usize,
        anchored: bool,
        options: &CompressOptions,
    ) -> Result<Self> {
        let (noise, nodes) =
            (kernel::inspect(&**kernel)?, options.nodes.clone().unwrap_or_else(|| regular_nodes(level)));
        let (size, stencil) = (nodes.len(), (2 * kernel.nu().round() as usize + 10).min(16).min(nodes.len()));
        let solver = Solver::Dense(Vec::new(), 0.0);
        let mut this = Self {
            kernel: kernel.clone(),
            nodes,
            stencil,
            window: size,
            band: Vec::new(),
            variance: 1.0,
            error: 0.0,
            solver,
            middle: OnceLock::new(),
        };
        if level <= DENSE_LEVEL {
            this.sample_band()?;
            this.invert(anchored)?;
        } else {
            let tail = this.choose_window(noise)?.max(this.far_residuals(noise)?);
            let options = CompressOptions {
                tol: Some(TARGET),
                compression: None,
                best_effort: true,
                ..options.clone()
            };
            let matrix =
                CompressedMatrix::new(kernel.clone(), level, &options).map_err(|error| match error {
                    Error::Precision { .. } => out_of_digits(&**kernel, size),
                    other => other,
                })?;
            this.error = 3.0 * matrix.tol() + tail;
            this.sample_band()?;
            let constant = anchored.then(|| matrix.solve(&vec![1.0; size], 1e-14)).transpose()?;
            this.solver =
                Solver::Compressed(Box::new(matrix), constant.map(|solution| solution.coefficients));
        }
        this.error += 1e-14 + 8.0 * noise / this.variance;
        if this.error > 0.5 { Err(out_of_digits(&**kernel, size)) } else { Ok(this) }
    }

    fn sample_band(&mut self) -> Result<()> {
        let (nodes, window) = (&self.nodes, self.window);
        let mut band = vec![Wide::ZERO; nodes.len() * window];
        parallel::chunks(&mut band, 1024 * window, |start, chunk| {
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

    fn between(&self, a: usize, b: usize) -> Wide {
        self.band[a.min(b) * self.window + a.abs_diff(b)]
    }

    fn factor(&self, size: usize, entry: impl Fn(usize, usize) -> Wide) -> Result<Cholesky<Wide>> {
        Cholesky::new(size, entry).ok_or_else(|| out_of_digits(&*self.kernel, self.nodes.len()))
    }

    fn invert(&mut self, anchored: bool) -> Result<()> {
        let size = self.nodes.len();
        let factor = self.factor(size, |a, b| self.between(a, b))?;
        let (mut inverse, mut logdet) = (factor.inverse(), factor.logdet());
        self.variance = max_abs(&rounded(&inverse)).recip();
        if anchored {
            let sum = |values: &[Wide]| values.iter().fold(Wide::ZERO, |sum, &value| sum + value);
            let sums: Vec<Wide> = inverse.chunks(size).map(sum).collect();
            let total = sum(&sums);
            inverse
                .iter_mut()
                .enumerate()
                .for_each(|(i, value)| *value -= sums[i / size] * sums[i % size] / total);
            logdet += total.0.ln();
        }
        inverse.iter_mut().for_each(|value| *value *= wide(self.variance));
        self.solver = Solver::Dense(inverse, logdet);
        Ok(())
    }

    /// Sets σ² and the window from some cells along the interval. Returns the residuals left out.
    fn choose_window(&mut self, noise: f64) -> Result<f64> {
        let (cells, reach) = (self.nodes.len() - 1, WINDOWS[WINDOWS.len() - 1] + 2);
        let probes = parallel::map(17, |i| {
            let cell = (i * cells / 16).min(cells - 1);
            let (x, stencil, nodes) = (
                0.5 * (self.nodes[cell] + self.nodes[cell + 1]),
                self.span(cell, self.stencil),
                self.span(cell, reach),
            );
            let mut pairs = Pairs::default();
            pairs.add(&self.nodes[nodes.clone()], &[&[x], &self.nodes[stencil.clone()]].concat());
            let (samples, weights) = (pairs.evaluate(&*self.kernel)?, self.weights(&stencil, x));
            let residual = |row: &[Wide]| {
                (row[0] - wide_dot(weights.iter().copied().zip(row[1..].iter().copied()))).0.abs()
            };
            let residuals: Vec<f64> = samples.chunks(self.stencil + 1).map(residual).collect();
            let floor = 4.0 * noise * weights.iter().map(|weight| weight.0.abs()).sum::<f64>();
            let tails = WINDOWS.map(|window| {
                let outside =
                    nodes.clone().zip(&residuals).filter(|(a, _)| !self.span(cell, window).contains(a));
                outside.fold(0.0f64, |tail, (_, r)| tail.max(r - floor))
            });
            let at =
                |a: usize, b: usize| samples[(stencil.start + a - nodes.start) * (self.stencil + 1) + 1 + b];
            Ok((max_abs(&rounded(&self.factor(self.stencil, at)?.inverse())).recip(), tails))
        })?;
        self.variance = probes.iter().fold(f64::INFINITY, |least, probe| least.min(probe.0));
        let tail =
            |i: usize| probes.iter().fold(0.0f64, |tail, probe| tail.max(8.0 * probe.1[i] / self.variance));
        let choice = (0..WINDOWS.len()).find(|&i| tail(i) <= TARGET).unwrap_or(WINDOWS.len() - 1);
        self.window = WINDOWS[choice];
        Ok(tail(choice))
    }

    /// The largest residual, in any cell, of a few nodes far from it. A kink off the diagonal shows here.
    fn far_residuals(&self, noise: f64) -> Result<f64> {
        let (size, window) = (self.nodes.len(), WINDOWS[WINDOWS.len() - 1]);
        let sources = [0.13, 0.41, 0.71, 0.94].map(|share| (share * size as f64) as usize);
        let tails = parallel::map((size - 1).div_ceil(4096), |batch| {
            let cells = batch * 4096..(size - 1).min((batch + 1) * 4096);
            let near = self.span(cells.start, self.stencil).start..self.span(cells.end - 1, self.stencil).end;
            let middles: Vec<f64> =
                cells.clone().map(|i| 0.5 * (self.nodes[i] + self.nodes[i + 1])).collect();
            let mut pairs = Pairs::default();
            pairs.add(&sources.map(|a| self.nodes[a]), &[&middles, &self.nodes[near.clone()]].concat());
            let (samples, mut tail) = (pairs.evaluate(&*self.kernel)?, 0.0f64);
            for (i, cell) in cells.enumerate() {
                let stencil = self.span(cell, self.stencil);
                let weights = self.weights(&stencil, middles[i]);
                let floor = 4.0 * noise * weights.iter().map(|weight| weight.0.abs()).sum::<f64>();
                for (a, row) in sources.iter().zip(samples.chunks(middles.len() + near.len())) {
                    if !self.span(cell, window).contains(a) {
                        let values = row[middles.len() + stencil.start - near.start..].iter().copied();
                        tail = tail
                            .max((row[i] - wide_dot(weights.iter().copied().zip(values))).0.abs() - floor);
                    }
                }
            }
            Ok(tail)
        })?;
        let tail = max_abs(&tails);
        if tail > (1e-6 * self.variance).max(1e4 * noise) {
            Err(Error::rough_kernel())
        } else {
            Ok(8.0 * tail / self.variance)
        }
    }

    /// The `width` nodes nearest to a cell.
    fn span(&self, cell: usize, width: usize) -> Range<usize> {
        let start = (cell + 1).saturating_sub(width / 2).min(self.nodes.len() - width);
        start..start + width
    }

    fn weights(&self, stencil: &Range<usize>, x: f64) -> Vec<Wide> {
        // Scaled by a power of two, so that the products cannot underflow.
        let scale = self.nodes.len().next_power_of_two() as f64;
        Lagrange::new(self.nodes[stencil.clone()].iter().map(|node| node * scale)).weights(wide(x * scale))
    }

    /// `work` for each of `x`, with the kernel called on many points at once.
    fn each<T: Send>(&self, x: &[f64], work: impl Fn(&Around) -> Result<T> + Sync) -> Result<Vec<T>> {
        let batches = parallel::map(x.len().div_ceil(1024), |batch| {
            let x = &x[batch * 1024..x.len().min((batch + 1) * 1024)];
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
    fn residuals(&self, around: &Around) -> Vec<Wide> {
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

    /// The variance of an unknown given the nodes `known`, from its `covariance` with them and itself.
    fn conditional(&self, known: &[usize], covariance: impl Fn(Option<usize>) -> Wide) -> Result<f64> {
        let factor = self.factor(known.len(), |i, j| self.between(known[i], known[j]))?;
        let mut solved: Vec<Wide> = known.iter().map(|&a| covariance(Some(a))).collect();
        factor.solve_in_place(&mut solved);
        Ok((covariance(None) - wide_dot(known.iter().zip(solved).map(|(&a, w)| (w, covariance(Some(a)))))).0)
    }

    /// ln det K less that of the level below: each new node given its neighbours that come before it.
    fn logdet_increment(&self) -> Result<f64> {
        let size = self.nodes.len();
        let logs = parallel::map(size / 2, |k| {
            let i = 2 * k + 1;
            let known: Vec<usize> = (i.saturating_sub(NEIGHBOURS)..size.min(i + NEIGHBOURS + 1))
                .filter(|&a| a < i || a % 2 == 0)
                .collect();
            let variance = self.conditional(&known, |a| self.between(a.unwrap_or(i), i))?;
            if variance > 0.0 { Ok(variance.ln()) } else { Err(out_of_digits(&*self.kernel, size)) }
        })?;
        Ok(logs.iter().sum())
    }

    /// The plain ln det K of a fine level, from every other node and so on down to a dense level.
    fn plain_logdet(&self) -> Result<f64> {
        let nodes: Vec<f64> = self.nodes.iter().step_by(2).copied().collect();
        let (dense, solver) = (nodes.len() <= (1 << DENSE_LEVEL) + 1, Solver::Dense(Vec::new(), 0.0));
        let window = if dense { nodes.len() } else { WINDOWS[0] };
        let mut below = Self {
            kernel: self.kernel.clone(),
            nodes,
            window,
            band: Vec::new(),
            solver,
            middle: OnceLock::new(),
            ..*self
        };
        below.sample_band()?;
        let coarser = if dense {
            below.factor(window, |a, b| below.between(a, b))?.logdet()
        } else {
            below.plain_logdet()?
        };
        Ok(coarser + self.logdet_increment()?)
    }
}

fn times(matrix: &[Wide], vector: &[Wide], first: usize, step: usize) -> Vec<Wide> {
    let rows = matrix.chunks(vector.len()).skip(first).step_by(step);
    rows.map(|row| wide_dot(row.iter().copied().zip(vector.iter().copied()))).collect()
}

impl Scheme for Sampled {
    fn variance(&self) -> f64 {
        self.variance
    }

    fn error(&self) -> f64 {
        self.error
    }

    fn solve(&self, f: &[f64]) -> Result<Vec<f64>> {
        match &self.solver {
            Solver::Dense(inverse, _) => {
                Ok(rounded(&times(inverse, &f.iter().map(|&f| wide(f)).collect::<Vec<_>>(), 0, 1)))
            }
            Solver::Compressed(matrix, constant) => {
                let mut u = matrix.solve(f, 1e-14)?.coefficients;
                if let Some(constant) = constant {
                    simd::combine(
                        &mut u,
                        &[-simd::dot(constant, f) / constant.iter().sum::<f64>()],
                        constant,
                        0,
                    );
                }
                Ok(u.iter().map(|u| u * self.variance).collect())
            }
        }
    }

    fn midpoints(&self, held: &[f64]) -> Result<Vec<f64>> {
        let taps = cached(&self.middle, || {
            let middle: Vec<f64> = self.nodes.windows(2).map(|cell| 0.5 * (cell[0] + cell[1])).collect();
            self.taps(if middle.is_empty() { &[0.0, 1.0] } else { &middle }, Part::All, false)
        })?;
        let mut out = vec![0.0; (self.nodes.len() - 1).max(2)];
        out.chunks_mut(1).enumerate().for_each(|(point, value)| taps.apply(point, held, value));
        Ok(out)
    }

    fn taps(&self, x: &[f64], part: Part, derivative: bool) -> Result<Taps> {
        if derivative {
            let problem = "is a function whose derivative is unknown; gradients need Matérn kernels".into();
            return Err(Error::Argument { name: "kernel", problem });
        }
        let size = self.nodes.len();
        let (first, step) = part.places(size);
        let rows = self.each(x, |around| {
            let (starts, residuals) =
                ([around.stencil.start, size + around.window.start], self.residuals(around));
            let Solver::Dense(inverse, _) = &self.solver else {
                return Ok((starts, [rounded(&around.weights), rounded(&residuals)].concat()));
            };
            let polynomial = |a: usize| {
                around.weights.get(a.wrapping_sub(around.stencil.start)).copied().unwrap_or(Wide::ZERO)
            };
            let cardinals = (first..).step_by(step).zip(times(inverse, &residuals, first, step));
            Ok((starts, cardinals.map(|(a, rest)| (polynomial(a) + rest).0).collect()))
        })?;
        let mut taps = match self.solver {
            Solver::Dense(..) => Taps::whole(0, (size - first).div_ceil(step)),
            Solver::Compressed(..) => {
                Taps::runs(rows.iter().map(|row| row.0).collect(), [self.stencil, self.window])
            }
        };
        taps.values = rows.into_iter().flat_map(|row| row.1).collect();
        Ok(taps)
    }

    fn power(&self, x: &[f64]) -> Result<Vec<f64>> {
        let squares = self.each(x, |around| {
            let sample =
                |a: Option<usize>| around.samples[a.map_or(self.window, |a| a - around.window.start)];
            let Solver::Dense(inverse, _) = &self.solver else {
                let cell = around.stencil.start + self.stencil / 2 - 1;
                let known: Vec<usize> =
                    self.span(cell, 2 * NEIGHBOURS).filter(|a| around.window.contains(a)).collect();
                return self.conditional(&known, sample);
            };
            let (residuals, unit) = (self.residuals(around), wide(self.variance));
            let missed = wide_dot(
                around
                    .stencil
                    .clone()
                    .zip(&around.weights)
                    .map(|(b, &w)| (w, sample(Some(b)) + residuals[b] * unit)),
            );
            let explained = wide_dot(residuals.iter().copied().zip(times(inverse, &residuals, 0, 1)));
            Ok((sample(None) - missed - explained * unit).0)
        })?;
        Ok(squares.iter().map(|square| square.max(0.0)).collect())
    }

    fn logdet(&self) -> Result<f64> {
        match &self.solver {
            Solver::Dense(_, logdet) => Ok(*logdet),
            Solver::Compressed(_, constant) => {
                Ok(self.plain_logdet()? + constant.as_ref().map_or(0.0, |u| u.iter().sum::<f64>().ln()))
            }
        }
    }
}
