//! The points outside a cell at which its wavelets must vanish, and how much each counts.

use super::cell::Cell;
use super::problem::Nodes;
use crate::base::{Wide, wide};

/// Samples for each factor e in distance. The far field gains about three dimensions over such a factor.
const SAMPLES_PER_E_FOLD: f64 = 5.0;
/// Beyond the cell's own width the kernel is ever closer to a polynomial on it, and samples thin out by this factor.
const THINNING: f64 = 3.0;
/// The fewest samples on a side, however narrow their range.
const LEAST_SAMPLES: f64 = 10.0;
/// The first samples crowd together over this many steps, since even ones leave the error large at an end.
const CROWDED_STEPS: f64 = 2.0;
/// Where a cut parts equal nodes, samples start at this share of the distance to the next other node.
const CLOSEST_SHARE: f64 = 1.0 / 64.0;

/// All nodes that are left on one level.
pub(super) struct FarField {
    /// Ascending.
    pub places: Vec<f64>,
    /// The sum of the precisions before each place. They differ by more than a double can hold.
    sums: Vec<Wide>,
    cell_size: f64,
}

impl FarField {
    pub fn new(nodes: &Nodes, cells: &[Cell], precisions: &[Vec<f64>]) -> Self {
        let (mut places, mut sums) = (Vec::new(), vec![Wide::ZERO]);
        for (cell, precisions) in cells.iter().zip(precisions) {
            let mut ascending: Vec<_> = cell.nodes.iter().zip(precisions).collect();
            ascending.sort_unstable_by_key(|node| node.0);
            for (&node, &precision) in ascending {
                places.push(nodes.places[node]);
                sums.push(sums[sums.len() - 1] + wide(precision));
            }
        }
        Self { cell_size: places.len() as f64 / cells.len() as f64, places, sums }
    }

    /// The precision of the node at `places[i]`.
    pub fn precision(&self, i: usize) -> f64 {
        (self.sums[i + 1] - self.sums[i]).0.max(0.0)
    }

    pub fn mean_precision(&self) -> f64 {
        self.sums[self.places.len()].0 / self.places.len().max(1) as f64
    }

    /// Points from the `cuts` of a cell to the ends of the interval, and their scales. Its nodes are at `inside`.
    /// They cover the gaps too, so the skeleton also serves to evaluate there.
    pub fn samples(&self, cuts: [Option<f64>; 2], inside: &[f64], density: f64) -> (Vec<f64>, Vec<f64>) {
        let hull = inside.iter().fold([1.0, 0.0], |[low, high], &x| [x.min(low), x.max(high)]);
        let (mut points, mut scales) = (Vec::new(), Vec::new());
        for (side, (sign, end)) in [(-1.0, 0.0), (1.0, 1.0)].into_iter().enumerate() {
            let (Some(cut), edge) = (cuts[side], hull[side]) else { continue };
            let nearest = if cut == edge { CLOSEST_SHARE * self.gap(edge, side) } else { (cut - edge).abs() };
            let further =
                distances(nearest.max(f64::MIN_POSITIVE), (end - edge).abs(), hull[1] - hull[0], density);
            for point in further.map(|distance| (edge + sign * distance).clamp(0.0, 1.0)).chain([cut]) {
                points.push(point);
                scales.push(self.scale(hull[1 - side], edge + 2.0 * (point - edge)));
            }
        }
        (points, scales)
    }

    /// A sample stands for the nodes between two places. Each of those meets as many cells like this one as the
    /// range holds, and all their errors add up.
    fn scale(&self, from: f64, to: f64) -> f64 {
        let first = self.places.partition_point(|&x| x < from.min(to));
        let end = self.places.partition_point(|&x| x <= from.max(to));
        let cells = ((end - first) as f64 / self.cell_size).max(1.0);
        ((self.sums[end] - self.sums[first]).0.max(0.0) * cells).sqrt()
    }

    /// From `edge` to the next other node on a `side`, or to the end of the interval.
    fn gap(&self, edge: f64, side: usize) -> f64 {
        if side == 0 {
            edge - self.places[..self.places.partition_point(|&x| x < edge)].last().unwrap_or(&0.0)
        } else {
            self.places.get(self.places.partition_point(|&x| x <= edge)).unwrap_or(&1.0) - edge
        }
    }
}

/// From `nearest`, which is left out, to `farthest`: even in the logarithm up to `width`, and thinner beyond.
fn distances(nearest: f64, farthest: f64, width: f64, density: f64) -> impl Iterator<Item = f64> {
    let farthest = farthest.max(nearest);
    let knee = width.clamp(nearest, farthest);
    let (low, high) = ((nearest / knee).ln(), (farthest / knee).ln() / THINNING);
    let count = (density * (SAMPLES_PER_E_FOLD * (high - low) + CROWDED_STEPS).max(LEAST_SAMPLES)).ceil();
    let crowded = |step: f64| step * step / (step + CROWDED_STEPS);
    (1..=count as usize).map(move |step| {
        let log = low + (high - low) * crowded(step as f64) / crowded(count);
        knee * (if log > 0.0 { THINNING * log } else { log }).exp()
    })
}
