//! The sparse inverse Cholesky factor of a kernel matrix (Vecchia, 1988; Schäfer, Katzfuss and Owhadi, 2021).
//!
//! Each value is its *weights* b times those at some predecessors, plus an independent innovation of variance d.
//! So K⁻¹ ≈ Σ u uᵀ / d, where u has one at the point and −b at its predecessors.

use crate::base::error::{Error, Result};
use crate::base::simd::{dispatch, dot, madd};
use crate::scattered::composite::{Composite, Pairs};

/// Rows are updated in whole vectors of this many numbers.
const LANES: usize = 4;

/// Every pair among a few points, of which the first is the target.
pub(super) struct Neighbourhood {
    size: usize,
    left: Vec<f64>,
    right: Vec<f64>,
}

pub(super) struct Conditional {
    pub weights: Vec<f64>,
    pub variance: f64,
}

impl Neighbourhood {
    pub fn new<'a>(neighbours: impl Iterator<Item = &'a [f64]>, target: &'a [f64]) -> Self {
        let points: Vec<&[f64]> = [target].into_iter().chain(neighbours).collect();
        let capacity = target.len() * points.len() * (points.len() + 1) / 2;
        let (mut left, mut right) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        for axis in 0..target.len() {
            let along: Vec<f64> = points.iter().map(|point| point[axis]).collect();
            for (i, &coordinate) in along.iter().enumerate() {
                left.extend(std::iter::repeat_n(coordinate, i + 1));
                right.extend_from_slice(&along[..=i]);
            }
        }
        Self { size: points.len(), left, right }
    }

    /// That of the target given the others. Neighbour i has the variance `nugget(i)` added, and the target that
    /// of the next index.
    pub fn conditional(&self, kernel: &Composite, nugget: impl Fn(usize) -> f64) -> Result<Conditional> {
        let mut packed = vec![0.0; self.pairs().stride];
        kernel.values(self.pairs(), &mut packed)?;
        self.conditional_under(&packed, nugget)
    }

    /// The lower triangle's, row by row.
    pub fn pairs(&self) -> Pairs<'_> {
        Pairs { left: &self.left, right: &self.right, stride: self.size * (self.size + 1) / 2 }
    }

    /// The same from the kernel's values at the `pairs`.
    pub fn conditional_under(&self, packed: &[f64], nugget: impl Fn(usize) -> f64) -> Result<Conditional> {
        let (size, width) = (self.size, self.size.next_multiple_of(LANES));
        let mut matrix = vec![0.0; size * width];
        for (i, row) in matrix.chunks_exact_mut(width).enumerate() {
            row[..=i].copy_from_slice(&packed[i * (i + 1) / 2..][..=i]);
            row[i] += nugget((i + size - 1) % size);
        }
        eliminate(&mut matrix, width)?;
        // The first row of U⁻¹ is (1, −b).
        let mut inverse_row = Vec::with_capacity(size);
        inverse_row.push(1.0);
        for (k, row) in matrix.chunks_exact(width).enumerate().skip(1) {
            inverse_row.push(-dot(&inverse_row, &row[..k]) / row[k]);
        }
        // The target's own nugget is independent of all else, whatever rounding says.
        let variance = matrix[0].max(nugget(size - 1));
        Ok(Conditional { variance, weights: inverse_row[1..].iter().map(|entry| -entry).collect() })
    }
}

/// Factors a symmetric matrix as U D Uᵀ from its last row up, and leaves D Uᵀ in its lower triangle.
fn eliminate(matrix: &mut [f64], width: usize) -> Result<()> {
    dispatch!(FMA => {
        for k in (1..matrix.len() / width).rev() {
            let (above, rest) = matrix.split_at_mut(k * width);
            let (pivot_row, reciprocal) = (rest[..width].as_chunks::<LANES>().0, rest[k].recip());
            if !(reciprocal > 0.0 && reciprocal.is_finite()) {
                return Err(singular());
            }
            for (i, row) in above.chunks_exact_mut(width).enumerate() {
                let factor = -rest[i] * reciprocal;
                for (entries, pivots) in row.as_chunks_mut::<LANES>().0[..=i / LANES].iter_mut().zip(pivot_row) {
                    *entries = std::array::from_fn(|lane| madd::<FMA>(factor, pivots[lane], entries[lane]));
                }
            }
        }
        Ok(())
    })
}

pub(super) fn singular() -> Error {
    Error::precision(
        "the kernel matrix of these points is singular in doubles",
        "use a smaller nu or length scale, or allow for noise",
    )
}

/// A triangular matrix with the factor's pattern: for each point a diagonal entry, and one at each predecessor.
#[derive(Clone)]
pub(super) struct Triangle {
    pub diagonal: Vec<f64>,
    /// `width` for each point. The first points have fewer predecessors, and zeros after those.
    pub entries: Vec<f64>,
}

pub(super) struct Pattern {
    pub width: usize,
    /// `width` for each point, ascending.
    ranks: Vec<u32>,
}

impl Pattern {
    pub fn new(predecessors: Vec<Vec<u32>>, width: usize) -> Self {
        let padded = |ranks: Vec<u32>| ranks.into_iter().chain(std::iter::repeat(0)).take(width);
        Self { width, ranks: predecessors.into_iter().flat_map(padded).collect() }
    }

    pub fn of(&self, point: usize) -> &[u32] {
        &self.ranks[point * self.width..][..self.width.min(point)]
    }

    /// A point's predecessors, with its `entries` there.
    pub fn column<'a>(&'a self, point: usize, entries: &'a [f64]) -> impl Iterator<Item = (usize, f64)> + 'a {
        self.of(point)
            .iter()
            .zip(&entries[point * self.width..])
            .map(|(&rank, &entry)| (rank as usize, entry))
    }
}
