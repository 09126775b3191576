//! Small dense algebra, in doubles or double-doubles: Cholesky factors and Lagrange weights.

use std::ops::{Div, Sub};

use super::double_double::{Wide, wide, wide_dot, wide_product};
use super::simd;

/// What a Cholesky factorisation needs of a number.
pub(crate) trait Real: Copy + Sub<Output = Self> + Div<Output = Self> {
    fn of(value: f64) -> Self;
    fn rounded(self) -> f64;
    fn root(self) -> Self;
    fn dot(a: &[Self], b: &[Self]) -> Self;
}

impl Real for f64 {
    fn of(value: f64) -> Self {
        value
    }
    fn rounded(self) -> f64 {
        self
    }
    fn root(self) -> Self {
        self.sqrt()
    }
    fn dot(a: &[Self], b: &[Self]) -> Self {
        simd::dot(a, b)
    }
}

impl Real for Wide {
    fn of(value: f64) -> Self {
        wide(value)
    }
    fn rounded(self) -> f64 {
        self.0
    }
    fn root(self) -> Self {
        self.sqrt()
    }
    fn dot(a: &[Self], b: &[Self]) -> Self {
        wide_dot(a.iter().copied().zip(b.iter().copied()))
    }
}

/// L with L Lᵀ equal to a given matrix. The square holds L below the diagonal and Lᵀ above it.
pub(crate) struct Cholesky<T = f64> {
    size: usize,
    factor: Vec<T>,
}

impl<T: Real> Cholesky<T> {
    /// Factors the matrix whose lower triangle is `entry(row, column)`, if it is positive definite.
    pub fn new(size: usize, entry: impl Fn(usize, usize) -> T) -> Option<Self> {
        let mut factor = vec![T::of(0.0); size * size];
        for i in 0..size {
            for j in 0..=i {
                let rest = entry(i, j) - T::dot(&factor[i * size..][..j], &factor[j * size..]);
                let value = if j < i {
                    rest / factor[j * size + j]
                } else if rest.rounded() > 0.0 {
                    rest.root()
                } else {
                    return None;
                };
                (factor[i * size + j], factor[j * size + i]) = (value, value);
            }
        }
        Some(Self { size, factor })
    }

    /// The variance of unknown `i` given those before it.
    pub fn pivot(&self, i: usize) -> f64 {
        self.factor[i * self.size + i].rounded().powi(2)
    }

    /// Row `i` of L, up to the diagonal.
    pub fn row(&self, i: usize) -> &[T] {
        &self.factor[i * self.size..][..=i]
    }

    pub fn logdet(&self) -> f64 {
        (0..self.size).map(|i| self.pivot(i).ln()).sum()
    }

    /// x ← L⁻¹ x.
    pub fn whiten_in_place(&self, x: &mut [T]) {
        let first = x.iter().position(|v| v.rounded() != 0.0).unwrap_or(self.size);
        for (i, row) in self.factor.chunks_exact(self.size.max(1)).enumerate().skip(first) {
            x[i] = (x[i] - T::dot(&row[first..i], &x[first..])) / row[i];
        }
    }

    pub fn solve_in_place(&self, x: &mut [T]) {
        self.whiten_in_place(x);
        for (i, row) in self.factor.chunks_exact(self.size.max(1)).enumerate().rev() {
            x[i] = (x[i] - T::dot(&row[i + 1..], &x[i + 1..])) / row[i];
        }
    }

    /// The inverse matrix, row by row.
    pub fn inverse(&self) -> Vec<T> {
        let (size, mut inverse) = (self.size, vec![T::of(0.0); self.size * self.size]);
        (0..size).for_each(|i| inverse[i * size + i] = T::of(1.0));
        // All solves take each step together, so that none waits for its own last result.
        for (i, row) in self.factor.chunks_exact(size).enumerate() {
            for (first, x) in inverse.chunks_exact_mut(size).enumerate().take(i + 1) {
                x[i] = (x[i] - T::dot(&row[first..i], &x[first..])) / row[i];
            }
        }
        for (i, row) in self.factor.chunks_exact(size).enumerate().rev() {
            for x in inverse.chunks_exact_mut(size) {
                x[i] = (x[i] - T::dot(&row[i + 1..], &x[i + 1..])) / row[i];
            }
        }
        inverse
    }
}

