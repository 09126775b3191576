//! Which entries to keep: the paper's fixed rule, or one that follows from a tolerance.

use super::entries::Entries;
use super::sampled::Request;
use crate::base::dense::Cholesky;
use crate::base::error::{Result, require};
use crate::base::{parallel, two_to};
use crate::interpolets::Interpolets;

/// An entry's rounding error, in those of one kernel value and before its members' factors.
const ENTRY_NOISE: f64 = 4.0;
/// The tolerance that a wavelet's rounding uses up, in kernel roundings over its diagonal entry.
const DIAGONAL_NOISE: f64 = 16.0;
/// A diagonal entry this many kernel roundings below zero is the kernel's fault, not the arithmetic's.
const INDEFINITE: f64 = 1e6;
/// The search goes on around a dropped entry that is within this factor of the paper's threshold.
const FOLLOW: f64 = 16.0;
/// The diagonal entries in one task.
const TASK: usize = 1024;

/// The parameters of the paper's compression rule. The defaults are those of its experiments.
///
/// The rule keeps the order of convergence for smooth data. It promises no tolerance.
///
/// ```
/// use std::sync::Arc;
/// use interpolet::{CompressOptions, CompressedMatrix, Compression, Matern};
///
/// let rule = Compression { threshold: 0.01, ..Compression::default() };
/// let options = CompressOptions::default().compression(rule);
/// let matrix = CompressedMatrix::new(Arc::new(Matern::new(0.7, 1.0)?), 10, &options)?;
/// assert!(matrix.csr().nnz() < 1025 * 1025 / 10);
/// # Ok::<(), interpolet::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Compression {
    /// a: scales the distance between supports beyond which an entry is dropped.
    pub first_band: f64,
    /// a′: the same for the distance from a fine wavelet to the nodes of a coarse one.
    pub second_band: f64,
    /// a″: scales the size below which a computed entry is dropped.
    pub threshold: f64,
    /// d′: how the bands and the threshold change from level to level.
    pub decay: f64,
}

impl Default for Compression {
    fn default() -> Self {
        Self { first_band: 2.5, second_band: 2.5, threshold: 0.05, decay: 1e-3 }
    }
}

impl Compression {
    pub(super) fn drops_entries(&self) -> bool {
        self.first_band.is_finite() || self.second_band.is_finite() || self.threshold > 0.0
    }

    pub(super) fn check(&self) -> Result<()> {
        for (name, value) in
            [("first_band", self.first_band), ("second_band", self.second_band), ("decay", self.decay)]
        {
            require!(value > 0.0, name, "must be positive, got {value}");
        }
        let threshold = self.threshold;
        require!(
            threshold >= 0.0 && threshold.is_finite(),
            "threshold",
            "must be finite and at least 0, got {threshold}"
        );
        Ok(())
    }
}

pub(super) enum Rule {
    Paper { parameters: Compression, nu: f64 },
    Tolerance(Scales),
}

/// A [`Rule`] for one pair of levels.
pub(super) struct Sieve<'a> {
    basis: &'a Interpolets,
    pub coarse: usize,
    pub fine: usize,
    /// The paper's B, in the units of the nodes.
    first_band: f64,
    /// The paper's B′, likewise.
    second_band: f64,
    /// Entries up to this size are dropped.
    floor: f64,
    scales: Option<&'a Scales>,
}

impl Rule {
    pub fn sieve<'a>(&'a self, basis: &'a Interpolets, coarse: usize, fine: usize) -> Sieve<'a> {
        let mut sieve = Sieve {
            basis,
            coarse,
            fine,
            first_band: f64::INFINITY,
            second_band: f64::INFINITY,
            floor: -1.0,
            scales: None,
        };
        match self {
            Self::Tolerance(scales) => {
                sieve.scales = Some(scales);
                sieve.floor = ENTRY_NOISE * scales.noise * basis.factor(coarse) * basis.factor(fine);
            }
            Self::Paper { parameters, nu } if parameters.drops_entries() => {
                sieve.follow_paper(parameters, *nu)
            }
            Self::Paper { .. } => {}
        }
        sieve
    }
}

