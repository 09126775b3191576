//! Predicts the surpluses of points that have not been run, from those of their parents.
//!
//! Along each input, surpluses shrink from level to level by a ratio that the runs reveal. A point's *gain* is its
//! predicted surplus times the L² norm of its basis function. The constants come from a search over six simulators
//! of the accuracy benchmark, and none is critical. Loading a model works out its error bars again, so they are
//! part of the file format.

use rustc_hash::{FxHashMap, FxHashSet};

use super::nodes::{
    END, Point, block_size_of, children_of, depth_of, level_of, moved, parents, position_along,
};
use crate::base::error::Result;
use crate::base::parallel;
use crate::interpolets::MAX_LEVEL;

/// A small surplus may be an accident, such as a change of sign. So it counts as at least this share of its
/// neighbours on the same level.
const NEIGHBOUR_SHARE: f64 = 0.2;
/// How far a candidate inherits its parents' departures from the inputs' ratios.
const INHERITANCE: f64 = 0.3;
/// The largest logarithm of such a departure that counts.
const LARGEST_DEPARTURE: f64 = 2.0;
/// A surplus this many times its largest parent's was not foreseen, and neither would its neighbours' be.
const SURPRISE: f64 = 10.0;
/// The share of such a surplus that its neighbours are expected to have.
const BESIDE_SURPRISE: f64 = 0.5;
/// No surplus counts as smaller than rounding.
const TINY: f64 = 1e-16;
/// Measured ∫ φ² of the cardinal function at an end.
const END_VOLUME: f64 = 0.15;
/// The same inside, over the node spacing.
const INNER_VOLUME: f64 = 0.9;
/// Before any run, the squared ratio on level j ≤ 2 is this to the power j.
const FIRST_PRIOR: f64 = 0.1;
/// Higher levels take the level below as their prior, within these bounds.
const PRIOR_BOUNDS: (f64, f64) = (1e-3, 0.25);
/// That prior weighs as this many pairs of a point and its parent.
const PRIOR_PAIRS: f64 = 0.3;
/// The least squared ratio above level 1.
const FASTEST_DECAY: f64 = 1e-5;
/// An input that has shown no effect may yet have one, where the others are off their centres. Its ratio on level 1
/// is at least this over the squared number of pairs.
const HIDDEN_EFFECT: f64 = 0.03;
/// Nor is it ever below this.
const LEAST_EFFECT: f64 = 1e-6;

/// About the integral of a squared cardinal function, along one input.
pub(super) fn volume(level: usize) -> f64 {
    match level {
        0 => 1.0,
        1 => END_VOLUME,
        _ => INNER_VOLUME * 0.5f64.powi(level as i32),
    }
}

pub(super) fn volume_of(point: &Point) -> f64 {
    point.iter().map(|step| volume(level_of(step.1))).product()
}

/// (mean √prediction)², which leans to the small ones; zero if there are none.
fn lenient_mean(predictions: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = predictions.len().max(1) as f64;
    (predictions.map(f64::sqrt).sum::<f64>() / count).powi(2)
}

/// How far the surpluses are trusted.
#[derive(Clone, Copy)]
pub(crate) struct Caution {
    /// A surplus counts as at least this share of its prediction.
    pub surplus_floor: f64,
    /// The factor on a candidate for each parent that was not thought worth a run.
    pub orphan_factor: f64,
}

/// Which new children are candidates.
pub(crate) struct Limits<'a> {
    /// How many of the most promising.
    pub count: usize,
    /// The highest level along each input.
    pub levels: &'a [usize],
    /// The most points with a candidate's levels.
    pub block_size: f64,
    /// Whether a block's first point stands for all of it.
    pub by_block: bool,
}

/// From a point to its parent along an axis.
struct Edge {
    axis: usize,
    position: u32,
    parent: usize,
}

