//! Estimates a model's error, as the size of the surpluses that one more step would find.
//!
//! Those of the worst output are predicted. The others get their share of the outermost surpluses. The factors are
//! calibrated on the accuracy benchmark, and are part of the file format.

use super::bumps::Bumps;
use super::frontier::{Caution, Frontier, Limits, volume, volume_of};
use super::lattice::Lattice;
use super::nodes::{END, Point, block_size_of};
use crate::base::error::Result;
use crate::base::{max_abs, parallel};
use crate::grid::{Grid, Step};
use crate::interpolets::MAX_LEVEL;
use crate::posterior::outer;

const CAUTION: Caution = Caution { surplus_floor: 0.1, orphan_factor: 0.5 };
/// Allows for the steps after the next one.
const TAIL: f64 = 1.75;
/// A local error bar is this many predicted surpluses.
const LOCAL: f64 = 1.3;
/// It is at least this share of the RMS error.
const FLOOR: f64 = 0.6;
/// The most coordinates of all candidates together.
const MOST_COORDINATES: usize = 4_000_000;
/// Beyond this many blocks times inputs, whole levels are extrapolated instead.
const MOST_BLOCK_COORDINATES: usize = 1_000_000;

pub(super) struct Estimate {
    /// Each output's error.
    pub rms: Vec<f64>,
    /// Where it lies, on a lattice that skips points.
    bumps: Option<Bumps>,
}

impl Estimate {
    /// From a row of `surpluses` for each of the grid's points, and each output's spread.
    pub fn new(lattice: &Lattice, surpluses: &[f64], spreads: &[f64]) -> Result<Self> {
        let (grid, outputs) = (&*lattice.grid, spreads.len());
        let mut estimate = if lattice.size == 1 {
            Self { rms: vec![f64::INFINITY; outputs], bumps: None }
        } else if lattice.points.is_empty() {
            Self::of_blocks(grid, &block_squares(grid, surpluses, spreads)?)?
        } else {
            // The values in holes are estimated from the runs around them, so they are no candidates.
            let rows =
                lattice.places.iter().flat_map(|place| surpluses[place * outputs..].iter().zip(spreads));
            let sizes: Vec<f64> = rows.map(|(surplus, spread)| (surplus / spread).abs()).collect();
            let (rms, candidates) = predict(grid.dim(), &lattice.points, &sizes, false)?;
            Self { rms, bumps: lattice.skips_points().then(|| bumps_at(grid.dim(), &candidates)) }
        };
        estimate.rms.iter_mut().zip(spreads).for_each(|(error, spread)| *error *= spread);
        Ok(estimate)
    }

    /// By point and output, an error bar from the predicted surpluses around the point.
    pub fn local(&self, x: &[f64]) -> Result<Option<Vec<f64>>> {
        let Some(bumps) = &self.bumps else { return Ok(None) };
        let factors: Vec<f64> =
            bumps.evaluate(x)?.iter().map(|square| (LOCAL * square.sqrt()).max(FLOOR)).collect();
        Ok(Some(outer(&factors, &self.rms)))
    }

    /// Of a regular grid, from the sums of `squares` by block and output.
    fn of_blocks(grid: &Grid, squares: &[Vec<f64>]) -> Result<Self> {
        if grid.block_count() * grid.dim() > MOST_BLOCK_COORDINATES {
            return Ok(Self { rms: extrapolate_levels(grid, squares), bumps: None });
        }
        let first = |step: &Step| (step.axis(), if step.level() == 1 { 0 } else { END >> step.level() });
        let points: Vec<Point> =
            grid.order().map(|block| grid.steps(block).iter().map(first).collect()).collect();
        let mut sizes = Vec::new();
        for (block, sums) in grid.order().zip(squares) {
            sizes.extend(sums.iter().map(|sum| (sum / grid.size(block) as f64).sqrt()));
        }
        Ok(Self { rms: predict(grid.dim(), &points, &sizes, true)?.0, bumps: None })
    }
}

fn block_squares(grid: &Grid, surpluses: &[f64], spreads: &[f64]) -> Result<Vec<Vec<f64>>> {
    let (blocks, outputs) = (grid.order().collect::<Vec<_>>(), spreads.len());
    parallel::map(blocks.len(), |at| {
        let rows = &surpluses[grid.offset(blocks[at]) * outputs..][..grid.size(blocks[at]) * outputs];
        let sum =
            |output: usize| rows.chunks(outputs).map(|row| (row[output] / spreads[output]).powi(2)).sum();
        Ok((0..outputs).map(sum).collect())
    })
}

/// The squared norm is taken to fall to the next sum of levels as it did to the last.
fn extrapolate_levels(grid: &Grid, squares: &[Vec<f64>]) -> Vec<f64> {
    let depth = |block: usize| grid.steps(block).iter().map(|step| step.level()).sum::<usize>();
    let deepest = grid.order().map(depth).max().unwrap_or(0);
    let norm = |output: usize, back: usize| -> f64 {
        let volume_of =
            |block: usize| grid.steps(block).iter().map(|step| volume(step.level())).product::<f64>();
        let blocks = grid.order().zip(squares).filter(|&(block, _)| depth(block) + back == deepest);
        blocks.map(|(block, sums)| sums[output] * volume_of(block)).sum()
    };
    let error = |(before, last): (f64, f64)| TAIL * (last * (last / before.max(1e-300)).min(1.0)).sqrt();
    (0..squares[0].len()).map(|output| error((norm(output, 1), norm(output, 0)))).collect()
}

type Candidates = Vec<(Point, f64)>;

/// Each output's error, from a row of `sizes` for each point; and the candidates with their gains.
fn predict(dim: usize, points: &[Point], sizes: &[f64], by_block: bool) -> Result<(Vec<f64>, Candidates)> {
    let (outputs, copies) =
        (sizes.len() / points.len(), |point: &Point| if by_block { block_size_of(point) } else { 1.0 });
    let worst: Vec<f64> = sizes.chunks(outputs).map(max_abs).collect();
    let frontier = Frontier::new(dim, points, &worst, CAUTION);
    let (count, levels) = ((MOST_COORDINATES / dim).max(1), vec![MAX_LEVEL; dim]);
    let candidates =
        frontier.candidates(&Limits { count, levels: &levels, block_size: f64::INFINITY, by_block })?;
    let norm = candidates.iter().map(|(point, gain)| gain.powi(2) * copies(point)).sum::<f64>().sqrt();

    let weight = |(point, is_outermost)| if is_outermost { volume_of(point) * copies(point) } else { 0.0 };
    let weights: Vec<f64> = points.iter().zip(frontier.outermost()).map(weight).collect();
    let outer_square = |column: &[f64], step: usize| {
        column.iter().step_by(step).zip(&weights).map(|(size, weight)| weight * size.powi(2)).sum::<f64>()
            + 1e-300
    };
    let of_worst = outer_square(&worst, 1);
    let error = |output: usize| match sizes.chunks(outputs).any(|row| row[output] > 0.0) {
        true => TAIL * norm * (outer_square(&sizes[output..], outputs) / of_worst).sqrt(),
        false => 0.0,
    };
    Ok(((0..outputs).map(error).collect(), candidates))
}

/// Their mean square over the cube is about one.
fn bumps_at(dim: usize, candidates: &Candidates) -> Bumps {
    let norm = candidates.iter().map(|(_, gain)| gain.powi(2)).sum::<f64>().sqrt();
    let weight = |(point, gain): &(Point, f64)| (gain / (norm + 1e-300)).powi(2) / volume_of(point);
    Bumps::new(dim, candidates.iter().map(|candidate| (&candidate.0, weight(candidate))))
}
