//! Places runs in a grid, and fills the holes among them. Loading a model does both again, so they are part of the
//! file format.
//!
//! An adaptive grid has whole blocks, and so more points than were run. Those take the prediction of the levels
//! below, so their surplus is zero. A *hole*, a missing point with runs among its descendants, can do better by
//! heeding them too.

use std::borrow::Cow;
use std::sync::Arc;

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;
use rustc_hash::{FxHashMap, FxHashSet};

use super::nodes::{END, Point, depth_of, level_of, parents, points_of, steps_of};
use super::surpluses::surpluses;
use crate::axis::Axis;
use crate::base::error::{Result, require};
use crate::base::{parallel, zeros};
use crate::grid::{Budget, Grid};
use crate::interpolets::new_count;

type Steps = Vec<(usize, usize)>;

/// Estimating a hole's value takes a column of surpluses. All columns together have at most this many numbers.
const HOLE_WORK: usize = 4_000_000;
/// Of more holes than this, the coarsest are filled.
const MOST_HOLES: usize = 500;
/// The search for holes gives up at this many times the number that can be filled.
const HOLES_SEEN: usize = 100;
/// In filling holes, a surplus weighs this much more with each level.
const LEVEL_WEIGHT: f64 = 3.0;
/// Deeper levels than this weigh no more.
const WEIGHTED_LEVELS: usize = 20;
/// A grid may have this many blocks for each one with a run.
const BLOCKS_EACH: usize = 20;
/// It may have this many more, for the ancestors of a few deep runs.
const SPARE_BLOCKS: usize = 100_000;

pub(crate) struct Lattice {
    pub grid: Arc<Grid>,
    /// The number of runs.
    pub size: usize,
    /// Where each run lies in the grid, and then each hole. It is empty if the runs are the grid's points in order.
    pub places: Vec<usize>,
    /// Of an adaptive grid: the runs, and then the holes.
    pub points: Vec<Point>,
}

impl Lattice {
    pub fn sparse(budget: &Budget) -> Result<Self> {
        let grid = Arc::new(Grid::within(budget)?);
        Ok(Self { size: grid.len(), grid, places: Vec::new(), points: Vec::new() })
    }

    /// Its runs are in C order.
    pub fn tensor(budget: &Budget) -> Result<Self> {
        let lattice = Self::sparse(budget)?;
        let places = lattice.grid.tensor_places()?.into_iter().map(|place| place as usize).collect();
        Ok(Self { places, ..lattice })
    }

    /// From rows of `dim` positions. Their grid may have `most_slots` points.
    pub fn adaptive(positions: &[i32], dim: usize, most_slots: usize) -> Result<Self> {
        require!(positions.iter().all(|&at| at as u32 <= END), "points", "must lie on the grid");
        let mut points = points_of(positions, dim);
        let (size, blocks) = (points.len(), closure(&points, most_slots)?);
        let grid = Arc::new(Grid::from_blocks(dim, &blocks)?);
        let starts: FxHashMap<&Steps, usize> =
            blocks.iter().zip(grid.order().map(|block| grid.offset(block))).collect();
        let locate = |point: &Point| starts[&steps_of(point)] + place_in_block(point);

        let limit = (HOLE_WORK / grid.len()).clamp(1, MOST_HOLES);
        let mut holes = missing_ancestors(&points, HOLES_SEEN * limit);
        holes.sort_by_cached_key(locate);
        points.extend(holes.into_iter().take(limit));
        let places: Vec<usize> = points.iter().map(locate).collect();
        require!(places.iter().collect::<FxHashSet<_>>().len() == places.len(), "points", "has one twice");
        Ok(Self { grid, size, places, points })
    }

    pub fn skips_points(&self) -> bool {
        self.size < self.grid.len()
    }

    /// Which of the grid's points were run, unless all were.
    pub fn run_marks(&self) -> Option<Vec<bool>> {
        self.marks(self.size)
    }

    /// The same, with the holes.
    pub fn filled_marks(&self) -> Option<Vec<bool>> {
        self.marks(self.places.len())
    }

    fn marks(&self, count: usize) -> Option<Vec<bool>> {
        self.skips_points().then(|| {
            let mut marks = vec![false; self.grid.len()];
            self.places[..count].iter().for_each(|&place| marks[place] = true);
            marks
        })
    }

    /// The number of runs in each block, in the order of the points.
    pub fn runs_by_block(&self) -> Vec<f64> {
        let (grid, marks) = (&self.grid, self.run_marks());
        let count = |block: usize| match &marks {
            Some(marks) => {
                marks[grid.offset(block)..][..grid.size(block)].iter().filter(|&&is_run| is_run).count()
            }
            None => grid.size(block),
        };
        grid.order().map(|block| count(block) as f64).collect()
    }