/// Polynomial interpolation through fixed nodes.
pub(crate) struct Lagrange {
    nodes: Vec<Wide>,
    /// 1 / Π (xᵢ − xⱼ) over j ≠ i.
    scales: Vec<Wide>,
}

impl Lagrange {
    pub fn new(nodes: impl Iterator<Item = f64>) -> Self {
        let nodes: Vec<Wide> = nodes.map(wide).collect();
        let scale = |i: usize| {
            let others = (0..nodes.len()).filter(|&j| j != i);
            others.fold(Wide::ONE, |product, j| product * (nodes[i] - nodes[j])).recip()
        };
        Self { scales: (0..nodes.len()).map(scale).collect(), nodes }
    }

    /// Through 0, 1, …, `count` − 1.
    pub fn regular(count: usize) -> Self {
        Self::new((0..count).map(|i| i as f64))
    }

    /// The weight of each node's value at `x`.
    pub fn weights(&self, x: Wide) -> Vec<Wide> {
        let mut weights = self.scales.clone();
        let (mut left, mut right) = (Wide::ONE, Wide::ONE);
        let gaps: Vec<Wide> = self.nodes.iter().map(|&node| x - node).collect();
        simd::dispatch!(_FMA => for (i, j) in (0..gaps.len()).zip((0..gaps.len()).rev()) {
            weights[i] = wide_product(weights[i], left);
            weights[j] = wide_product(weights[j], right);
            (left, right) = (wide_product(left, gaps[i]), wide_product(right, gaps[j]));
        });
        weights
    }
}

/// Double-doubles rounded to doubles.
pub(crate) fn rounded(values: &[Wide]) -> Vec<f64> {
    values.iter().map(|v| v.0).collect()
}

/// The transpose of a row-major matrix with `width` columns.
pub(crate) fn transposed(matrix: &[f64], width: usize) -> Vec<f64> {
    /// Rows at a time, so that they stay in the cache while each column is read.
    const ROWS: usize = 32;
    let (mut out, height) = (vec![0.0; matrix.len()], matrix.len() / width.max(1));
    for (band, rows) in matrix.chunks(ROWS * width.max(1)).enumerate() {
        for (column, out) in out.chunks_exact_mut(height).enumerate() {
            out[band * ROWS..]
                .iter_mut()
                .zip(rows.chunks_exact(width))
                .for_each(|(out, row)| *out = row[column]);
        }
    }
    out
}

/// The identity matrix, row by row.
pub(crate) fn identity(size: usize) -> Vec<f64> {
    (0..size * size).map(|i| f64::from(u8::from(i % (size + 1) == 0))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reference::assert_close;

    #[test]
    fn double_doubles_invert_the_hilbert_matrix() {
        // The entries of its inverse sum to n², and reach 10¹⁶ at this size.
        let factor = Cholesky::new(12, |i, j| wide((i + j + 1) as f64).recip()).unwrap();
        let sum = factor.inverse().into_iter().fold(Wide::ZERO, |sum, entry| sum + entry);
        assert_close(&[sum.0], &[144.0], 1e-9);
    }

    #[test]
    fn second_differences_have_the_determinant_n_plus_one() {
        let matrix = |diagonal: f64| move |i: usize, j: usize| [diagonal, -1.0, 0.0][(i - j).min(2)];
        assert_close(&[Cholesky::new(20, matrix(2.0)).unwrap().logdet()], &[21f64.ln()], 1e-13);
        assert!(Cholesky::new(20, matrix(1.9)).is_none());
    }
}
