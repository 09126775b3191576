//! What the points that were not run leave unknown.

use super::nearest::{LANES, Lanes, Nearest, each};
use crate::grid::Grid;

/// For each block and each of at most [`LANES`] `points`, the share of its variance that remains.
///
/// A block counts as known near a point that was `run`. Such a point also settles the blocks below
/// it, the more the nearer, so that the variance vanishes at every run and at no other node.
#[inline(always)]
pub(super) fn unknown_shares(grid: &Grid, run: &[bool], points: &[f64], shares: &mut Vec<Lanes>) {
    let nearest = Nearest::new(points, grid.levels());
    // Until its turn comes, a block's entry says how nearly a run above it settles it.
    shares.clear();
    shares.resize(grid.block_count(), [0.0; LANES]);
    for block in grid.order().rev() {
        let (mut index, mut nearness) = ([0u32; LANES], [1.0; LANES]);
        for step in grid.steps(block) {
            let node = nearest.on(step.axis(), step.level());
            index = each(|lane| index[lane] * step.count() as u32 + node.place[lane]);
            nearness = each(|lane| nearness[lane] * node.nearness[lane]);
        }
        let (marks, above) = (&run[grid.offset(block)..], shares[block]);
        let is_run = each(|lane| f64::from(marks[index[lane] as usize]));
        let settled = each(|lane| larger(above[lane], is_run[lane] * nearness[lane]));
        shares[block] = each(|lane| (1.0 - is_run[lane]) * (1.0 - above[lane]));
        for &parent in grid.parents(block) {
            let known = &mut shares[parent as usize];
            *known = each(|lane| larger(known[lane], settled[lane]));
        }
    }
}

/// Unlike `max`, it compiles to one vector instruction.
#[inline(always)]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}
