//! The error bars of a grid that skips points, from the surpluses that one more step would find.
//!
//! Along each input, surpluses shrink from level to level by a ratio that the runs reveal. A new point's *gain*
//! is its predicted surplus times the L² norm of its basis function. The steps and constants are those of the
//! Python package's `Frontier` and `Estimate`, which give their reasons. Format 1 stores none of the results.

use rustc_hash::{FxHashMap, FxHashSet};

use super::nodes::{END, Point, children_of, level_of, moved, parents, position_along};
use super::piece::outer;
use crate::base::error::Result;
use crate::interpolets::MAX_LEVEL;
use crate::sparse::bumps::Bumps;

const DOUBT: f64 = 0.1;
const ORPHAN: f64 = 0.5;
const NEIGHBOUR: f64 = 0.2;
const INHERITANCE: f64 = 0.3;
const LARGEST_DEPARTURE: f64 = 2.0;
const SURPRISE: f64 = 10.0;
const BESIDE_SURPRISE: f64 = 0.5;
const TINY: f64 = 1e-16;
const END_VOLUME: f64 = 0.15;
const INNER_VOLUME: f64 = 0.9;
const FIRST_PRIOR: f64 = 0.1;
const PRIOR_BOUNDS: (f64, f64) = (1e-3, 0.25);
const PRIOR_PAIRS: f64 = 0.3;
const FASTEST_DECAY: f64 = 1e-5;
const HIDDEN_EFFECT: f64 = 0.03;
const LEAST_EFFECT: f64 = 1e-6;
const TAIL: f64 = 1.75;
const LOCAL: f64 = 1.3;
const FLOOR: f64 = 0.6;
/// The most coordinates of all candidates together.
const MOST_COORDINATES: usize = 4_000_000;

/// Each output's RMS error, and where it lies.
pub(super) struct Estimate {
    rms: Vec<f64>,
    bumps: Bumps,
}

impl Estimate {
    /// `surpluses` has a row for each of the `points`: their sizes over each output's spread.
    pub fn new(dim: usize, points: &[&Point], surpluses: &[f64], spreads: &[f64]) -> Self {
        let rows = || surpluses.chunks(spreads.len());
        let worst: Vec<f64> = rows().map(|row| row.iter().copied().fold(0.0, f64::max)).collect();
        let frontier = Frontier::new(dim, points, &worst);
        let candidates = frontier.candidates();
        let norm = candidates.iter().map(|own| own.1.powi(2)).sum::<f64>().sqrt();

        let inner: FxHashSet<usize> = frontier.edges.iter().flatten().map(|edge| edge.parent).collect();
        let outermost = |size: &dyn Fn(usize) -> f64| {
            let rows = (0..points.len()).filter(|row| !inner.contains(row));
            rows.map(|row| volume_of(points[row]) * size(row).powi(2)).sum::<f64>() + 1e-300
        };
        let rms = |(o, spread): (usize, &f64)| {
            let share =
                (outermost(&|row| surpluses[row * spreads.len() + o]) / outermost(&|row| worst[row])).sqrt();
            if rows().any(|row| row[o] > 0.0) { spread * TAIL * norm * share } else { 0.0 }
        };

        let mut unit = vec![0.5; candidates.len() * dim];
        for (row, (point, _)) in unit.chunks_mut(dim).zip(&candidates) {
            point.iter().for_each(|&(axis, position)| row[axis] = f64::from(position) / f64::from(END));
        }
        let weight = |(point, gain): &(Point, f64)| (gain / (norm + 1e-300)).powi(2) / volume_of(point);
        let bumps = Bumps::new(dim, &unit, &candidates.iter().map(weight).collect::<Vec<_>>());
        Self { rms: spreads.iter().enumerate().map(rms).collect(), bumps }
    }

    /// By point and output.
    pub fn local(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let factors: Vec<f64> =
            self.bumps.evaluate(unit)?.iter().map(|own| (LOCAL * own.sqrt()).max(FLOOR)).collect();
        Ok(outer(&factors, &self.rms))
    }
}

