//! The dense algebra of one cell: its scales, its skeleton, and the elimination of its wavelets.

use super::block::Block;
use super::number::Number;
use super::problem::{Nodes, gather, square};
use crate::base::dense::Cholesky;
use crate::base::error::Result;
use crate::base::{Wide, parallel, wide};
use crate::kernel::Kernel;

/// A part of the interval, and the nodes in it that no finer level has eliminated.
pub(super) struct Cell {
    /// Where the neighbouring cells begin, if there are any.
    pub cuts: [Option<f64>; 2],
    /// In any order.
    pub nodes: Vec<usize>,
    /// What is added to the kernel's matrix on the nodes: the noise, less what the eliminated wavelets explain.
    /// It is kept apart so that a coarser level can ask for more digits of the kernel. Empty on a leaf.
    correction: Vec<Wide>,
    /// The nodes' precisions one level down. Empty on a leaf.
    inherited: Vec<f64>,
}

impl Cell {
    pub fn leaf(cuts: [Option<f64>; 2], nodes: Vec<usize>) -> Self {
        Self { cuts, nodes, correction: Vec::new(), inherited: Vec::new() }
    }

    /// The parent of neighbouring `cells`, which have been through [`Self::eliminate`].
    pub fn merged(cells: &[Self]) -> Self {
        let nodes: Vec<usize> = cells.iter().flat_map(|cell| &cell.nodes).copied().collect();
        let (size, mut first) = (nodes.len(), 0);
        let mut correction = vec![Wide::ZERO; size * size];
        for cell in cells {
            for (i, row) in cell.correction.chunks(cell.nodes.len().max(1)).enumerate() {
                correction[(first + i) * size + first..][..row.len()].copy_from_slice(row);
            }
            first += cell.nodes.len();
        }
        let inherited = cells.iter().flat_map(|cell| &cell.inherited).copied().collect();
        Self { cuts: [cells[0].cuts[0], cells[cells.len() - 1].cuts[1]], nodes, correction, inherited }
    }

    /// For each node, one over its variance given the cell's others. Errors count against the root of that
    /// variance. It never falls from level to level, since a node may have a twin beyond the cut.
    /// `None` if the matrix is not positive definite as computed.
    pub fn precisions<T: Number>(&self, kernel: &dyn Kernel, nodes: &Nodes) -> Result<Option<Vec<f64>>> {
        let (size, matrix) = (self.nodes.len(), self.matrix::<T>(kernel, nodes)?);
        let Some(factor) = Cholesky::new(size, |i, j| matrix[i * size + j]) else { return Ok(None) };
        let mut column = Vec::with_capacity(size);
        let precision = |i: usize| {
            parallel::checkpoint()?;
            column.clear();
            column.extend((0..size).map(|j| T::of(f64::from(u8::from(i == j)))));
            factor.whiten_in_place(&mut column);
            Ok(T::dot(&column[i..], &column[i..])
                .rounded()
                .max(self.inherited.get(i).copied().unwrap_or(0.0)))
        };
        (0..size).map(precision).collect::<Result<_>>().map(Some)
    }

    /// How much each node is preferred for the skeleton: all alike, unless their noise stands out. Preferring the
    /// most precise would pick close pairs, and the weights would grow from level to level.
    pub fn preferences(&self, nodes: &Nodes, precisions: &[f64]) -> Vec<f64> {
        let mut sorted = precisions.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        self.nodes
            .iter()
            .map(|&i| (nodes.variances[i] + sorted[sorted.len() / 2].recip()).sqrt().recip())
            .collect()
    }

    /// The wavelets of `prediction`, factorised, and the cell that they leave. `None` if their matrix is not
    /// positive definite as computed.
    pub fn eliminate<T: Number>(
        &self,
        kernel: &dyn Kernel,
        nodes: &Nodes,
        precisions: &[f64],
        prediction: Prediction<T>,
    ) -> Result<Option<(Block, Self)>> {
        let Prediction { centres, skeleton, weights } = prediction;
        let (count, rank) = (centres.len(), skeleton.len());
        let (within, across) = in_wavelets(&self.matrix::<T>(kernel, nodes)?, &centres, &skeleton, &weights);
        let Some(factor) = Cholesky::new(count, |i, j| within[i * count + j]) else { return Ok(None) };
        let whitened = |j: usize| {
            let mut column: Vec<T> = (0..count).map(|i| across[i * rank + j]).collect();
            factor.whiten_in_place(&mut column);
            column
        };
        let coupling: Vec<Vec<T>> = (0..rank).map(whitened).collect();
        let remaining = |i: usize, j: usize| {
            self.correction_at(nodes, skeleton[i], skeleton[j]) - T::dot(&coupling[i], &coupling[j]).widened()
        };
        let correction = (0..rank * rank).map(|at| remaining(at / rank, at % rank)).collect();
        let named = |places: &[usize]| places.iter().map(|&i| self.nodes[i]).collect::<Vec<_>>();
        let mut triangle = Vec::with_capacity(count * (count + 1) / 2);
        triangle.extend((0..count).flat_map(|i| factor.row(i)).map(|value| value.rounded()));
        let coupling = (0..count * rank).map(|at| coupling[at % rank][at / rank].rounded()).collect();
        // Rounded only now, the weights err by a smooth function. Before, it would have jumped at the cuts.
        let weights = weights.iter().map(|weight| weight.rounded()).collect();
        let block =
            Block { centres: named(&centres), skeleton: named(&skeleton), weights, triangle, coupling };
        Ok(Some((
            block,
            Self {
                cuts: self.cuts,
                nodes: named(&skeleton),
                correction,
                inherited: gather(precisions, &skeleton),
            },
        )))
    }

