//! The blocks of a grid, the links between them, and their points.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::count::Budget;
use super::step::check_dim;
use super::step::{MAX_DIM, Step};
use crate::base::error::{Error, Result, require};
use crate::base::{parallel, zeros};
use crate::interpolets::MAX_LEVEL;
use crate::interpolets::node_count;

/// A grid of more blocks is refused before anything is listed: no machine holds it.
const MAX_BLOCKS: u128 = 1 << 28;
/// So is a grid of more points.
const MAX_POINTS: u128 = 1 << 44;
/// The coordinates that one task lists.
const TASK: usize = 1 << 16;

/// A sparse or tensor grid on the unit cube.
///
/// ```
/// let grid = interpolet::Grid::sparse(2, 1)?;
/// assert_eq!(grid.points()?, [0.5, 0.5, 0.0, 0.5, 1.0, 0.5, 0.5, 0.0, 0.5, 1.0]);
/// # Ok::<(), interpolet::Error>(())
/// ```
#[derive(Clone)]
pub struct Grid {
    /// The highest level along each axis.
    levels: Vec<usize>,
    /// The blocks' steps, by ascending axis. Blocks are sorted by them, which walks a tree depth first.
    steps: Vec<Step>,
    starts: Vec<usize>,
    /// For each step, the block that is one level lower there.
    parents: Vec<u32>,
    /// Each block's first point.
    offsets: Vec<usize>,
    /// The blocks in the order of their points.
    order: Vec<u32>,
    /// For each axis, the blocks that refine it and are not refined further along it.
    tops: Vec<Vec<u32>>,
    len: usize,
}

impl Grid {
    /// Returns the grid of the level vectors with Σ jᵢ ≤ `level` in `dim` dimensions. Its points are a
    /// prefix of the next level's.
    ///
    /// # Errors
    /// - [`Error::Argument`] unless `dim` is from 1 to 10,000 and `level` is at most 26.
    /// - [`Error::Memory`] if the grid has more than 2⁴⁴ points or 2²⁸ level vectors.
    pub fn sparse(dim: usize, level: usize) -> Result<Self> {
        Self::weighted(&vec![1.0; dim.min(MAX_DIM + 1)], level)
    }

    /// Returns the grid of the level vectors with Σ `weights[i]` jᵢ ≤ `level`. An input with a larger weight
    /// is refined less.
    ///
    /// # Errors
    /// - [`Error::Argument`] unless there are 1 to 10,000 `weights`, each finite and at least 10⁻⁶, and no
    ///   input gets a level above 26.
    /// - [`Error::Memory`] if the grid has more than 2⁴⁴ points or 2²⁸ level vectors.
    pub fn weighted(weights: &[f64], level: usize) -> Result<Self> {
        Self::within(&Budget::sparse(weights, level)?)
    }

    /// Returns the full product of the nodes of `levels[i]` along each input i.
    ///
    /// # Errors
    /// - [`Error::Argument`] unless there are 1 to 10,000 `levels`, each at most 26.
    /// - [`Error::Memory`] if the grid has more than 2⁴⁴ points or 2²⁸ level vectors.
    pub fn tensor(levels: &[usize]) -> Result<Self> {
        Self::within(&Budget::tensor(levels)?)
    }

    /// The number of inputs.
    pub fn dim(&self) -> usize {
        self.levels.len()
    }

    /// The number of points, at least one.
    #[allow(clippy::len_without_is_empty)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Returns the points, a row of [`Self::dim`] coordinates each, in the order that values must follow.
    ///
    /// # Errors
    /// [`Error::Memory`] if they cannot be allocated.
    pub fn points(&self) -> Result<Vec<f64>> {
        self.mapped_points(0..self.len, &|_, unit| unit)
    }

    pub(crate) fn within(budget: &Budget) -> Result<Self> {
        let (points, blocks) = budget.count();
        if blocks > MAX_BLOCKS || points > MAX_POINTS {
            return Err(Error::Memory { bytes: points.saturating_mul(8) });
        }
        let (mut steps, mut starts, mut costs) = (Vec::new(), vec![0], Vec::new());
        budget.walk(&mut |block, cost| {
            steps.extend_from_slice(block);
            starts.push(steps.len());
            costs.push(cost);
        });
        let mut order: Vec<u32> = (0..costs.len() as u32).collect();
        order.sort_by_key(|&block| costs[block as usize]);
        Self::link(budget.dim(), steps, starts, order)
    }

