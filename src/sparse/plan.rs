//! What evaluation needs, worked out once from the grid and the axes.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use super::factor::Factor;
use crate::axis::{Axis, DENSE_LEVEL, Part, Quantity};
use crate::base::error::Result;
use crate::base::parallel;
use crate::grid::Grid;

/// How far back to look for a factor with the same tables. A miss only builds them twice, and a full
/// search would be quadratic in the inputs.
const LOOK_BACK: usize = 256;

pub(super) struct Plan {
    /// The factors that occur, by ascending axis.
    pub factors: Vec<Factor>,
    /// Each one's place among them.
    pub index: FxHashMap<Factor, usize>,
}

/// How well the functions that stand for one level are known.
#[derive(Clone, Copy)]
pub(super) struct Accuracy {
    /// Their error, over the size of their coefficients.
    pub error: f64,
    /// How much they magnify errors in those.
    pub gain: f64,
}

impl Plan {
    /// Also builds the axes' tables.
    pub fn new(grid: &Grid, axes: &[Axis], nodal: &[bool]) -> Result<Self> {
        let (mut factors, mut index) = (Vec::new(), FxHashMap::default());
        for factor in needed_factors(grid, axes, nodal) {
            index.entry(factor).or_insert_with(|| {
                factors.push(factor);
                factors.len() - 1
            });
        }
        build_tables(axes, &factors)?;
        Ok(Self { factors, index })
    }

    /// By axis and level.
    pub fn accuracy(&self, axes: &[Axis]) -> Result<Vec<Vec<Accuracy>>> {
        let mut table = vec![Vec::new(); axes.len()];
        for &Factor { axis, level, part } in &self.factors {
            let (this, row) = (axes[axis].level(level)?, &mut table[axis]);
            row.resize(row.len().max(level + 1), Accuracy { error: 0.0, gain: 1.0 });
            let gain = if level > DENSE_LEVEL { axes[axis].kernel().nu().max(1.0) } else { this.lebesgue()? };
            // Nodal values have one level's error in all, not that much on every level below it.
            let share = if part == Part::All { 2.0 } else { 1.0 };
            row[level].error = row[level].error.max(share * this.error());
            row[level].gain = row[level].gain.max(gain);
        }
        Ok(table)
    }
}

/// The new functions of each level that has surpluses, and all functions of the top level of each nodal
/// pole. Some are repeated.
fn needed_factors(grid: &Grid, axes: &[Axis], nodal: &[bool]) -> Vec<Factor> {
    let (mut factors, last) = (Vec::new(), grid.dim() - 1);
    let level_of = |&block: &u32| grid.steps(block as usize).last().map_or(0, |step| step.level());
    for (axis, &top) in grid.levels().iter().enumerate() {
        let (whole, split): (Vec<u32>, Vec<u32>) =
            grid.tops(axis).iter().partition(|&&top| axis == last && nodal[top as usize]);
        let top = if whole.is_empty() { top } else { split.iter().map(level_of).max().unwrap_or(0) };
        // Level 0 is the constant one on an anchored axis, and part of the only pole on a nodal line.
        let first = usize::from(axes[axis].is_anchored() || grid.dim() == 1 && nodal[0]);
        factors.extend((first..=top).map(|level| Factor { axis, level, part: Part::New }));
        factors.extend(whole.iter().map(|top| Factor { axis, level: level_of(top), part: Part::All }));
    }
    factors
}

/// Builds the tables of `factors` in parallel, once for axes that share them.
fn build_tables(axes: &[Axis], factors: &[Factor]) -> Result<()> {
    let mut distinct: Vec<Factor> = Vec::new();
    for &factor in factors.iter().rev() {
        let same = |other: &Factor| {
            other.level == factor.level && axes[other.axis].shares_tables(&axes[factor.axis])
        };
        if !distinct.iter().rev().take(LOOK_BACK).any(same) {
            distinct.push(factor);
        }
    }
    // The longest work starts first. The lowest level that fails has the most useful message.
    distinct.sort_by_key(|factor| Reverse(factor.level));
    let build =
        |Factor { axis, level, part }| axes[axis].level(level)?.taps(&[], part, Quantity::Value).map(drop);
    parallel::map(distinct.len(), |i| Ok(build(distinct[i])))?.into_iter().rev().collect()
}
