//! Σ uᵢ κ(x, xᵢ) in O(log N) a point: its own leaf, and the skeleton of one sibling on each level.

use super::matrix::AdaptedMatrix;
use crate::base::error::{Error, Result, USEFUL_TOL, require, round_up};
use crate::base::{max_abs, parallel};
use crate::compress::matrix::FULL_ACCURACY;
use crate::kernel::Pairs;

/// The points in one task: enough for a call of the kernel to be worth its overhead.
const BATCH: usize = 64;

impl AdaptedMatrix {
    /// For the u that solves the system for `f`: u by ascending node, then the weights that stand for it on each
    /// block's skeleton.
    pub fn expand(&self, f: &[f64]) -> Result<Vec<f64>> {
        let mut held = self.nodes.sorted("f", &self.solve(f, FULL_ACCURACY)?.coefficients)?;
        let mut weights = held.clone();
        for block in self.blocks() {
            block.spread(1.0, &mut weights);
            held.extend(block.skeleton.iter().map(|&node| weights[node]));
        }
        let scale = max_abs(f).max(f64::MIN_POSITIVE);
        let error = self.built.value_error * held.iter().map(|u| (u / scale).powi(2)).sum::<f64>().sqrt();
        if error > self.tol {
            let tol = if error < USEFUL_TOL { format!("tol = {}, ", round_up(error)) } else { String::new() };
            return Err(Error::precision(
                "these values are so rough for the kernel and the noise that rounding takes over their interpolant",
                format!("use {tol}more noise or a smaller nu"),
            ));
        }
        Ok(held)
    }

    /// At `x`, the functions whose [`Self::expand`] are the `columns` of `held`.
    pub fn evaluate(&self, held: &[f64], columns: usize, x: &[f64]) -> Result<Vec<f64>> {
        let starts = &self.built.skeleton_starts;
        // The root has no skeleton, so its start is the end.
        let rows = starts[starts.len() - 1][0];
        require!(held.len() == rows * columns, "held", "must hold {rows} × {columns} numbers");
        for (i, x) in x.iter().enumerate() {
            require!((0.0..=1.0).contains(x), "x", "must lie in [0, 1], got {x} at index {i}");
        }
        if columns == 0 {
            return Ok(Vec::new());
        }
        parallel::by_point((x, 1), columns, BATCH, |x, out| {
            let (mut pairs, mut terms) = (Pairs::default(), Vec::new());
            for (point, &x) in x.iter().enumerate() {
                let leaf = self.built.cuts.partition_point(|&cut| cut < x);
                let mut sources = self.built.levels[0][leaf].nodes();
                terms.extend(sources.iter().map(|&node| (point, node)));
                for (depth, level) in self.built.levels.iter().enumerate() {
                    let sibling = (leaf >> depth) ^ 1;
                    let Some(block) = level.get(sibling) else { continue };
                    sources.extend(&block.skeleton);
                    terms.extend((0..block.skeleton.len()).map(|k| (point, starts[depth][sibling] + k)));
                }
                pairs.add(&[x], &self.nodes.at(&sources));
            }
            for ((point, row), value) in terms.into_iter().zip(pairs.in_doubles(&*self.kernel)?) {
                let sums = out[point * columns..][..columns].iter_mut();
                sums.zip(&held[row * columns..]).for_each(|(sum, weight)| *sum += weight * value);
            }
            Ok(())
        })
    }
}
