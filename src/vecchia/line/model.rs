//! Kernels as linear stochastic differential equations (Hartikainen and Särkkä, 2010; Solin and Särkkä, 2014).
//!
//! A Matérn process with ν = p + ½ is white noise passed through p + 1 equal first-order filters, whose outputs are
//! its state. Over z = rate × distance they move by Aᵢⱼ = e^(−z) z^(i−j) / (i − j)!, and gain the covariance
//! Qᵢⱼ = Pᵢⱼ γ(i + j + 1, 2z). Here γ is the regularised incomplete gamma function, and Pᵢⱼ ∝ C(i + j, i) / 2^(i+j)
//! their stationary covariance. Times a cosine, the state is doubled and turns. A periodic kernel is a sum of those.

use std::f64::consts::TAU;

use crate::scattered::composite::{Composite, Factor, periodic};
use crate::scattered::covariance::Covariance;

/// The most filters of one Matérn kernel. Their states become too alike beyond that.
const MOST_FILTERS: usize = 5;
/// The largest state. The work grows with its square.
const MOST_STATES: usize = 160;
/// The points on one period from which a periodic kernel's Fourier series is taken.
const FOURIER_POINTS: usize = 512;
/// Its terms below this are left out.
const FAINT: f64 = 1e-13;

/// A Matérn kernel times a cosine.
struct Block {
    /// Its first state.
    start: usize,
    filters: usize,
    rate: f64,
    frequency: f64,
    /// P.
    stationary: [[f64; MOST_FILTERS]; MOST_FILTERS],
}

impl Block {
    fn copies(&self) -> usize {
        if self.frequency == 0.0 { 1 } else { 2 }
    }
}

/// How one block moves over some distance.
#[derive(Clone, Copy, Default)]
pub(super) struct Move {
    /// A's diagonals.
    bands: [f64; MOST_FILTERS],
    sine: f64,
    cosine: f64,
    z: f64,
}

pub(crate) struct StateSpace {
    blocks: Vec<Block>,
    pub(super) size: usize,
    /// The states whose sum is the function.
    pub(super) observed: Vec<usize>,
}

impl StateSpace {
    /// If the kernel has one input, and each term at most one Matérn factor of half-integer smoothness.
    pub fn of(kernel: &Composite) -> Option<Self> {
        let mut model = Self { blocks: Vec::new(), size: 0, observed: Vec::new() };
        for term in kernel.terms.iter().filter(|_| kernel.dim() == 1) {
            let (mut envelope, mut spectrum) = (None, vec![(0.0, term.variance)]);
            for factor in &term.factors {
                match factor {
                    Factor::Matern { shape, map } if envelope.is_none() && shape.nu().fract() == 0.5 => {
                        envelope =
                            Some((shape.nu() as usize + 1, map.iter().fold(0.0, |norm, m| m.hypot(norm))));
                    }
                    Factor::Cosine { frequencies } => {
                        spectrum = modulated(&spectrum, &[(frequencies[0], 1.0)])?
                    }
                    Factor::Periodic { period, length, .. } => {
                        spectrum = modulated(&spectrum, &harmonics(*period, *length))?
                    }
                    _ => return None,
                }
            }
            let (filters, rate) =
                Some(envelope.unwrap_or((1, 0.0))).filter(|&(filters, _)| filters <= MOST_FILTERS)?;
            spectrum
                .into_iter()
                .for_each(|(frequency, variance)| model.push(filters, rate, frequency, variance));
        }
        (1..=MOST_STATES).contains(&model.size).then_some(model)
    }

    fn push(&mut self, filters: usize, rate: f64, frequency: f64, variance: f64) {
        let overlap = |i: usize, j: usize| {
            (1..=i).map(|k| (j + k) as f64 / k as f64).product::<f64>() / f64::from(1 << (i + j))
        };
        let scale = variance / overlap(filters - 1, filters - 1);
        let stationary = std::array::from_fn(|i| std::array::from_fn(|j| scale * overlap(i, j)));
        let block = Block { start: self.size, filters, rate, frequency, stationary };
        self.observed.push(self.size + filters - 1);
        self.size += filters * block.copies();
        self.blocks.push(block);
    }

    pub(super) fn moves(&self, distance: f64, moves: &mut Vec<Move>) {
        moves.clear();
        moves.extend(self.blocks.iter().map(|block| {
            let z = block.rate * distance;
            let mut bands = [(-z).exp(); MOST_FILTERS];
            (1..block.filters).for_each(|k| bands[k] = bands[k - 1] * z / k as f64);
            let (sine, cosine) =
                if block.frequency == 0.0 { (0.0, 1.0) } else { (block.frequency * distance).sin_cos() };
            Move { bands, sine, cosine, z }
        }));
    }

