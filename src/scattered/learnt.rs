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
use crate::base::simd::{dispatch, madd};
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

/// The derivatives ∂K of a kernel matrix in one term's [`Term::parameters`], as they are summed up column by column.
pub(super) struct Sums<'a> {
    /// ⟨W, ∂K⟩ for each.
    pub traces: &'a mut [f64],
    /// ∂K α for each, one after another. Their last rows are those of the matrix.
    pub images: &'a mut [f64],
}

/// A column from the diagonal down.
#[derive(Clone, Copy)]
pub(super) struct Column<'a> {
    /// W, with each entry below the diagonal doubled for its mirror image.
    pub weights: &'a [f64],
    pub alpha: &'a [f64],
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

    fn differentiate(&self, tile: Tile, work: &mut Work) {
        match &self.shares {
            None => self.differentiate_radial(tile, work),
            Some(shares) => self.differentiate_product(shares, tile, work),
        }
    }

    /// ∂k/∂wᵢ = variance × κ′(r)/r × rateᵢ δᵢ.
    fn differentiate_radial(&self, tile: Tile, work: &mut Work) {
        let mut buffer = [0.0; TILE];
        let (radial, values) = (&mut buffer[..tile.len], &mut work.values[..tile.len]);
        with_profile!(self.profile, KAPPA => dispatch!(FMA => {
            self.squared_distances::<FMA>(tile, radial);
            for (radial, value) in radial.iter_mut().zip(values.iter_mut()) {
                let (kappa, slope) = KAPPA.at::<FMA>(radial.sqrt(), *radial);
                (*value, *radial) = (self.variance * kappa, self.variance * slope);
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
    fn differentiate_product(&self, shares: &[f64], tile: Tile, work: &mut Work) {
        let values = &mut work.values[..tile.len];
        with_profile!(self.profile, KAPPA => dispatch!(FMA => {
            values.fill(self.variance);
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

    /// Their number. They are ln variance, then each input's ln rate, then each one's share, and each one's warping.
    pub(super) fn parameters(dim: usize) -> usize {
        1 + 3 * dim
    }

    /// Adds what one `column` and its mirror image give. `sensitivities` holds each dw/da.
    pub(super) fn add_column(
        &self,
        (points, sensitivities): (&Points, &Points),
        labels: &[usize],
        column: Column,
        work: &mut Work,
        sums: &mut Sums,
    ) {
        let (j, rows) = (points.len() - column.alpha.len(), sums.images.len() / sums.traces.len());
        let (x, diagonal, dim) = (points.point(j), rows - column.alpha.len(), labels.len());
        for tile in Tile::all(&x, labels, points, j, column.alpha.len()) {
            self.differentiate(tile, work);
            let (below, values) = (tile.first - j, &work.values[..tile.len]);
            let part = Column { weights: &column.weights[below..], alpha: &column.alpha[below..] };
            dispatch!(FMA => {
                macro_rules! add {
                    ($parameter:expr, $left:expr, $right:expr, $entry:expr) => {
                        let image = &mut sums.images[$parameter * rows + diagonal..];
                        let (trace, mirrored) =
                            part.absorb::<FMA>(($left, $right), $entry, column.alpha[0], &mut image[below..]);
                        sums.traces[$parameter] += trace;
                        image[0] += mirrored;
                    };
                }
                add!(0, values, values, |value, _| value);
                for axis in 0..dim {
                    let (slopes, moves) = (&work.slopes[axis * TILE..][..tile.len], sensitivities.along(axis));
                    let (origin, moved) = (tile.origin(axis), moves[j]);
                    add!(1 + axis, slopes, tile.along(axis), |slope, w| slope * origin.gap(w));
                    add!(1 + 2 * dim + axis, slopes, &moves[tile.first..], |slope, other| slope * (moved - other));
                    if self.shares.is_some() {
                        add!(1 + dim + axis, values, &work.by_share[axis * TILE..], |value, rate| value * rate);
                    }
                }
            });
        }
        // The diagonal has counted as its own mirror image. Only the variance moves it.
        sums.images[diagonal] -= self.variance * column.alpha[0];
    }
}

impl Column<'_> {
    /// With gᵢ the `entry` of two numbers: adds `scale` × g to `image`, and returns Σ gᵢ weightᵢ and Σ gᵢ αᵢ.
    #[inline(always)]
    fn absorb<const FMA: bool>(
        self,
        (left, right): (&[f64], &[f64]),
        entry: impl Fn(f64, f64) -> f64,
        scale: f64,
        image: &mut [f64],
    ) -> (f64, f64) {
        const LANES: usize = 8;
        let (len, whole) = (left.len(), left.len() / LANES);
        let [right, weights, alpha] = [&right[..len], &self.weights[..len], &self.alpha[..len]];
        let (mut traces, mut products) = ([0.0; LANES], [0.0; LANES]);
        let factors = left.as_chunks::<LANES>().0.iter().zip(right.as_chunks::<LANES>().0);
        let others = weights.as_chunks::<LANES>().0.iter().zip(alpha.as_chunks::<LANES>().0);
        for (((left, right), (weights, alpha)), image) in
            factors.zip(others).zip(image.as_chunks_mut::<LANES>().0)
        {
            let mut sums = *image;
            for lane in 0..LANES {
                let g = entry(left[lane], right[lane]);
                traces[lane] = madd::<FMA>(g, weights[lane], traces[lane]);
                products[lane] = madd::<FMA>(g, alpha[lane], products[lane]);
                sums[lane] = madd::<FMA>(g, scale, sums[lane]);
            }
            *image = sums;
        }
        let (mut trace, mut product) = (traces.iter().sum::<f64>(), products.iter().sum::<f64>());
        for i in whole * LANES..len {
            let g = entry(left[i], right[i]);
            (trace, product) = (madd::<FMA>(g, weights[i], trace), madd::<FMA>(g, alpha[i], product));
            image[i] = madd::<FMA>(g, scale, image[i]);
        }
        (trace, product)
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
            warpings: warpings.iter().copied().map(Warping::new).collect(),
            labels,
            terms,
            continued: false,
        })
    }

    /// dw/da along each input, at the `points` that these `unit` rows were placed at.
    pub(super) fn sensitivities(&self, unit: &[f64], points: &Points) -> Points {
        let mut placed = points.coordinates().iter();
        Points::new(self.dim(), unit, |axis, u| match (self.labels[axis], placed.next()) {
            (0, Some(&w)) => self.warpings[axis].sensitivity(u, w),
            _ => 0.0,
        })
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
                term.differentiate(tile, &mut work);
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
