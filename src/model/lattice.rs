//! Places a file's points in a grid, and fills the holes among them. Both are part of the format.

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;
use rustc_hash::{FxHashMap, FxHashSet};

use super::file::{Entry, damaged, ensure};
use super::nodes::{CENTRE, END, Point, level_of, parents, steps_of};
use crate::axis::Axis;
use crate::base::error::Result;
use crate::base::zeros;
use crate::grid::{Budget, Grid};
use crate::interpolets::new_count;
use crate::sparse::surpluses;

type Steps = Vec<(usize, usize)>;

/// Holes take at most this many numbers of work, and at most the second number are filled.
const HOLE_WORK: usize = 4_000_000;
const MOST_HOLES: usize = 500;
/// The search for holes gives up at this many times the number that can be filled.
const HOLES_SEEN: usize = 100;
/// A surplus weighs this much more with each level, up to the second number of levels.
const LEVEL_WEIGHT: f64 = 3.0;
const WEIGHTED_LEVELS: usize = 20;
/// Refinement opens no block of more points than this for one run. A file with more is refused.
const SLOTS_EACH: usize = 1 << 13;

pub(super) struct Lattice {
    pub grid: Grid,
    /// Where each of the file's rows lies in the grid, unless they are the grid's points in its order.
    pub places: Option<Vec<usize>>,
    /// Of a grid that skips points: those that were run, and then the holes, each with its place.
    pub known: Vec<(Point, usize)>,
    pub size: usize,
}

impl Lattice {
    /// Of the `stored` grid. The file has `numbers` for its points, which bounds their count.
    pub fn read(stored: Entry, positions: Entry, dim: usize, numbers: usize) -> Result<Self> {
        let kind = stored.get("kind").text()?;
        let budget = match kind {
            "adaptive" => return Self::adaptive(&positions.rows(dim)?, dim),
            "tensor" => Budget::tensor(&stored.get("levels").each(dim, Entry::count)?)?,
            "sparse" => {
                let weights = stored.get("weights").present().map(|own| own.each(dim, Entry::number));
                let (mut weights, level) =
                    (weights.unwrap_or(Ok(vec![1.0; dim]))?, stored.get("level").count()?);
                // A fixed input is too costly to refine.
                for (weight, input) in weights.iter_mut().zip(stored.get("inputs").items()?) {
                    if input.at(1).number()? == input.at(2).number()? {
                        *weight = level as f64 + 1.0;
                    }
                }
                Budget::sparse(&weights, level)?
            }
            _ => return Err(damaged(format!("it has a grid of the kind {kind:?}"))),
        };
        ensure(budget.count().0 <= numbers as u128, "its grid has more points than it has values")?;
        let grid = Grid::within(&budget)?;
        let places = (kind == "tensor").then(|| grid.tensor_places()).transpose()?;
        let places = places.map(|own| own.into_iter().map(|place| place as usize).collect());
        Ok(Self { size: grid.len(), grid, places, known: Vec::new() })
    }

    fn adaptive(positions: &[f64], dim: usize) -> Result<Self> {
        ensure(positions.iter().all(|own| (0.0..=f64::from(END)).contains(own)), "a point is off the grid")?;
        let point = |row: &[f64]| {
            row.iter().map(|&own| own as u32).enumerate().filter(|own| own.1 != CENTRE).collect()
        };
        let mut points: Vec<Point> = positions.chunks(dim).map(point).collect();
        let (size, blocks) = (points.len(), closure(&points)?);
        let grid = Grid::from_blocks(dim, &blocks)?;
        let starts: FxHashMap<&Steps, usize> =
            blocks.iter().zip(grid.order().map(|b| grid.offset(b))).collect();
        let locate = |point: &Point| starts[&steps_of(point)] + place_in_block(point);

        let places: Vec<usize> = points.iter().map(locate).collect();
        ensure(places.iter().collect::<FxHashSet<_>>().len() == size, "it has a point twice")?;
        let limit = (HOLE_WORK / grid.len()).clamp(1, MOST_HOLES);
        let mut holes = missing_ancestors(&points, HOLES_SEEN * limit);
        holes.sort_by_cached_key(locate);
        points.extend(holes.into_iter().take(limit));
        let known = points.into_iter().filter(|_| size < grid.len()).map(|own| (locate(&own), own));
        Ok(Self { known: known.map(|(place, own)| (own, place)).collect(), places: Some(places), grid, size })
    }

    /// Which of the grid's points are among the first `count` known ones.
    pub fn marks(&self, count: usize) -> Vec<bool> {
        let mut marks = vec![self.known.is_empty(); self.grid.len()];
        self.known.iter().take(count).for_each(|&(_, place)| marks[place] = true);
        marks
    }

