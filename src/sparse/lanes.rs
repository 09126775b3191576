//! One number for each of several queries, in SIMD lanes.
//!
//! Sums of these stay in registers over nested loops, which the compiler does not find by itself. So they are
//! written in `pulp`'s vectors, and not as plain arrays.

use pulp::Simd;

use crate::base::simd::madd;

/// The most queries at a time, on any instruction set.
pub(super) const MOST_LANES: usize = 32;
/// Two sums of this many vectors hide the latency of a multiply-add. Any more would be spilled under AVX2.
const VECTORS: usize = 4;

/// A value also stands for its instruction set, so new ones are made from old ones.
pub(super) trait Lanes: Copy {
    /// The number of lanes.
    const COUNT: usize;

    /// `value` in every lane.
    fn splat(self, value: f64) -> Self;
    fn plus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    fn plus_product(self, a: Self, b: Self) -> Self;
    fn numbers(&mut self) -> &mut [f64];
}

/// Aligned, so that no vector straddles two cache lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Many<S: Simd>(S, [S::f64s; VECTORS]);

impl<S: Simd> Many<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self(simd, [simd.splat_f64s(0.0); VECTORS])
    }
}

impl<S: Simd> Lanes for Many<S> {
    const COUNT: usize = VECTORS * S::F64_LANES;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(self.0, [self.0.splat_f64s(value); VECTORS])
    }

    #[inline(always)]
    fn plus(mut self, other: Self) -> Self {
        for i in 0..VECTORS {
            self.1[i] = self.0.add_f64s(self.1[i], other.1[i]);
        }
        self
    }

    #[inline(always)]
    fn times(mut self, other: Self) -> Self {
        for i in 0..VECTORS {
            self.1[i] = self.0.mul_f64s(self.1[i], other.1[i]);
        }
        self
    }

    #[inline(always)]
    fn plus_product(mut self, a: Self, b: Self) -> Self {
        for i in 0..VECTORS {
            self.1[i] = self.0.mul_add_e_f64s(a.1[i], b.1[i], self.1[i]);
        }
        self
    }

    #[inline(always)]
    fn numbers(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(&mut self.1)
    }
}

/// A single query. It rounds as [`Many`] does, so a value does not depend on its company.
#[derive(Clone, Copy)]
pub(super) struct One<const FMA: bool>(pub f64);

impl<const FMA: bool> Lanes for One<FMA> {
    const COUNT: usize = 1;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        Self(value)
    }

    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self(self.0 * other.0)
    }

    #[inline(always)]
    fn plus_product(self, a: Self, b: Self) -> Self {
        Self(madd::<FMA>(a.0, b.0, self.0))
    }

    #[inline(always)]
    fn numbers(&mut self) -> &mut [f64] {
        std::slice::from_mut(&mut self.0)
    }
}
