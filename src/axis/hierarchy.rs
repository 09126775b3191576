//! The levels of one kernel, and the steps between nodal values and surpluses.

use std::sync::{Arc, OnceLock};

use super::level::Level;
use super::scheme::DENSE_LEVEL;
use super::{matern, sampled};
use crate::base::cached;
use crate::base::error::Result;
use crate::compress::CompressOptions;
use crate::interpolets::{MAX_LEVEL, node_count, old_count};
use crate::kernel::{Kernel, as_matern};

/// Up to this level, all of [`Hierarchy::hierarchise`] is one small matrix.
pub(crate) const SHORT_LEVEL: usize = 3;
/// The nodes of that level.
const SHORT_NODES: usize = (1 << SHORT_LEVEL) + 1;
pub(crate) type SurplusMatrix = [[f64; SHORT_NODES]; SHORT_NODES];

/// Beyond this level a matrix leaves the cache, and is little faster than a solve.
const LAST_TABULATED: usize = 10;
/// A level has up to four matrices to pay for.
const USES_PER_NODE: usize = 4;
/// A matrix rounds worse than a solve does. For a smoother kernel that would show in the likelihood.
const SMOOTHEST_TABULATED: f64 = 3.0;

/// A margin for advice that must hold on any data: surpluses can exceed the values, and levels add up.
const SAFETY: f64 = 8.0;

/// The levels of one kernel, each built on first use.
pub(crate) struct Hierarchy {
    pub(super) kernel: Arc<dyn Kernel>,
    anchored: bool,
    /// The maps of the levels up to this one are matrices.
    tabulated: usize,
    levels: [OnceLock<Level>; MAX_LEVEL + 1],
}

impl Hierarchy {
    pub(super) fn new(kernel: Arc<dyn Kernel>, anchored: bool) -> Self {
        Self { kernel, anchored, tabulated: DENSE_LEVEL, levels: Default::default() }
    }

    /// The same levels, built afresh, with those up to `top` tabulated.
    pub(super) fn tabulating(&self, top: usize) -> Self {
        Self { tabulated: top, ..Self::new(self.kernel.clone(), self.anchored) }
    }

    /// The last level whose matrices pay for themselves, given the number of `functions` on each level.
    ///
    /// A matrix costs a solve for each node, and then beats conjugate gradients by far. Banded solves are as quick.
    pub(super) fn worth_tabulating(&self, functions: impl Fn(usize) -> usize) -> usize {
        let suits = as_matern(self.kernel())
            .is_some_and(|matern| !matern.is_markov() && matern.nu() <= SMOOTHEST_TABULATED);
        let pays = |&level: &usize| suits && functions(level) >= USES_PER_NODE * node_count(level);
        (DENSE_LEVEL + 1..=LAST_TABULATED).take_while(pays).last().unwrap_or(DENSE_LEVEL)
    }

    pub(super) fn kernel(&self) -> &dyn Kernel {
        &*self.kernel
    }

    pub(super) fn is_anchored(&self) -> bool {
        self.anchored
    }

    pub(super) fn is_sampled(&self) -> bool {
        as_matern(self.kernel()).is_none()
    }

    pub(super) fn level(&self, level: usize) -> Result<&Level> {
        cached(&self.levels[level], || {
            let built = build_level(&self.kernel, level, self.anchored, &CompressOptions::default())?;
            Ok(if level <= self.tabulated { built.tabulated() } else { built })
        })
    }

    /// The finest level, up to `top`, that meets `tol` on any data, as do all below it.
    pub fn safe_level(&self, top: usize, tol: f64) -> Option<usize> {
        let error = |level: &Level| Ok(level.error() * level.lebesgue()?.powi(2));
        (0..=top)
            .take_while(|&level| self.level(level).and_then(error).is_ok_and(|error| SAFETY * error <= tol))
            .last()
    }

    /// Turns nodal values into surpluses: what each level adds to the interpolant of the one below.
    /// `rows` holds every level to `top`, in nested order.
    pub fn hierarchise(&self, top: usize, rows: &mut [f64], columns: usize) -> Result<()> {
        (1..=top).rev().try_for_each(|level| self.step(level, rows, columns))
    }

    /// The matrix of [`Self::hierarchise`], for a `top` level up to [`SHORT_LEVEL`].
    pub fn surplus_matrix(&self, top: usize) -> Result<SurplusMatrix> {
        let mut matrix = std::array::from_fn(|r| std::array::from_fn(|k| f64::from(u8::from(r == k))));
        self.hierarchise(top, matrix.as_flattened_mut(), SHORT_NODES).map(|()| matrix)
    }

    /// The inverse of [`Self::hierarchise`].
    pub fn dehierarchise(&self, top: usize, rows: &mut [f64], columns: usize) -> Result<()> {
        let negate = |level, rows: &mut [f64]| {
            rows[old_count(level) * columns..node_count(level) * columns]
                .iter_mut()
                .for_each(|value| *value = -*value);
        };
        for level in 1..=top {
            negate(level, rows);
            self.step(level, rows, columns)?;
            negate(level, rows);
        }
        Ok(())
    }

    /// Subtracts from the rows of `level` what the level below predicts there.
    fn step(&self, level: usize, rows: &mut [f64], columns: usize) -> Result<()> {
        let (old, new) = rows[..node_count(level) * columns].split_at_mut(old_count(level) * columns);
        self.level(level - 1)?.subtract_prediction(old, columns, new)
    }
}

