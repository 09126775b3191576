//! Sums a small window of a tensor at each of some points, in *runs* of neighbouring numbers.

use crate::base::simd::{dispatch, load, madd};

/// With more inputs, a grid's poles are too many and too short.
pub(super) const MOST_INPUTS: usize = 4;
/// The numbers of a run. They may reach beyond the window, where the taps are zero.
pub(super) const RUN: usize = 8;

/// A factor's functions at some points. Each has `stride` of them, padded with zeros, from its first.
pub(super) struct Taps {
    pub firsts: Vec<usize>,
    pub values: Vec<f64>,
    pub stride: usize,
}

/// One axis of the tensor.
#[derive(Clone, Copy)]
pub(super) struct Extent<'a> {
    pub taps: &'a Taps,
    /// The window's.
    pub width: usize,
    pub stride: usize,
}

pub(super) struct Window<'a> {
    pub numbers: &'a [f64],
    /// Runs lie along it.
    pub last: Extent<'a>,
    /// The widest first. There is at least one.
    pub others: [Option<Extent<'a>>; MOST_INPUTS - 1],
}

impl Window<'_> {
    /// Adds the products at each point to `totals`, whose entries are yet to be summed.
    pub fn add(&self, totals: &mut [[f64; RUN]]) {
        let inner = self.others[0].expect("there are two inputs or more");
        // The loops are so short that they cost more than the arithmetic, unless their lengths are constants.
        macro_rules! by_width {
            ($($width:literal),+) => {
                match (self.last.width <= RUN / 2, inner.width) {
                    $((true, $width) => dispatch!(FMA => self.add_with::<FMA, { RUN / 2 }>(inner, $width, totals)),)+
                    $((false, $width) => dispatch!(FMA => self.add_with::<FMA, RUN>(inner, $width, totals)),)+
                    (_, width) => dispatch!(FMA => self.add_with::<FMA, RUN>(inner, width, totals)),
                }
            };
        }
        by_width!(2, 4, 6)
    }

    #[inline(always)]
    fn add_with<const FMA: bool, const N: usize>(
        &self,
        inner: Extent,
        width: usize,
        totals: &mut [[f64; RUN]],
    ) {
        for (point, total) in totals.iter_mut().enumerate() {
            let fast = &inner.taps.values[point * inner.taps.stride..][..width];
            let mut first = self.last.taps.firsts[point] + inner.taps.firsts[point] * inner.stride;
            let mut outer = [(&[1.0][..], 0); MOST_INPUTS - 2];
            for (entry, extent) in outer.iter_mut().zip(&self.others[1..]) {
                if let Some(Extent { taps, width, stride }) = *extent {
                    first += taps.firsts[point] * stride;
                    *entry = (&taps.values[point * taps.stride..][..width], stride);
                }
            }
            let ([(middle, across), (slow, down)], mut sums) = (outer, [0.0; N]);
            for (i, slow) in slow.iter().enumerate() {
                for (j, middle) in middle.iter().enumerate() {
                    let sheet =
                        &self.numbers[first + i * down + j * across..][..(width - 1) * inner.stride + N];
                    let mut part = [0.0; N];
                    for (k, &fast) in fast.iter().enumerate() {
                        part = plus_products::<FMA, N>(&part, &[fast; N], load::<N>(sheet, k * inner.stride));
                    }
                    sums = plus_products::<FMA, N>(&sums, &[slow * middle; N], &part);
                }
            }
            let weights = *load::<N>(&self.last.taps.values, point * self.last.taps.stride);
            let sums = plus_products::<FMA, N>(load::<N>(total, 0), &weights, &sums);
            total[..N].copy_from_slice(&sums);
        }
    }
}

#[inline(always)]
fn plus_products<const FMA: bool, const N: usize>(sums: &[f64; N], a: &[f64; N], b: &[f64; N]) -> [f64; N] {
    let mut sums = *sums;
    for lane in 0..N {
        sums[lane] = madd::<FMA>(a[lane], b[lane], sums[lane]);
    }
    sums
}
