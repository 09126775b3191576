//! A fine level of a Matérn kernel: O(N) solves, and evaluation from a few values and coefficients.

use std::sync::OnceLock;

use super::coarse::{Anchor, Coarse};
use super::solve::{Differences, Solver};
use super::tables::{Cells, PowerTable, Residuals, Source, locate};
use crate::axis::scheme::{Part, Quantity, Scheme, Taps, out_of_digits};
use crate::base::dense::rounded;
use crate::base::error::Result;
use crate::base::{cached, max_abs, simd, wide};
use crate::kernel::{Kernel, Matern};

/// The most coefficients that one point reads.
const MAX_WINDOW: usize = 96;
/// Up to this size the log-determinant comes from a dense factorisation.
const DENSE_LOGDET: usize = 1025;
/// Nodes further away than these many do not show in the power function.
const POWER_NODES: usize = 257;
/// The same for a Markov kernel, which forgets sooner.
const MARKOV_POWER_NODES: usize = 129;
/// The cells at each end whose power function differs from that further in.
const POWER_KINDS: usize = 32;
/// The most that conjugate gradients can be asked for.
const BEST_ACCURACY: f64 = 1e-16;
/// What a banded solve counts as having, since it stops at no tolerance.
const BANDED_ACCURACY: f64 = 1e-17;

/// The constant one, which an anchored kernel reproduces.
struct Constant {
    /// G⁻¹T1.
    solved: Vec<f64>,
    /// Its product with T1, which is σ² 1ᵀK⁻¹1.
    total: f64,
}

pub(super) struct Fine {
    kernel: Matern,
    size: usize,
    differences: Differences,
    solver: Solver,
    /// How many values, and how many coefficients, one point takes.
    widths: [usize; 2],
    error: f64,
    /// The accuracy asked of the solver.
    accuracy: f64,
    /// For an anchored kernel.
    constant: Option<Constant>,
    /// The taps at the middle of each kind of cell.
    middle: Vec<f64>,
    table: OnceLock<Cells>,
    power: OnceLock<PowerTable>,
}

impl Fine {
    pub fn new(kernel: &Matern, spacing: f64, size: usize, anchored: bool) -> Result<Self> {
        let differences = Differences::new(kernel, spacing, size)?;
        let (widths, tail) = choose_widths(kernel, &differences);
        let mut this = Self {
            kernel: kernel.clone(),
            size,
            solver: Solver::new(kernel, &differences, size)?,
            differences,
            widths,
            error: 0.0,
            accuracy: 0.0,
            constant: None,
            middle: Vec::new(),
            table: OnceLock::new(),
            power: OnceLock::new(),
        };
        this.middle = this.sample(&this.residuals(), 0.5);
        let gain = this.gain();
        this.accuracy = (target(kernel) / gain).max(BEST_ACCURACY);
        this.error = tail + if kernel.is_markov() { BANDED_ACCURACY } else { this.accuracy } * gain;
        if anchored {
            let ones = this.differences.of_ones(size);
            let solved = this.solver.solve(ones.clone(), this.accuracy)?;
            let total = simd::dot(&ones, &solved);
            this.constant = Some(Constant { solved, total });
        }
        Ok(this)
    }

    /// How much a value magnifies errors in the solver's result: most by the one-sided stencil of the first cell.
    fn gain(&self) -> f64 {
        let mut first = self.middle[self.widths[0]..][..self.widths[1]].to_vec();
        self.differences.apply(&mut first);
        first.iter().map(|tap| tap.abs()).sum::<f64>().max(1.0) * 2f64.powi(self.differences.order as i32)
    }