pub(crate) struct Frontier<'a> {
    points: &'a [Point],
    caution: Caution,
    rows: FxHashMap<&'a Point, usize>,
    /// For each point, those to the parents that are among the points.
    edges: Vec<Vec<Edge>>,
    /// By input and level, a surplus over its parent's.
    ratios: Vec<[f64; MAX_LEVEL + 1]>,
    /// The surpluses, raised where they look like accidents.
    sizes: Vec<f64>,
    /// The new neighbours of surprises, with their gains.
    siblings: Vec<(Point, f64)>,
}

impl<'a> Frontier<'a> {
    /// From the size of each point's surplus over the output's spread, or NaN where that is not known.
    pub fn new(dim: usize, points: &'a [Point], surpluses: &[f64], caution: Caution) -> Self {
        let (rows, ratios) = (points.iter().zip(0..).collect(), vec![[1.0; MAX_LEVEL + 1]; dim]);
        let (edges, sizes, siblings) = Default::default();
        let mut frontier = Self { points, caution, rows, edges, ratios, sizes, siblings };
        frontier.edges = points.iter().map(|point| frontier.edges_of(point)).collect();
        // The centre's surplus is the value itself, which says nothing: the spread stands in.
        let size = |(point, &surplus): (&Point, &f64)| match point.is_empty() {
            true => 1.0,
            false => surplus.clamp(TINY, f64::INFINITY),
        };
        let mut seen: Vec<f64> = points.iter().zip(surpluses).map(size).collect();
        frontier.measure_ratios(&seen);
        let is_surprise = frontier.predict_outwards(&mut seen);
        frontier.look_sideways(&seen, &is_surprise);
        frontier
    }

