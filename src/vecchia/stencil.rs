//! The rows from which a query is predicted: its nearest on every scale, so that it sees across gaps.
//!
//! A row enters with an infinite nugget, which falls to zero as it comes nearer than the farthest (Gribov and
//! Krivoruchko, 2004). So predictions are continuous.

use super::ordering::Ordering;
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::tree::Tree;

/// Each scale has this many times fewer points than the last.
const COARSENING: usize = 4;
/// A coarser scale gives this many times fewer neighbours than the finest.
const FEWER: usize = 3;
/// Rows within this share of the farthest one's distance count fully.
const CORE: f64 = 0.7;
/// Half-way from there, the nugget is this share of the prior variance.
const MIDDLE_NUGGET: f64 = 1e-4;
/// It is this power of the odds of the way gone, and so passes through the decades in which a row may matter.
const STEEPNESS: i32 = 4;

pub(super) struct Stencils {
    /// From fine to coarse: the first points of the ordering, and how many of them are taken.
    scales: Vec<(Tree, usize)>,
}

pub(super) struct Stencil {
    /// Ascending.
    pub ranks: Vec<usize>,
    /// Over the prior variance.
    pub nuggets: Vec<f64>,
    /// The distance of the farthest row on the finest scale.
    pub radius: f64,
}

impl Stencils {
    pub fn new(ordering: &Ordering, neighbours: usize) -> Result<Self> {
        let coarser = |&size: &usize| (size > neighbours).then_some(size / COARSENING);
        let sizes: Vec<usize> = std::iter::successors(Some(ordering.rows.len()), coarser).collect();
        let scale = |at: usize| {
            let count = if at == 0 { neighbours } else { neighbours.div_ceil(FEWER) };
            Ok((Tree::new(ordering.dim, &ordering.places[..sizes[at] * ordering.dim]), count))
        };
        Ok(Self { scales: parallel::map(sizes.len(), scale)? })
    }

    /// `place` has the metric applied.
    pub fn at(&self, ordering: &Ordering, place: &[f64]) -> Stencil {
        let distance = |rank: usize| distance(place, &ordering.places[rank * ordering.dim..]);
        let (mut entries, mut radii) = (Vec::new(), Vec::new());
        for (tree, count) in &self.scales {
            let nearest = tree.nearest(place, count + 1);
            let radius = nearest.get(*count).map_or(f64::INFINITY, |&rank| distance(rank));
            for rank in nearest.into_iter().take(*count) {
                let gone = ((distance(rank) / radius - CORE) / (1.0 - CORE)).max(0.0);
                entries.extend(
                    (gone < 1.0).then(|| (rank, MIDDLE_NUGGET * (gone / (1.0 - gone)).powi(STEEPNESS))),
                );
            }
            radii.push(radius);
        }
        entries.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        entries.dedup_by_key(|entry| entry.0);
        let (ranks, nuggets) = entries.into_iter().unzip();
        Stencil { ranks, nuggets, radius: radii[0] }
    }
}

/// Over the coordinates of the first.
pub(super) fn distance(place: &[f64], other: &[f64]) -> f64 {
    place.iter().zip(other).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}
