//! The level vectors of regular grids: counted without building them, and listed.

use std::collections::BTreeMap;

use super::step::{Step, check_dim};
use crate::base::error::{Result, require};
use crate::interpolets::{MAX_LEVEL, new_count};

/// Weights are whole multiples of 1 / `UNIT`, so that counting and listing agree exactly.
const UNIT: f64 = (1u64 << 40) as f64;
/// Lets a sum that is over by rounding alone, such as 3 × (1/3) or 10 × 0.1, count as equal.
const SLACK: u64 = 1 << 10;
/// Counting gives up at this many distinct sums, and calls the grid too large.
const MAX_SUMS: usize = 1 << 20;

/// The level vectors with jᵢ ≤ `caps[i]` and Σ `costs[i]` jᵢ ≤ `total`.
pub(crate) struct Budget {
    costs: Vec<u64>,
    pub caps: Vec<usize>,
    total: u64,
}

impl Budget {
    pub fn sparse(weights: &[f64], level: usize) -> Result<Self> {
        check_dim(weights.len())?;
        require!(level <= 1_000_000, "level", "must be at most {MAX_LEVEL} along each input, got {level}");
        let total = (level as f64 * UNIT) as u64 + SLACK;
        let (mut costs, mut caps) = (Vec::new(), Vec::new());
        for (i, &weight) in weights.iter().enumerate() {
            require!(
                weight >= 1e-6 && weight.is_finite(),
                "weights",
                "must be finite and at least 1e-6, got weights[{i}] = {weight}"
            );
            costs.push(((weight * UNIT).round() as u64).min(total + 1));
            caps.push((total / costs[i]) as usize);
        }
        Self { costs, caps, total }.checked("level")
    }

    pub fn tensor(levels: &[usize]) -> Result<Self> {
        check_dim(levels.len())?;
        Self { costs: vec![0; levels.len()], caps: levels.to_vec(), total: 0 }.checked("levels")
    }

    fn checked(self, name: &'static str) -> Result<Self> {
        for (i, &cap) in self.caps.iter().enumerate() {
            let points = 2f64.powf(cap as f64) + 1.0;
            require!(
                cap <= MAX_LEVEL,
                name,
                "must be at most {MAX_LEVEL} along each input, got {cap} along input {i}, which alone is {points:.0} points and {:.0} bytes",
                8.0 * points
            );
        }
        Ok(self)
    }

    pub fn dim(&self) -> usize {
        self.costs.len()
    }

    /// The number of points and of blocks, saturating.
    pub fn count(&self) -> (u128, u128) {
        let add = |sum: &mut (u128, u128), part: (u128, u128)| {
            *sum = (sum.0.saturating_add(part.0), sum.1.saturating_add(part.1))
        };
        let mut axes: Vec<(u64, usize)> = self.costs.iter().copied().zip(self.caps.iter().copied()).collect();
        axes.sort_unstable();
        // By the cost so far. Vectors that cannot afford the next axis cannot afford a later one.
        let (mut open, mut closed) = (BTreeMap::from([(0u64, (1u128, 1u128))]), (0, 0));
        for (cost, cap) in axes {
            let mut next = BTreeMap::new();
            for (spent, (points, blocks)) in open {
                if spent + cost > self.total || next.len() > MAX_SUMS {
                    add(&mut closed, (points, blocks));
                    continue;
                }
                for level in (0..=cap).take_while(|&level| spent + cost * level as u64 <= self.total) {
                    let part = (points.saturating_mul(new_count(level) as u128), blocks);
                    add(next.entry(spent + cost * level as u64).or_default(), part);
                }
            }
            if next.len() > MAX_SUMS {
                return (u128::MAX, u128::MAX);
            }
            open = next;
        }
        open.into_values().for_each(|part| add(&mut closed, part));
        closed
    }

    /// Calls `visit(steps, cost)` for each level vector, sorted by its steps.
    pub(super) fn walk(&self, visit: &mut dyn FnMut(&[Step], u64)) {
        let mut cheapest = vec![u64::MAX; self.dim() + 1];
        (0..self.dim()).rev().for_each(|axis| cheapest[axis] = cheapest[axis + 1].min(self.costs[axis]));
        self.descend(&mut Vec::new(), 0, &cheapest, visit);
    }

    fn descend(
        &self,
        steps: &mut Vec<Step>,
        spent: u64,
        cheapest: &[u64],
        visit: &mut dyn FnMut(&[Step], u64),
    ) {
        visit(steps, spent);
        let first = steps.last().map_or(0, |step| step.axis() + 1);
        for axis in (first..).take_while(|&axis| cheapest[axis] <= self.total - spent) {
            let cost = |level: usize| spent + self.costs[axis] * level as u64;
            for level in (1..=self.caps[axis]).take_while(|&level| cost(level) <= self.total) {
                steps.push(Step { axis: axis as u16, level: level as u8 });
                self.descend(steps, cost(level), cheapest, visit);
                steps.pop();
            }
        }
    }
}
