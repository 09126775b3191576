//! Local functions along one input, held as a polynomial in each cell.

use crate::base::error::{Result, require};
use crate::base::simd::madd;

/// The most functions that are not zero at a point.
pub(crate) const MAX_ORDER: usize = 20;
/// Polynomials are stored side by side in groups of this many, which fill a vector register.
const GROUP: usize = 4;
/// A power series ends with the first term below this.
const LAST_TERM: f64 = 1e-17;
/// With this many even slots for each cell, a slot seldom meets more than two cells.
const SLOTS_PER_CELL: usize = 2;

/// The `order` functions from number c on are not zero in cell c.
pub(crate) struct Basis {
    pub order: usize,
    cells: usize,
    /// Without these the cells divide [0, 1] evenly, and all have the same polynomials.
    edges: Option<Edges>,
    terms: usize,
    /// By cell, group of functions, and power of the fraction t of the cell.
    powers: Vec<[f64; GROUP]>,
}

/// The ends of uneven cells, with an index that finds a point's cell.
struct Edges {
    ends: Vec<f64>,
    /// The cell in which each of many even slots of [0, 1] starts.
    slots: Vec<usize>,
}

impl Edges {
    fn new(ends: Vec<f64>) -> Self {
        let (count, mut edges) = (SLOTS_PER_CELL * (ends.len() - 1), Self { ends, slots: Vec::new() });
        edges.slots = (0..count).map(|slot| edges.search(slot as f64 / count as f64)).collect();
        edges
    }

    /// The cell of `x`, or the nearest one.
    fn search(&self, x: f64) -> usize {
        self.ends[1..self.ends.len() - 1].partition_point(|&end| end <= x)
    }

    /// The same, mostly without a search.
    #[inline(always)]
    fn cell(&self, x: f64) -> usize {
        let slot = ((x * self.slots.len() as f64) as u32 as usize).min(self.slots.len() - 1);
        let first = self.slots[slot];
        let guess = first + usize::from(self.ends[first + 1] <= x);
        let holds = self.ends[guess] <= x && self.ends.get(guess + 1).is_some_and(|&end| x < end);
        if holds { guess } else { self.search(x) }
    }
}

impl Basis {
    /// The B-splines on ascending `knots`, which have each end `degree` + 1 times.
    pub fn splines(degree: usize, knots: &[f64]) -> Result<Self> {
        let fits = degree < MAX_ORDER && knots.len() >= 2 * (degree + 1);
        require!(fits, "knots", "must suit the degree, got {} for degree {degree}", knots.len());
        let edges = knots[degree..knots.len() - degree].to_vec();
        let powers =
            (degree..degree + edges.len() - 1).flat_map(|cell| grouped(&cox_de_boor(degree, knots, cell)));
        Ok(Self {
            order: degree + 1,
            cells: edges.len() - 1,
            terms: degree + 1,
            powers: powers.collect(),
            edges: Some(Edges::new(edges)),
        })
    }

    /// The exponential B-splines on even cells that (D² − δ²)^`half_order` annihilates, where D = d/dt and δ ≤ 1.
    ///
    /// Each is a convolution of e^(αt) on [0, 1], for α = ±δ in turn. So its pieces follow from the pieces Pⱼ before
    /// by yⱼ′ = α yⱼ + Pⱼ − e^α Pⱼ₋₁ and yⱼ(0) = yⱼ₋₁(1), which a power series solves term by term.
    pub fn exponential(half_order: usize, delta: f64, cells: usize) -> Self {
        let order = 2 * half_order;
        let small = |count: &usize| {
            (1..=*count).map(|k| delta * half_order as f64 / k as f64).product::<f64>() < LAST_TERM
        };
        let terms = order - 1 + (1..).find(small).expect("the factorial wins");
        let solve = |alpha: f64, start: f64, source: &dyn Fn(usize) -> f64| {
            let mut series = vec![start];
            (1..terms).for_each(|k| series.push((alpha * series[k - 1] + source(k - 1)) / k as f64));
            series
        };
        let mut pieces = vec![solve(delta, 1.0, &|_| 0.0)];
        for alpha in [-delta, delta].into_iter().cycle().take(order - 1) {
            let (mut next, mut start) = (Vec::new(), 0.0);
            let term = |j: usize, k: usize| pieces.get(j).map_or(0.0, |piece| piece[k]);
            for j in 0..=pieces.len() {
                next.push(solve(alpha, start, &|k| term(j, k) - alpha.exp() * term(j.wrapping_sub(1), k)));
                start = next[j].iter().sum();
            }
            pieces = next;
        }
        // The first function in a cell is the one that ends there.
        pieces.reverse();
        Self { order, cells, edges: None, terms, powers: grouped(&pieces) }
    }

    /// The number of functions.
    pub fn len(&self) -> usize {
        self.cells + self.order - 1
    }

    /// The ends of the cells.
    pub fn ends(&self) -> Vec<f64> {
        let even = || (0..=self.cells).map(|end| end as f64 / self.cells as f64).collect();
        self.edges.as_ref().map_or_else(even, |edges| edges.ends.clone())
    }

