//! Sums of products of kernels on the unit cube: those that users build, and those learnt for series and fields.

use std::f64::consts::PI;

use super::covariance::{Covariance, Points};
use super::given::Side;
use super::profile::{Profile, with_profile};
use crate::base::error::{Result, require};
use crate::base::simd::{dispatch, madd};
use crate::kernel::{Kernel, Matern};

/// Pairs in one pass, so that its work arrays stay in the first cache.
const TILE: usize = 256;

/// A function of δ = x − z, unless it is a `Side`.
pub(crate) enum Factor {
    /// κ(‖M δ‖), with κ the Matérn profile at its rate one. M is given row by row.
    Matern { shape: Shape, map: Vec<f64> },
    /// cos(ω · δ).
    Cosine { frequencies: Vec<f64> },
    /// exp(−2 sin²(π δ / period) / length²), along one input.
    Periodic { axis: usize, period: f64, length: f64 },
    /// Any kernel of one input.
    Side { axis: usize, side: Side },
}

pub(crate) enum Shape {
    Vectorised(Profile),
    General(Matern),
}

impl Shape {
    /// An infinite ν is the Gaussian.
    pub fn new(nu: f64) -> Result<Self> {
        Ok(match Profile::of(nu) {
            Some(profile) => Self::Vectorised(profile),
            None => Self::General(Matern::new(nu, 1.0)?),
        })
    }

    pub fn nu(&self) -> f64 {
        match self {
            Self::Vectorised(profile) => profile.nu(),
            Self::General(matern) => matern.nu(),
        }
    }

    /// κ′(r) / r.
    fn radial_derivative(&self, r: f64) -> f64 {
        match self {
            Self::Vectorised(profile) => profile.at::<false>(r, r * r).1,
            Self::General(matern) if r > 0.0 => matern.profile(r).1 / r,
            Self::General(_) => 0.0,
        }
    }
}

/// Some pairs of points, one input after another.
#[derive(Clone, Copy)]
pub(crate) struct Pairs<'a> {
    pub left: &'a [f64],
    pub right: &'a [f64],
    /// How far apart the inputs lie in those.
    pub stride: usize,
}

impl<'a> Pairs<'a> {
    fn along(self, axis: usize, len: usize) -> (&'a [f64], &'a [f64]) {
        (&self.left[axis * self.stride..][..len], &self.right[axis * self.stride..][..len])
    }

    /// Sets `out` to `direction` · δ.
    #[inline(always)]
    fn project<const FMA: bool>(self, direction: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (axis, &weight) in direction.iter().enumerate().filter(|&(_, &weight)| weight != 0.0) {
            let (left, right) = self.along(axis, out.len());
            for (sum, (x, z)) in out.iter_mut().zip(left.iter().zip(right)) {
                *sum = madd::<FMA>(weight, x - z, *sum);
            }
        }
    }
}

impl Factor {
    /// Multiplies at most a `TILE` of `products` by its values.
    fn multiply(&self, dim: usize, pairs: Pairs, products: &mut [f64]) -> Result<()> {
        let (len, mut buffers) = (products.len(), [[0.0; TILE]; 2]);
        let [projected, squares] = buffers.each_mut().map(|buffer| &mut buffer[..len]);
        match self {
            Self::Matern { shape, map } => {
                dispatch!(FMA => for direction in map.chunks_exact(dim) {
                    pairs.project::<FMA>(direction, projected);
                    squares.iter_mut().zip(&*projected).for_each(|(square, &gap)| *square = madd::<FMA>(gap, gap, *square));
                });
                let each = products.iter_mut().zip(&*squares);
                match shape {
                    Shape::Vectorised(profile) => with_profile!(*profile, KAPPA => dispatch!(FMA => {
                        for (product, &square) in each {
                            *product *= KAPPA.at::<FMA>(square.sqrt(), square).0;
                        }
                    })),
                    Shape::General(matern) => {
                        each.for_each(|(product, square)| *product *= matern.profile(square.sqrt()).0)
                    }
                }
            }
            Self::Cosine { frequencies } => {
                pairs.project::<false>(frequencies, projected);
                products.iter_mut().zip(projected).for_each(|(product, phase)| *product *= phase.cos());
            }
            Self::Periodic { axis, period, length } => {
                let (left, right) = pairs.along(*axis, len);
                for (product, (x, z)) in products.iter_mut().zip(left.iter().zip(right)) {
                    *product *= periodic((x - z) / period, *length);
                }
            }
            Self::Side { axis, side } => {
                let (left, right) = pairs.along(*axis, len);
                products
                    .iter_mut()
                    .zip(side.pairs(left, right)?)
                    .for_each(|(product, value)| *product *= value);
            }
        }
        Ok(())
    }

