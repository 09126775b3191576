//! A sum of squared bumps, one at each of some grid points: the variance of surpluses not yet known.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::lattice::place_in_block;
use super::nearest::{LANES, Lanes, Nearest, each};
use super::nodes::{Point, steps_of};
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::dispatch;
use crate::interpolets::new_count;

/// A block keeps a weight for every point, if it has at most this many for each bump.
const POINTS_EACH: usize = 32;

/// A bump's half width is the spacing of its level, so a query meets only one in each block. The blocks form a tree
/// of their steps, which is walked depth first.
pub(crate) struct Bumps {
    /// The highest level along each input.
    levels: Vec<usize>,
    branches: Vec<Branch>,
}

/// A block, as its last step.
struct Branch {
    axis: usize,
    level: usize,
    /// The number of its earlier steps.
    depth: usize,
    weights: Weights,
}

/// By place in the block.
enum Weights {
    None,
    All(Vec<f64>),
    Few(FxHashMap<u32, f64>),
}

impl Weights {
    fn new(size: usize, bumps: Vec<(usize, f64)>) -> Self {
        if bumps.is_empty() {
            Self::None
        } else if size <= POINTS_EACH * bumps.len() {
            let mut all = vec![0.0; size];
            bumps.into_iter().for_each(|(place, weight)| all[place] += weight);
            Self::All(all)
        } else {
            let mut few = FxHashMap::default();
            bumps.into_iter().for_each(|(place, weight)| *few.entry(place as u32).or_default() += weight);
            Self::Few(few)
        }
    }
}

impl Bumps {
    /// From points with their weights.
    pub fn new<'a>(dim: usize, bumps: impl Iterator<Item = (&'a Point, f64)>) -> Self {
        let mut blocks = BTreeMap::<_, Vec<_>>::new();
        for (point, weight) in bumps.filter(|(point, _)| !point.is_empty()) {
            blocks.entry(steps_of(point)).or_default().push((place_in_block(point), weight));
        }
        let (mut levels, mut branches, mut previous) = (vec![0; dim], Vec::new(), Vec::new());
        for (steps, mut bumps) in blocks {
            let shared = steps.iter().zip(&previous).take_while(|(a, b)| a == b).count();
            let size = steps.iter().map(|step| new_count(step.1)).product();
            for (depth, &(axis, level)) in steps.iter().enumerate().skip(shared) {
                let own = if depth + 1 == steps.len() { std::mem::take(&mut bumps) } else { Vec::new() };
                branches.push(Branch { axis, level, depth, weights: Weights::new(size, own) });
                levels[axis] = levels[axis].max(level);
            }
            previous = steps;
        }
        Self { levels, branches }
    }

    pub fn evaluate(&self, points: &[f64]) -> Result<Vec<f64>> {
        parallel::by_point((points, self.levels.len()), 1, LANES, |points, out| {
            let sums = dispatch!(_FMA => self.sums(points));
            out.copy_from_slice(&sums[..out.len()]);
            Ok(())
        })
    }

    /// Σ weight × Π (1 − t²)² over the blocks, with t the distance from the nearest point in half widths.
    #[inline(always)]
    fn sums(&self, points: &[f64]) -> Lanes {
        let (nearest, mut sums) = (Nearest::new(points, &self.levels), [0.0; LANES]);
        // The places and the products along the path to the current branch.
        let mut path = vec![([0u32; LANES], [1.0; LANES]); self.levels.len() + 1];
        for &Branch { axis, level, depth, ref weights } in &self.branches {
            let (node, count, (places, products)) =
                (nearest.on(axis, level), new_count(level) as u32, &path[depth]);
            let places = each(|lane| places[lane].wrapping_mul(count).wrapping_add(node.place[lane]));
            let products =
                each(|lane| products[lane] * (node.nearness[lane] * (2.0 - node.nearness[lane])).powi(2));
            path[depth + 1] = (places, products);
            let weights = match weights {
                Weights::None => continue,
                Weights::All(all) => each(|lane| all[places[lane] as usize]),
                Weights::Few(few) => each(|lane| few.get(&places[lane]).copied().unwrap_or(0.0)),
            };
            sums = each(|lane| sums[lane] + weights[lane] * products[lane]);
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reference::{assert_close, scattered};
    use crate::base::two_to;
    use crate::grid::Grid;
    use crate::sparse::nodes::{END, points_of};

    #[test]
    fn the_tree_gives_the_plain_sum() -> Result<()> {
        let (all, x) = (Grid::sparse(3, 9)?.points()?, scattered(3 * (20 * LANES + 3)));
        // Whole coarse blocks, and a few points of the fine ones.
        let is_kept = |&(at, _): &(usize, &[f64])| at > 0 && (at < 400 || at % 41 == 0);
        let points: &Vec<f64> =
            &all.chunks(3).enumerate().filter(is_kept).flat_map(|it| it.1.to_vec()).collect();
        let positions: Vec<i32> = points.iter().map(|x| (x * f64::from(END)) as i32).collect();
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
            &Bumps::new(3, points_of(&positions, 3).iter().zip(weights.iter().copied())).evaluate(&x)?,
            &x.chunks(3).map(plain).collect::<Vec<_>>(),
            1e-13,
        );
        Ok(())
    }
}
