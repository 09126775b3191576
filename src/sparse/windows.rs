//! Blocks that have a fine level, of which each query reads only a window.

use rustc_hash::FxHashMap;

use super::factor::Factor;
use super::sweep::{around, to_front};
use crate::axis::{Axis, DENSE_LEVEL, Part, Taps};
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::{self, dispatch};
use crate::grid::{Grid, Step};
use crate::interpolets::{new_count, node_count};

/// A block, or a nodal pole, expanded along its fine axes. Those come first in its array.
pub(super) struct Window {
    /// The axes that it refines.
    pub axes: Vec<usize>,
    /// The number of points.
    pub size: usize,
    shape: Vec<Extent>,
    /// The number of fine axes.
    fine: usize,
    /// The level-0 factors of the other axes, unless they are one.
    centres: Vec<usize>,
    data: Vec<f64>,
}

/// One axis of a window's array.
#[derive(Clone, Copy)]
struct Extent {
    /// Its factor's place in the plan.
    factor: usize,
    len: usize,
}

/// The parts of a surrogate that its windows are made from.
pub(super) struct Source<'a> {
    pub grid: &'a Grid,
    pub axes: &'a [Axis],
    pub outputs: usize,
    pub coefficients: &'a [f64],
    pub nodal: &'a [bool],
    pub index: &'a FxHashMap<Factor, usize>,
}

/// The windows of all blocks with a fine level, and of all nodal poles.
pub(super) fn expand(source: &Source) -> Result<Vec<Window>> {
    let Source { grid, nodal, .. } = *source;
    let single = (0..grid.block_count())
        .filter(|&b| !nodal[b] && grid.steps(b).iter().any(|step| step.level() > DENSE_LEVEL));
    let poles = grid.tops(grid.dim() - 1).iter().map(|&top| top as usize).filter(|&top| nodal[top]);
    let blocks: Vec<usize> = single.chain(poles).collect();
    parallel::map(blocks.len(), |i| Window::new(source, blocks[i]))
}

/// A window's numbers while it is being made.
struct Array {
    /// The factor and the length along each axis.
    shape: Vec<(Factor, usize)>,
    data: Vec<f64>,
}

impl Array {
    /// The coefficients of `block`, or if it is nodal those of its whole pole, with that axis first.
    fn of(source: &Source, block: usize) -> Self {
        let Source { grid, outputs, .. } = *source;
        let stored =
            |block| &source.coefficients[grid.offset(block) * outputs..][..grid.size(block) * outputs];
        let along =
            |step: &Step| (Factor { axis: step.axis(), level: step.level(), part: Part::New }, step.count());
        let mut shape: Vec<_> = grid.steps(block).iter().map(along).collect();
        if !source.nodal[block] {
            return Self { shape, data: stored(block).to_vec() };
        }
        let (mut chain, mut data, last) = (Vec::new(), Vec::new(), shape.len() - 1);
        grid.chain(block, last, &mut chain);
        let inner = around(grid, block, last, outputs).1;
        for (level, &block) in chain.iter().enumerate() {
            data.extend(to_front(stored(block), new_count(level), inner));
        }
        let top = shape[last].0;
        shape[last] = (Factor { part: Part::All, ..top }, node_count(top.level));
        shape.rotate_right(1);
        Self { shape, data }
    }

    /// Moves axis `i` to the front, and replaces its numbers by what its level holds for them.
    fn expand(&mut self, source: &Source, i: usize) -> Result<()> {
        let (factor, len) = self.shape[i];
        if i > 0 {
            let inner = self.shape[i + 1..].iter().map(|&(_, len)| len).product::<usize>() * source.outputs;
            self.data = to_front(&self.data, len, inner);
        }
        let (level, columns) = (source.axes[factor.axis].level(factor.level)?, self.data.len() / len);
        self.data = level.expand_columns(&self.data, columns)?;
        self.shape[i] = (factor, self.data.len() / columns);
        self.shape[..=i].rotate_right(1);
        Ok(())
    }
}

impl Window {
    fn new(source: &Source, block: usize) -> Result<Self> {
        let (mut array, index) = (Array::of(source, block), source.index);
        let size = array.data.len() / source.outputs;
        for i in 0..array.shape.len() {
            let (factor, _) = array.shape[i];
            if factor.level > DENSE_LEVEL || factor.part == Part::All {
                array.expand(source, i)?;
            }
        }
        let axes: Vec<usize> = source.grid.steps(block).iter().map(|step| step.axis()).collect();
        let others = (0..source.grid.dim()).filter(|axis| !axes.contains(axis));
        let centre = |axis| index.get(&Factor { axis, level: 0, part: Part::New }).copied();
        Ok(Self {
            centres: others.filter_map(centre).collect(),
            fine: array.shape.iter().filter(|(factor, _)| factor.level > DENSE_LEVEL).count(),
            shape: array.shape.iter().map(|&(factor, len)| Extent { factor: index[&factor], len }).collect(),
            axes,
            size,
            data: array.data,
        })
    }

    /// Adds the block's `outputs` values at each point to `out`.
    pub fn add(&self, taps: &[&Taps], outputs: usize, out: &mut [f64]) {
        let (fine, dense) = self.shape.split_at(self.fine);
        let size = dense.iter().map(|extent| extent.len).product::<usize>() * outputs;
        let mut scratch = vec![0.0; 2 * size];
        dispatch!(FMA => for (point, out) in out.chunks_exact_mut(outputs).enumerate() {
            let ((mut sums, mut next), mut left) = (scratch.split_at_mut(size), size);
            if let [only] = fine {
                taps[only.factor].set::<FMA>(point, &self.data, sums);
            } else {
                sums.fill(0.0);
                gather(fine, &self.data, taps, point, sums, next);
            }
            for &Extent { factor, len } in dense {
                left /= len;
                taps[factor].set::<FMA>(point, sums, &mut next[..left]);
                (sums, next) = (next, sums);
            }
            let centres: f64 = self.centres.iter().map(|&factor| taps[factor].values[point]).product();
            out.iter_mut().zip(&*sums).for_each(|(out, value)| *out += centres * value);
        });
    }
}

/// Sets `out` to `data` contracted along its leading, fine axes. `out` starts as zeros.
fn gather(fine: &[Extent], data: &[f64], taps: &[&Taps], point: usize, out: &mut [f64], spare: &mut [f64]) {
    let Extent { factor, len } = fine[0];
    if fine.len() == 1 {
        return taps[factor].apply(point, data, out);
    }
    let (stride, mut deeper) = (data.len() / len, vec![0.0; if fine.len() > 2 { out.len() } else { 0 }]);
    for (start, weights) in taps[factor].of(point) {
        for (slab, weight) in data[start * stride..].chunks_exact(stride).zip(weights) {
            spare.fill(0.0);
            gather(&fine[1..], slab, taps, point, spare, &mut deeper);
            simd::combine(out, &[*weight], spare, 0);
        }
    }
}
