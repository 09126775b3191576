//! Evaluates a tensor product of local bases.

use super::basis::{Basis, MAX_ORDER};
use crate::base::error::{Result, require};
use crate::base::parallel;
use crate::base::simd::{combine_with, dispatch, load, madd};

/// The most queries that one thread answers at a time. Costly ones take about its square in multiply-adds.
const BATCH: usize = 1024;
/// Queries whose taps are found together.
const GROUP: usize = 16;

type Taps = [f64; MAX_ORDER];

pub(crate) struct Spline {
    pub bases: Vec<Basis>,
    /// In C order, with the outputs last.
    pub coefficients: Vec<f64>,
    outputs: usize,
    /// A query reads *runs* of coefficients along the last input. They start this far from its first one.
    runs: Vec<usize>,
}

impl Spline {
    pub fn new(bases: Vec<Basis>, coefficients: Vec<f64>) -> Result<Self> {
        let cells: usize = bases.iter().map(Basis::len).fold(1, usize::saturating_mul);
        let count = coefficients.len();
        require!(
            count > 0 && count.is_multiple_of(cells),
            "coefficients",
            "must fill {cells} cells, got {count}"
        );
        let mut runs = vec![0];
        for pair in bases.windows(2) {
            runs = runs
                .iter()
                .flat_map(|run| (0..pair[0].order).map(move |i| (run + i) * pair[1].len()))
                .collect();
        }
        Ok(Self { bases, outputs: count / cells, coefficients, runs })
    }

    pub fn outputs(&self) -> usize {
        self.outputs
    }

    /// The multiply-adds of one point's values.
    pub fn cost(&self) -> usize {
        self.outputs * self.bases.iter().map(|basis| basis.order).product::<usize>()
    }

    /// A row of outputs for each query.
    pub fn values(&self, queries: &[f64]) -> Result<Vec<f64>> {
        self.in_batches(queries, self.outputs, |queries, out| self.fill(queries, None, out))
    }

    /// By query, output and input.
    pub fn gradients(&self, queries: &[f64]) -> Result<Vec<f64>> {
        let dim = self.bases.len();
        self.in_batches(queries, dim * self.outputs, |queries, out| {
            let mut partial = vec![0.0; out.len() / dim];
            for axis in 0..dim {
                self.fill(queries, Some(axis), &mut partial);
                out[axis..].iter_mut().step_by(dim).zip(&partial).for_each(|(out, slope)| *out = *slope);
            }
        })
    }

