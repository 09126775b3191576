//! Blocks that have a fine level, of which each query reads only a window.

use super::Surrogate;
use super::sweep::{around, to_front};
use crate::axis::{DENSE_LEVEL, Part, Taps};
use crate::base::error::Result;
use crate::base::{by_column, parallel, simd};
use crate::interpolets::{new_count, node_count};

/// A block, or a nodal pole, expanded along its fine axes. Those come first in its array.
pub(super) struct Window {
    /// The axes that it refines.
    pub axes: Vec<usize>,
    /// The (factor, length) along each axis of the array.
    shape: Vec<(usize, usize)>,
    fine: usize,
    /// The level-0 factors of the other axes, unless they are one.
    centres: Vec<usize>,
    data: Vec<f64>,
}

pub(super) fn expand(model: &Surrogate) -> Result<Vec<Window>> {
    let (grid, last) = (&*model.grid, model.grid.dim() - 1);
    let single = (0..grid.block_count())
        .filter(|&b| !model.nodal[b] && grid.steps(b).iter().any(|step| step.level() > DENSE_LEVEL));
    let poles = grid.tops(last).iter().map(|&top| top as usize).filter(|&top| model.nodal[top]);
    let blocks: Vec<usize> = single.chain(poles).collect();
    parallel::map(blocks.len(), |i| Window::new(model, blocks[i]))
}

impl Window {
    fn new(model: &Surrogate, block: usize) -> Result<Self> {
        let (grid, outputs, steps) = (&*model.grid, model.outputs, model.grid.steps(block));
        let stored =
            |block| &model.coefficients[grid.offset(block) * outputs..][..grid.size(block) * outputs];
        // The (axis, level, part, length) along each axis of the array.
        let mut shape: Vec<_> =
            steps.iter().map(|step| (step.axis(), step.level(), Part::New, step.count())).collect();
        let mut data = Vec::new();
        if model.nodal[block] {
            let (mut chain, i) = (Vec::new(), steps.len() - 1);
            grid.chain(block, i, &mut chain);
            let inner = around(grid, block, i, outputs).1;
            chain
                .iter()
                .enumerate()
                .for_each(|(level, &block)| data.extend(to_front(stored(block), new_count(level), inner)));
            shape[i] = (steps[i].axis(), steps[i].level(), Part::All, node_count(steps[i].level()));
            shape.rotate_right(1);
        } else {
            data.extend_from_slice(stored(block));
        }
        for i in 0..shape.len() {
            let (axis, level, part, count) = shape[i];
            if level > DENSE_LEVEL || part == Part::All {
                if i > 0 {
                    data = to_front(
                        &data,
                        count,
                        shape[i + 1..].iter().map(|axis| axis.3).product::<usize>() * outputs,
                    );
                }
                let (this, columns) = (model.axes[axis].level(level)?, data.len() / count);
                data = by_column(&data, columns, |column| this.expand(this.ascending(column)))?;
                shape[i].3 = data.len() / columns;
                shape[..=i].rotate_right(1);
            }
        }
        let (axes, index) = (steps.iter().map(|step| step.axis()).collect::<Vec<_>>(), &model.plan.index);
        let others = (0..grid.dim()).filter(|axis| !axes.contains(axis));
        Ok(Self {
            centres: others.filter_map(|axis| index.get(&(axis, 0, Part::New)).copied()).collect(),
            fine: shape.iter().filter(|axis| axis.1 > DENSE_LEVEL).count(),
            shape: shape
                .iter()
                .map(|&(axis, level, part, count)| (index[&(axis, level, part)], count))
                .collect(),
            axes,
            data,
        })
    }

    /// Adds the block's value at one point to `out`.
    pub fn add(&self, taps: &[&Taps], point: usize, scratch: &mut Vec<f64>, out: &mut [f64]) {
        let mut size = self.shape[self.fine..].iter().map(|axis| axis.1).product::<usize>() * out.len();
        scratch.clear();
        scratch.resize(2 * size, 0.0);
        let (mut dense, mut next) = scratch.split_at_mut(size);
        gather(&self.shape[..self.fine], &self.data, taps, point, dense, next);
        for &(factor, count) in &self.shape[self.fine..] {
            size /= count;
            next[..size].fill(0.0);
            taps[factor].apply(point, dense, &mut next[..size]);
            (dense, next) = (next, dense);
        }
        let centres: f64 = self.centres.iter().map(|&factor| taps[factor].values[point]).product();
        out.iter_mut().zip(&*dense).for_each(|(out, value)| *out += centres * value);
    }
}

/// Sets `out` to `data` contracted along its leading, fine axes. `out` starts as zeros.
fn gather(
    fine: &[(usize, usize)],
    data: &[f64],
    taps: &[&Taps],
    point: usize,
    out: &mut [f64],
    spare: &mut [f64],
) {
    let (factor, count) = fine[0];
    if fine.len() == 1 {
        return taps[factor].apply(point, data, out);
    }
    let (stride, mut deeper) = (data.len() / count, vec![0.0; if fine.len() > 2 { out.len() } else { 0 }]);
    for (start, weights) in taps[factor].of(point) {
        for (slab, weight) in data[start * stride..].chunks_exact(stride).zip(weights) {
            spare.fill(0.0);
            gather(&fine[1..], slab, taps, point, spare, &mut deeper);
            simd::combine(out, &[*weight], spare, 0);
        }
    }
}
