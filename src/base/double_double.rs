//! Double-double numbers, for sums that cancel most of their digits.

use super::simd;

/// A double-double number: about 31 significant digits.
pub(crate) type Wide = qd::Quad;

/// `value` as a double-double.
pub(crate) fn wide(value: impl Into<f64>) -> Wide {
    Wide::from_f64(value.into())
}

/// a b. Unlike the operator it is inlined, so that inside `dispatch!` it takes the machine's features.
#[inline(always)]
pub(crate) fn wide_product(a: Wide, b: Wide) -> Wide {
    qd::simd::mul(pulp::Scalar, a, b)
}

/// a / b, likewise.
#[inline(always)]
pub(crate) fn wide_quotient(a: Wide, b: Wide) -> Wide {
    let first = wide(a.0 / b.0);
    first + wide(wide_madd(-first, b, a).0 / b.0)
}

/// a b + c, likewise.
#[inline(always)]
pub(crate) fn wide_madd(a: Wide, b: Wide, c: Wide) -> Wide {
    qd::simd::add_estimate(pulp::Scalar, wide_product(a, b), c)
}

/// The polynomial with these `coefficients`, lowest first, at `x`.
pub(crate) fn horner(coefficients: impl DoubleEndedIterator<Item = Wide>, x: Wide) -> Wide {
    simd::dispatch!(_FMA => {
        let mut sum = Wide::ZERO;
        for c in coefficients.rev() {
            sum = wide_madd(sum, x, c);
        }
        sum
    })
}

/// Several double-doubles, high parts and low parts apart, so that their arithmetic fills vector registers.
#[derive(Clone, Copy)]
pub(crate) struct Wides<const N: usize>([f64; N], [f64; N]);

impl<const N: usize> Wides<N> {
    #[inline(always)]
    pub fn from_fn(lane: impl Fn(usize) -> Wide) -> Self {
        let mut this = Self([0.0; N], [0.0; N]);
        for i in 0..N {
            qd::Quad(this.0[i], this.1[i]) = lane(i);
        }
        this
    }

    #[inline(always)]
    pub fn at(&self, lane: usize) -> Wide {
        qd::Quad(self.0[lane], self.1[lane])
    }

    /// Goes on with Horner's rule at `x`, for `coefficients` that come lowest first.
    #[inline(always)]
    pub fn horner(mut self, coefficients: impl DoubleEndedIterator<Item = Wide>, x: &Self) -> Self {
        for c in coefficients.rev() {
            self = Self::from_fn(
                #[inline(always)]
                |i| wide_madd(self.at(i), x.at(i), c),
            );
        }
        self
    }

    #[inline(always)]
    pub fn times(&self, other: &Self) -> Self {
        Self::from_fn(
            #[inline(always)]
            |i| wide_product(self.at(i), other.at(i)),
        )
    }

    #[inline(always)]
    pub fn times_plus(&self, factor: &Self, term: &Self) -> Self {
        Self::from_fn(
            #[inline(always)]
            |i| wide_madd(self.at(i), factor.at(i), term.at(i)),
        )
    }
}

/// Σ aᵢ bᵢ in double-double.
pub(crate) fn wide_dot(terms: impl Iterator<Item = (Wide, Wide)>) -> Wide {
    #[inline(always)]
    fn sum<const FMA: bool>(terms: impl Iterator<Item = (Wide, Wide)>) -> Wide {
        // The rounding errors gather in `low`, off the chain of dependent additions.
        let (mut high, mut low) = (0.0, 0.0);
        for (a, b) in terms {
            let product = a.0 * b.0;
            let total = high + product;
            let part = total - high;
            let of_product =
                simd::madd::<FMA>(a.0, b.1, simd::madd::<FMA>(a.1, b.0, a.0.mul_add(b.0, -product)));
            (high, low) = (total, low + (((high - (total - part)) + (product - part)) + of_product));
        }
        wide(high) + wide(low)
    }
    simd::dispatch!(FMA => sum::<FMA>(terms))
}
