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

/// a b + c. Unlike the operators it is inlined, so that inside `dispatch!` it takes the machine's features.
#[inline(always)]
pub(crate) fn wide_madd(a: Wide, b: Wide, c: Wide) -> Wide {
    qd::simd::add_estimate(pulp::Scalar, qd::simd::mul(pulp::Scalar, a, b), c)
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

/// The least and the greatest number in each column, as two rows. A NaN gives an endless range.
pub(crate) fn column_ranges(values: &[f64], columns: usize) -> Result<Vec<f64>> {
    fn scan(values: &[f64], width: usize) -> Vec<f64> {
        let (mut low, mut high) = (vec![f64::INFINITY; width], vec![f64::NEG_INFINITY; width]);
        for row in values.chunks(width) {
            for ((low, high), &value) in low.iter_mut().zip(&mut high).zip(row) {
                let (below, above) =
                    if value.is_nan() { (f64::NEG_INFINITY, f64::INFINITY) } else { (value, value) };
                (*low, *high) =
                    (if below < *low { below } else { *low }, if above > *high { above } else { *high });
            }
        }
        [low, high].concat()
    }
    // Several rows side by side fill the vector registers.
    let width = columns * 64usize.div_ceil(columns).min(values.len() / columns).max(1);
    let pieces: Vec<&[f64]> = values.chunks(width * 2048).collect();
    let last = pieces.len().saturating_sub(1);
    let part = |i: usize| Ok(scan(pieces[i], if i == last { width.min(pieces[i].len()) } else { width }));
    Ok(scan(&parallel::map(pieces.len(), part)?.concat(), columns))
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
