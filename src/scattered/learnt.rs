//! The kernels that are learnt from data: sums of product and radial terms, in warped coordinates.
//!
//! With w the warped coordinates and δᵢ = rateᵢ (wᵢ − w′ᵢ), a term is its variance times
//! - Π (1 − γᵢ + γᵢ κ(|δᵢ|)), if it has *shares* γ, or
//! - κ(‖δ‖), if it is radial.
//!
//! An input with *labels* has their index as w, and any two of them differ by one. That is the distance
//! between the corners of a simplex, so the kernel stays positive definite.

use super::covariance::{Covariance, Points};
use super::profile::{Profile, with_profile};
use crate::base::error::{Result, require};
use crate::base::simd::{dispatch, dot, madd};
use crate::posterior::Warping;

/// Points in one pass, so that its work arrays stay in the first cache.
const TILE: usize = 256;

/// One term of the sum.
#[derive(Clone)]
pub(crate) struct Term {
    pub profile: Profile,
    pub variance: f64,
    pub rates: Vec<f64>,
    /// Each below one; `None` for a radial term.
    pub shares: Option<Vec<f64>>,
}

/// The derivatives of Σ weightᵢ k(x, point i) for one term.
#[derive(Clone)]
pub(crate) struct TermGradient {
    /// In the logarithm of the variance.
    pub variance: f64,
    /// In the logarithms of the rates.
    pub rates: Vec<f64>,
    /// In the shares.
    pub shares: Vec<f64>,
    /// In the warpings.
    pub warpings: Vec<f64>,
}

/// A query's coordinate along one input, and the largest gap that counts there.
#[derive(Clone, Copy)]
struct Origin {
    x: f64,
    reach: f64,
}

impl Origin {
    /// Unlike `clamp`, these comparisons compile to one vector instruction each.
    #[inline(always)]
    fn gap(self, w: f64) -> f64 {
        let gap = if self.x - w < self.reach { self.x - w } else { self.reach };
        if gap > -self.reach { gap } else { -self.reach }
    }
}

/// A query, and a stretch of at most `TILE` points from `first` on.
#[derive(Clone, Copy)]
struct Tile<'a> {
    x: &'a [f64],
    labels: &'a [usize],
    points: &'a Points,
    first: usize,
    len: usize,
}

impl<'a> Tile<'a> {
    /// The tiles of `len` points from `first` on.
    fn all(
        x: &'a [f64],
        labels: &'a [usize],
        points: &'a Points,
        first: usize,
        len: usize,
    ) -> impl Iterator<Item = Self> {
        (0..len).step_by(TILE).map(move |at| Self {
            x,
            labels,
            points,
            first: first + at,
            len: TILE.min(len - at),
        })
    }

    #[inline(always)]
    fn origin(&self, axis: usize) -> Origin {
        Origin { x: self.x[axis], reach: if self.labels[axis] > 0 { 1.0 } else { f64::INFINITY } }
    }

    #[inline(always)]
    fn along(&self, axis: usize) -> &'a [f64] {
        &self.points.along(axis)[self.first..][..self.len]
    }
}

/// What differentiating a term on one tile leaves behind. Arrays by input have `TILE` numbers for each.
pub(super) struct Work {
    values: Vec<f64>,
    /// By input, ∂k/∂w.
    slopes: Vec<f64>,
    /// By input, ∂ ln k/∂γ.
    by_share: Vec<f64>,
}

impl Work {
    pub fn new(dim: usize) -> Self {
        Self { values: vec![0.0; TILE], slopes: vec![0.0; dim * TILE], by_share: vec![0.0; dim * TILE] }
    }
}

impl Term {
    /// Adds the term's values to `out`.
    fn add_values(&self, tile: Tile, out: &mut [f64]) {
        let mut buffer = [0.0; TILE];
        let (work, out) = (&mut buffer[..tile.len], &mut out[..tile.len]);
        with_profile!(self.profile, KAPPA => dispatch!(FMA => match &self.shares {
            None => {
                self.squared_distances::<FMA>(tile, work);
                for (out, &square) in out.iter_mut().zip(&*work) {
                    *out = madd::<FMA>(self.variance, KAPPA.at::<FMA>(square.sqrt(), square).0, *out);
                }
            }
            Some(shares) => {
                work.fill(self.variance);
                for (axis, (&rate, &share)) in self.rates.iter().zip(shares).enumerate() {
                    let x = tile.origin(axis);
                    for (product, &w) in work.iter_mut().zip(tile.along(axis)) {
                        let delta = rate * x.gap(w);
                        *product *= madd::<FMA>(share, KAPPA.at::<FMA>(delta.abs(), delta * delta).0, 1.0 - share);
                    }
                }
                for (out, product) in out.iter_mut().zip(&*work) {
                    *out += product;
                }
            }
        }));
    }