    fn in_batches(
        &self,
        queries: &[f64],
        width: usize,
        work: impl Fn(&[f64], &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let batch = (BATCH * BATCH / self.cost()).clamp(1, BATCH);
        parallel::by_point((queries, self.bases.len()), width, batch, |queries, out| {
            work(queries, out);
            Ok(())
        })
    }

    /// Sets `out` to the values, or to their derivatives along one input.
    fn fill(&self, queries: &[f64], differentiated: Option<usize>, out: &mut [f64]) {
        // One output of a cubic or a quintic is the common case, and its runs then stay in registers.
        match (self.outputs, self.bases[self.bases.len() - 1].order) {
            (1, 4) => dispatch!(FMA => self.fill_with::<FMA, 4>(queries, differentiated, out)),
            (1, 6) => dispatch!(FMA => self.fill_with::<FMA, 6>(queries, differentiated, out)),
            _ => dispatch!(FMA => self.fill_with::<FMA, 0>(queries, differentiated, out)),
        }
    }

    /// `WIDTH` is the length of a run, or zero for any.
    #[inline(always)]
    fn fill_with<const FMA: bool, const WIDTH: usize>(
        &self,
        queries: &[f64],
        differentiated: Option<usize>,
        out: &mut [f64],
    ) {
        let (dim, outputs) = (self.bases.len(), self.outputs);
        let (mut taps, mut cells) = (vec![[0.0; MAX_ORDER]; GROUP * dim], [0; GROUP]);
        let mut weights = vec![0.0; self.runs.len()];
        let mut sums = vec![0.0; self.bases[dim - 1].order * outputs];
        // Finding a group's taps first lets the processor overlap their chains, and then their cache misses.
        for (queries, out) in queries.chunks(GROUP * dim).zip(out.chunks_mut(GROUP * outputs)) {
            for ((query, taps), cell) in
                queries.chunks_exact(dim).zip(taps.chunks_exact_mut(dim)).zip(&mut cells)
            {
                *cell = 0;
                for (axis, basis) in self.bases.iter().enumerate() {
                    let first = match differentiated == Some(axis) {
                        true => basis.taps::<FMA, true>(query[axis], &mut taps[axis]),
                        false => basis.taps::<FMA, false>(query[axis], &mut taps[axis]),
                    };
                    *cell = *cell * basis.len() + first;
                }
            }
            for ((out, taps), cell) in out.chunks_exact_mut(outputs).zip(taps.chunks_exact(dim)).zip(cells) {
                self.weigh_runs(taps, &mut weights);
                let coefficients = &self.coefficients[cell * outputs..];
                if WIDTH > 0 {
                    out[0] = self.sum_short_runs::<FMA, WIDTH>(coefficients, &weights, &taps[dim - 1]);
                    continue;
                }
                sums.fill(0.0);
                for (run, &weight) in self.runs.iter().zip(&weights) {
                    combine_with::<FMA>(&mut sums, &[weight], &coefficients[run * outputs..], 0);
                }
                out.fill(0.0);
                combine_with::<FMA>(out, &taps[dim - 1][..sums.len() / outputs], &sums, outputs);
            }
        }
    }

    /// The products of the taps along all inputs but the last, in the order of the runs.
    #[inline(always)]
    fn weigh_runs(&self, taps: &[Taps], weights: &mut [f64]) {
        weights[0] = 1.0;
        let mut count = 1;
        for (basis, taps) in self.bases.iter().zip(taps).rev().skip(1) {
            let (done, rest) = weights.split_at_mut(count);
            for (rest, tap) in rest.chunks_exact_mut(count).zip(&taps[1..basis.order]) {
                rest.iter_mut().zip(&*done).for_each(|(weight, done)| *weight = tap * done);
            }
            done.iter_mut().for_each(|weight| *weight *= taps[0]);
            count *= basis.order;
        }
    }

    #[inline(always)]
    fn sum_short_runs<const FMA: bool, const WIDTH: usize>(
        &self,
        coefficients: &[f64],
        weights: &[f64],
        last: &Taps,
    ) -> f64 {
        // Two chains of additions, which the processor overlaps.
        let (mut sums, mut others) = ([0.0; WIDTH], [0.0; WIDTH]);
        for (&run, &weight) in self.runs.iter().zip(weights) {
            let run = load::<WIDTH>(coefficients, run);
            (others, sums) = (std::array::from_fn(|lane| madd::<FMA>(weight, run[lane], sums[lane])), others);
        }
        (0..WIDTH).map(|lane| (sums[lane] + others[lane]) * last[lane]).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Marsden's identity: the mean of a B-spline's inner knots is its coefficient in x.
    fn line(degree: usize, inner: &[f64]) -> (Basis, Vec<f64>) {
        let knots = [&vec![0.0; degree + 1], inner, &vec![1.0; degree + 1]].concat();
        let means = knots[1..knots.len() - 1].windows(degree).map(|t| t.iter().sum::<f64>() / degree as f64);
        let coefficients = means.collect();
        (Basis::splines(degree, &knots).unwrap(), coefficients)
    }

    #[test]
    fn a_product_of_coordinates_is_reproduced_with_its_gradient() -> Result<()> {
        let ((first, x), (second, y)) = (line(3, &[0.1, 0.5, 0.55]), line(5, &[0.7]));
        let coefficients = x.iter().flat_map(|x| y.iter().flat_map(move |y| [x * y, 2.0])).collect();
        let spline = Spline::new(vec![first, second], coefficients)?;
        for [x, y] in [[0.0, 1.0], [0.5, 0.7], [0.3, 0.9], [1.0, 0.2]] {
            let actual = [spline.values(&[x, y])?, spline.gradients(&[x, y])?].concat();
            for (actual, exact) in actual.iter().zip([x * y, 2.0, y, x, 0.0, 0.0]) {
                assert!((actual - exact).abs() < 1e-13, "{actual} for {exact} at ({x}, {y})");
            }
        }
        Ok(())
    }

    #[test]
    fn too_few_knots_or_coefficients_are_refused() {
        assert!(Basis::splines(3, &[0.0, 1.0]).is_err());
        assert!(Spline::new(vec![line(3, &[]).0], vec![1.0; 3]).is_err());
    }
}
