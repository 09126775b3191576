//! The rows from which a query is predicted: its nearest on every scale, so that it sees across gaps.
//!
//! A row enters with an infinite nugget, which falls to zero as it comes nearer than the farthest (Gribov and
//! Krivoruchko, 2004). So predictions are continuous.

use super::ordering::Ordering;
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::combine;
use crate::base::tree::Tree;

/// Each scale has this many times fewer points than the last.
const COARSENING: usize = 4;
/// A coarser scale gives this many times fewer neighbours than the finest.
const FEWER: usize = 3;
/// Rows within this share of the farthest one's distance count fully.
pub(super) const CORE: f64 = 0.7;
/// Half-way from there, the nugget is this share of the prior variance.
pub(super) const MIDDLE_NUGGET: f64 = 1e-4;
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
    /// For each row, the first that is too far on its scale.
    rims: Vec<Option<usize>>,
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

    /// On each scale, the number of points and how many of them are taken.
    pub fn sizes(&self) -> Vec<(usize, usize)> {
        self.scales.iter().map(|(tree, count)| (tree.rows().len(), *count)).collect()
    }

    /// `place` has the metric applied.
    pub fn at(&self, ordering: &Ordering, place: &[f64]) -> Stencil {
        let distance = |rank: usize| distance(place, &ordering.places[rank * ordering.dim..]);
        let (mut entries, mut radii) = (Vec::new(), Vec::new());
        for (tree, count) in &self.scales {
            let nearest = tree.nearest(place, count + 1);
            let rim = nearest.get(*count).copied();
            let radius = rim.map_or(f64::INFINITY, distance);
            for rank in nearest.into_iter().take(*count) {
                let gone = way_gone(distance(rank), radius);
                let nugget = || MIDDLE_NUGGET * (gone / (1.0 - gone)).powi(STEEPNESS);
                entries.extend((gone < 1.0).then(|| (rank, nugget(), rim)));
            }
            radii.push(radius);
        }
        entries.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        entries.dedup_by_key(|entry| entry.0);
        let (ranks, nuggets, rims) = entries.into_iter().collect();
        Stencil { ranks, nuggets, rims, radius: radii[0] }
    }
}

impl Stencil {
    /// That of nugget `i` in the unit coordinates, at the `place` of this stencil.
    pub fn nugget_gradient(&self, ordering: &Ordering, place: &[f64], i: usize) -> Vec<f64> {
        let (dim, mut gradient) = (ordering.dim, vec![0.0; ordering.dim]);
        let Some(rim) = self.rims[i].filter(|_| self.nuggets[i] > 0.0) else { return gradient };
        let [row, rim] = [self.ranks[i], rim].map(|rank| &ordering.places[rank * dim..][..dim]);
        let (near, radius) = (distance(place, row), distance(place, rim));
        let gone = way_gone(near, radius);
        let by_ratio = f64::from(STEEPNESS) * self.nuggets[i] / (gone * (1.0 - gone) * (1.0 - CORE));
        let along = |axis: usize| {
            let of_logarithm =
                (place[axis] - row[axis]) / near.powi(2) - (place[axis] - rim[axis]) / radius.powi(2);
            by_ratio * near / radius * of_logarithm
        };
        combine(&mut gradient, &(0..dim).map(along).collect::<Vec<_>>(), &ordering.metric, dim);
        gradient
    }
}

/// From zero within the core, to one at the `radius`.
fn way_gone(distance: f64, radius: f64) -> f64 {
    ((distance / radius - CORE) / (1.0 - CORE)).max(0.0)
}

/// Over the coordinates of the first.
pub(super) fn distance(place: &[f64], other: &[f64]) -> f64 {
    place.iter().zip(other).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}
