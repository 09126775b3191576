//! Solves with a compressed matrix, by conjugate gradients.

use super::CompressedMatrix;
use super::rule::irregular_members;
use crate::base::dense::Cholesky;
use crate::base::error::{Error, Result, require};
use crate::base::pcg::{self, Goal, Solution, System};
use crate::base::{cached, parallel};

/// Diagonal scaling, with one dense block for the members that it leaves ill-conditioned: the Diracs
/// and the wavelets at the ends.
pub(super) struct Preconditioner {
    diagonal: Vec<f64>,
    members: Vec<usize>,
    block: Cholesky,
}

impl CompressedMatrix {
    /// The nodal coefficients u with K u = `f`, to a relative residual of `rtol`.
    ///
    /// For rough data and a smooth kernel they are huge, and Σ uᵢ κ(x, xᵢ) cancels to nothing in
    /// doubles. [`Interpolant`](crate::Interpolant) evaluates it stably.
    pub fn solve(&self, f: &[f64], rtol: f64) -> Result<Solution> {
        require!(rtol > 0.0 && rtol < 1.0, "rtol", "must lie between 0 and 1, got {rtol}");
        let rhs = self.basis.transform(self.basis.checked("f", f)?)?;
        let mut system = (self, cached(&self.preconditioner, || Preconditioner::new(self))?);
        let mut solution = pcg::solve(&mut system, &rhs, Goal::Relative(rtol), 2000)?;
        solution.coefficients = self.basis.synthesise(&solution.coefficients);
        Ok(solution)
    }

    /// [`Self::solve`] for several right-hand sides, in parallel.
    pub fn solve_many(&self, columns: &[&[f64]], rtol: f64) -> Result<Vec<Solution>> {
        cached(&self.preconditioner, || Preconditioner::new(self))?;
        parallel::map(columns.len(), |i| self.solve(columns[i], rtol))
    }

    /// The product in the wavelet basis.
    pub(super) fn multiply(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
        let starts = self.matrix.indptr();
        let (columns, values) = (self.matrix.indices(), self.matrix.data());
        parallel::chunks(out, 1024, |first, chunk| {
            for (row, out) in (first..).zip(chunk) {
                let range = starts.outer_inds_sz(row);
                let mut sums = [0.0; 4];
                for (columns, values) in columns[range.clone()].chunks(4).zip(values[range].chunks(4)) {
                    for ((sum, &column), value) in sums.iter_mut().zip(columns).zip(values) {
                        *sum += value * x[column as usize];
                    }
                }
                *out = sums.iter().sum();
            }
            Ok(())
        })
        .map(drop)
    }
}

impl Preconditioner {
    fn new(matrix: &CompressedMatrix) -> Result<Self> {
        let basis = &matrix.basis;
        let diagonal: Vec<f64> =
            matrix.matrix.diag_iter().map(|value| value.copied().unwrap_or(0.0)).collect();
        let members: Vec<usize> = irregular_members(basis).iter().map(|&(j, k)| basis.start(j) + k).collect();
        let block = matrix.factor(&members).filter(|_| diagonal.iter().all(|&value| value > 0.0));
        Ok(Self { block: block.ok_or(Error::Indefinite)?, diagonal, members })
    }
}

impl System for (&CompressedMatrix, &Preconditioner) {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        self.0.multiply(x, out)
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<()> {
        let Preconditioner { diagonal, members, block } = self.1;
        out.iter_mut().zip(residual).zip(diagonal).for_each(|((out, r), d)| *out = r / d);
        let mut part: Vec<f64> = members.iter().map(|&i| residual[i]).collect();
        block.solve_in_place(&mut part);
        members.iter().zip(part).for_each(|(&i, value)| out[i] = value);
        Ok(())
    }
}