    /// The grid of these blocks, each a list of (axis, level), with its points in their order.
    pub(crate) fn from_blocks(dim: usize, blocks: &[Vec<(usize, usize)>]) -> Result<Self> {
        check_dim(dim)?;
        require!(blocks.iter().any(|block| block.is_empty()), "blocks", "must include the centre");
        for block in blocks {
            let valid = block.iter().all(|&(axis, level)| axis < dim && (1..=MAX_LEVEL).contains(&level));
            let bits: usize = block.iter().map(|step| step.1.clamp(2, 64) - 1).sum();
            require!(
                valid && bits <= 32 && block.is_sorted_by(|a, b| a.0 < b.0),
                "blocks",
                "has the invalid entry {block:?}"
            );
        }
        let mut sorted: Vec<usize> = (0..blocks.len()).collect();
        sorted.sort_by_key(|&i| &blocks[i]);
        require!(
            sorted.windows(2).all(|pair| blocks[pair[0]] != blocks[pair[1]]),
            "blocks",
            "has a repeated entry"
        );
        let (mut steps, mut starts, mut order) = (Vec::new(), vec![0], vec![0; blocks.len()]);
        for (block, &given) in sorted.iter().enumerate() {
            steps.extend(
                blocks[given].iter().map(|&(axis, level)| Step { axis: axis as u16, level: level as u8 }),
            );
            starts.push(steps.len());
            order[given] = block as u32;
        }
        Self::link(dim, steps, starts, order)
    }

    /// The grid of these sorted blocks: finds their parents, the tops of their poles and their offsets.
    fn link(dim: usize, steps: Vec<Step>, starts: Vec<usize>, order: Vec<u32>) -> Result<Self> {
        let (count, parents) = (order.len(), find_parents(&steps, &starts)?);
        let (levels, tops, offsets) = (vec![0; dim], vec![Vec::new(); dim], vec![0; count]);
        let mut grid = Self { levels, steps, starts, parents, offsets, order, tops, len: 0 };
        let mut refined = vec![false; grid.steps.len()];
        for b in (0..count).rev() {
            for (i, at) in (grid.starts[b]..grid.starts[b + 1]).enumerate() {
                let step = grid.steps[at];
                if step.level > 1 {
                    refined[grid.starts[grid.parents[at] as usize] + i] = true;
                }
                if !refined[at] {
                    grid.tops[step.axis()].push(b as u32);
                    grid.levels[step.axis()] = grid.levels[step.axis()].max(step.level());
                }
            }
        }
        for i in 0..count {
            let b = grid.order[i] as usize;
            grid.offsets[b] = grid.len;
            grid.len += grid.size(b);
        }
        Ok(grid)
    }

    pub(crate) fn levels(&self) -> &[usize] {
        &self.levels
    }

    pub(crate) fn block_count(&self) -> usize {
        self.offsets.len()
    }

    pub(crate) fn steps(&self, block: usize) -> &[Step] {
        &self.steps[self.starts[block]..self.starts[block + 1]]
    }

    /// For each of a block's steps, the block one level lower.
    pub(crate) fn parents(&self, block: usize) -> &[u32] {
        &self.parents[self.starts[block]..self.starts[block + 1]]
    }

    pub(crate) fn size(&self, block: usize) -> usize {
        self.steps(block).iter().map(|step| step.count()).product()
    }

    pub(crate) fn offset(&self, block: usize) -> usize {
        self.offsets[block]
    }

    /// The blocks in the order of their points.
    pub(crate) fn order(&self) -> impl DoubleEndedIterator<Item = usize> {
        self.order.iter().map(|&block| block as usize)
    }

    pub(crate) fn tops(&self, axis: usize) -> &[u32] {
        &self.tops[axis]
    }

    /// For each (axis, level) `above` some level, the lines of points along that axis that reach it.
    pub(crate) fn lines(&self, above: usize) -> FxHashMap<(usize, usize), usize> {
        let mut lines = FxHashMap::default();
        for (at, step) in self.steps.iter().enumerate().filter(|(_, step)| step.level() > above) {
            let block = self.starts.partition_point(|&start| start <= at) - 1;
            *lines.entry((step.axis(), step.level())).or_default() += self.size(block) / step.count();
        }
        lines
    }

    /// Sets `chain` to the blocks from level 0 up to `block` along its step `i`.
    pub(crate) fn chain(&self, block: usize, i: usize, chain: &mut Vec<usize>) {
        chain.clear();
        chain.push(block);
        for _ in 0..self.steps(block)[i].level {
            chain.push(self.parents(chain[chain.len() - 1])[i] as usize);
        }
        chain.reverse();
    }

