//! Eliminates level by level, from the leaves up, and accounts for what rounding costs.

use super::block::Block;
use super::cell::{Cell, Prediction};
use super::far_field::FarField;
use super::number::Number;
use super::panels::Panels;
use super::probe::Probe;
use super::problem::{Nodes, rectangle};
use crate::base::error::{Error, Result, USEFUL_TOL, require, round_up};
use crate::base::{Wide, max_abs, parallel};
use crate::kernel::{self, Kernel};

/// The nodes of a leaf, on average: about twice what the skeleton needs for a rough kernel.
const LEAF: usize = 40;
/// A cut moves by up to this many nodes to the widest gap, so that no node has a close twin outside its cell.
const CUT_RANGE: usize = LEAF / 4;
/// The error of the whole matrix stays below this many thresholds. Measured against dense matrices, with a margin.
const ERROR_PER_THRESHOLD: f64 = 30.0;
/// Rounded kernel values use up this much tolerance, in their error times the largest precision. Measured likewise.
const VALUE_ROUNDING: f64 = 8.0;
/// Holding the factor in doubles uses up this much, in ε √(variance × the sum of the precisions). Measured likewise.
const STORAGE_ROUNDING: f64 = 2.0;
/// Arithmetic in doubles multiplies the error of the kernel's values by about this.
const PLAIN_ARITHMETIC: f64 = 4.0;
/// A level is computed in doubles if that uses up no more than this share of the tolerance.
const PLAIN_SHARE: f64 = 0.01;
/// The error of a Matérn value in double-doubles, at the largest ν.
const PRECISE_ERROR: f64 = 1e-25;
/// A skeleton is trusted only if the far field had this many samples for each of its nodes.
const OVERSAMPLING: usize = 2;
/// The far field is sampled at these densities, until the probes find nothing missed.
const DENSITIES: [f64; 3] = [1.0, 4.0, 16.0];
/// The most nodes in a cell. Up to this many are factorised whole if they cannot be compressed.
const LARGEST_CELL: usize = 1024;

/// The factor of K + diag(s²).
pub(super) struct Built {
    /// Finest first. Block i of a level is the parent of blocks 2i and 2i + 1, and the last level has only Diracs.
    pub levels: Vec<Vec<Block>>,
    /// The places between the leaves.
    pub cuts: Vec<f64>,
    /// For each block, where its skeleton starts in a list of all nodes and then all skeletons.
    pub skeleton_starts: Vec<Vec<usize>>,
    /// The error of one kernel value in doubles.
    pub value_error: f64,
    /// The tolerance that rounding the entries to doubles would use up.
    pub entry_rounding: f64,
}

pub(super) fn build(kernel: &dyn Kernel, nodes: &Nodes, tol: f64) -> Result<Built> {
    require!(tol > 0.0 && tol < 1.0, "tol", "must lie between 0 and 1, got {tol}");
    let value_error = if Panels::of(kernel).is_some() { f64::EPSILON } else { kernel::value_error(kernel)? };
    let (variance, size) = (kernel::largest_variance(kernel)?, nodes.places.len());
    let job = |density: f64| Job { kernel, nodes, value_error, variance, tol, density, needed: 0.0 };
    // A miss on one level casts doubt on the finer ones, where fewer cells were probed.
    for density in DENSITIES {
        if let Some(built) = job(density).run(leaves(&nodes.places))? {
            return Ok(built);
        }
    }
    let whole = || job(1.0).run(vec![Cell::leaf([None; 2], (0..size).collect())]);
    (size <= LARGEST_CELL).then(whole).transpose()?.flatten().ok_or_else(incompressible)
}