    #[inline(always)]
    fn squared_distances<const FMA: bool>(&self, tile: Tile, out: &mut [f64]) {
        out.fill(0.0);
        for (axis, &rate) in self.rates.iter().enumerate() {
            let x = tile.origin(axis);
            for (square, &w) in out.iter_mut().zip(tile.along(axis)) {
                let delta = rate * x.gap(w);
                *square = madd::<FMA>(delta, delta, *square);
            }
        }
    }

    /// Fills `work` for the term times `weights`.
    fn differentiate(&self, tile: Tile, weights: &[f64], work: &mut Work) {
        match &self.shares {
            None => self.differentiate_radial(tile, &weights[..tile.len], work),
            Some(shares) => self.differentiate_product(shares, tile, &weights[..tile.len], work),
        }
    }

    /// ∂k/∂wᵢ = variance × κ′(r)/r × rateᵢ δᵢ.
    fn differentiate_radial(&self, tile: Tile, weights: &[f64], work: &mut Work) {
        let mut buffer = [0.0; TILE];
        let (radial, values) = (&mut buffer[..tile.len], &mut work.values[..tile.len]);
        with_profile!(self.profile, KAPPA => dispatch!(FMA => {
            self.squared_distances::<FMA>(tile, radial);
            for ((radial, value), weight) in radial.iter_mut().zip(values.iter_mut()).zip(weights) {
                let (kappa, slope) = KAPPA.at::<FMA>(radial.sqrt(), *radial);
                (*value, *radial) = (self.variance * weight * kappa, self.variance * weight * slope);
            }
            for (axis, slopes) in work.slopes.chunks_exact_mut(TILE).enumerate() {
                let (x, scale) = (tile.origin(axis), self.rates[axis] * self.rates[axis]);
                for ((slope, radial), w) in slopes.iter_mut().zip(&*radial).zip(tile.along(axis)) {
                    *slope = radial * scale * x.gap(*w);
                }
            }
        }));
    }

    /// With fᵢ the factors, ∂k/∂wᵢ = k γᵢ κ′(δᵢ) rateᵢ / fᵢ and ∂ ln k/∂γᵢ = (κ(δᵢ) − 1) / fᵢ.
    fn differentiate_product(&self, shares: &[f64], tile: Tile, weights: &[f64], work: &mut Work) {
        let values = &mut work.values[..tile.len];
        with_profile!(self.profile, KAPPA => dispatch!(FMA => {
            for (value, weight) in values.iter_mut().zip(weights) {
                *value = self.variance * weight;
            }
            for (axis, (&rate, &share)) in self.rates.iter().zip(shares).enumerate() {
                let (x, others) = (tile.origin(axis), tile.along(axis));
                let (slopes, by_share) = (&mut work.slopes[axis * TILE..], &mut work.by_share[axis * TILE..]);
                for (((value, slope), by_share), w) in values.iter_mut().zip(slopes).zip(by_share).zip(others) {
                    let delta = rate * x.gap(*w);
                    let (kappa, radial) = KAPPA.at::<FMA>(delta.abs(), delta * delta);
                    let factor = madd::<FMA>(share, kappa, 1.0 - share);
                    let inverse = 1.0 / factor;
                    *value *= factor;
                    (*slope, *by_share) = (share * rate * radial * delta * inverse, (kappa - 1.0) * inverse);
                }
            }
            for slopes in work.slopes.chunks_exact_mut(TILE) {
                for (slope, value) in slopes.iter_mut().zip(&*values) {
                    *slope *= value;
                }
            }
        }));
    }

    /// Adds the derivatives of Σ weightsᵢ k(point j, point j + i). `sensitivities` holds each dw/da.
    pub(super) fn add_gradient(
        &self,
        (points, sensitivities): (&Points, &Points),
        labels: &[usize],
        j: usize,
        weights: &[f64],
        work: &mut Work,
        total: &mut TermGradient,
    ) {
        let x = points.point(j);
        for tile in Tile::all(&x, labels, points, j, weights.len()) {
            self.differentiate(tile, &weights[tile.first - j..], work);
            let values = &work.values[..tile.len];
            total.variance += dot(values, &[1.0; TILE]);
            for axis in 0..x.len() {
                let (slopes, moves) = (&work.slopes[axis * TILE..][..tile.len], sensitivities.along(axis));
                total.rates[axis] += dot_with_gaps(slopes, tile.origin(axis), tile.along(axis));
                let moved = Origin { x: moves[j], reach: f64::INFINITY };
                total.warpings[axis] += dot_with_gaps(slopes, moved, &moves[tile.first..][..tile.len]);
                if self.shares.is_some() {
                    total.shares[axis] += dot(values, &work.by_share[axis * TILE..]);
                }
            }
        }
    }
}