    fn residuals(&self) -> Residuals<'_> {
        Residuals::new(
            &self.kernel,
            self.differences.spacing,
            self.differences.variance,
            self.widths[0],
            self.widths[1],
        )
    }

    /// The cells that differ from those further in.
    fn kinds(&self) -> usize {
        self.widths[1] / 2
    }

    /// Where the two runs of a cell start, counted from the left.
    fn starts(&self, cell: usize, mirrored: bool) -> [usize; 2] {
        let start = |width: usize| (cell + 1).saturating_sub(width / 2);
        let [values, coefficients] =
            self.widths.map(|width| if mirrored { self.size - width - start(width) } else { start(width) });
        [values, self.size + coefficients]
    }

    /// The taps at the fraction `t` of each kind of cell.
    fn sample(&self, residuals: &Residuals, t: f64) -> Vec<f64> {
        let place = residuals.place(wide(t), self.kinds());
        let taps = |cell: usize| {
            let functional = residuals.functional(&place, cell as isize);
            [rounded(&functional.weights), rounded(&functional.residuals(0..self.widths[1]))].concat()
        };
        (0..self.kinds()).flat_map(taps).collect()
    }

    fn table(&self) -> Result<&Cells> {
        cached(&self.table, || {
            let (residuals, [stencil, window]) = (self.residuals(), self.widths);
            let translates = |kind, side| {
                (0..stencil + window).map(|i| f64::from(u8::from(i == stencil + kind + side))).collect()
            };
            let sample = |t| self.sample(&residuals, t);
            let source = Source {
                kinds: self.kinds(),
                columns: stencil + window,
                sample: &sample,
                translates: &translates,
                stencil,
            };
            Cells::new(
                &self.kernel,
                self.differences.spacing,
                self.differences.variance,
                self.size - 1,
                &source,
            )
        })
    }

    /// ln det K. Past [`DENSE_LOGDET`] nodes it follows Szegő's limit theorem, whose remainder depends
    /// on the length scale alone and is taken from that smaller grid.
    fn plain_logdet(&self) -> Result<f64> {
        if let Solver::Banded(banded) = &self.solver {
            return Ok(self.differences.logdet(banded.logdet(self.size), self.size));
        }
        let size = self.size.min(DENSE_LOGDET);
        let spacing = self.differences.spacing * ((self.size - 1) / (size - 1)) as f64;
        let small = Differences::new(&self.kernel, spacing, size)?;
        let factor = small.factor(size).ok_or_else(|| out_of_digits(&self.kernel, size))?;
        let exact = small.logdet(factor.logdet(), size);
        Ok(if size == self.size {
            exact
        } else {
            exact + szego(&self.differences, self.size) - szego(&small, size)
        })
    }
}

/// The error, relative to the data, that evaluation and solves each aim for. On a sparse grid the other
/// inputs magnify it, the more the smoother they are.
fn target(kernel: &Matern) -> f64 {
    if kernel.nu() > 1.0 && !kernel.is_markov() { 1e-12 } else { 2e-11 }
}

/// N c₀ + Σ k c_k², for the cepstrum c of the undifferenced matrix.
fn szego(differences: &Differences, size: usize) -> f64 {
    let (cepstrum, delta) = (differences.cepstrum(1024, 64), differences.spacing);
    let alpha = differences.excess + differences.order as f64;
    let short = (1..)
        .zip(&cepstrum[1..])
        .map(|(k, c)| c * (2.0 * alpha * (-delta * f64::from(k)).exp() + f64::from(k) * c));
    size as f64 * (cepstrum[0] + differences.variance.ln()) - alpha * alpha * (-(-2.0 * delta).exp_m1()).ln()
        + short.sum::<f64>()
}