    /// By cell, power of t and function. Even cells have one entry for all.
    pub fn polynomials(&self) -> Vec<Vec<Vec<f64>>> {
        let of_cell = |groups: &[[f64; GROUP]]| {
            let power = |k: usize| {
                groups[k..].iter().step_by(self.terms).flatten().take(self.order).copied().collect()
            };
            (0..self.terms).map(power).collect()
        };
        self.powers.chunks(self.order.div_ceil(GROUP) * self.terms).map(of_cell).collect()
    }

    /// The cell of `x`, the fraction t of it, and dt/dx.
    #[inline(always)]
    fn locate(&self, x: f64) -> (usize, f64, f64) {
        let Some(edges) = &self.edges else {
            let position = x * self.cells as f64;
            let cell = (position as u32 as usize).min(self.cells - 1);
            return (cell, position - cell as f64, self.cells as f64);
        };
        let cell = edges.cell(x);
        let rate = 1.0 / (edges.ends[cell + 1] - edges.ends[cell]);
        (cell, (x - edges.ends[cell]) * rate, rate)
    }

    /// Sets the first `order` of `taps` to the functions at `x`, or to their derivatives. Returns its cell.
    #[inline(always)]
    pub fn taps<const FMA: bool, const SLOPE: bool>(&self, x: f64, taps: &mut [f64; MAX_ORDER]) -> usize {
        let ((cell, t, rate), groups) = (self.locate(x), self.order.div_ceil(GROUP));
        let first = if self.edges.is_some() { cell * groups } else { 0 };
        for (group, taps) in taps.as_chunks_mut::<GROUP>().0[..groups].iter_mut().enumerate() {
            let (mut values, mut slopes) = ([0.0; GROUP], [0.0; GROUP]);
            for powers in self.powers[(first + group) * self.terms..][..self.terms].iter().rev() {
                for lane in 0..GROUP {
                    slopes[lane] = madd::<FMA>(slopes[lane], t, values[lane]);
                    values[lane] = madd::<FMA>(values[lane], t, powers[lane]);
                }
            }
            *taps = if SLOPE { slopes.map(|slope| slope * rate) } else { values };
        }
        cell
    }
}

/// Polynomials of equal length, side by side.
fn grouped(polynomials: &[Vec<f64>]) -> Vec<[f64; GROUP]> {
    let power = |group: &[Vec<f64>], k: usize| {
        std::array::from_fn(|lane| group.get(lane).map_or(0.0, |terms| terms[k]))
    };
    polynomials.chunks(GROUP).flat_map(|group| (0..group[0].len()).map(move |k| power(group, k))).collect()
}

/// The B-splines that are not zero after knot `cell`, as polynomials in the fraction of that cell.
///
/// B(i, d) = ω(i, d) B(i, d − 1) + (1 − ω(i + 1, d)) B(i + 1, d − 1), with ω(i, d) = (x − tᵢ) / (t(i + d) − tᵢ).
fn cox_de_boor(degree: usize, knots: &[f64], cell: usize) -> Vec<Vec<f64>> {
    let (mut splines, width) = (vec![vec![0.0; degree + 1]; degree + 1], knots[cell + 1] - knots[cell]);
    splines[0][0] = 1.0;
    for (d, r) in (1..=degree).flat_map(|d| (0..d).rev().map(move |r| (d, r))) {
        let (left, right) = (knots[cell + 1 + r - d], knots[cell + 1 + r]);
        let (start, slope) = ((knots[cell] - left) / (right - left), width / (right - left));
        for k in (0..=d).rev() {
            let moved = start * splines[r][k] + if k > 0 { slope * splines[r][k - 1] } else { 0.0 };
            splines[r + 1][k] += moved;
            splines[r][k] -= moved;
        }
    }
    splines
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reference::assert_close;

    #[test]
    fn a_cell_is_the_number_of_inner_ends_up_to_the_point() {
        let powers = |power: i32| (0..=40).map(|k| (f64::from(k) / 40.0).powi(power)).collect();
        for ends in [powers(1), powers(7), vec![0.0, 1.0], vec![-2.0, 0.3, 0.3, 0.31, 5.0]] {
            let (edges, inner) = (Edges::new(ends.clone()), &ends[1..ends.len() - 1]);
            let points = (-50..1050).map(|k| f64::from(k) / 1000.0).chain(ends.iter().copied());
            for x in points.flat_map(|x| [x.next_down(), x, x.next_up()]) {
                assert_eq!(edges.cell(x), inner.iter().filter(|&&end| end <= x).count(), "at {x}");
            }
        }
    }

    #[test]
    fn exponential_splines_of_order_two_are_hyperbolic_hats() {
        let (basis, mut taps) = (Basis::exponential(1, 0.7, 10), [0.0; MAX_ORDER]);
        assert_eq!(basis.taps::<false, false>(0.53, &mut taps), 5);
        assert_close(&taps[..2], &[0.7f64, 0.3].map(|t| (0.7 * t).sinh() / 0.7), 1e-15);
        basis.taps::<false, true>(0.53, &mut taps);
        assert_close(&taps[..2], &[-10.0 * 0.49f64.cosh(), 10.0 * 0.21f64.cosh()], 1e-13);
    }
}
