//! Vector kernels, compiled once per instruction set and chosen at run time.
//!
//! A kernel is plain code on fixed-size arrays, generic over whether fused multiply-adds exist.
//! `dispatch!` inlines it into a function that has the machine's features.

use std::sync::LazyLock;

use pulp::Arch;

/// The instruction sets that this machine runs, by name, the best last.
pub(crate) fn available() -> Vec<(&'static str, Arch)> {
    let mut sets = vec![("scalar", Arch::Scalar)];
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    {
        sets.extend(pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))));
        sets.extend(pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))));
    }
    #[cfg(target_arch = "aarch64")]
    sets.extend(pulp::aarch64::Neon::try_new().map(|simd| ("neon", Arch::Neon(simd))));
    sets
}

/// The instruction set in use: the one that `INTERPOLET_SIMD` names if it runs here, else the best.
pub(crate) static CHOSEN: LazyLock<(&'static str, Arch)> = LazyLock::new(|| {
    let (sets, wanted) = (available(), std::env::var("INTERPOLET_SIMD").unwrap_or_default());
    *sets.iter().find(|(name, _)| *name == wanted).unwrap_or(&sets[sets.len() - 1])
});

/// Evaluates an expression under the chosen instruction set, with the named constant telling whether
/// it has fused multiply-adds. What it calls must be `#[inline(always)]` to benefit.
macro_rules! dispatch {
    ($fma:ident => $body:expr) => {
        match $crate::base::simd::CHOSEN.1 {
            pulp::Arch::Scalar => {
                const $fma: bool = false;
                $body
            }
            arch => {
                const $fma: bool = true;
                arch.dispatch($crate::base::simd::once(
                    #[inline(always)]
                    || $body,
                ))
            }
        }
    };
}
pub(crate) use dispatch;

/// Makes a closure `FnOnce` and no more. Any other kind is called through a shim that is not inlined,
/// and so loses the machine's features.
#[inline(always)]
pub(crate) fn once<R, F: FnOnce() -> R>(work: F) -> F {
    work
}

/// a b + c.
#[inline(always)]
pub(crate) fn madd<const FMA: bool>(a: f64, b: f64, c: f64) -> f64 {
    if FMA { a.mul_add(b, c) } else { a * b + c }
}

/// `N` numbers of `data` from `start` on.
#[inline(always)]
pub(crate) fn load<const N: usize>(data: &[f64], start: usize) -> &[f64; N] {
    data[start..start + N].try_into().expect("the slice has N numbers")
}

/// Σ aᵢ bᵢ over the length of `a`.
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    dispatch!(FMA => dot_with::<FMA>(a, b))
}

/// [`dot`], for use inside a kernel that is already dispatched.
#[inline(always)]
pub(crate) fn dot_with<const FMA: bool>(a: &[f64], b: &[f64]) -> f64 {
    let ((a8, a1), (b8, b1)) = (a.as_chunks::<8>(), b[..a.len()].as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a8.iter().zip(b8) {
        for lane in 0..8 {
            sums[lane] = madd::<FMA>(a[lane], b[lane], sums[lane]);
        }
    }
    let rest = a1.iter().zip(b1).fold(0.0, |sum, (a, b)| madd::<FMA>(*a, *b, sum));
    let halves: [f64; 4] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
    (halves[0] + halves[2]) + (halves[1] + halves[3]) + rest
}

/// `out[c] += Σ_r weights[r] × rows[r × stride + c]`: one row of a matrix product, or with a stride
/// of one a convolution.
pub(crate) fn combine(out: &mut [f64], weights: &[f64], rows: &[f64], stride: usize) {
    dispatch!(FMA => combine_with::<FMA>(out, weights, rows, stride))
}

/// [`combine`], for use inside a kernel that is already dispatched.
#[inline(always)]
pub(crate) fn combine_with<const FMA: bool>(out: &mut [f64], weights: &[f64], rows: &[f64], stride: usize) {
    let mut done = tiles::<FMA, 32>(out, 0, weights, rows, stride);
    done = tiles::<FMA, 16>(out, done, weights, rows, stride);
    done = tiles::<FMA, 8>(out, done, weights, rows, stride);
    done = tiles::<FMA, 4>(out, done, weights, rows, stride);
    done = tiles::<FMA, 2>(out, done, weights, rows, stride);
    tiles::<FMA, 1>(out, done, weights, rows, stride);
}

/// Does [`combine`] on the columns from `done` on, `N` at a time in registers. Returns how far it got.
#[inline(always)]
fn tiles<const FMA: bool, const N: usize>(
    out: &mut [f64],
    mut done: usize,
    weights: &[f64],
    rows: &[f64],
    stride: usize,
) -> usize {
    while done + N <= out.len() {
        let mut sums = *load::<N>(out, done);
        for (r, &weight) in weights.iter().enumerate() {
            let row = load::<N>(rows, r * stride + done);
            for lane in 0..N {
                sums[lane] = madd::<FMA>(weight, row[lane], sums[lane]);
            }
        }
        out[done..done + N].copy_from_slice(&sums);
        done += N;
    }
    done
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_arch = "aarch64")]
    fn arm_has_neon() {
        assert_eq!(available().last().map(|set| set.0), Some("neon"));
    }

    #[test]
    fn every_instruction_set_matches_the_plain_loop() {
        let rows: Vec<f64> = (0..1000).map(|i| f64::from(i).sin()).collect();
        for (name, arch) in available() {
            for (width, count, stride) in [(1, 5, 1), (63, 7, 70), (100, 33, 1), (0, 3, 2)] {
                let weights = &rows[900..900 + count];
                let mut out = vec![1.0; width];
                arch.dispatch(|| combine_with::<true>(&mut out, weights, &rows, stride));
                for (c, value) in out.iter().enumerate() {
                    let plain: f64 = (0..count).map(|r| weights[r] * rows[r * stride + c]).sum();
                    assert!((value - 1.0 - plain).abs() < 1e-13, "{name}");
                }
                let plain: f64 = weights.iter().zip(&rows).map(|(a, b)| a * b).sum();
                let product = arch.dispatch(|| dot_with::<true>(weights, &rows[..count]));
                assert!((product - plain).abs() < 1e-13, "{name}");
            }
        }
    }
}