/// The cheapest stencil and window whose neglected residuals are below [`target`], and their size.
///
/// The coefficients are differences of bounded numbers, so a tail sums to about its first term.
fn choose_widths(kernel: &Matern, differences: &Differences) -> ([usize; 2], f64) {
    let least = (2 * kernel.polynomial().len()).max(4);
    let mut best = ([least, MAX_WINDOW], f64::INFINITY);
    let cost = |(widths, tail): ([usize; 2], f64)| (tail.max(target(kernel)), widths[0] + widths[1]);
    for stencil in (least..=(least + 6).clamp(16, 26)).step_by(2) {
        let longest =
            if best.1 <= target(kernel) { best.0[0] + best.0[1] } else { MAX_WINDOW }.min(MAX_WINDOW);
        if 2 * stencil >= longest {
            break;
        }
        let residuals =
            Residuals::new(kernel, differences.spacing, differences.variance, stencil, longest + 4);
        let place = residuals.place(wide(0.5), stencil / 2);
        let [end, inner] = [0, stencil / 2 - 1]
            .map(|cell| rounded(&residuals.functional(&place, cell as isize).residuals(0..longest + 4)));
        for window in (stencil..=longest).step_by(2) {
            let tail = 4.0 * max_abs(&end[window..][..4]).max(max_abs(&inner[(stencil + window) / 2..][..4]));
            if cost(([stencil, window], tail)) < cost(best) {
                best = ([stencil, window], tail);
            }
        }
    }
    best
}

impl Scheme for Fine {
    fn variance(&self) -> f64 {
        self.differences.variance
    }

    fn error(&self) -> f64 {
        self.error
    }

    fn solve(&self, f: &[f64]) -> Result<Vec<f64>> {
        let mut y = f.to_vec();
        self.differences.apply(&mut y);
        let mean =
            self.constant.as_ref().map(|Constant { solved, total }| (solved, simd::dot(solved, &y) / total));
        let mut w = self.solver.solve(y, self.accuracy)?;
        if let Some((solved, mean)) = mean {
            simd::combine(&mut w, &[-mean], solved, 0);
        }
        self.differences.apply_transposed(&mut w);
        Ok(w)
    }

    fn solve_to_rounding(&mut self) {
        self.accuracy = BEST_ACCURACY;
    }

    fn midpoints(&self, expanded: &[f64]) -> Result<Vec<f64>> {
        let ([stencil, window], cells, edge) = (self.widths, self.size - 1, self.kinds() - 1);
        let mut out = vec![0.0; cells];
        for (cell, taps) in self.middle.chunks(stencil + window).enumerate() {
            for (run, taps) in [&taps[..stencil], &taps[stencil..]].into_iter().enumerate() {
                let [left, right] =
                    [false, true].map(|mirrored| &expanded[self.starts(cell, mirrored)[run]..]);
                if cell == edge {
                    simd::combine(&mut out[edge..cells - edge], taps, left, 1);
                } else {
                    out[cell] += simd::dot(taps, left);
                    out[cells - 1 - cell] +=
                        taps.iter().rev().zip(right).map(|(tap, value)| tap * value).sum::<f64>();
                }
            }
        }
        Ok(out)
    }

    fn taps(&self, x: &[f64], _: Part, quantity: Quantity) -> Result<Taps> {
        let starts = x
            .iter()
            .map(|&x| locate(x, self.size - 1, self.kinds()))
            .map(|(cell, _, mirrored)| self.starts(cell, mirrored));
        let mut taps = Taps::runs(starts.collect(), self.widths);
        self.table()?.evaluate(x, quantity, self.widths[0], &mut taps.values);
        Ok(taps)
    }

    fn power(&self, x: &[f64]) -> Result<Vec<f64>> {
        let size = if self.kernel.is_markov() { MARKOV_POWER_NODES } else { POWER_NODES };
        let anchor = self.constant.as_ref().map_or(Anchor::Plain, |constant| Anchor::Longer(constant.total));
        let build = || {
            Coarse::new(&self.kernel, self.differences.spacing, size, anchor)?
                .power_table(POWER_KINDS, self.size - 1)
        };
        Ok(cached(&self.power, build)?.evaluate(x))
    }

    fn logdet(&self) -> Result<f64> {
        let anchoring =
            self.constant.as_ref().map_or(0.0, |constant| (constant.total / self.differences.variance).ln());
        Ok(self.plain_logdet()? + anchoring)
    }
}
