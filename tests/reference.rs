//! Plain computations that the crate's results are compared with. They use nothing of the crate.

// Each test program takes only some of them.
#![allow(dead_code)]

/// Seeded numbers in [−1, 1] with no smoothness.
pub fn noise(count: usize) -> Vec<f64> {
    (0..count).map(|i| ((i * i) as f64).sin()).collect()
}

/// Seeded numbers in (0, 1), none of them a node: multiples of the golden ratio.
pub fn scattered(count: usize) -> Vec<f64> {
    (1..=count).map(|i| (i as f64 * 0.5 * (5f64.sqrt() - 1.0)).fract()).collect()
}

/// Σ aᵢ bᵢ.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Asserts that the slices are equally long, and differ nowhere by more than `tol`.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tol: f64) {
    assert_eq!(found.len(), expected.len());
    for (i, (a, b)) in found.iter().zip(expected).enumerate() {
        assert!((a - b).abs() <= tol, "at {i}: found {a:e}, expected {b:e}, off by {:e}", a - b);
    }
}

/// Gaussian elimination, which a positive definite matrix allows without pivots.
pub struct Elimination {
    /// The multipliers below the diagonal, and the upper triangle that is left.
    rows: Vec<Vec<f64>>,
}

impl Elimination {
    /// Eliminates the matrix of `entry(row, column)`.
    pub fn new(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut rows: Vec<Vec<f64>> = (0..size).map(|i| (0..size).map(|j| entry(i, j)).collect()).collect();
        for k in 0..size {
            let (done, rest) = rows.split_at_mut(k + 1);
            for row in rest {
                let (factor, pivot) = (row[k] / done[k][k], &done[k][k + 1..]);
                row[k] = factor;
                row[k + 1..].iter_mut().zip(pivot).for_each(|(value, above)| *value -= factor * above);
            }
        }
        Self { rows }
    }

    /// A⁻¹ f.
    pub fn solve(&self, f: &[f64]) -> Vec<f64> {
        let mut x = f.to_vec();
        for (i, row) in self.rows.iter().enumerate() {
            x[i] -= dot(&row[..i], &x[..i]);
        }
        for (i, row) in self.rows.iter().enumerate().rev() {
            x[i] = (x[i] - dot(&row[i + 1..], &x[i + 1..])) / row[i];
        }
        x
    }

    /// ln det A.
    pub fn logdet(&self) -> f64 {
        self.rows.iter().enumerate().map(|(i, row)| row[i].ln()).sum()
    }
}

/// A⁻¹ f for the matrix of `entry(row, column)`.
pub fn dense_solve(entry: impl Fn(usize, usize) -> f64, f: &[f64]) -> Vec<f64> {
    Elimination::new(f.len(), entry).solve(f)
}
