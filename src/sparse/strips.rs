//! A grid's blocks as matrices between the functions of their two halves, multiplied where they lie.

use std::ops::Range;

use super::lanes::Lanes;
use crate::base::error::Result;
use crate::base::parallel;

/// Outputs count as more rows, this many at a time.
pub(super) const LAYER: usize = 8;

/// A row of `outputs` numbers for each point of the grid.
#[derive(Clone, Copy)]
pub(super) struct Coefficients<'a> {
    pub numbers: &'a [f64],
    pub outputs: usize,
}

impl Coefficients<'_> {
    pub fn layers(self) -> impl Iterator<Item = Range<usize>> {
        (0..self.outputs).step_by(LAYER).map(move |first| first..self.outputs.min(first + LAYER))
    }
}

/// A block of the grid.
pub(super) struct Pair {
    /// Those of its two halves.
    pub functions: [Range<u32>; 2],
    /// Its first point.
    pub offset: usize,
}

/// One half, with the other halves that it is paired with.
pub(super) struct Strip {
    pub functions: Range<u32>,
    /// The other half's functions, and the pair's offset.
    pub partners: Vec<(Range<u32>, usize)>,
}

/// The pairs grouped by their half on one side. Strips and partners ascend.
pub(super) struct Strips {
    /// Within a block of the grid, the first half's function changes more slowly than the second's.
    is_first_half: bool,
    pub all: Vec<Strip>,
}

impl Strips {
    /// By each pair's first (0) or second (1) `side`.
    pub fn new(pairs: &[Pair], side: usize) -> Self {
        let mut sorted: Vec<&Pair> = pairs.iter().collect();
        sorted.sort_unstable_by_key(|pair| [side, 1 - side].map(|half| pair.functions[half].start));
        let strip = |group: &[&Pair]| Strip {
            functions: group[0].functions[side].clone(),
            partners: group.iter().map(|pair| (pair.functions[1 - side].clone(), pair.offset)).collect(),
        };
        let all = sorted.chunk_by(|a, b| a.functions[side] == b.functions[side]).map(strip).collect();
        Self { is_first_half: side == 0, all }
    }

    /// The points from one of the `strip`'s functions to the next, and from one of the `others` to the next.
    #[inline(always)]
    pub fn strides(&self, strip: &Strip, others: &Range<u32>) -> (usize, usize) {
        if self.is_first_half { (others.len(), 1) } else { (1, strip.functions.len()) }
    }

    /// Calls `take(function, output within the layer, Σ coefficient × other half's function)` for each function.
    #[inline(always)]
    pub fn multiply<L: Lanes>(
        &self,
        Coefficients { numbers, outputs }: Coefficients,
        layer: &Range<usize>,
        others: &[L],
        mut take: impl FnMut(usize, usize, L),
    ) -> Result<()> {
        let mut sums = Vec::new();
        for strip in &self.all {
            parallel::checkpoint()?;
            let rows = strip.functions.len();
            sums.clear();
            sums.resize(rows * layer.len(), others[0].splat(0.0));
            for (columns, offset) in &strip.partners {
                let (down, across) = self.strides(strip, columns);
                let strides = [down * outputs, across * outputs];
                let others = &others[columns.start as usize..columns.end as usize];
                for (output, sums) in layer.clone().zip(sums.chunks_exact_mut(rows)) {
                    let block = &numbers[offset * outputs + output..];
                    // A single query needs more sums to hide the latency of a multiply-add.
                    match rows {
                        1 => add_rows::<L, 1>(block, strides, others, sums),
                        8.. if L::COUNT == 1 => add_rows::<L, 8>(block, strides, others, sums),
                        _ => add_rows::<L, 2>(block, strides, others, sums),
                    }
                }
            }
            for (output, sums) in sums.chunks_exact(rows).enumerate() {
                for (function, &sum) in strip.functions.clone().zip(sums) {
                    take(function as usize, output, sum);
                }
            }
        }
        Ok(())
    }
}

/// Adds the product of a `block` with `others` to `sums`, `ROWS` at a time. A half's functions number a power of two.
#[inline(always)]
fn add_rows<L: Lanes, const ROWS: usize>(
    block: &[f64],
    [down, across]: [usize; 2],
    others: &[L],
    sums: &mut [L],
) {
    for (part, stored) in sums.as_chunks_mut::<ROWS>().0.iter_mut().enumerate() {
        let mut sums = *stored;
        for (column, &other) in others.iter().enumerate() {
            for row in 0..ROWS {
                let entry = block[(part * ROWS + row) * down + column * across];
                sums[row] = sums[row].plus_product(other, other.splat(entry));
            }
        }
        *stored = sums;
    }
}
