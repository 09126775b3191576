//! A k-d tree, for the nearest points to a query.

use std::collections::BinaryHeap;

/// Ranges of at most this many points are searched one by one.
const LEAF: usize = 32;

/// The points in an order in which the middle of each range splits it along `axes[middle]`.
pub(crate) struct Tree {
    dim: usize,
    rows: Vec<usize>,
    axes: Vec<usize>,
    points: Vec<f64>,
}

/// The nearest points so far, as (the bits of the squared distance, row). Such bits order as the numbers do.
struct Search<'a> {
    query: &'a [f64],
    count: usize,
    /// Only rows below this count.
    end: usize,
    nearest: BinaryHeap<(u64, usize)>,
    /// Along each axis, the distance from the query to the range being searched.
    gaps: Vec<f64>,
}

impl Search<'_> {
    fn reach(&self) -> f64 {
        let farthest = self.nearest.peek().filter(|_| self.nearest.len() == self.count);
        farthest.map_or(f64::INFINITY, |&(bits, _)| f64::from_bits(bits))
    }
}

impl Tree {
    pub fn new(dim: usize, points: &[f64]) -> Self {
        let mut rows: Vec<usize> = (0..points.len() / dim).collect();
        let mut axes = vec![0; rows.len()];
        split(dim, points, &mut rows, &mut axes);
        let ordered = rows.iter().flat_map(|&row| &points[row * dim..][..dim]).copied().collect();
        Self { dim, rows, axes, points: ordered }
    }

    /// The rows of the `count` nearest points, nearest first.
    pub fn nearest(&self, query: &[f64], count: usize) -> Vec<usize> {
        self.nearest_below(query, count, usize::MAX)
    }

    /// The rows in the tree's own order, in which near points mostly come close together.
    pub fn rows(&self) -> &[usize] {
        &self.rows
    }

    /// Calls `visit(row, squared distance)` for the points whose squared distance is below `reach`.
    pub fn within(&self, query: &[f64], reach: f64, visit: &mut impl FnMut(usize, f64)) {
        let mut ranges = vec![(0, self.rows.len())];
        while let Some((start, end)) = ranges.pop() {
            let middle = start + (end - start) / 2;
            for at in if end - start <= LEAF { start..end } else { middle..middle + 1 } {
                Some(self.square(at, query))
                    .filter(|&square| square < reach)
                    .into_iter()
                    .for_each(|square| visit(self.rows[at], square));
            }
            if end - start > LEAF {
                let gap = query[self.axes[middle]] - self.points[middle * self.dim + self.axes[middle]];
                ranges.extend((gap < 0.0 || gap * gap < reach).then_some((start, middle)));
                ranges.extend((gap >= 0.0 || gap * gap < reach).then_some((middle + 1, end)));
            }
        }
    }

    fn square(&self, at: usize, query: &[f64]) -> f64 {
        self.points[at * self.dim..].iter().zip(query).map(|(a, b)| (a - b) * (a - b)).sum()
    }

    /// As [`Self::nearest`], among the rows below `end`.
    pub fn nearest_below(&self, query: &[f64], count: usize, end: usize) -> Vec<usize> {
        let mut search = Search { query, count, end, nearest: BinaryHeap::new(), gaps: vec![0.0; self.dim] };
        self.visit(0, self.rows.len(), 0.0, &mut search);
        search.nearest.into_sorted_vec().into_iter().map(|(_, row)| row).collect()
    }

    /// Searches the range from `start` to `end`, which is at least √`least` from the query.
    fn visit(&self, start: usize, end: usize, least: f64, search: &mut Search) {
        if least > search.reach() {
            return;
        } else if end - start <= LEAF {
            return (start..end).for_each(|at| self.offer(at, search));
        }
        let middle = start + (end - start) / 2;
        let axis = self.axes[middle];
        let (gap, before) = (search.query[axis] - self.points[middle * self.dim + axis], search.gaps[axis]);
        let (low, high) = ((start, middle), (middle + 1, end));
        let (near, far) = if gap < 0.0 { (low, high) } else { (high, low) };
        self.visit(near.0, near.1, least, search);
        self.offer(middle, search);
        search.gaps[axis] = gap;
        self.visit(far.0, far.1, least - before * before + gap * gap, search);
        search.gaps[axis] = before;
    }

    fn offer(&self, at: usize, search: &mut Search) {
        let square = self.square(at, search.query);
        if square <= search.reach() && self.rows[at] < search.end {
            search.nearest.push((square.to_bits(), self.rows[at]));
            if search.nearest.len() > search.count {
                search.nearest.pop();
            }
        }
    }
}

/// Orders `rows` around their median along the widest axis, and then each half.
fn split(dim: usize, points: &[f64], rows: &mut [usize], axes: &mut [usize]) {
    if rows.len() <= LEAF {
        return;
    }
    let width = |axis: usize| {
        let along = rows.iter().map(|&row| points[row * dim + axis]);
        along.clone().fold(f64::MIN, f64::max) - along.fold(f64::MAX, f64::min)
    };
    let widest = (0..dim).map(|axis| (width(axis), axis)).max_by(|a, b| a.0.total_cmp(&b.0));
    let (axis, middle) = (widest.map_or(0, |(_, axis)| axis), rows.len() / 2);
    rows.select_nth_unstable_by(middle, |&a, &b| points[a * dim + axis].total_cmp(&points[b * dim + axis]));
    axes[middle] = axis;
    split(dim, points, &mut rows[..middle], &mut axes[..middle]);
    split(dim, points, &mut rows[middle + 1..], &mut axes[middle + 1..]);
}
