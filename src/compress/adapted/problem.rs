//! The kernel, the sorted nodes and their noise.

use super::number::Number;
use crate::base::error::{Result, check_values, require};
use crate::kernel::{Kernel, Pairs};

/// The most noise whose square is still far from overflow.
const MAX_NOISE: f64 = 1e100;

/// Nodes are named by their place in ascending order.
pub(super) struct Nodes {
    pub places: Vec<f64>,
    pub variances: Vec<f64>,
    /// The caller's index of each.
    pub indices: Vec<usize>,
}

impl Nodes {
    pub fn new(nodes: &[f64], noise: &[f64]) -> Result<Self> {
        let count = nodes.len();
        require!(
            count > 0 && count <= u32::MAX as usize,
            "nodes",
            "must be from 1 to 2³² − 1 points, got {count}"
        );
        check_values("noise", noise, count, 1)?;
        for (i, (node, s)) in nodes.iter().zip(noise).enumerate() {
            require!((0.0..=1.0).contains(node), "nodes", "must lie in [0, 1], got nodes[{i}] = {node}");
            require!(
                (0.0..=MAX_NOISE).contains(s),
                "noise",
                "must lie between 0 and 1e100, got {s:e} at node {i}"
            );
        }
        // Adding zero makes −0 equal to 0. Among equal nodes those without noise come first, side by side.
        let mut sorted: Vec<_> =
            (0..count).map(|i| ((nodes[i] + 0.0).to_bits(), (noise[i] + 0.0).to_bits(), i)).collect();
        sorted.sort_unstable();
        for pair in sorted.windows(2) {
            let (i, j) = (pair[0].2, pair[1].2);
            require!(
                nodes[i] != nodes[j] || noise[j] > 0.0,
                "nodes",
                "may repeat only with noise, got {} at both nodes[{i}] and nodes[{j}]",
                nodes[i]
            );
        }
        Ok(Self {
            places: sorted.iter().map(|node| f64::from_bits(node.0)).collect(),
            variances: sorted.iter().map(|node| f64::from_bits(node.1).powi(2)).collect(),
            indices: sorted.iter().map(|node| node.2).collect(),
        })
    }

    pub fn at(&self, nodes: &[usize]) -> Vec<f64> {
        nodes.iter().map(|&i| self.places[i]).collect()
    }

    /// A vector in the caller's order, checked and brought into ours.
    pub fn sorted(&self, name: &'static str, vector: &[f64]) -> Result<Vec<f64>> {
        check_values(name, vector, self.places.len(), 1)?;
        Ok(gather(vector, &self.indices))
    }

    /// The inverse of [`Self::sorted`].
    pub fn unsorted(&self, vector: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; vector.len()];
        scatter(&mut out, &self.indices, vector);
        out
    }
}

pub(super) fn gather(vector: &[f64], indices: &[usize]) -> Vec<f64> {
    indices.iter().map(|&i| vector[i]).collect()
}

pub(super) fn scatter(vector: &mut [f64], indices: &[usize], values: &[f64]) {
    indices.iter().zip(values).for_each(|(&i, &value)| vector[i] = value);
}

/// κ(xᵢ, yⱼ), row by row.
pub(super) fn rectangle<T: Number>(kernel: &dyn Kernel, x: &[f64], y: &[f64]) -> Result<Vec<T>> {
    let mut pairs = Pairs::default();
    pairs.add(x, y);
    T::values(kernel, &pairs)
}

/// κ(xᵢ, xⱼ), row by row, from one triangle.
pub(super) fn square<T: Number>(kernel: &dyn Kernel, x: &[f64]) -> Result<Vec<T>> {
    let (size, mut pairs) = (x.len(), Pairs::default());
    (0..size).for_each(|i| pairs.add(&x[i..=i], &x[..=i]));
    let mut matrix = vec![T::of(0.0); size * size];
    for ((i, j), value) in
        (0..size).flat_map(|i| (0..=i).map(move |j| (i, j))).zip(T::values(kernel, &pairs)?)
    {
        (matrix[i * size + j], matrix[j * size + i]) = (value, value);
    }
    Ok(matrix)
}
