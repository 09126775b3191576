//! The system that conjugate gradients solve, in the wavelet basis.

use sprs::CsMatI;

use super::rule::irregular_members;
use crate::base::dense::Cholesky;
use crate::base::error::{Error, Result};
use crate::base::parallel;
use crate::base::pcg::System;
use crate::interpolets::Interpolets;

/// The rows in one task of a product.
const TASK: usize = 1024;

/// Diagonal scaling, with one dense block for the members that it leaves ill-conditioned: the Diracs
/// and the wavelets at the ends.
pub(super) struct Preconditioner {
    diagonal: Vec<f64>,
    members: Vec<usize>,
    block: Cholesky,
}

/// `out` ← `matrix` × `x`. Four sums a row keep the additions from waiting for each other.
pub(super) fn multiply(matrix: &CsMatI<f64, u32, usize>, x: &[f64], out: &mut [f64]) -> Result<()> {
    let starts = matrix.indptr();
    let (columns, values) = (matrix.indices(), matrix.data());
    parallel::chunks(out, TASK, |first, chunk| {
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

impl Preconditioner {
    pub fn new(basis: &Interpolets, matrix: &CsMatI<f64, u32, usize>) -> Result<Self> {
        let diagonal: Vec<f64> = matrix.diag_iter().map(|value| value.copied().unwrap_or(0.0)).collect();
        let members: Vec<usize> = irregular_members(basis).iter().map(|&(j, k)| basis.start(j) + k).collect();
        let entry = |i: usize, j: usize| matrix.get(members[i], members[j]).copied().unwrap_or(0.0);
        let block = Cholesky::new(members.len(), entry).filter(|_| diagonal.iter().all(|&value| value > 0.0));
        Ok(Self { block: block.ok_or(Error::Indefinite)?, diagonal, members })
    }
}

pub(super) struct Preconditioned<'a> {
    pub matrix: &'a CsMatI<f64, u32, usize>,
    pub preconditioner: &'a Preconditioner,
}

impl System for Preconditioned<'_> {
    fn apply(&mut self, x: &[f64], out: &mut [f64]) -> Result<()> {
        multiply(self.matrix, x, out)
    }

    fn precondition(&mut self, residual: &[f64], out: &mut [f64]) -> Result<()> {
        let Preconditioner { diagonal, members, block } = self.preconditioner;
        out.iter_mut().zip(residual).zip(diagonal).for_each(|((out, r), d)| *out = r / d);
        let mut part: Vec<f64> = members.iter().map(|&i| residual[i]).collect();
        block.solve_in_place(&mut part);
        members.iter().zip(part).for_each(|(&i, value)| out[i] = value);
        Ok(())
    }
}