    /// Adds its gradient in `x`, times `weight`.
    fn add_gradient(&self, x: &[f64], z: &[f64], weight: f64, out: &mut [f64]) -> Result<()> {
        let project =
            |direction: &[f64]| (0..x.len()).map(|axis| direction[axis] * (x[axis] - z[axis])).sum::<f64>();
        let mut add = |factor: f64, direction: &[f64]| {
            out.iter_mut().zip(direction).for_each(|(out, along)| *out += weight * factor * along);
        };
        match self {
            Self::Matern { shape, map } => {
                let radial = shape.radial_derivative(
                    map.chunks(x.len()).map(|row| project(row).powi(2)).sum::<f64>().sqrt(),
                );
                map.chunks(x.len()).for_each(|row| add(radial * project(row), row));
            }
            Self::Cosine { frequencies } => add(-project(frequencies).sin(), frequencies),
            &Self::Periodic { axis, period, length } => {
                let cycles = (x[axis] - z[axis]) / period;
                let inner = -2.0 * PI / period * (2.0 * PI * cycles).sin() / length.powi(2);
                out[axis] += weight * inner * periodic(cycles, length);
            }
            &Self::Side { axis, ref side } => out[axis] += weight * side.derivatives(x[axis], &[z[axis]])?[0],
        }
        Ok(())
    }
}

pub(crate) fn periodic(cycles: f64, length: f64) -> f64 {
    (-2.0 * ((PI * cycles).sin() / length).powi(2)).exp()
}

/// A variance times some factors.
pub(crate) struct Product {
    pub variance: f64,
    pub factors: Vec<Factor>,
}

impl Product {
    /// Adds `weight` times the product of its factors at the `pairs`.
    pub fn add_to(&self, dim: usize, weight: f64, pairs: Pairs, out: &mut [f64]) -> Result<()> {
        for (first, out) in (0..).step_by(TILE).zip(out.chunks_mut(TILE)) {
            let tile = Pairs { left: &pairs.left[first..], right: &pairs.right[first..], ..pairs };
            let products = &mut [weight; TILE][..out.len()];
            self.factors.iter().try_for_each(|factor| factor.multiply(dim, tile, products))?;
            out.iter_mut().zip(products).for_each(|(sum, product)| *sum += *product);
        }
        Ok(())
    }

    /// Whether the two surely differ by no more than their variances.
    pub fn is_like(&self, other: &Self) -> bool {
        let is_same = |pair: (&Factor, &Factor)| match pair {
            (Factor::Matern { shape, map }, Factor::Matern { shape: other, map: other_map }) => {
                shape.nu() == other.nu() && map == other_map
            }
            (Factor::Cosine { frequencies }, Factor::Cosine { frequencies: others }) => frequencies == others,
            _ => false,
        };
        self.factors.len() == other.factors.len() && self.factors.iter().zip(&other.factors).all(is_same)
    }
}

pub(crate) struct Composite {
    dim: usize,
    pub terms: Vec<Product>,
}

impl Composite {
    pub fn new(dim: usize, terms: Vec<Product>) -> Result<Self> {
        let suits = |factor: &Factor| match factor {
            Factor::Matern { map, .. } => !map.is_empty() && map.len().is_multiple_of(dim),
            Factor::Cosine { frequencies } => frequencies.len() == dim,
            Factor::Periodic { axis, .. } | Factor::Side { axis, .. } => *axis < dim,
        };
        let is_sound = |term: &Product| term.variance > 0.0 && term.factors.iter().all(suits);
        require!(
            !terms.is_empty() && terms.iter().all(is_sound),
            "kernel",
            "must have positive terms in {dim} inputs"
        );
        Ok(Self { dim, terms })
    }

    /// Sets `out` to its values at the `pairs`.
    pub fn values(&self, pairs: Pairs, out: &mut [f64]) -> Result<()> {
        out.fill(0.0);
        self.terms.iter().try_for_each(|term| term.add_to(self.dim, term.variance, pairs, out))
    }
}

impl Covariance for Composite {
    fn dim(&self) -> usize {
        self.dim
    }

    fn variance(&self, x: &[f64]) -> Result<f64> {
        let mut value = [0.0];
        self.values(Pairs { left: x, right: x, stride: 1 }, &mut value)?;
        Ok(value[0])
    }

    fn row(&self, x: &[f64], points: &Points, first: usize, out: &mut [f64]) -> Result<()> {
        let stride = out.len().min(TILE);
        let left: Vec<f64> =
            x.iter().flat_map(|&coordinate| std::iter::repeat_n(coordinate, stride)).collect();
        let mut right = left.clone();
        for (start, out) in (first..).step_by(TILE).zip(out.chunks_mut(TILE)) {
            for (axis, right) in right.chunks_mut(stride).enumerate() {
                right[..out.len()].copy_from_slice(&points.along(axis)[start..][..out.len()]);
            }
            self.values(Pairs { left: &left, right: &right, stride }, out)?;
        }
        Ok(())
    }

    /// By the product rule.
    fn gradient(&self, x: &[f64], points: &Points, out: &mut [f64]) -> Result<()> {
        for i in 0..points.len() {
            let (z, mut gradient) = (points.point(i), vec![0.0; self.dim]);
            for Product { variance, factors } in &self.terms {
                let mut values = vec![[1.0]; factors.len()];
                for (factor, value) in factors.iter().zip(&mut values) {
                    factor.multiply(self.dim, Pairs { left: x, right: &z, stride: 1 }, value)?;
                }
                for (at, factor) in factors.iter().enumerate() {
                    let others: f64 = (0..factors.len())
                        .filter(|&other| other != at)
                        .map(|other| values[other][0])
                        .product();
                    factor.add_gradient(x, &z, variance * others, &mut gradient)?;
                }
            }
            out[i..]
                .iter_mut()
                .step_by(points.len())
                .zip(gradient)
                .for_each(|(out, derivative)| *out = derivative);
        }
        Ok(())
    }
}
