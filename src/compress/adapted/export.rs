//! The basis B and the entries of B (K + diag s²) Bᵀ, which products and solves never form.

use super::block::Block;
use super::cell::{Cell, in_wavelets};
use super::matrix::AdaptedMatrix;
use crate::base::error::Result;
use crate::base::{Wide, parallel, wide, wide_dot};

/// (values, rows, columns), in no order.
pub(crate) type Triplets = (Vec<f64>, Vec<u32>, Vec<u32>);

impl AdaptedMatrix {
    /// One member a row, and the columns in the caller's order.
    pub fn basis(&self) -> Triplets {
        let members =
            self.blocks_by_member().flat_map(|block| (0..block.centres.len()).map(|k| block.member(k)));
        let entries = members.enumerate().flat_map(|(row, member)| {
            member.map(move |(node, weight)| (weight, row as u32, self.nodes.indices[node] as u32))
        });
        entries.collect()
    }

    /// The number of entries in both triangles.
    pub fn count_entries(&self) -> Result<usize> {
        let counts = self.map_blocks(|depth, index| {
            let count = self.built.levels[depth][index].centres.len();
            Ok(count * (count + 2 * self.coarser_members(depth, index).len()))
        })?;
        Ok(counts.iter().sum())
    }

    /// The lower triangle, with the diagonal.
    pub fn entries(&self) -> Result<Triplets> {
        let mut members = vec![0; self.size()];
        self.centres().into_iter().zip(0..).for_each(|(node, member)| members[node] = member);
        let parts = self.map_blocks(|depth, index| {
            let block = &self.built.levels[depth][index];
            let (count, rank) = (block.centres.len(), block.skeleton.len());
            let cell = Cell::leaf([None; 2], block.nodes());
            let places: Vec<usize> = (0..count + rank).collect();
            let matrix = cell.matrix::<Wide>(&*self.kernel, &self.nodes)?;
            let weights: Vec<Wide> = block.weights.iter().map(|&weight| wide(weight)).collect();
            let (within, across) = in_wavelets(&matrix, &places[..count], &places[count..], &weights);
            let member = |k: usize| members[block.centres[k]];
            let mut entries = Vec::new();
            for k in 0..count {
                entries.extend((0..=k).map(|j| (within[k * count + j].0, member(k), member(j))));
            }
            for (coarser, j) in self.coarser_members(depth, index) {
                let inside = |(node, w)| Some((block.skeleton.iter().position(|&own| own == node)?, wide(w)));
                let terms: Vec<(usize, Wide)> = coarser.member(j).filter_map(inside).collect();
                let value = |k: usize| wide_dot(terms.iter().map(|&(at, w)| (w, across[k * rank + at]))).0;
                entries.extend((0..count).map(|k| (value(k), member(k), members[coarser.centres[j]])));
            }
            Ok(entries)
        })?;
        Ok(parts.into_iter().flatten().collect())
    }

    /// The members on coarser levels that have a node in a block's cell. No others meet its wavelets.
    fn coarser_members(&self, depth: usize, index: usize) -> Vec<(&Block, usize)> {
        let (mut shared, mut members) = (self.built.levels[depth][index].skeleton.clone(), Vec::new());
        for (height, level) in self.built.levels[depth..].iter().enumerate().skip(1) {
            let block = &level[index >> height];
            let meets_all = shared.iter().any(|node| block.skeleton.contains(node));
            let met = (0..block.centres.len()).filter(|&k| meets_all || shared.contains(&block.centres[k]));
            members.extend(met.map(|k| (block, k)));
            shared.retain(|node| block.skeleton.contains(node));
        }
        members
    }

    /// `work(depth, index)` for every block.
    fn map_blocks<T: Send>(&self, work: impl Fn(usize, usize) -> Result<T> + Sync) -> Result<Vec<T>> {
        let mut results = Vec::new();
        for (depth, level) in self.built.levels.iter().enumerate() {
            results.extend(parallel::map(level.len(), |index| work(depth, index))?);
        }
        Ok(results)
    }
}