/// About [`LEAF`] nodes each.
fn leaves(places: &[f64]) -> Vec<Cell> {
    let count = places.len().div_ceil(LEAF);
    let gap = |start: &usize| places[*start] - places[start - 1];
    let widest = |leaf: usize| {
        let even = leaf * places.len() / count;
        (even - CUT_RANGE..even + CUT_RANGE).max_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(even)
    };
    let starts: Vec<usize> = [0].into_iter().chain((1..count).map(widest)).chain([places.len()]).collect();
    let cut =
        |start: usize| (start > 0 && start < places.len()).then(|| places[start - 1].midpoint(places[start]));
    let leaf = |ends: &[usize]| Cell::leaf([cut(ends[0]), cut(ends[1])], (ends[0]..ends[1]).collect());
    starts.windows(2).map(leaf).collect()
}

fn incompressible() -> Error {
    Error::precision(
        "the kernel is not smooth enough away from the diagonal, which compression needs",
        format!("use at most {LARGEST_CELL} nodes"),
    )
}

struct Job<'a> {
    kernel: &'a dyn Kernel,
    nodes: &'a Nodes,
    /// The error of one kernel value in doubles.
    value_error: f64,
    variance: f64,
    tol: f64,
    /// Of the far field's samples.
    density: f64,
    /// The tolerance that rounding has used up. The work goes on past `tol`, so as to name one that can be had.
    needed: f64,
}

/// The cells of one level, with what is known before their skeletons are chosen.
struct Level<'a> {
    cells: &'a [Cell],
    precisions: Vec<Vec<f64>>,
    largest_precision: f64,
    far_field: FarField,
    in_doubles: bool,
    /// The error of a kernel value, in the level's arithmetic.
    error: f64,
}

/// Each cell's wavelets, and what is left of it.
type Reduced = Vec<(Block, Cell)>;

