//! The factorised matrix: products, solves and transforms, in the caller's order of nodes.

use std::sync::Arc;

use super::block::Block;
use super::build::{Built, build};
use super::panels::Panels;
use super::problem::{Nodes, gather, scatter};
use crate::base::error::{Result, check_values, require};
use crate::base::parallel;
use crate::base::pcg::{self, Goal, Solution, System};
use crate::kernel::{Kernel, as_matern};

/// The preconditioner is exact but for rounding, so a solve that takes this long is stuck.
const MAX_ITERATIONS: usize = 50;

/// K + diag(s²) as F Fᵀ, with F the product of all blocks' factors from fine to coarse.
pub(crate) struct AdaptedMatrix {
    pub(super) kernel: Arc<dyn Kernel>,
    pub(super) nodes: Nodes,
    pub(super) built: Built,
    pub(super) tol: f64,
}

impl AdaptedMatrix {
    /// Between 1 − `tol` and 1 + `tol` times the exact matrix. `noise` has a standard deviation for each node.
    pub fn new(kernel: Arc<dyn Kernel>, nodes: &[f64], noise: &[f64], tol: f64) -> Result<Self> {
        let nodes = Nodes::new(nodes, noise)?;
        let kernel: Arc<dyn Kernel> = match as_matern(&*kernel) {
            Some(matern) => Arc::new(Panels::new(matern.clone())),
            None => kernel,
        };
        Ok(Self { built: build(&*kernel, &nodes, tol)?, kernel, nodes, tol })
    }

    pub fn size(&self) -> usize {
        self.nodes.places.len()
    }

    /// The tolerance that rounding the entries to doubles would use up. The factor loses only its root.
    pub fn entry_rounding(&self) -> f64 {
        self.built.entry_rounding
    }

    pub fn logdet(&self) -> f64 {
        self.blocks().map(Block::logdet).sum()
    }

    pub fn apply(&self, u: &[f64]) -> Result<Vec<f64>> {
        let mut v = self.nodes.sorted("u", u)?;
        self.up_and_down(&mut v, Block::multiply_transposed, Block::multiply)?;
        Ok(self.nodes.unsorted(&v))
    }

    /// Conjugate gradients remove what rounding leaves of the direct solve's residual, and measure it.
    pub fn solve(&self, f: &[f64], rtol: f64) -> Result<Solution> {
        require!(rtol > 0.0 && rtol < 1.0, "rtol", "must lie between 0 and 1, got {rtol}");
        let rhs = self.nodes.sorted("f", f)?;
        let solution = pcg::solve(&mut &*self, &rhs, Goal::Relative(rtol), MAX_ITERATIONS)?;
        Ok(Solution { coefficients: self.nodes.unsorted(&solution.coefficients), ..solution })
    }

    /// Each member of the basis applied to `values`.
    pub fn transform(&self, values: &[f64]) -> Result<Vec<f64>> {
        let mut v = self.nodes.sorted("values", values)?;
        self.blocks().for_each(|block| block.predict(-1.0, &mut v));
        Ok(gather(&v, &self.centres()))
    }

    pub fn inverse_transform(&self, coefficients: &[f64]) -> Result<Vec<f64>> {
        check_values("coefficients", coefficients, self.size(), 1)?;
        let mut v = vec![0.0; self.size()];
        scatter(&mut v, &self.centres(), coefficients);
        self.blocks().rev().for_each(|block| block.predict(1.0, &mut v));
        Ok(self.nodes.unsorted(&v))
    }

    /// The coefficients of the measure with these nodal `weights`: the inverse transform's transpose.
    pub fn analyse(&self, weights: &[f64]) -> Result<Vec<f64>> {
        let mut v = self.nodes.sorted("weights", weights)?;
        self.blocks().for_each(|block| block.spread(1.0, &mut v));
        Ok(gather(&v, &self.centres()))
    }

    /// From fine to coarse.
    pub(super) fn blocks(&self) -> impl DoubleEndedIterator<Item = &Block> {
        self.built.levels.iter().flatten()
    }

    /// In the order of the basis: coarsest first, and each level from the left.
    pub(super) fn blocks_by_member(&self) -> impl Iterator<Item = &Block> {
        self.built.levels.iter().rev().flatten()
    }

    /// The node that each member stands for.
    pub(super) fn centres(&self) -> Vec<usize> {
        self.blocks_by_member().flat_map(|block| &block.centres).copied().collect()
    }

    fn up_and_down(
        &self,
        v: &mut [f64],
        up: fn(&Block, &mut [f64]),
        down: fn(&Block, &mut [f64]),
    ) -> Result<()> {
        let steps =
            self.blocks().map(|block| (up, block)).chain(self.blocks().rev().map(|block| (down, block)));
        for (step, block) in steps {
            parallel::checkpoint()?;
            step(block, v);
        }
        Ok(())
    }
}

impl System for &AdaptedMatrix {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        out.copy_from_slice(x);
        self.up_and_down(out, Block::multiply_transposed, Block::multiply)
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<()> {
        out.copy_from_slice(residual);
        self.up_and_down(out, Block::divide, Block::divide_transposed)
    }
}
