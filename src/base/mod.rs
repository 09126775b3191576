//! What every other module stands on: errors, threads, vector kernels and small dense algebra.

pub(crate) mod dense;
pub(crate) mod error;
pub(crate) mod parallel;
pub(crate) mod pcg;
pub(crate) mod simd;

use std::sync::OnceLock;

use error::{Error, Result};

/// A double-double number: about 31 significant digits.
pub(crate) type Wide = qd::Quad;

/// `value` as a double-double.
pub(crate) fn wide(value: impl Into<f64>) -> Wide {
    Wide::from_f64(value.into())
}

/// Σ aᵢ bᵢ in double-double.
pub(crate) fn wide_dot(terms: impl Iterator<Item = (Wide, Wide)>) -> Wide {
    terms.fold(Wide::ZERO, |sum, (a, b)| sum + a * b)
}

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

/// The content of `cell`, built on first use. No lock is held meanwhile, so `build` may run on the
/// thread pool, fail or be interrupted; racing threads build the same thing.
pub(crate) fn cached<T>(cell: &OnceLock<T>, build: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(value) = cell.get() {
        return Ok(value);
    }
    let value = build()?;
    Ok(cell.get_or_init(|| value))
}

/// `count` zeros, or an error where the allocator would abort. Pages are touched on first use.
pub(crate) fn zeros<T: bytemuck::Zeroable>(count: usize) -> Result<Vec<T>> {
    let bytes = count as u128 * size_of::<T>() as u128;
    let buffer = bytemuck::try_zeroed_vec::<T>(count).map_err(|()| Error::Memory { bytes })?;
    #[cfg(target_os = "linux")]
    if bytes >= 1 << 22 {
        // Faulting in small pages costs more than the arithmetic on a large array.
        let start = (buffer.as_ptr() as usize).next_multiple_of(1 << 16);
        // SAFETY: the range lies inside `buffer`, and this advice changes no content.
        unsafe { libc::madvise(start as *mut _, bytes as usize - (1 << 17), libc::MADV_HUGEPAGE) };
    }
    Ok(buffer)
}