impl Sieve<'_> {
    /// Sets the bands and the floor for wavelets of order d on the levels j ≤ k of J, with q = −ν − ½:
    ///
    /// - B = a max(2^(−j), 2^((2J(d′ − q) − (j + k)(d′ + d)) / (2(d + q))))
    /// - B′ = a′ max(2^(−k), 2^((2J(d′ − q) − (j + k)d′ − kd) / (d + 2q)))
    /// - floor = a″ min(2^((j − k)/2), 2^(−t(d′ − q) / (d + q))) 2^(2Jq − 2d′t), where t = J − (j + k)/2.
    fn follow_paper(&mut self, parameters: &Compression, nu: f64) {
        let Self { basis, coarse, fine, .. } = *self;
        // The paper counts a wavelet on the level below its node's, and the Diracs one lower.
        let (j, k, top) = (coarse as f64 - 1.0, fine as f64 - 1.0, basis.level() as f64);
        let (q, d, decay) = (-nu - 0.5, basis.order() as f64, parameters.decay);
        let (reach, depth) = (2.0 * top * (decay - q), top - 0.5 * (j + k));
        let first = (reach - (j + k) * (decay + d)) / (2.0 * (d + q));
        let second = (reach - (j + k) * decay - k * d) / (d + 2.0 * q);
        if coarse > basis.coarsest_level() {
            self.first_band = parameters.first_band * first.max(-j).exp2();
        }
        if fine > coarse {
            self.second_band = parameters.second_band * second.max(-k).exp2();
        }
        let least = (0.5 * (j - k)).min(-depth * (decay - q) / (d + q));
        self.floor = parameters.threshold * (least + 2.0 * top * q - 2.0 * decay * depth).exp2();
    }

    /// The first and second a-priori compression: which columns of a `row` are computed at all.
    pub fn admitted(&self, row: usize) -> impl Fn(&usize) -> bool {
        let (basis, nodes) = (self.basis, self.basis.nodes());
        let admits_all = self.first_band == f64::INFINITY && self.second_band == f64::INFINITY;
        let row_nodes = basis.member(self.coarse, row).map(|(node, _)| nodes[node]);
        let ((from, to), width) = (basis.hull(self.coarse, row), two_to(self.coarse.max(1) - 1).recip());
        let (from, to) = (nodes[from], nodes[to]);
        move |&column| {
            admits_all || {
                let (low, high) = basis.hull(self.fine, column);
                let distance = |from: f64, to: f64| (nodes[low] - to).max(from - nodes[high]);
                let apart = distance(from, to);
                apart <= self.first_band
                    && (apart > width || row_nodes.clone().any(|x| distance(x, x) <= self.second_band))
            }
        }
    }

    /// The a-posteriori compression: whether the entry is kept.
    pub fn keeps(&self, row: usize, column: usize, value: f64) -> bool {
        let (basis, size) = (self.basis, value.abs());
        let (i, j) = (basis.start(self.coarse) + row, basis.start(self.fine) + column);
        let Some(scales) = self.scales else { return size > self.floor || i == j };
        // The ill-conditioned rows keep even their rounding errors, which cancel only if all are there.
        let irregular = || basis.is_irregular(self.coarse, row) || basis.is_irregular(self.fine, column);
        size > scales.threshold * scales.rows[i] * scales.rows[j] && (size > self.floor || irregular())
    }

    /// Whether the search goes on around an admitted entry that was dropped. Far from a row's nodes
    /// entries fall faster from level to level than the paper's threshold does.
    pub fn follows(&self, value: f64) -> bool {
        self.scales.is_none() && FOLLOW * value.abs() >= self.floor
    }
}

/// The size of each member for the tolerance rule: an entry is dropped if it is small against the
/// product of two of them.
///
/// For most members this is the root of the diagonal entry. The Diracs and the wavelets at the ends
/// are nearly dependent, and each counts only with the part that the others do not explain.
pub(super) struct Scales {
    rows: Vec<f64>,
    threshold: f64,
    /// The rounding error of one kernel value.
    noise: f64,
    /// The tolerance that rounding alone would use up.
    pub rounding: f64,
}

/// The sum of the entries dropped from a row, over the smallest eigenvalue of the scaled matrix, stays
/// below this many thresholds. Measured against dense matrices, with a margin.
const DROPPED_PER_ROW: f64 = 400.0;

