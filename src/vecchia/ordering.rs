//! Orders points from coarse to fine, and finds each one's nearest predecessors.

use crate::base::error::{Result, require};
use crate::base::parallel;
use crate::base::tree::Tree;

/// Each point is at least this share as far from its predecessors as the farthest one that is left.
const SLACK: f64 = 0.85;

/// Points in maximin order: each is about as far as can be from those before it.
pub(super) struct Ordering {
    /// The rows in that order.
    pub rows: Vec<usize>,
    /// The points in that order, with the metric applied.
    pub places: Vec<f64>,
    pub metric: Vec<f64>,
    pub dim: usize,
}

impl Ordering {
    /// Distances are those after the square `metric` has been applied.
    pub fn new(points: &[f64], dim: usize, metric: &[f64]) -> Result<Self> {
        require!(metric.len() == dim * dim, "metric", "must be a square matrix for {dim} inputs");
        let mut ordering = Self { rows: Vec::new(), places: Vec::new(), metric: metric.to_vec(), dim };
        let places: Vec<f64> = points.chunks(dim).flat_map(|point| ordering.place(point)).collect();
        require!(places.iter().all(|place| place.abs() < 1e100), "metric", "must keep the points finite");
        ordering.rows = maximin(&places, dim)?;
        ordering.places = ordering.rows.iter().flat_map(|row| &places[row * dim..][..dim]).copied().collect();
        Ok(ordering)
    }

    pub fn place(&self, point: &[f64]) -> Vec<f64> {
        self.metric.chunks(self.dim).map(|row| row.iter().zip(point).map(|(m, x)| m * x).sum()).collect()
    }

    /// For each of these ascending `ranks`, those of its `count` nearest predecessors, ascending.
    pub fn predecessors(&self, ranks: &[usize], count: usize) -> Result<Vec<Vec<u32>>> {
        let mut all = Vec::with_capacity(ranks.len());
        // A tree of at most twice as many points as there are predecessors wastes little of its search.
        for ranks in ranks.chunk_by(|a, b| a.checked_ilog2() == b.checked_ilog2()) {
            let tree = Tree::new(self.dim, &self.places[..(ranks[ranks.len() - 1] + 1) * self.dim]);
            all.extend(parallel::map(ranks.len(), |at| {
                let place = &self.places[ranks[at] * self.dim..][..self.dim];
                let mut nearest: Vec<u32> =
                    tree.nearest_below(place, count, ranks[at]).into_iter().map(|rank| rank as u32).collect();
                nearest.sort_unstable();
                Ok(nearest)
            })?);
        }
        Ok(all)
    }
}

/// In rounds, each of which takes the points that are still nearly as far away as the farthest.
fn maximin(places: &[f64], dim: usize) -> Result<Vec<usize>> {
    let tree = Tree::new(dim, places);
    // In the tree's order, so that the points of a round are visited neighbour after neighbour.
    let (mut left, mut order) = (tree.rows().to_vec(), Vec::with_capacity(tree.rows().len()));
    let mut squares = vec![f64::MAX; left.len()];
    while !left.is_empty() {
        parallel::checkpoint()?;
        let farthest = left.iter().map(|&row| squares[row]).fold(0.0, f64::max);
        left.retain(|&row| {
            let is_taken = squares[row] >= SLACK * SLACK * farthest;
            if is_taken {
                order.push(row);
            }
            if is_taken && farthest > 0.0 {
                tree.within(&places[row * dim..][..dim], farthest, &mut |other, square| {
                    squares[other] = squares[other].min(square)
                });
            }
            !is_taken
        });
    }
    Ok(order)
}