/// About the integral of a squared cardinal function, along one input.
fn volume(level: usize) -> f64 {
    match level {
        0 => 1.0,
        1 => END_VOLUME,
        _ => INNER_VOLUME * 0.5f64.powi(level as i32),
    }
}

fn volume_of(point: &Point) -> f64 {
    point.iter().map(|own| volume(level_of(own.1))).product()
}

/// (mean √prediction)², which leans to the small ones; zero if there are none.
fn lenient_mean(predictions: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = predictions.len().max(1) as f64;
    (predictions.map(f64::sqrt).sum::<f64>() / count).powi(2)
}

/// From a point to its parent along an axis, if that is known.
struct Edge {
    axis: usize,
    position: u32,
    parent: usize,
}

struct Frontier<'a> {
    points: &'a [&'a Point],
    rows: FxHashMap<&'a Point, usize>,
    edges: Vec<Vec<Edge>>,
    /// By input and level, a surplus over its parent's.
    ratios: Vec<[f64; MAX_LEVEL + 1]>,
    /// The surpluses, raised where they look like accidents.
    sizes: Vec<f64>,
    /// The new neighbours of surprises, with their gains.
    siblings: Vec<(Point, f64)>,
}

impl<'a> Frontier<'a> {
    fn new(dim: usize, points: &'a [&'a Point], surpluses: &[f64]) -> Self {
        let rows = points.iter().enumerate().map(|(row, &point)| (point, row)).collect();
        let ratios = vec![[1.0; MAX_LEVEL + 1]; dim];
        let mut own =
            Self { points, rows, edges: Vec::new(), ratios, sizes: Vec::new(), siblings: Vec::new() };
        own.edges = points.iter().map(|point| own.edges_of(point)).collect();
        // The centre's surplus is the value itself, which says nothing: the spread stands in.
        let seen = |(point, size): (&&Point, &f64)| if point.is_empty() { 1.0 } else { size.max(TINY) };
        let seen: Vec<f64> = points.iter().zip(surpluses).map(seen).collect();
        own.measure_ratios(&seen);
        (0..points.len()).for_each(|row| own.settle(row, &seen));
        own
    }

    fn edges_of(&self, point: &Point) -> Vec<Edge> {
        let edge =
            |(&(axis, position), parent)| Some(Edge { axis, position, parent: *self.rows.get(&parent)? });
        point.iter().zip(parents(point)).filter_map(edge).collect()
    }

    fn ratio(&self, edge: &Edge) -> f64 {
        self.ratios[edge.axis][level_of(edge.position)]
    }

    /// ratio² = Σ w child² / Σ w parent², with w the child's volume; then drawn towards a prior.
    fn measure_ratios(&mut self, seen: &[f64]) {
        let mut sums = vec![[[0.0; 3]; MAX_LEVEL + 1]; self.ratios.len()];
        for (row, edges) in self.edges.iter().enumerate() {
            let weight = volume_of(self.points[row]);
            for edge in edges {
                let [children, parents, pairs] = &mut sums[edge.axis][level_of(edge.position)];
                *children += weight * seen[row].powi(2);
                *parents += weight * seen[edge.parent].powi(2);
                *pairs += 1.0;
            }
        }
        for (ratios, sums) in self.ratios.iter_mut().zip(sums) {
            let mut square = 1.0f64;
            for (level, [children, parents, pairs]) in sums.into_iter().enumerate().skip(1) {
                let prior = if level > 2 {
                    square.clamp(PRIOR_BOUNDS.0, PRIOR_BOUNDS.1)
                } else {
                    FIRST_PRIOR.powi(level as i32)
                };
                let least_effect = (HIDDEN_EFFECT / f64::max(pairs, 1.0).powi(2)).max(LEAST_EFFECT);
                let (least, prior_pairs) =
                    if level == 1 { (least_effect.powi(2), 1e-9) } else { (FASTEST_DECAY, PRIOR_PAIRS) };
                let measured = (children / parents.max(1e-300)).clamp(least, 1.0);
                square = prior * (measured / prior).powf(pairs / (pairs + prior_pairs));
                ratios[level] = square.sqrt();
            }
        }
    }

    /// Sets the next row's size from its parents and neighbours, and notes the missing neighbours of a surprise.
    fn settle(&mut self, row: usize, seen: &[f64]) {
        let (point, edges) = (self.points[row], &self.edges[row]);
        let predicted = lenient_mean(edges.iter().map(|edge| seen[edge.parent] * self.ratio(edge)));
        let is_surprise = edges.iter().all(|edge| seen[row] > SURPRISE * seen[edge.parent]);
        let mut size = seen[row].max(DOUBT * predicted);
        for &Edge { axis, position, .. } in edges {
            let step = (2 * END) >> level_of(position);
            let beside = if step == END {
                [END - position; 2]
            } else {
                [position.wrapping_sub(step), position + step]
            };
            for other in beside.into_iter().filter(|&own| own <= END).map(|own| moved(point, axis, own)) {
                if let Some(&found) = self.rows.get(&other) {
                    size = size.max(NEIGHBOUR * seen[found]);
                } else if is_surprise {
                    self.siblings.push((other, BESIDE_SURPRISE * seen[row] * volume_of(point).sqrt()));
                }
            }
        }
        self.sizes.push(size);
    }

    /// The most promising new children, and the siblings, with their gains.
    fn candidates(&self) -> Vec<(Point, f64)> {
        let (dim, mut found) = (self.ratios.len(), Vec::new());
        for (side, row) in (0..2).flat_map(|side| (0..self.points.len()).map(move |row| (side, row))) {
            let point = self.points[row];
            for (axis, here) in (0..dim).map(|axis| (axis, position_along(point, axis))) {
                let (level, child) = (level_of(here), children_of(here)[side]);
                if level < MAX_LEVEL && !self.rows.contains_key(&moved(point, axis, child)) {
                    let volume = volume_of(point) * volume(level + 1) / volume(level);
                    found.push((
                        self.sizes[row] * self.ratios[axis][level + 1] * volume.sqrt(),
                        row,
                        axis,
                        child,
                    ));
                }
            }
        }
        found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let best = found.into_iter().take((MOST_COORDINATES / dim).max(1));
        let children: FxHashSet<Point> =
            best.map(|(_, row, axis, child)| moved(self.points[row], axis, child)).collect();
        children.into_iter().map(|own| (own.clone(), self.gain(&own))).chain(self.siblings.clone()).collect()
    }

    /// As all of the point's parents foresee it.
    fn gain(&self, point: &Point) -> f64 {
        let (edges, others) = (self.edges_of(point), point.len().saturating_sub(1).max(1) as f64);
        let prediction = |edge: &Edge| {
            let inherited = self.departures(edge.parent, edge.axis) / others;
            self.sizes[edge.parent] * self.ratio(edge) * (INHERITANCE * inherited).exp()
        };
        let orphans = (point.len() - edges.len()) as i32;
        lenient_mean(edges.iter().map(prediction)) * volume_of(point).sqrt() * ORPHAN.powi(orphans)
    }

    /// Σ ln(its surplus over what the ratio foresaw), over the inputs but `axis`. It is zero next to the centre.
    fn departures(&self, row: usize, axis: usize) -> f64 {
        let is_deep = self.points[row].iter().map(|own| level_of(own.1)).sum::<usize>() > 1;
        let departure = |edge: &Edge| (self.sizes[row] / (self.sizes[edge.parent] * self.ratio(edge))).ln();
        let edges = self.edges[row].iter().filter(|edge| is_deep && edge.axis != axis);
        edges.map(|edge| departure(edge).clamp(-LARGEST_DEPARTURE, LARGEST_DEPARTURE)).sum()
    }
}
