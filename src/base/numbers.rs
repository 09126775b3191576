//! Powers of two and magnitudes.

use super::simd;

/// 2^`exponent`.
pub(crate) fn two_to(exponent: usize) -> f64 {
    (1u64 << exponent) as f64
}

/// The largest magnitude in `values`, and NaN if any of them is.
pub(crate) fn max_abs(values: &[f64]) -> f64 {
    #[inline(always)]
    fn largest<const FMA: bool>(values: &[f64]) -> f64 {
        // Without the sign, doubles order as their bits do, and NaN comes last.
        let mut bits = 0;
        for value in values {
            bits = bits.max(value.to_bits() as i64 & i64::MAX);
        }
        f64::from_bits(bits as u64)
    }
    simd::dispatch!(FMA => largest::<FMA>(values))
}