    /// For each point of a tensor grid, ascending in C order, its place among [`Self::points`].
    pub(crate) fn tensor_places(&self) -> Result<Vec<i64>> {
        let (mut places, mut strides) = (zeros(self.len)?, vec![1; self.dim()]);
        (1..self.dim())
            .rev()
            .for_each(|axis| strides[axis - 1] = strides[axis] * node_count(self.levels[axis]));
        let index = |axis: usize, unit: f64| {
            (unit * (node_count(self.levels[axis]) - 1) as f64) as usize * strides[axis]
        };
        let centre: usize = (0..self.dim()).map(|axis| index(axis, 0.5)).sum();
        for block in self.order() {
            parallel::checkpoint()?;
            let mut indices = vec![centre];
            for &step in self.steps(block) {
                let along = |at: usize| {
                    (0..step.count())
                        .map(move |k| at + index(step.axis(), step.node(k)) - index(step.axis(), 0.5))
                };
                indices = indices.into_iter().flat_map(along).collect();
            }
            (self.offset(block)..).zip(indices).for_each(|(place, at)| places[at] = place as i64);
        }
        Ok(places)
    }

    /// The points in `range`, with `map(axis, unit coordinate)` applied.
    pub(crate) fn mapped_points(
        &self,
        range: Range<usize>,
        map: &(dyn Fn(usize, f64) -> f64 + Sync),
    ) -> Result<Vec<f64>> {
        let (dim, mut out) = (self.dim(), zeros(range.len().saturating_mul(self.dim()))?);
        let centre: Vec<f64> = (0..dim).map(|axis| map(axis, 0.5)).collect();
        parallel::chunks(&mut out, TASK.div_ceil(dim) * dim, |start, out| {
            let (first, mut rows) = (range.start + start / dim, out.chunks_exact_mut(dim));
            let from = self.order.partition_point(|&block| self.offsets[block as usize] <= first) - 1;
            for block in self.order[from..].iter().map(|&block| block as usize) {
                let (mut point, skipped) = (centre.clone(), first.saturating_sub(self.offsets[block]));
                for (index, row) in (skipped..self.size(block)).zip(&mut rows) {
                    let mut rest = index;
                    for step in self.steps(block).iter().rev() {
                        let k = rest & (step.count() - 1);
                        point[step.axis()] = map(step.axis(), step.node(k));
                        rest >>= step.count().trailing_zeros();
                        // As on an odometer, the slower axes move only when this one starts again.
                        if k > 0 && index > skipped {
                            break;
                        }
                    }
                    row.copy_from_slice(&point);
                }
                if rows.len() == 0 {
                    break;
                }
            }
            Ok(())
        })?;
        Ok(out)
    }
}

impl std::fmt::Debug for Grid {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Grid({} points, levels {:?})", self.len, self.levels)
    }
}

/// For each step of the sorted blocks, the block that is one level lower there.
///
/// A block is its *stem* plus a last step, so its parents are those of its stem plus that step.
fn find_parents(steps: &[Step], starts: &[usize]) -> Result<Vec<u32>> {
    let (count, steps_of) = (starts.len() - 1, |b: usize| &steps[starts[b]..starts[b + 1]]);
    let (mut stems, mut path, mut ends) = (vec![0; count], vec![0], vec![0; count + 1]);
    for b in 1..count {
        let depth = steps_of(b).len();
        let closed = path.get(depth - 1).is_some_and(|&stem| steps_of(stem) == &steps_of(b)[..depth - 1]);
        require!(closed, "blocks", "must be downward closed");
        path.truncate(depth);
        stems[b] = path[depth - 1];
        ends[stems[b] + 1] += 1;
        path.push(b);
    }
    (0..count).for_each(|b| ends[b + 1] += ends[b]);
    // The (last step, block) of the blocks with each stem, in order.
    let (mut branches, mut next) = (vec![(0, 0); count], ends.clone());
    for b in 1..count {
        branches[next[stems[b]]] = (steps[starts[b + 1] - 1].key(), b as u32);
        next[stems[b]] += 1;
    }
    let branch = |stem: usize, step: Step| {
        let siblings = &branches[ends[stem]..ends[stem + 1]];
        let place = siblings.binary_search_by_key(&step.key(), |branch| branch.0);
        require!(place.is_ok(), "blocks", "must be downward closed");
        Ok(siblings[place.unwrap_or(0)].1)
    };
    // The blocks that share their first step have their stems among them, so each such family is a task.
    let firsts: Vec<usize> =
        branches[..ends[1]].iter().map(|branch| branch.1 as usize).chain([count]).collect();
    let family = |i: usize| {
        let skipped = starts[firsts[i]];
        let mut parents: Vec<u32> = Vec::with_capacity(starts[firsts[i + 1]] - skipped);
        for b in firsts[i]..firsts[i + 1] {
            let (stem, last) = (stems[b], steps[starts[b + 1] - 1]);
            for at in starts[stem]..starts[stem + 1] {
                parents.push(branch(parents[at - skipped] as usize, last)?);
            }
            parents.push(if last.level > 1 {
                branch(stem, Step { level: last.level - 1, ..last })?
            } else {
                stem as u32
            });
        }
        Ok(parents)
    };
    Ok(parallel::map(firsts.len() - 1, family)?.concat())
}
