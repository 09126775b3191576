//! A *pole*: a chain of blocks that differ only in their level along one axis.

use std::ops::Range;

use super::columns::{Columns, runs};
use crate::axis::{Axis, SHORT_LEVEL, SurplusMatrix};
use crate::base::error::Result;
use crate::base::parallel::Shared;
use crate::base::simd::{dispatch, madd};
use crate::interpolets::{new_count, node_count, old_count};

/// The numbers that one tile keeps in the first-level cache.
const TILE: usize = 1 << 11;
/// A tile has at least as many columns as the widest vector kernel.
const TILE_COLUMNS: usize = 32;

/// Some columns of a pole, whose blocks have the shape (outer, new nodes, `inner`).
pub(super) struct Pole<'a> {
    data: &'a Shared<'a, f64>,
    /// Where the block of each level starts.
    starts: &'a [usize],
    inner: usize,
    columns: Range<usize>,
}

/// Room for a tile of a pole, kept from one to the next.
#[derive(Default)]
pub(super) struct Buffer {
    numbers: Vec<f64>,
    tile: Columns,
}

/// Turns values into surpluses along one axis.
pub(super) struct Hierarchiser<'a> {
    axis: &'a Axis,
    short: SurplusMatrix,
}

impl<'a> Hierarchiser<'a> {
    /// For poles up to the level `top`.
    pub fn new(axis: &'a Axis, top: usize) -> Result<Self> {
        Ok(Self { axis, short: axis.hierarchy().surplus_matrix(top.min(SHORT_LEVEL))? })
    }

    pub fn apply(&self, pole: &Pole, buffer: &mut Buffer) -> Result<()> {
        // Most poles are short, and copying them would cost more than their arithmetic.
        match pole.starts.len() - 1 {
            1 => pole.in_place::<3>(&self.short),
            2 => pole.in_place::<5>(&self.short),
            3 => pole.in_place::<9>(&self.short),
            _ => pole.by_tiles(buffer, |top, rows, columns| {
                self.axis.hierarchy().hierarchise(top, rows, columns)
            })?,
        }
        Ok(())
    }
}

impl<'a> Pole<'a> {
    /// # Safety
    /// The blocks must not overlap, and no one else may use these columns while it lives.
    pub unsafe fn new(
        data: &'a Shared<'a, f64>,
        starts: &'a [usize],
        inner: usize,
        columns: Range<usize>,
    ) -> Self {
        Self { data, starts, inner, columns }
    }

    /// Calls `work(top level, rows, columns)` on copies of its columns, with their rows in nested order.
    pub fn by_tiles(
        &self,
        Buffer { numbers, tile }: &mut Buffer,
        work: impl Fn(usize, &mut [f64], usize) -> Result<()>,
    ) -> Result<()> {
        let level = self.starts.len() - 1;
        let width = (TILE / node_count(level)).next_power_of_two().max(TILE_COLUMNS);
        for first in self.columns.clone().step_by(width) {
            tile.clear();
            tile.add(0, first..self.columns.end.min(first + width), self.inner);
            let size = node_count(level) * tile.count;
            numbers.resize(size.max(numbers.len()), 0.0);
            for (j, &start) in self.starts.iter().enumerate() {
                let rows = &mut numbers[old_count(j) * tile.count..];
                // SAFETY: these columns are ours alone.
                unsafe { tile.exchange::<false>(rows, new_count(j), self.data, |_| start) };
            }
            work(level, &mut numbers[..size], tile.count)?;
            for (j, &start) in self.starts.iter().enumerate() {
                let rows = &mut numbers[old_count(j) * tile.count..];
                // SAFETY: likewise.
                unsafe { tile.exchange::<true>(rows, new_count(j), self.data, |_| start) };
            }
        }
        Ok(())
    }

    /// Applies the `matrix` of surpluses to a pole of `ROWS` nodes.
    fn in_place<const ROWS: usize>(&self, matrix: &SurplusMatrix) {
        match (self.inner | self.columns.start | self.columns.end).trailing_zeros() {
            0 => dispatch!(FMA => self.in_place_with::<FMA, ROWS, 1>(matrix)),
            1 => dispatch!(FMA => self.in_place_with::<FMA, ROWS, 2>(matrix)),
            _ => dispatch!(FMA => self.in_place_with::<FMA, ROWS, 4>(matrix)),
        }
    }

    #[inline(always)]
    fn in_place_with<const FMA: bool, const ROWS: usize, const N: usize>(&self, matrix: &SurplusMatrix) {
        /// The level of each row, in nested order.
        const LEVELS: [usize; 9] = [0, 1, 1, 2, 2, 3, 3, 3, 3];
        for run in runs(self.columns.clone(), self.inner) {
            let rows: [&mut [[f64; N]]; ROWS] = std::array::from_fn(|r| {
                let row = run.outer * new_count(LEVELS[r]) + r - old_count(LEVELS[r]);
                // SAFETY: these columns are ours alone, and the rows are distinct.
                unsafe { self.data.part(self.starts[LEVELS[r]] + row * self.inner + run.within, run.len) }
                    .as_chunks_mut()
                    .0
            });
            #[allow(clippy::needless_range_loop, reason = "it runs along all rows at once")]
            for at in 0..run.len / N {
                let mut values = [[0.0; N]; ROWS];
                values[0] = rows[0][at];
                for r in 1..ROWS {
                    values[r] = rows[r][at];
                    let mut sums = values[r];
                    for k in 0..old_count(LEVELS[r]) {
                        for lane in 0..N {
                            sums[lane] = madd::<FMA>(matrix[r][k], values[k][lane], sums[lane]);
                        }
                    }
                    rows[r][at] = sums;
                }
            }
        }
    }
}
