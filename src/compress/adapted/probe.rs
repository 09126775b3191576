//! Tries some cells' wavelets against all nodes outside. The far field's samples would miss a kink or a narrow peak
//! far from the diagonal, which a callable kernel may have.

use super::block::Block;
use super::cell::Cell;
use super::far_field::FarField;
use super::problem::{Nodes, rectangle};
use crate::base::error::Result;
use crate::base::{max_abs, parallel, simd};
use crate::kernel::Kernel;

/// The kernel values spent on a level. They cover all cells where up to 1,400 nodes are left.
const BUDGET: usize = 1 << 21;
/// However large the level, this many cells are taken evenly by rank, and as many evenly by place.
const LEAST_CELLS: usize = 3;
/// Even points beside the nodes. They show a kink on wide cells even if it meets few pairs of nodes.
const EVEN_POINTS: usize = 509;
/// Residuals within this many of their own rounding errors do not count.
const ROUNDING: f64 = 4.0;
/// The outside points in one call of the kernel.
const TASK: usize = 512;

/// One level, as far as a probe needs it.
pub(super) struct Probe<'a> {
    pub kernel: &'a dyn Kernel,
    pub nodes: &'a Nodes,
    pub cells: &'a [Cell],
    pub precisions: &'a [Vec<f64>],
    pub far_field: &'a FarField,
    /// That of one kernel value.
    pub error: f64,
}

impl Probe<'_> {
    pub fn chosen_cells(&self) -> Vec<usize> {
        let (count, size) = (self.cells.len(), self.far_field.places.len());
        let affordable = (BUDGET * count / size.max(1).saturating_mul(size.max(1))).max(2 * LEAST_CELLS);
        if affordable >= count {
            return (0..count).collect();
        }
        let each = affordable / 2;
        let by_rank = (0..each).map(|k| k * (count - 1) / (each - 1));
        let around = |x: f64| self.cells.partition_point(|cell| cell.cuts[1].is_some_and(|cut| cut < x));
        let mut chosen: Vec<usize> =
            by_rank.chain((0..each).map(|k| around((k as f64 + 0.5) / each as f64))).collect();
        chosen.sort_unstable();
        chosen.dedup();
        chosen
    }

    /// The largest norm of a wavelet's scaled entries with the outside, for the `block` of the cell at `index`.
    pub fn largest_miss(&self, index: usize, block: &Block) -> Result<f64> {
        let (inside, count) = (self.nodes.at(&block.nodes()), block.centres.len());
        if count == 0 {
            return Ok(0.0);
        }
        let floor = |k| ROUNDING * self.error * block.member(k).map(|(_, weight)| weight.abs()).sum::<f64>();
        let floors: Vec<f64> = (0..count).map(floor).collect();
        let outside = self.outside(index);
        let tasks: Vec<_> = outside.chunks(TASK).collect();
        let parts = parallel::map(tasks.len(), |task| {
            let (points, precisions): (Vec<f64>, Vec<f64>) = tasks[task].iter().copied().unzip();
            let mut energies = vec![0.0; count];
            for (row, precision) in
                rectangle::<f64>(self.kernel, &points, &inside)?.chunks(inside.len()).zip(precisions)
            {
                for (k, energy) in energies.iter_mut().enumerate() {
                    let residual = row[k] - simd::dot(block.prediction(k), &row[count..]);
                    *energy += (residual.abs() - floors[k]).max(0.0).powi(2) * precision;
                }
            }
            Ok(energies)
        })?;
        let miss = |(node, precision): (&usize, &f64)| {
            let k = block.centres.iter().position(|centre| centre == node)?;
            Some((precision * parts.iter().map(|energies| energies[k]).sum::<f64>()).sqrt())
        };
        let misses: Vec<f64> =
            self.cells[index].nodes.iter().zip(&self.precisions[index]).filter_map(miss).collect();
        Ok(max_abs(&misses))
    }

    /// (place, precision) of the nodes and even points outside the cell at `index`.
    fn outside(&self, index: usize) -> Vec<(f64, f64)> {
        let (field, Cell { cuts: [left, right], nodes, .. }) = (self.far_field, &self.cells[index]);
        let first: usize = self.cells[..index].iter().map(|cell| cell.nodes.len()).sum();
        let others = (0..first).chain(first + nodes.len()..field.places.len());
        let even = (0..EVEN_POINTS)
            .map(|k| (k as f64 + 0.5) / EVEN_POINTS as f64)
            .filter(|&x| left.is_some_and(|cut| x < cut) || right.is_some_and(|cut| x > cut));
        others
            .map(|i| (field.places[i], field.precision(i)))
            .chain(even.map(|x| (x, field.mean_precision())))
            .collect()
    }
}