    /// Multiplies a matrix with a row for each state by A, or by its transpose.
    #[inline(always)]
    pub(super) fn advance<const TRANSPOSED: bool, const LANES: usize>(
        &self,
        moves: &[Move],
        rows: &mut [[f64; LANES]],
        width: usize,
    ) {
        for (block, step) in self.blocks.iter().zip(moves) {
            let (count, sine) = (block.filters, if TRANSPOSED { -step.sine } else { step.sine });
            for column in 0..width {
                let at = |copy: usize, filter: usize| {
                    (block.start + copy * count + if TRANSPOSED { count - 1 - filter } else { filter })
                        * width
                        + column
                };
                for i in (0..count).rev() {
                    let filtered = |copy: usize| {
                        let mut sum = [0.0; LANES];
                        for (j, band) in step.bands[..=i].iter().enumerate() {
                            let row = &rows[at(copy, i - j)];
                            (0..LANES).for_each(|lane| sum[lane] += band * row[lane]);
                        }
                        sum
                    };
                    if block.frequency == 0.0 {
                        rows[at(0, i)] = filtered(0);
                    } else {
                        let (first, second) = (filtered(0), filtered(1));
                        rows[at(0, i)] =
                            std::array::from_fn(|lane| step.cosine * first[lane] - sine * second[lane]);
                        rows[at(1, i)] =
                            std::array::from_fn(|lane| step.cosine * second[lane] + sine * first[lane]);
                    }
                }
            }
        }
    }

    /// Adds Q to a matrix whose rows are `stride` apart; or without `moves`, the stationary covariance.
    #[inline(always)]
    pub(super) fn add_noise(&self, moves: Option<&[Move]>, matrix: &mut [f64], stride: usize) {
        for (index, block) in self.blocks.iter().enumerate() {
            let shares = moves.map_or([1.0; 2 * MOST_FILTERS], |moves| {
                incomplete_gammas(&moves[index], 2 * block.filters - 1)
            });
            for first in (0..block.copies()).map(|copy| block.start + copy * block.filters) {
                for (i, stationary) in block.stationary[..block.filters].iter().enumerate() {
                    let row = &mut matrix[(first + i) * stride + first..][..block.filters];
                    row.iter_mut().enumerate().for_each(|(j, entry)| *entry += stationary[j] * shares[i + j]);
                }
            }
        }
    }

    /// The derivative of the function's posterior mean, from that of each `state` and from its `adjoint`.
    pub(super) fn derivative(&self, state: impl Fn(usize) -> f64, adjoint: impl Fn(usize) -> f64) -> f64 {
        let of_block = |(block, &last): (&Block, &usize)| {
            // A single filter is driven by the white noise itself, whose posterior mean is not zero.
            let input = if block.filters > 1 {
                state(last - 1)
            } else {
                2.0 * block.stationary[0][0] * adjoint(last)
            };
            let turning =
                if block.frequency == 0.0 { 0.0 } else { block.frequency * state(last + block.filters) };
            block.rate * (input - state(last)) - turning
        };
        self.blocks.iter().zip(&self.observed).map(of_block).sum()
    }
}

/// γ(k + 1, 2z) for k below `count`. Small ones are summed, so that they keep their digits.
#[inline(always)]
fn incomplete_gammas(step: &Move, count: usize) -> [f64; 2 * MOST_FILTERS] {
    let (x, mut poisson) = (2.0 * step.z, [step.bands[0] * step.bands[0]; 2 * MOST_FILTERS]);
    (1..=count).for_each(|k| poisson[k] = poisson[k - 1] * (x / k as f64));
    let mut tail = 1.0 - poisson[..count].iter().sum::<f64>();
    if x < 1.0 {
        let (mut term, mut k) = (poisson[count], count as f64);
        tail = 0.0;
        while term > f64::EPSILON * tail {
            k += 1.0;
            (tail, term) = (tail + term, term * (x / k));
        }
    }
    let mut gammas = [tail; 2 * MOST_FILTERS];
    (1..count).rev().for_each(|k| gammas[k - 1] = gammas[k] + poisson[k]);
    gammas
}

/// Pairs of a frequency and a variance.
type Spectrum = Vec<(f64, f64)>;

/// That of a product, by cos a cos b = (cos(a + b) + cos(a − b)) / 2; unless it is too large.
fn modulated(left: &[(f64, f64)], right: &[(f64, f64)]) -> Option<Spectrum> {
    let mut product = Spectrum::new();
    for (&(a, weight), &(b, other)) in
        left.iter().flat_map(|line| right.iter().map(move |other| (line, other)))
    {
        for frequency in [(a + b).abs(), (a - b).abs()] {
            match product.iter_mut().find(|line| line.0 == frequency) {
                Some(line) => line.1 += weight * other / 2.0,
                None => product.push((frequency, weight * other / 2.0)),
            }
        }
        if product.len() > MOST_STATES {
            return None;
        }
    }
    Some(product)
}

/// By the trapezoidal rule, which is exact to rounding for a smooth periodic function.
fn harmonics(period: f64, length: f64) -> Spectrum {
    let cycles = || (0..FOURIER_POINTS).map(|point| point as f64 / FOURIER_POINTS as f64);
    let harmonic = |k: usize| {
        let sum: f64 = cycles().map(|t| periodic(t, length) * (TAU * k as f64 * t).cos()).sum();
        (TAU * k as f64 / period, sum / FOURIER_POINTS as f64 * if k == 0 { 1.0 } else { 2.0 })
    };
    (0..FOURIER_POINTS / 2).map(harmonic).take_while(|line| line.1 > FAINT).collect()
}
