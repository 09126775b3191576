//! Evaluates a tensor-product B-spline.

use crate::base::error::{Result, require};
use crate::base::{parallel, zeros};

pub(crate) const MAX_DEGREE: usize = 7;
/// Queries that one thread answers at a time.
const BATCH: usize = 256;

type Taps = [f64; MAX_DEGREE + 1];

/// The B-splines along one input.
pub(crate) struct Basis {
    pub degree: usize,
    /// Ascending, with each end repeated degree + 1 times.
    pub knots: Vec<f64>,
}

/// The B-splines that are not zero at a point.
#[derive(Clone, Copy)]
struct Window {
    first: usize,
    values: Taps,
    slopes: Taps,
}

impl Basis {
    fn len(&self) -> usize {
        self.knots.len() - self.degree - 1
    }

    /// Cox and de Boor's recurrence: B(i, d) = ω(i, d) B(i, d − 1) + (1 − ω(i + 1, d)) B(i + 1, d − 1), with
    /// ω(i, d) = (x − tᵢ) / (t(i + d) − tᵢ). The derivative has d ω′ in place of each ω.
    fn window(&self, x: f64) -> Window {
        let (t, degree) = (&self.knots, self.degree);
        let cell = t[degree + 1..self.len()].partition_point(|&knot| knot <= x) + degree;
        let (mut values, mut slopes) = (Taps::default(), Taps::default());
        values[0] = 1.0;
        for d in 1..=degree {
            let (mut carried, mut carried_slope) = (0.0, 0.0);
            for r in 0..d {
                let (left, right) = (t[cell + 1 + r - d], t[cell + 1 + r]);
                let share = values[r] / (right - left);
                (values[r], slopes[r]) = (carried + (right - x) * share, carried_slope - d as f64 * share);
                (carried, carried_slope) = ((x - left) * share, d as f64 * share);
            }
            (values[d], slopes[d]) = (carried, carried_slope);
        }
        Window { first: cell - degree, values, slopes }
    }
}

pub(crate) struct Spline {
    bases: Vec<Basis>,
    /// In C order, with the outputs last.
    coefficients: Vec<f64>,
    outputs: usize,
}

impl Spline {
    pub fn new(bases: Vec<Basis>, coefficients: Vec<f64>) -> Result<Self> {
        for Basis { degree, knots } in &bases {
            let fits = *degree <= MAX_DEGREE && knots.len() >= 2 * (degree + 1);
            require!(fits, "knots", "must suit the degree, got {} for degree {degree}", knots.len());
        }
        let cells: usize = bases.iter().map(Basis::len).fold(1, usize::saturating_mul);
        let count = coefficients.len();
        require!(
            count > 0 && count.is_multiple_of(cells),
            "coefficients",
            "must fill {cells} cells, got {count}"
        );
        Ok(Self { bases, outputs: count / cells, coefficients })
    }

    pub fn outputs(&self) -> usize {
        self.outputs
    }

    /// The multiply-adds of one point's values.
    pub fn cost(&self) -> usize {
        self.outputs * self.bases.iter().map(|basis| basis.degree + 1).product::<usize>()
    }

    /// A row of outputs for each query.
    pub fn values(&self, queries: &[f64]) -> Result<Vec<f64>> {
        self.answer(queries, self.outputs, |windows, out| self.contract(windows, 0, 1.0, out))
    }

    /// For each query and input, a row of the outputs' derivatives.
    pub fn gradients(&self, queries: &[f64]) -> Result<Vec<f64>> {
        self.answer(queries, self.bases.len() * self.outputs, |windows, out| {
            for (axis, out) in out.chunks_exact_mut(self.outputs).enumerate() {
                let own = windows[axis];
                windows[axis].values = own.slopes;
                self.contract(windows, 0, 1.0, out);
                windows[axis] = own;
            }
        })
    }

    fn answer(
        &self,
        queries: &[f64],
        width: usize,
        work: impl Fn(&mut [Window], &mut [f64]) + Sync,
    ) -> Result<Vec<f64>> {
        let dim = self.bases.len();
        let mut out = zeros((queries.len() / dim).saturating_mul(width))?;
        parallel::chunks(&mut out, BATCH * width, |start, out| {
            let mut windows = Vec::with_capacity(dim);
            for (query, out) in
                queries[start / width * dim..].chunks_exact(dim).zip(out.chunks_exact_mut(width))
            {
                windows.clear();
                windows.extend(self.bases.iter().zip(query).map(|(basis, &x)| basis.window(x)));
                work(&mut windows, out);
            }
            Ok(())
        })?;
        Ok(out)
    }

    /// Adds `weight` times the sum over the last axes, whose `windows` these are, within `cell` of the others.
    fn contract(&self, windows: &[Window], cell: usize, weight: f64, out: &mut [f64]) {
        let (basis, window) = (&self.bases[self.bases.len() - windows.len()], &windows[0]);
        let (first, taps) = (cell * basis.len() + window.first, &window.values[..=basis.degree]);
        if windows.len() > 1 {
            for (cell, tap) in (first..).zip(taps) {
                self.contract(&windows[1..], cell, weight * tap, out);
            }
            return;
        }
        for (output, out) in out.iter_mut().enumerate() {
            let along = self.coefficients[first * self.outputs + output..].iter().step_by(self.outputs);
            *out += weight * taps.iter().zip(along).map(|(tap, c)| tap * c).sum::<f64>();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Marsden's identity: the mean of a B-spline's inner knots is its coefficient in x.
    fn line(degree: usize, inner: &[f64]) -> (Basis, Vec<f64>) {
        let knots = [&vec![0.0; degree + 1], inner, &vec![1.0; degree + 1]].concat();
        let means =
            knots[1..knots.len() - 1].windows(degree).map(|own| own.iter().sum::<f64>() / degree as f64);
        let coefficients = means.collect();
        (Basis { degree, knots }, coefficients)
    }

    #[test]
    fn a_product_of_coordinates_is_reproduced_with_its_gradient() -> Result<()> {
        let ((first, x), (second, y)) = (line(3, &[0.1, 0.5, 0.55]), line(5, &[0.7]));
        let coefficients = x.iter().flat_map(|x| y.iter().flat_map(move |y| [x * y, 2.0])).collect();
        let spline = Spline::new(vec![first, second], coefficients)?;
        for [x, y] in [[0.0, 1.0], [0.5, 0.7], [0.3, 0.9], [1.0, 0.2]] {
            let found = [spline.values(&[x, y])?, spline.gradients(&[x, y])?].concat();
            for (found, exact) in found.iter().zip([x * y, 2.0, y, 0.0, x, 0.0]) {
                assert!((found - exact).abs() < 1e-13, "{found} for {exact} at ({x}, {y})");
            }
        }
        Ok(())
    }

    #[test]
    fn too_few_knots_or_coefficients_are_refused() {
        assert!(Spline::new(vec![Basis { degree: 3, knots: vec![0.0, 1.0] }], vec![1.0]).is_err());
        assert!(Spline::new(vec![line(3, &[]).0], vec![1.0; 3]).is_err());
    }
}
