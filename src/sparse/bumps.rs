//! A sum of squared bumps, one at each of some grid points: the variance of surpluses not yet known.

use crate::base::error::Result;
use crate::base::simd::dispatch;
use crate::base::{parallel, two_to, zeros};
use crate::interpolets::MAX_LEVEL;

/// The queries in one task. They walk the tree together, one in each vector lane.
const LANES: usize = 16;

type Lanes = [f64; LANES];

/// The points as a tree of their coordinates off the centre, depth first, so that queries skip every
/// branch that vanishes at all of them.
pub(crate) struct Bumps {
    dim: usize,
    branches: Vec<Branch>,
}

struct Branch {
    axis: usize,
    node: f64,
    /// One over the bump's half width, which is the spacing of its level.
    cells: f64,
    weight: f64,
    /// The number of branches above it.
    depth: usize,
    /// The first branch that is not below this one.
    end: usize,
}

impl Bumps {
    /// `points` are rows of unit coordinates.
    pub fn new(dim: usize, points: &[f64], weights: &[f64]) -> Self {
        let scale = two_to(MAX_LEVEL);
        let steps = |point: &[f64]| {
            point
                .iter()
                .enumerate()
                .filter(|(_, x)| **x != 0.5)
                .map(|(axis, x)| (axis, (x * scale) as u32))
                .collect()
        };
        let mut sorted: Vec<(Vec<(usize, u32)>, f64)> =
            points.chunks(dim).map(steps).zip(weights.iter().copied()).collect();
        sorted.sort_by(|a, b| a.0.cmp(&b.0));
        let (mut branches, mut open, mut previous) = (Vec::<Branch>::new(), Vec::new(), &[][..]);
        for (steps, weight) in &sorted {
            open.truncate(steps.iter().zip(previous).take_while(|(a, b)| a == b).count());
            for &(axis, position) in &steps[open.len()..] {
                open.push(branches.len());
                let level = MAX_LEVEL - (position.trailing_zeros() as usize).min(MAX_LEVEL - 1);
                branches.push(Branch {
                    axis,
                    node: f64::from(position) / scale,
                    cells: two_to(level),
                    weight: 0.0,
                    depth: open.len() - 1,
                    end: 0,
                });
            }
            let end = branches.len();
            open.iter().for_each(|&branch| branches[branch].end = end);
            open.last().into_iter().for_each(|&branch| branches[branch].weight += weight);
            previous = steps;
        }
        Self { dim, branches }
    }

    pub fn evaluate(&self, points: &[f64]) -> Result<Vec<f64>> {
        let mut out = zeros(points.len() / self.dim)?;
        parallel::chunks(&mut out, LANES, |start, out| {
            // Spare lanes repeat the last query.
            let coordinate =
                |axis: usize, lane: usize| points[(start + lane.min(out.len() - 1)) * self.dim + axis];
            let x: Vec<Lanes> =
                (0..self.dim).map(|axis| std::array::from_fn(|lane| coordinate(axis, lane))).collect();
            let sums = dispatch!(_FMA => self.sums(&x));
            out.copy_from_slice(&sums[..out.len()]);
            Ok(())
        })?;
        Ok(out)
    }

    /// Σ weight × Π (1 − t²)² over the branches, with t the distance in half widths, up to one.
    #[inline(always)]
    fn sums(&self, x: &[Lanes]) -> Lanes {
        // The products along the path to the current branch.
        let (mut path, mut sums, mut at) = (vec![[1.0; LANES]; self.dim + 1], [0.0; LANES], 0);
        while let Some(&Branch { axis, node, cells, weight, depth, end }) = self.branches.get(at) {
            let mut products = path[depth];
            for lane in 0..LANES {
                let bump = 1.0 - ((x[axis][lane] - node) * cells).powi(2);
                products[lane] *= if bump > 0.0 { bump * bump } else { 0.0 };
                sums[lane] += weight * products[lane];
            }
            path[depth + 1] = products;
            let vanishes = end > at + 1 && products.iter().fold(true, |all, &product| all & (product == 0.0));
            at = if vanishes { end } else { at + 1 };
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reference::{assert_close, scattered};
    use crate::grid::Grid;

    #[test]
    fn the_tree_gives_the_plain_sum() -> Result<()> {
        let (points, x) = (&Grid::sparse(3, 5)?.points()?[3..], scattered(3 * (LANES + 3)));
        let weights = scattered(points.len() / 3);
        let bump = |(&x, &node): (&f64, &f64)| {
            let cells =
                (1..).map(two_to).find(|cells| (node * cells).fract() == 0.0).expect("nodes are dyadic");
            if node == 0.5 { 1.0 } else { (1.0 - ((x - node) * cells).powi(2)).max(0.0).powi(2) }
        };
        let plain = |x: &[f64]| {
            points
                .chunks(3)
                .zip(&weights)
                .map(|(point, w)| w * x.iter().zip(point).map(bump).product::<f64>())
                .sum()
        };
        assert_close(
            &Bumps::new(3, points, &weights).evaluate(&x)?,
            &x.chunks(3).map(plain).collect::<Vec<_>>(),
            1e-13,
        );
        Ok(())
    }
}