/// A given order or given nodes take the general way, through the matrix in CSR.
pub(super) fn build_level(
    kernel: &Arc<dyn Kernel>,
    level: usize,
    anchored: bool,
    options: &CompressOptions,
) -> Result<Level> {
    let general = options.nodes.is_some() || options.order.is_some() && level > DENSE_LEVEL;
    let scheme = match as_matern(&**kernel) {
        Some(matern) if !general => matern::scheme(matern, level, anchored)?,
        _ => sampled::scheme(kernel, level, anchored, options)?,
    };
    Ok(Level::new(level, scheme))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::axis::scheme::{Part, Quantity};
    use crate::base::reference::{Elimination, assert_close, dot, noise};
    use crate::interpolets::regular_nodes;
    use crate::kernel::Matern;

    /// A kernel that is not stationary, so that it can only be sampled.
    struct Uneven;

    fn uneven(x: f64, y: f64) -> f64 {
        (1.0 + x * y) * (-2.0 * (x - y).abs()).exp()
    }

    impl Kernel for Uneven {
        fn nu(&self) -> f64 {
            0.5
        }

        fn fill(&self, x: &[f64], y: &[f64], out: &mut [f64]) -> Result<()> {
            (0..out.len()).for_each(|i| out[i] = uneven(x[i], y[i]));
            Ok(())
        }
    }

    /// Compares all that a level does with its dense matrix, for the plain kernel and the anchored one.
    fn assert_matches_dense(
        kernel: Arc<dyn Kernel>,
        level: usize,
        plain: impl Fn(f64, f64) -> f64,
    ) -> Result<()> {
        let (nodes, f, x) = (regular_nodes(level), noise(node_count(level)), [0.001, 0.3, 0.77, 0.9995]);
        // Unoptimised, that table takes many seconds. The banded level builds it by the same code.
        let slow_power = level > DENSE_LEVEL && as_matern(&*kernel).is_some_and(|matern| !matern.is_markov());
        for anchored in [false, true] {
            let value = |x, y| {
                plain(x, y)
                    + if anchored { 1.0 - plain(x, 0.5) - plain(0.5, y) + plain(0.5, 0.5) } else { 0.0 }
            };
            let dense = Elimination::new(f.len(), |i, j| value(nodes[i], nodes[j]));
            let towards = |x: f64| nodes.iter().map(|&node| value(x, node)).collect::<Vec<_>>();
            let this = build_level(&kernel, level, anchored, &CompressOptions::default())?;
            let (held, u) = (this.expand(f.clone())?, dense.solve(&f));

            let taps = this.taps(&x, Part::All, Quantity::Value)?;
            for (i, &x) in x.iter().enumerate() {
                let (mut actual, k) = ([0.0], towards(x));
                taps.apply(i, &held, &mut actual);
                assert_close(&actual, &[dot(&k, &u)], 1e-8);
                if !slow_power {
                    assert_close(
                        &[this.power(&[x])?[0] / (value(x, x) - dot(&k, &dense.solve(&k)))],
                        &[1.0],
                        1e-3,
                    );
                }
            }
            let middles: Vec<f64> =
                nodes.windows(2).map(|cell| dot(&towards(0.5 * (cell[0] + cell[1])), &u)).collect();
            assert_close(&this.scheme.midpoints(&held)?, &middles, 1e-8);
            assert_close(&[this.logdet()? / dense.logdet()], &[1.0], 1e-6);
        }
        Ok(())
    }

    fn assert_matern_matches_dense(nu: f64, length_scale: f64, level: usize) -> Result<()> {
        let kernel = Matern::new(nu, length_scale)?;
        // Nodes and midpoints have few distances between them, and each value is a long series.
        let (cells, exact) = (f64::from(2 << level), |x, y| kernel.value(x, y));
        let table: Vec<f64> = (0..=2 << level).map(|k| exact(0.0, f64::from(k) / cells)).collect();
        assert_matches_dense(Arc::new(kernel.clone()), level, |x, y| {
            let steps = (x - y).abs() * cells;
            if steps.fract() == 0.0 { table[steps as usize] } else { exact(x, y) }
        })
    }

    #[test]
    fn coarse_matern_levels_match_the_dense_matrix() -> Result<()> {
        assert_matern_matches_dense(0.3, 1.0, 1)?;
        assert_matern_matches_dense(2.0, 0.3, 4)?;
        // The nodes are far apart for this length scale.
        assert_matern_matches_dense(2.5, 0.05, 3)
    }

    #[test]
    fn a_fine_banded_level_matches_the_dense_matrix() -> Result<()> {
        assert_matern_matches_dense(1.5, 0.1, 8)
    }

    #[test]
    fn a_fine_iterative_level_matches_the_dense_matrix() -> Result<()> {
        assert_matern_matches_dense(1.2, 0.1, 8)
    }

    #[test]
    fn a_dense_sampled_level_matches_the_dense_matrix() -> Result<()> {
        assert_matches_dense(Arc::new(Uneven), 5, uneven)
    }

    #[test]
    fn a_compressed_sampled_level_matches_the_dense_matrix() -> Result<()> {
        assert_matches_dense(Arc::new(Uneven), 8, uneven)
    }
}