    /// The Schur complement on the cell's nodes.
    pub fn matrix<T: Number>(&self, kernel: &dyn Kernel, nodes: &Nodes) -> Result<Vec<T>> {
        let (size, mut matrix) = (self.nodes.len(), square::<T>(kernel, &nodes.at(&self.nodes))?);
        for (i, row) in matrix.chunks_mut(size.max(1)).enumerate() {
            for j in if self.correction.is_empty() { i..i + 1 } else { 0..size } {
                row[j] = row[j] + T::from_wide(self.correction_at(nodes, i, j));
            }
        }
        Ok(matrix)
    }

    fn correction_at(&self, nodes: &Nodes, i: usize, j: usize) -> Wide {
        match self.correction.get(i * self.nodes.len() + j) {
            Some(&value) => value,
            None if i == j => wide(nodes.variances[self.nodes[i]]),
            None => Wide::ZERO,
        }
    }
}

/// From a symmetric `matrix` on all nodes: the lower triangle among the wavelets, and their entries with the skeleton.
pub(super) fn in_wavelets<T: Number>(
    matrix: &[T],
    centres: &[usize],
    skeleton: &[usize],
    weights: &[T],
) -> (Vec<T>, Vec<T>) {
    let (count, rank) = (centres.len(), skeleton.len());
    let size = count + rank;
    let weights_of = |k: usize| &weights[k * rank..][..rank];
    let (mut within, mut across) = (vec![T::of(0.0); count * count], Vec::with_capacity(count * rank));
    for (k, &centre) in centres.iter().enumerate() {
        let mut potential = matrix[centre * size..][..size].to_vec();
        for (&node, &weight) in skeleton.iter().zip(weights_of(k)) {
            T::subtract(&mut potential, weight, &matrix[node * size..][..size]);
        }
        across.extend(skeleton.iter().map(|&node| potential[node]));
        for j in 0..=k {
            within[k * count + j] = potential[centres[j]] - T::dot(weights_of(j), &across[k * rank..]);
        }
    }
    (within, across)
}

/// Some rows of a matrix as combinations of the others: an interpolative decomposition.
pub(super) struct Prediction<T> {
    centres: Vec<usize>,
    pub skeleton: Vec<usize>,
    /// A row for each centre.
    weights: Vec<T>,
}

impl<T: Number> Prediction<T> {
    /// Leaves each of `size` nodes its Dirac.
    pub fn none(size: usize) -> Self {
        Self { centres: (0..size).collect(), skeleton: Vec::new(), weights: Vec::new() }
    }

    /// By Gram–Schmidt with pivots on `matrix`, whose rows and columns are first multiplied by their scales. It
    /// ends when no row is left with a scaled norm above its entry in `thresholds`.
    pub fn new(mut matrix: Vec<T>, row_scales: &[f64], column_scales: &[f64], thresholds: &[f64]) -> Self {
        let width = column_scales.len();
        let mut rows: Vec<&mut [T]> = matrix.chunks_mut(width).collect();
        for (row, &scale) in rows.iter_mut().zip(row_scales) {
            row.iter_mut().zip(column_scales).for_each(|(a, &b)| *a = *a * T::of(scale) * T::of(b));
        }
        let (mut centres, mut skeleton): (Vec<usize>, _) = ((0..rows.len()).collect(), Vec::new());
        // Each row's coordinates along the pivots' residuals.
        let mut coordinates: Vec<Vec<T>> = vec![Vec::new(); rows.len()];
        loop {
            let energies: Vec<T> = centres.iter().map(|&i| T::dot(rows[i], rows[i])).collect();
            let goes_on =
                centres.iter().zip(&energies).any(|(&i, energy)| energy.rounded().sqrt() > thresholds[i]);
            let largest =
                energies.into_iter().enumerate().max_by(|a, b| a.1.rounded().total_cmp(&b.1.rounded()));
            let Some((at, energy)) = largest.filter(|_| goes_on) else { break };
            skeleton.push(centres.remove(at));
            let (pivot, reciprocal) =
                (std::mem::take(&mut rows[skeleton[skeleton.len() - 1]]), T::of(1.0) / energy);
            for &i in &centres {
                let coordinate = T::dot(rows[i], pivot) * reciprocal;
                T::subtract(rows[i], coordinate, pivot);
                coordinates[i].push(coordinate);
            }
        }
        let mut weights = Vec::with_capacity(centres.len() * skeleton.len());
        for &i in &centres {
            let mut row = std::mem::take(&mut coordinates[i]);
            for (k, &pivot) in skeleton.iter().enumerate().rev() {
                let weight = row[k];
                T::subtract(&mut row[..k], weight, &coordinates[pivot]);
            }
            let unscaled = |(&w, &j): (&T, &usize)| w * T::of(row_scales[j]) / T::of(row_scales[i]);
            weights.extend(row.iter().zip(&skeleton).map(unscaled));
        }
        Self { centres, skeleton, weights }
    }
}