    /// From a row of `values` for each run, one for each of the grid's points. The others have the medians.
    pub fn arranged<'a>(&self, values: &'a [f64]) -> Result<Cow<'a, [f64]>> {
        if self.places.is_empty() {
            return Ok(values.into());
        }
        let outputs = values.len() / self.size;
        let mut rows = zeros(self.grid.len().saturating_mul(outputs))?;
        if self.skips_points() {
            let medians: Vec<f64> =
                (0..outputs).map(|output| median(values[output..].iter().step_by(outputs))).collect();
            rows.chunks_mut(outputs).for_each(|row| row.copy_from_slice(&medians));
        }
        for (row, place) in values.chunks(outputs).zip(&self.places) {
            rows[place * outputs..].iter_mut().zip(row).for_each(|(slot, value)| *slot = *value);
        }
        Ok(rows.into())
    }

    /// The rows of the runs, from those of the grid's points.
    pub fn at_runs(&self, rows: Vec<f64>) -> Vec<f64> {
        if self.places.is_empty() {
            return rows;
        }
        let outputs = rows.len() / self.grid.len();
        self.places[..self.size]
            .iter()
            .flat_map(|place| &rows[place * outputs..][..outputs])
            .copied()
            .collect()
    }

    /// As [`Self::arranged`], where the holes have the values that make the surpluses smallest.
    ///
    /// Surpluses are linear in the values, so this is a least-squares problem.
    pub fn filled<'a>(&self, values: &'a [f64], axes: &[Axis]) -> Result<Cow<'a, [f64]>> {
        let (mut rows, outputs) = (self.arranged(values)?, values.len() / self.size);
        let Some(holes) = self.places.get(self.size..).filter(|holes| !holes.is_empty()) else {
            return Ok(rows);
        };
        let width = holes.len() + outputs;
        let mut columns = zeros(self.grid.len().saturating_mul(width))?;
        for (both, row) in columns.chunks_mut(width).zip(rows.chunks(outputs)) {
            (0..outputs).for_each(|output| both[holes.len() + output] = row[output] - rows[output]);
        }
        holes.iter().enumerate().for_each(|(hole, place)| columns[place * width + hole] = 1.0);
        let columns = surpluses(&self.grid, axes, columns, self.filled_marks().as_deref())?;

        let weight = |point: &Point| LEVEL_WEIGHT.powi(depth_of(point).min(WEIGHTED_LEVELS) as i32);
        let weights: Vec<f64> = self.points.iter().map(weight).collect();
        let weighted = |row: usize, column: usize| weights[row] * columns[self.places[row] * width + column];
        let of_values =
            Mat::from_fn(weights.len(), outputs, |row, output| weighted(row, holes.len() + output));
        let changes = Mat::from_fn(weights.len(), holes.len(), weighted).qr().solve_lstsq(of_values);
        for (hole, place) in holes.iter().enumerate() {
            (0..outputs)
                .for_each(|output| rows.to_mut()[place * outputs + output] -= changes[(hole, output)]);
        }
        Ok(rows)
    }

    /// Those of the `filled` rows.
    pub fn surpluses(&self, filled: Vec<f64>, axes: &[Axis]) -> Result<Vec<f64>> {
        surpluses(&self.grid, axes, filled, self.filled_marks().as_deref())
    }
}

/// The points' level vectors and all below them, by their sum.
fn closure(points: &[Point], most_slots: usize) -> Result<Vec<Steps>> {
    let with_runs: FxHashSet<Steps> = points.iter().map(steps_of).collect();
    let most_blocks = BLOCKS_EACH * with_runs.len() + SPARE_BLOCKS;
    let (mut waiting, mut blocks, mut slots) = (Vec::from_iter(with_runs), FxHashSet::default(), 0usize);
    while let Some(steps) = waiting.pop() {
        parallel::checkpoint()?;
        if blocks.contains(&steps) {
            continue;
        }
        slots =
            slots.saturating_add(steps.iter().map(|step| new_count(step.1)).fold(1, usize::saturating_mul));
        require!(
            slots <= most_slots && blocks.len() < most_blocks,
            "points",
            "are too far from a sparse grid: most of their ancestors are missing"
        );
        for i in 0..steps.len() {
            let mut lower = steps.clone();
            lower[i].1 -= 1;
            lower.retain(|step| step.1 > 0);
            waiting.push(lower);
        }
        blocks.insert(steps);
    }
    let mut blocks = Vec::from_iter(blocks);
    blocks.sort_by_cached_key(|steps| (steps.iter().map(|step| step.1).sum::<usize>(), steps.clone()));
    Ok(blocks)
}

/// Within a block the points are in C order.
pub(super) fn place_in_block(point: &Point) -> usize {
    point.iter().fold(0, |place, &(_, position)| {
        let count = new_count(level_of(position));
        place * count + ((u64::from(position) * count as u64 / u64::from(END)) as usize).min(count - 1)
    })
}

/// A generation at a time, until there are more than `limit`.
fn missing_ancestors(points: &[Point], limit: usize) -> Vec<Point> {
    let (runs, mut known): (FxHashSet<&Point>, _) = (points.iter().collect(), FxHashSet::default());
    let mut new_parents = |generation: &[Point]| -> Vec<Point> {
        let is_new = |parent: &Point| !runs.contains(parent) && known.insert(parent.clone());
        generation.iter().flat_map(parents).filter(is_new).collect()
    };
    let (mut missing, mut first_of_last) = (new_parents(points), 0);
    while first_of_last < missing.len() && missing.len() <= limit {
        let generation = new_parents(&missing[first_of_last..]);
        first_of_last = missing.len();
        missing.extend(generation);
    }
    missing
}

fn median<'a>(values: impl Iterator<Item = &'a f64>) -> f64 {
    let mut sorted: Vec<f64> = values.copied().collect();
    sorted.sort_by(f64::total_cmp);
    sorted[(sorted.len() - 1) / 2].midpoint(sorted[sorted.len() / 2])
}
