//! A preconditioner for the mass matrices of fine levels.
//!
//! But for their scale they look like the mass matrix M of the last dense level, with a longer middle. So with W the
//! inverse of M's Cholesky factor, lengthened by repeating its middle row, Wᵀ W is close to their inverse. Being a
//! square, it is positive definite however rough that likeness is.

use crate::base::dense::Cholesky;
use crate::base::simd;

/// The entries kept of each row of W. They fall by about half from one to the next.
const BAND: usize = 12;

/// Each row of W: its entries from `BAND` − 1 places left of the diagonal, up to that.
pub(super) struct Whitening(Vec<[f64; BAND]>);

impl Whitening {
    /// From the `factor` of a mass matrix on `size` ascending nodes.
    pub fn new(factor: &Cholesky, size: usize) -> Self {
        let mut rows = vec![[0.0; BAND]; size];
        for j in 0..size {
            let mut column = vec![0.0; size];
            column[j] = 1.0;
            factor.whiten_in_place(&mut column);
            (j..size.min(j + BAND)).for_each(|i| rows[i][BAND - 1 + j - i] = column[i]);
        }
        Self(rows)
    }

    /// Wᵀ W `x`, for an `x` on at least as many ascending nodes.
    pub fn apply(&self, x: &[f64]) -> Vec<f64> {
        let (size, half, margin) = (x.len(), self.0.len() / 2, vec![0.0; BAND - 1]);
        let ends =
            || (0..half).chain(size - half..size).zip(self.0[..half].iter().chain(&self.0[half + 1..]));
        let (padded, mut middle) = ([&margin, x].concat(), self.0[half]);

        // The middle rows' part of W x, with zeros around it.
        let mut whitened = vec![0.0; size + BAND - 1];
        simd::combine(&mut whitened[half..size - half], &middle, &padded[half..], 1);
        middle.reverse();
        let mut out = vec![0.0; size + BAND - 1];
        simd::combine(&mut out[BAND - 1..], &middle, &whitened, 1);
        for (i, row) in ends() {
            simd::combine(&mut out[i..i + BAND], &[simd::dot(row, &padded[i..])], row, 0);
        }
        out.split_off(BAND - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reference::{assert_close, noise};

    #[test]
    fn it_inverts_a_longer_matrix_of_the_same_kind() {
        // The mass matrix of hat functions.
        let entry = |size: usize, i: usize, j: usize| match i.abs_diff(j) {
            0 if i == 0 || i == size - 1 => 2.0,
            gap => [4.0, 1.0, 0.0][gap.min(2)],
        };
        let (factor, x) = (Cholesky::new(65, |i, j| entry(65, i, j)).unwrap(), noise(300));
        let product: Vec<f64> = (0..300).map(|i| (0..300).map(|j| entry(300, i, j) * x[j]).sum()).collect();
        assert_close(&Whitening::new(&factor, 65).apply(&product), &x, 1e-5);
    }
}