/// Σ weightsᵢ (x − othersᵢ).
fn dot_with_gaps(weights: &[f64], x: Origin, others: &[f64]) -> f64 {
    const LANES: usize = 16;
    let ((weights, last_weights), (others, last_others)) =
        (weights.as_chunks::<LANES>(), others.as_chunks::<LANES>());
    dispatch!(FMA => {
        let mut sums = [0.0; LANES];
        for (weights, others) in weights.iter().zip(others) {
            for lane in 0..LANES {
                sums[lane] = madd::<FMA>(weights[lane], x.gap(others[lane]), sums[lane]);
            }
        }
        let mut total = 0.0;
        for (weight, other) in last_weights.iter().zip(last_others) {
            total = madd::<FMA>(*weight, x.gap(*other), total);
        }
        total + sums.iter().sum::<f64>()
    })
}

impl TermGradient {
    pub(super) fn zero(dim: usize) -> Self {
        Self { variance: 0.0, rates: vec![0.0; dim], shares: vec![0.0; dim], warpings: vec![0.0; dim] }
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.variance += other.variance;
        for (sums, added) in [
            (&mut self.rates, &other.rates),
            (&mut self.shares, &other.shares),
            (&mut self.warpings, &other.warpings),
        ] {
            sums.iter_mut().zip(added).for_each(|(sum, added)| *sum += added);
        }
    }
}

/// A sum of terms that share one warping an input.
#[derive(Clone)]
pub(crate) struct Learnt {
    pub warpings: Vec<Warping>,
    /// For each input the number of its labels, or zero if it is a number.
    pub labels: Vec<usize>,
    pub terms: Vec<Term>,
    /// Whether the warpings go on beyond [0, 1] by their formula, and not by their tangents.
    pub continued: bool,
}

/// A term's ν (infinite for the Gaussian), variance, rates and shares.
pub(crate) type TermParts = (f64, f64, Vec<f64>, Option<Vec<f64>>);

impl Learnt {
    pub fn new(warpings: &[f64], labels: Vec<usize>, terms: Vec<TermParts>) -> Result<Self> {
        require!(labels.len() == warpings.len(), "labels", "must be counted for each input");
        let term = |(nu, variance, rates, shares): TermParts| {
            let sizes_match = rates.len() == warpings.len()
                && shares.as_ref().is_none_or(|shares| shares.len() == warpings.len());
            require!(sizes_match, "terms", "must have one rate and share for each input");
            let profile = Profile::of(nu).unwrap_or(Profile::Gaussian);
            Ok(Term { profile, variance, rates, shares })
        };
        let terms = terms.into_iter().map(term).collect::<Result<_>>()?;
        Ok(Self {
            warpings: warpings.iter().copied().map(Warping).collect(),
            labels,
            terms,
            continued: false,
        })
    }

    /// dw/da along one input.
    pub(super) fn sensitivity(&self, axis: usize, unit: f64) -> f64 {
        if self.labels[axis] > 0 { 0.0 } else { self.warpings[axis].sensitivity(unit) }
    }
}

impl Covariance for Learnt {
    fn dim(&self) -> usize {
        self.warpings.len()
    }

    fn coordinate(&self, axis: usize, unit: f64) -> (f64, f64) {
        match self.labels[axis] {
            0 if self.continued => self.warpings[axis].continued(unit),
            0 => self.warpings[axis].at(unit),
            count => ((unit * (count - 1) as f64).round(), 0.0),
        }
    }

    fn variance(&self, _: &[f64]) -> Result<f64> {
        Ok(self.terms.iter().map(|term| term.variance).sum())
    }

    fn row(&self, x: &[f64], points: &Points, first: usize, out: &mut [f64]) -> Result<()> {
        out.fill(0.0);
        for tile in Tile::all(x, &self.labels, points, first, out.len()) {
            self.terms.iter().for_each(|term| term.add_values(tile, &mut out[tile.first - first..]));
        }
        Ok(())
    }

    fn gradient(&self, x: &[f64], points: &Points, out: &mut [f64]) -> Result<()> {
        let mut work = Work::new(x.len());
        out.fill(0.0);
        for tile in Tile::all(x, &self.labels, points, 0, points.len()) {
            for term in &self.terms {
                term.differentiate(tile, &[1.0; TILE], &mut work);
                for (out, slopes) in out.chunks_exact_mut(points.len()).zip(work.slopes.chunks_exact(TILE)) {
                    out[tile.first..][..tile.len]
                        .iter_mut()
                        .zip(slopes)
                        .for_each(|(out, slope)| *out += slope);
                }
            }
        }
        Ok(())
    }
}