impl Job<'_> {
    /// From the leaves to the root. `None` if the samples do not capture the far field.
    fn run(mut self, mut cells: Vec<Cell>) -> Result<Option<Built>> {
        let cuts = cells.iter().filter_map(|cell| cell.cuts[1]).collect();
        let (mut levels, mut largest) = (Vec::new(), 0.0f64);
        loop {
            let level = self.level(&cells)?;
            let Some(reduced) = self.reduce(&level)? else { return Ok(None) };
            largest = largest.max(level.largest_precision);
            let (blocks, rest): (Vec<_>, Vec<_>) = reduced.into_iter().unzip();
            levels.push(blocks);
            if rest.len() == 1 {
                break;
            }
            cells = rest.chunks(2).map(Cell::merged).collect();
            if cells.iter().any(|cell| cell.nodes.len() > LARGEST_CELL) {
                return Err(incompressible());
            }
        }
        if self.needed > self.tol {
            return Err(self.out_of_digits(self.needed));
        }
        let mut end = self.nodes.places.len();
        let mut start = |block: &Block| {
            end += block.skeleton.len();
            end - block.skeleton.len()
        };
        let skeleton_starts = levels.iter().map(|level| level.iter().map(&mut start).collect()).collect();
        let entry_rounding = f64::EPSILON * self.variance * largest;
        Ok(Some(Built { levels, cuts, skeleton_starts, value_error: self.value_error, entry_rounding }))
    }

    /// Chooses the arithmetic for `cells`.
    fn level<'a>(&mut self, cells: &'a [Cell]) -> Result<Level<'a>> {
        let largest =
            |precisions: &[Vec<f64>]| precisions.iter().map(|cell| max_abs(cell)).fold(0.0, f64::max);
        let plain_error = PLAIN_ARITHMETIC * self.value_error;
        let plain = self.precisions::<f64>(cells)?.filter(|precisions| {
            VALUE_ROUNDING * plain_error * largest(precisions) <= PLAIN_SHARE * self.tol
        });
        let in_doubles = plain.is_some();
        let (precisions, error) = match plain {
            Some(precisions) => (precisions, plain_error),
            None => (
                self.precisions::<Wide>(cells)?.ok_or_else(|| self.out_of_digits(f64::INFINITY))?,
                if Panels::of(self.kernel).is_some() { PRECISE_ERROR } else { self.value_error },
            ),
        };
        let (largest_precision, sum) = (largest(&precisions), precisions.iter().flatten().sum::<f64>());
        let storage = STORAGE_ROUNDING * f64::EPSILON * (self.variance * sum).max(1.0).sqrt();
        self.needed = self.needed.max(storage).max(VALUE_ROUNDING * error * largest_precision);
        if self.needed > self.tol.max(USEFUL_TOL) {
            return Err(self.out_of_digits(self.needed));
        }
        let far_field = FarField::new(self.nodes, cells, &precisions);
        Ok(Level { cells, precisions, largest_precision, far_field, in_doubles, error })
    }

    fn precisions<T: Number>(&self, cells: &[Cell]) -> Result<Option<Vec<Vec<f64>>>> {
        Ok(parallel::map(cells.len(), |i| cells[i].precisions::<T>(self.kernel, self.nodes))?
            .into_iter()
            .collect())
    }

    /// `None` if a probe finds entries that the samples missed.
    fn reduce(&self, level: &Level) -> Result<Option<Reduced>> {
        let reduce = if level.in_doubles { Self::reduce_cell::<f64> } else { Self::reduce_cell::<Wide> };
        let reduced = parallel::map(level.cells.len(), |i| reduce(self, level, i))?;
        if level.cells.len() == 1 || Panels::of(self.kernel).is_some() {
            return Ok(Some(reduced));
        }
        let Level { cells, precisions, far_field, error, .. } = level;
        let probe =
            Probe { kernel: self.kernel, nodes: self.nodes, cells, precisions, far_field, error: *error };
        let probed = probe.chosen_cells();
        let misses = parallel::map(probed.len(), |k| probe.largest_miss(probed[k], &reduced[probed[k]].0))?;
        Ok((max_abs(&misses) <= self.threshold()).then_some(reduced))
    }

    fn reduce_cell<T: Number>(&self, level: &Level, index: usize) -> Result<(Block, Cell)> {
        let (cell, threshold, mut density) = (&level.cells[index], self.threshold(), self.density);
        let inside = self.nodes.at(&cell.nodes);
        let precisions = &level.precisions[index];
        let preferences = cell.preferences(self.nodes, precisions);
        let thresholds: Vec<f64> =
            preferences.iter().zip(precisions).map(|(a, b)| threshold * a / b.sqrt()).collect();
        let prediction = loop {
            if inside.is_empty() || level.cells.len() == 1 {
                break Prediction::none(inside.len());
            }
            let (points, mut scales) = level.far_field.samples(cell.cuts, &inside, density);
            // No sample counts for so much that the skeleton would fit its rounding errors.
            let limit = threshold / (level.error * (max_abs(precisions) * points.len() as f64).sqrt());
            scales.iter_mut().for_each(|scale| *scale = scale.min(limit));
            let values = rectangle::<T>(self.kernel, &inside, &points)?;
            let prediction = Prediction::new(values, &preferences, &scales, &thresholds);
            if OVERSAMPLING * prediction.skeleton.len() <= points.len() {
                break prediction;
            }
            density *= 2.0;
        };
        cell.eliminate::<T>(self.kernel, self.nodes, precisions, prediction)?
            .ok_or_else(|| self.out_of_digits(f64::INFINITY))
    }

    /// What a wavelet's scaled entries with the outside may amount to.
    fn threshold(&self) -> f64 {
        self.tol.max(self.needed) / ERROR_PER_THRESHOLD
    }

    /// The error when `least` is the best tolerance that rounding allows.
    fn out_of_digits(&self, least: f64) -> Error {
        let others = "more noise, a smaller nu or a shorter length scale";
        Error::precision(
            format!(
                "the matrix on these {} nodes is too close to singular for tol = {:e} in doubles",
                self.nodes.places.len(),
                self.tol
            ),
            if least < USEFUL_TOL {
                format!("use tol = {}, {others}", round_up(least))
            } else {
                format!("use {others}")
            },
        )
    }
}