    /// A row for each of the grid's points. The holes get the values that make the surpluses smallest.
    pub fn arranged(&self, values: Vec<f64>, axes: &[Axis]) -> Result<Vec<f64>> {
        let (Some(places), outputs) = (&self.places, values.len() / self.size) else { return Ok(values) };
        let mut rows = zeros(self.grid.len().saturating_mul(outputs))?;
        if !self.known.is_empty() {
            let medians: Vec<f64> =
                (0..outputs).map(|o| median(values[o..].iter().step_by(outputs))).collect();
            rows.chunks_mut(outputs).for_each(|row| row.copy_from_slice(&medians));
        }
        for (row, place) in values.chunks(outputs).zip(places) {
            rows[place * outputs..][..outputs].copy_from_slice(row);
        }
        if self.known.len() > self.size {
            self.fill_holes(&mut rows, outputs, axes)?;
        }
        Ok(rows)
    }

    /// Surpluses are linear in the values, so this is a least-squares problem.
    fn fill_holes(&self, rows: &mut [f64], outputs: usize, axes: &[Axis]) -> Result<()> {
        let (grid, holes) = (&self.grid, &self.known[self.size..]);
        let width = holes.len() + outputs;
        let mut columns = zeros(grid.len().saturating_mul(width))?;
        for (both, row) in columns.chunks_mut(width).zip(rows.chunks(outputs)) {
            (0..outputs).for_each(|o| both[holes.len() + o] = row[o] - rows[o]);
        }
        holes.iter().enumerate().for_each(|(hole, (_, place))| columns[place * width + hole] = 1.0);
        let found = surpluses(grid, axes, columns, Some(&self.marks(self.known.len())))?;
        let weighted = |row: usize, column: usize| {
            let (point, place) = &self.known[row];
            let depth: usize = point.iter().map(|own| level_of(own.1)).sum();
            LEVEL_WEIGHT.powi(depth.min(WEIGHTED_LEVELS) as i32) * found[place * width + column]
        };
        let of_values = Mat::from_fn(self.known.len(), outputs, |row, o| weighted(row, holes.len() + o));
        let changes = Mat::from_fn(self.known.len(), holes.len(), weighted).qr().solve_lstsq(of_values);
        for (hole, (_, place)) in holes.iter().enumerate() {
            (0..outputs).for_each(|o| rows[place * outputs + o] -= changes[(hole, o)]);
        }
        Ok(())
    }
}

/// The points' level vectors and all below them, by their sum.
fn closure(points: &[Point]) -> Result<Vec<Steps>> {
    let (mut found, mut slots) = (FxHashSet::default(), 0usize);
    let mut waiting: Vec<Steps> = points.iter().map(steps_of).collect();
    while let Some(steps) = waiting.pop() {
        if found.contains(&steps) {
            continue;
        }
        slots =
            slots.saturating_add(steps.iter().map(|step| new_count(step.1)).fold(1, usize::saturating_mul));
        ensure(slots <= SLOTS_EACH * points.len(), "its points are too far from a sparse grid")?;
        for i in 0..steps.len() {
            let mut lower = steps.clone();
            lower[i].1 -= 1;
            lower.retain(|step| step.1 > 0);
            waiting.push(lower);
        }
        found.insert(steps);
    }
    let mut blocks: Vec<Steps> = found.into_iter().collect();
    blocks.sort_by_cached_key(|steps| (steps.iter().map(|step| step.1).sum::<usize>(), steps.clone()));
    Ok(blocks)
}

/// Within a block the points are in C order.
fn place_in_block(point: &Point) -> usize {
    point.iter().fold(0, |place, &(_, position)| {
        let count = new_count(level_of(position));
        place * count + ((u64::from(position) * count as u64 / u64::from(END)) as usize).min(count - 1)
    })
}

/// A generation at a time, until there are more than `limit`.
fn missing_ancestors(points: &[Point], limit: usize) -> Vec<Point> {
    let mut known: FxHashSet<Point> = points.iter().cloned().collect();
    let (mut found, mut generation) = (Vec::new(), points.to_vec());
    while !generation.is_empty() && found.len() <= limit {
        generation =
            generation.iter().flat_map(parents).filter(|parent| known.insert(parent.clone())).collect();
        found.extend_from_slice(&generation);
    }
    found
}

fn median<'a>(values: impl Iterator<Item = &'a f64>) -> f64 {
    let mut sorted: Vec<f64> = values.copied().collect();
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}