    /// Which points are no other's parent.
    pub fn outermost(&self) -> Vec<bool> {
        let mut is_outermost = vec![true; self.points.len()];
        self.edges.iter().flatten().for_each(|edge| is_outermost[edge.parent] = false);
        is_outermost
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
            let weight = volume_of(&self.points[row]);
            for edge in edges.iter().filter(|edge| !(seen[row] + seen[edge.parent]).is_nan()) {
                let [children, parents, pairs] = &mut sums[edge.axis][level_of(edge.position)];
                *children += weight * seen[row].powi(2);
                *parents += weight * seen[edge.parent].powi(2);
                *pairs += 1.0;
            }
        }
        for (ratios, sums) in self.ratios.iter_mut().zip(sums) {
            let mut square = 1.0f64;
            for (level, [children, parents, pairs]) in sums.into_iter().enumerate().skip(1) {
                let prior = match level {
                    1 | 2 => FIRST_PRIOR.powi(level as i32),
                    _ => square.clamp(PRIOR_BOUNDS.0, PRIOR_BOUNDS.1),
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

    /// From the centre outwards: predicts what is not `seen`, and sets the sizes. Returns which are surprises.
    fn predict_outwards(&mut self, seen: &mut [f64]) -> Vec<bool> {
        let mut order: Vec<usize> = (0..seen.len()).collect();
        order.sort_by_cached_key(|&row| depth_of(&self.points[row]));
        let (mut sizes, mut is_surprise) = (vec![0.0; seen.len()], vec![false; seen.len()]);
        for row in order {
            let edges = &self.edges[row];
            is_surprise[row] = edges.iter().all(|edge| seen[row] > SURPRISE * seen[edge.parent]);
            let predicted = lenient_mean(edges.iter().map(|edge| seen[edge.parent] * self.ratio(edge)));
            if seen[row].is_nan() {
                seen[row] = predicted.max(TINY);
            }
            sizes[row] = seen[row].max(self.caution.surplus_floor * predicted);
        }
        self.sizes = sizes;
        is_surprise
    }

    /// Raises each size towards its neighbours', and notes the missing neighbours of surprises.
    fn look_sideways(&mut self, seen: &[f64], is_surprise: &[bool]) {
        for (side, row) in (0..2).flat_map(|side| (0..seen.len()).map(move |row| (side, row))) {
            let point = &self.points[row];
            for &Edge { axis, position, .. } in &self.edges[row] {
                let step = (2 * END) >> level_of(position);
                let beside = match step {
                    END => END - position,
                    _ => [position.wrapping_sub(step), position + step][side],
                };
                let Some(neighbour) = (beside <= END).then(|| moved(point, axis, beside)) else { continue };
                if let Some(&other) = self.rows.get(&neighbour) {
                    self.sizes[row] = self.sizes[row].max(NEIGHBOUR_SHARE * seen[other]);
                } else if is_surprise[row] {
                    self.siblings.push((neighbour, BESIDE_SURPRISE * seen[row] * volume_of(point).sqrt()));
                }
            }
        }
    }

    /// The most promising new children, and then the new neighbours of surprises, with their gains.
    pub fn candidates(&self, limits: &Limits) -> Result<Vec<(Point, f64)>> {
        let (count, sides) = (self.points.len(), if limits.by_block { 1 } else { 2 });
        let new = parallel::map(sides * count, |at| Ok(self.new_children(at % count, at / count, limits)))?;
        let mut children = new.concat();
        children.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut known = FxHashSet::default();
        let best = children.into_iter().take(limits.count);
        let best = best.map(|(_, row, axis, position)| moved(&self.points[row], axis, position));
        let best: Vec<Point> = best.filter(|point| known.insert(point.clone())).collect();
        let gains = parallel::map(best.len(), |at| Ok(self.gain(&best[at])))?;
        let siblings = self.siblings.iter().filter(|_| !limits.by_block).cloned();
        Ok(best.into_iter().zip(gains).chain(siblings).collect())
    }

    /// Those of one point on one side: each one's gain as that parent foresees it, the row, the axis and the position.
    fn new_children(&self, row: usize, side: usize, limits: &Limits) -> Vec<(f64, usize, usize, u32)> {
        let point = &self.points[row];
        let (parent_gain, block_size) = (self.sizes[row] * volume_of(point).sqrt(), block_size_of(point));
        let child = |axis: usize| {
            let here = position_along(point, axis);
            let level = level_of(here);
            // Levels 1 and 2 both have two new nodes.
            let growth = if level == 1 { 1.0 } else { 2.0 };
            if level >= limits.levels[axis].min(MAX_LEVEL) || growth * block_size > limits.block_size {
                return None;
            }
            let position = children_of(here)[side];
            let gain =
                parent_gain * self.ratios[axis][level + 1] * (volume(level + 1) / volume(level)).sqrt();
            (!self.rows.contains_key(&moved(point, axis, position))).then_some((gain, row, axis, position))
        };
        (0..self.ratios.len()).filter_map(child).collect()
    }

    /// As all of the point's parents foresee it.
    fn gain(&self, point: &Point) -> f64 {
        let (edges, others) = (self.edges_of(point), point.len().saturating_sub(1).max(1) as f64);
        let prediction = |edge: &Edge| {
            let inherited = self.departures(edge.parent, edge.axis) / others;
            self.sizes[edge.parent] * self.ratio(edge) * (INHERITANCE * inherited).exp()
        };
        let orphaned = self.caution.orphan_factor.powi((point.len() - edges.len()) as i32);
        lenient_mean(edges.iter().map(prediction)) * volume_of(point).sqrt() * orphaned
    }

    /// Σ ln(its surplus over what the ratio foresaw), over the inputs but `axis`. It is zero next to the centre.
    fn departures(&self, row: usize, axis: usize) -> f64 {
        let is_deep = depth_of(&self.points[row]) > 1;
        let departure = |edge: &Edge| (self.sizes[row] / (self.sizes[edge.parent] * self.ratio(edge))).ln();
        let edges = self.edges[row].iter().filter(|edge| is_deep && edge.axis != axis);
        edges.map(|edge| departure(edge).clamp(-LARGEST_DEPARTURE, LARGEST_DEPARTURE)).sum()
    }
}
