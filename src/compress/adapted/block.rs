//! One cell's wavelets and its part of the Cholesky factor, as steps of a sweep over a nodal vector.

use super::problem::{gather, scatter};
use crate::base::simd::dot;

/// With W the `weights`, L the `triangle` and X the `coupling`, the matrix on (centres, skeleton) is
/// F diag(I, rest) Fᵀ, where F = [I W; 0 I] [L 0; Xᵀ I].
pub(super) struct Block {
    /// The nodes that the wavelets stand for.
    pub centres: Vec<usize>,
    /// The nodes that they are predicted from.
    pub skeleton: Vec<usize>,
    /// A row for each centre, and a column for each node of the skeleton.
    pub weights: Vec<f64>,
    /// Row by row, each up to the diagonal.
    pub triangle: Vec<f64>,
    /// Shaped like the weights.
    pub coupling: Vec<f64>,
}

impl Block {
    /// The centres, then the skeleton.
    pub fn nodes(&self) -> Vec<usize> {
        [&self.centres[..], &self.skeleton].concat()
    }

    /// The weights that predict centre `k`.
    pub fn prediction(&self, k: usize) -> &[f64] {
        self.row(&self.weights, k)
    }

    /// The nodes and weights of wavelet `k`.
    pub fn member(&self, k: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let others = self.skeleton.iter().zip(self.prediction(k)).map(|(&node, w)| (node, -w));
        std::iter::once((self.centres[k], 1.0)).chain(others)
    }

    pub fn logdet(&self) -> f64 {
        (0..self.centres.len()).map(|k| 2.0 * self.triangle_row(k)[k].ln()).sum()
    }

    /// Adds `sign` × their prediction to the values at the centres.
    pub fn predict(&self, sign: f64, values: &mut [f64]) {
        self.add_to_centres(&self.weights, sign, values);
    }

    /// The transpose of [`Self::predict`].
    pub fn spread(&self, sign: f64, weights: &mut [f64]) {
        self.add_to_skeleton(&self.weights, sign, weights);
    }

    /// v ← F v.
    pub fn multiply(&self, v: &mut [f64]) {
        self.add_to_skeleton(&self.coupling, 1.0, v);
        let part = gather(v, &self.centres);
        for (k, &node) in self.centres.iter().enumerate() {
            v[node] = dot(self.triangle_row(k), &part[..=k]);
        }
        self.predict(1.0, v);
    }

    /// v ← Fᵀ v.
    pub fn multiply_transposed(&self, v: &mut [f64]) {
        self.spread(1.0, v);
        let mut part = vec![0.0; self.centres.len()];
        for (k, &node) in self.centres.iter().enumerate() {
            add(&mut part, v[node], self.triangle_row(k));
        }
        scatter(v, &self.centres, &part);
        self.add_to_centres(&self.coupling, 1.0, v);
    }

    /// v ← F⁻¹ v.
    pub fn divide(&self, v: &mut [f64]) {
        self.predict(-1.0, v);
        let mut part = gather(v, &self.centres);
        for k in 0..part.len() {
            let row = self.triangle_row(k);
            part[k] = (part[k] - dot(&row[..k], &part[..k])) / row[k];
        }
        scatter(v, &self.centres, &part);
        self.add_to_skeleton(&self.coupling, -1.0, v);
    }

    /// v ← F⁻ᵀ v.
    pub fn divide_transposed(&self, v: &mut [f64]) {
        self.add_to_centres(&self.coupling, -1.0, v);
        let mut part = gather(v, &self.centres);
        for k in (0..part.len()).rev() {
            let row = self.triangle_row(k);
            let value = part[k] / row[k];
            part[k] = value;
            add(&mut part[..k], -value, row);
        }
        scatter(v, &self.centres, &part);
        self.spread(-1.0, v);
    }

    fn add_to_centres(&self, matrix: &[f64], sign: f64, v: &mut [f64]) {
        let part = gather(v, &self.skeleton);
        for (k, &node) in self.centres.iter().enumerate() {
            v[node] += sign * dot(self.row(matrix, k), &part);
        }
    }

    fn add_to_skeleton(&self, matrix: &[f64], sign: f64, v: &mut [f64]) {
        let mut part = gather(v, &self.skeleton);
        for (k, &node) in self.centres.iter().enumerate() {
            add(&mut part, sign * v[node], self.row(matrix, k));
        }
        scatter(v, &self.skeleton, &part);
    }

    fn row<'a>(&self, matrix: &'a [f64], k: usize) -> &'a [f64] {
        &matrix[k * self.skeleton.len()..][..self.skeleton.len()]
    }

    fn triangle_row(&self, k: usize) -> &[f64] {
        &self.triangle[k * (k + 1) / 2..][..=k]
    }
}

fn add(target: &mut [f64], factor: f64, other: &[f64]) {
    target.iter_mut().zip(other).for_each(|(a, b)| *a += factor * b);
}
