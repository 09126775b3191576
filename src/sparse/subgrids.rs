//! The tensor grids within a sparse grid, as the combination technique solves them.

use rustc_hash::FxHashMap;

use crate::axis::nested_places;
use crate::base::error::{Result, require};
use crate::base::simd::{combine_with, dispatch};
use crate::base::{parallel, zeros};
use crate::grid::Grid;
use crate::interpolets::{node_count, old_count};

/// The grids in one task.
const TASK: usize = 16;

/// The values on each of the tensor grids with these rows of `levels`: ascending, in C order, one after another.
pub(crate) fn gather(grid: &Grid, values: &[f64], levels: &[u8]) -> Result<Vec<f64>> {
    let listed = |block: usize| grid.steps(block).iter().map(|step| (step.axis(), step.level())).collect();
    let blocks: FxHashMap<Vec<(usize, usize)>, usize> =
        (0..grid.block_count()).map(|block| (listed(block), block)).collect();
    let (outputs, mut tops) = (values.len() / grid.len(), Vec::new());
    for row in levels.chunks(grid.dim()) {
        let steps: Vec<_> =
            row.iter().map(|&level| usize::from(level)).enumerate().filter(|step| step.1 > 0).collect();
        require!(blocks.contains_key(&steps), "levels", "must be among the grid's, got {row:?}");
        tops.push((blocks[&steps], outputs * steps.iter().map(|step| node_count(step.1)).product::<usize>()));
    }
    let mut all = zeros(tops.iter().map(|top| top.1).sum())?;
    let mut rest = &mut all[..];
    let mut parts: Vec<_> =
        tops.iter().map(|&(top, size)| (top, rest.split_off_mut(..size).expect("they sum to it"))).collect();
    let places: Vec<Vec<usize>> =
        (0..=grid.levels().iter().copied().max().unwrap_or(0)).map(|j| nested_places(j).collect()).collect();
    parallel::chunks(&mut parts, TASK, |_, parts| {
        let mut copy = Copying { grid, values, outputs, places: &places, targets: (0..outputs).collect() };
        parts
            .iter_mut()
            .for_each(|(top, out)| copy.blocks_below(*top, grid.steps(*top).len(), outputs, 0, out));
        Ok(())
    })?;
    Ok(all)
}

struct Copying<'a> {
    grid: &'a Grid,
    values: &'a [f64],
    outputs: usize,
    /// By level, the ascending place of each node in nested order.
    places: &'a [Vec<usize>],
    /// A stack of lists: where the numbers go, as far as the steps settled so far say.
    targets: Vec<usize>,
}

impl Copying<'_> {
    /// Copies every block that differs from `block` by lower levels along its first `open` steps. The last of those
    /// has this `stride`, and the list for the later ones starts at `list`.
    fn blocks_below(&mut self, mut block: usize, open: usize, stride: usize, list: usize, out: &mut [f64]) {
        let (top, end) = (self.grid.steps(block)[..open].last().map(|step| step.level()), self.targets.len());
        let Some(top) = top else {
            let values = &self.values[self.grid.offset(block) * self.outputs..];
            return self.targets[list..].iter().zip(values).for_each(|(&target, &value)| out[target] = value);
        };
        for level in (0..=top).rev() {
            for place in &self.places[top][old_count(level)..node_count(level)] {
                let start = self.targets.len();
                self.targets.extend_from_within(list..end);
                self.targets[start..].iter_mut().for_each(|target| *target += place * stride);
            }
            self.blocks_below(block, open - 1, stride * node_count(top), end, out);
            self.targets.truncate(end);
            if level > 0 {
                block = self.grid.parents(block)[open - 1] as usize;
            }
        }
    }
}

/// An array with its outputs last, and for each of its other axes its length and perhaps a square matrix.
pub(crate) type Tensor<'a> = (&'a mut [f64], Vec<(usize, Option<&'a [f64]>)>);

/// Applies each matrix along its axis, in place.
pub(crate) fn multiply(tensors: &mut [Tensor]) -> Result<()> {
    let each = |_, tensors: &mut [Tensor]| {
        let mut image = Vec::new();
        for (data, axes) in tensors {
            // Each turn moves the first axis to the end, so that every product runs along long rows.
            let outputs = axes.iter().fold(data.len(), |rest, axis| rest / axis.0);
            for &(len, matrix) in axes.iter().chain(&[(outputs, None)]).filter(|axis| axis.0 > 1) {
                let columns = data.len() / len;
                image.clear();
                match matrix {
                    None => image.extend_from_slice(data),
                    Some(matrix) => {
                        image.resize(data.len(), 0.0);
                        dispatch!(FMA => for (row, weights) in image.chunks_exact_mut(columns).zip(matrix.chunks_exact(len)) {
                            combine_with::<FMA>(row, weights, data, columns);
                        });
                    }
                }
                for (r, row) in image.chunks_exact(columns).enumerate() {
                    data.chunks_exact_mut(len).zip(row).for_each(|(run, &value)| run[r] = value);
                }
            }
        }
        Ok(())
    };
    parallel::chunks(tensors, TASK, each).map(drop)
}