impl Scales {
    /// `None` if the matrix is not positive definite as computed.
    pub fn new(entries: &Entries, tol: f64, noise: f64) -> Result<Option<Self>> {
        let basis = entries.basis;
        let (mut rows, mut rounding) = (Vec::new(), 0.0f64);
        for j in basis.levels() {
            let diagonal = diagonal(entries, j)?;
            let least = diagonal.iter().fold(f64::INFINITY, |a, &b| a.min(b)) / basis.factor(j).powi(2);
            require!(
                least > -INDEFINITE * noise,
                "kernel",
                "must be positive definite, but is indefinite on level {j}"
            );
            if least <= 0.0 {
                return Ok(None);
            } else if !entries.is_analytic() {
                rounding = rounding.max(DIAGONAL_NOISE * noise / least);
            }
            rows.extend(diagonal.iter().map(|value| value.sqrt()));
        }
        let members = irregular_members(basis);
        let size = members.len();
        let block = lower_triangle(entries, &members)?;
        let Some(factor) = Cholesky::new(size, |i, j| block[i * size + j]) else { return Ok(None) };
        let inverse = factor.inverse();
        // Member i keeps the variance 1 / (A⁻¹)ᵢᵢ given the others, and rounding is magnified by Aᵢᵢ (A⁻¹)ᵢᵢ.
        for (i, &(j, k)) in members.iter().enumerate() {
            rows[basis.start(j) + k] = inverse[i * size + i].sqrt().recip();
            rounding = rounding.max(f64::EPSILON * block[i * size + i] * inverse[i * size + i]);
            if !entries.is_analytic() && j == basis.coarsest_level() {
                rounding =
                    rounding.max(ENTRY_NOISE * noise * basis.factor(j).powi(2) * inverse[i * size + i]);
            }
        }
        let noise = if entries.is_analytic() { 0.0 } else { noise };
        Ok(Some(Self { rows, threshold: tol / DROPPED_PER_ROW, noise, rounding }))
    }

    /// Gives up the digits that rounding has taken anyway.
    pub fn relax(&mut self, tol: f64) {
        self.threshold = self.threshold.max(tol / DROPPED_PER_ROW);
    }
}

/// The diagonal entries of level `j`.
fn diagonal(entries: &Entries, j: usize) -> Result<Vec<f64>> {
    let basis = entries.basis;
    let batches = parallel::map(basis.count(j).div_ceil(TASK), |batch| {
        let places = batch * TASK..basis.count(j).min((batch + 1) * TASK);
        let requests: Vec<_> = places.map(|row| Request { row, columns: vec![row as u32] }).collect();
        entries.compute(j, j, &requests)
    })?;
    Ok(batches.concat())
}

/// The matrix on `members`, given as (level, place), row by row. Only its lower triangle is complete.
fn lower_triangle(entries: &Entries, members: &[(usize, usize)]) -> Result<Vec<f64>> {
    let (basis, size) = (entries.basis, members.len());
    let mut block = vec![0.0; size * size];
    let of_level = |level| (0..size).filter(|&i| members[i].0 == level).collect::<Vec<_>>();
    for (coarse, fine) in basis.levels().flat_map(|j| (j..=basis.level()).map(move |k| (j, k))) {
        let (above, below) = (of_level(coarse), of_level(fine));
        let columns: Vec<u32> = below.iter().map(|&i| members[i].1 as u32).collect();
        let requests: Vec<_> =
            above.iter().map(|&i| Request { row: members[i].1, columns: columns.clone() }).collect();
        let mut values = entries.compute(coarse, fine, &requests)?.into_iter();
        for &i in &above {
            below.iter().zip(values.by_ref()).for_each(|(&j, value)| block[j * size + i] = value);
        }
    }
    Ok(block)
}

/// The (level, place) of the Diracs and of `order` wavelets at each end of every level.
pub(super) fn irregular_members(basis: &Interpolets) -> Vec<(usize, usize)> {
    let level = |j| {
        let count = basis.count(j);
        let edge = if j == basis.coarsest_level() { count } else { basis.order().min(count) };
        (0..edge).chain((count - edge).max(edge)..count).map(move |k| (j, k))
    };
    basis.levels().flat_map(level).collect()
}
