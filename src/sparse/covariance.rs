//! The posterior correlation: the sum of `power`, for pairs of points.
//!
//! Along one input, level j leaves the covariance C_j, and so explains Δ_j = C_(j−1) − C_j = φ(x)ᵀ S φ(z), with φ the
//! cardinal functions of its new nodes and S the covariance of their surpluses. Adding those up from a finer level
//! keeps the digits that subtracting from the prior would lose.

use faer::MatRef;

use super::fitted::Surrogate;
use super::nearest::LANES;
use super::remainder::{Remainder, Term};
use super::skipped::unknown_shares;
use crate::axis::{Axis, DENSE_LEVEL, Part, Quantity};
use crate::base::dense::{Cholesky, identity};
use crate::base::error::{Error, Result};
use crate::base::{parallel, two_to};
use crate::interpolets::{new_count, node_count};
use crate::posterior::joint::normalised;
use crate::scattered::dense::Trend;
use crate::scattered::line::Line;

/// A tile of pairs holds about this many numbers, for all inputs and levels.
const TILE_NUMBERS: usize = 1 << 22;
/// The bounds on a tile's side.
const TILE_SIDES: (usize, usize) = (16, 384);
/// A level above the grid's is used if its tables are this accurate.
const USABLE_ERROR: f64 = 1e-7;

/// What one level does along its axis, for each pair of a tile.
struct Split {
    /// Δ_j.
    gain: Vec<f64>,
    /// C_j.
    left: Vec<f64>,
}

impl Surrogate {
    /// With a row for each of `x`.
    pub(super) fn correlation(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        let (dim, levels) = (self.grid.dim(), self.grid.levels().iter().map(|top| top + 1).sum::<usize>());
        let side = (TILE_NUMBERS / (2 * levels)).isqrt().clamp(TILE_SIDES.0, TILE_SIDES.1);
        let (rows, columns): (Vec<_>, Vec<_>) =
            (x.chunks(side * dim).collect(), z.chunks(side * dim).collect());
        let (height, width, is_symmetric) = (x.len() / dim, z.len() / dim, x == z);
        let pairs = (0..rows.len()).flat_map(|i| (0..columns.len()).map(move |j| (i, j)));
        let pairs: Vec<_> = pairs.filter(|(i, j)| !is_symmetric || i <= j).collect();
        let tiles =
            parallel::map(pairs.len(), |at| self.covariance_tile(rows[pairs[at].0], columns[pairs[at].1]))?;

        let mut matrix = crate::base::zeros(height.saturating_mul(width))?;
        for ((i, j), tile) in pairs.into_iter().zip(tiles) {
            for (row, entries) in (i * side..).zip(tile.chunks(columns[j].len() / dim)) {
                matrix[row * width + j * side..][..entries.len()].copy_from_slice(entries);
                if is_symmetric && i < j {
                    (j * side..)
                        .zip(entries)
                        .for_each(|(column, &entry)| matrix[column * width + row] = entry);
                }
            }
        }
        let diagonal =
            |square: &[f64]| square.iter().copied().step_by(square.len().isqrt() + 1).collect::<Vec<_>>();
        let variances = |tiles: &[&[f64]]| match is_symmetric {
            true => Ok::<_, Error>(diagonal(&matrix)),
            false => Ok(parallel::map(tiles.len(), |at| {
                Ok(diagonal(&self.covariance_tile(tiles[at], tiles[at])?))
            })?
            .concat()),
        };
        let (at_x, at_z) = (variances(&rows)?, variances(&columns)?);
        Ok(normalised(matrix, (x, &at_x), (z, &at_z)))
    }

    fn covariance_tile(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        let (dim, tops) = (self.grid.dim(), self.grid.levels());
        if dim == 1 && self.run.is_none() {
            return Ok(splits(&self.axes[0], (tops[0], tops[0]), x, z)?.remove(0).left);
        }
        let along = |axis: usize| {
            splits(&self.axes[axis], (0, tops[axis]), &self.along(x, axis), &self.along(z, axis))
        };
        let by_axis = parallel::map(dim, along)?;
        let (unknown_x, unknown_z, width) = (self.unknown_roots(x), self.unknown_roots(z), z.len() / dim);
        let Remainder(terms) = self.remainder();

        // As in `power`: for the axes from each one on, the prior, the part that level 0 explains, and the rest.
        let mut after = vec![[vec![1.0; width], vec![1.0; width], vec![0.0; width]]; dim + 1];
        let (mut sums, mut tile) = (vec![vec![0.0; width]; terms.len()], Vec::new());
        for (row, pairs) in (0..x.len() / dim).map(|row| (row, row * width..(row + 1) * width)) {
            parallel::checkpoint()?;
            for axis in (0..dim).rev() {
                let (Split { gain, left }, (before, later)) =
                    (&by_axis[axis][0], after.split_at_mut(axis + 1));
                let ([prior, centre, rest], [later_prior, later_centre, later_rest]) =
                    (&mut before[axis], &later[0]);
                for (j, pair) in pairs.clone().enumerate() {
                    prior[j] = (gain[pair] + left[pair]) * later_prior[j];
                    centre[j] = gain[pair] * later_centre[j];
                    rest[j] = left[pair] * later_prior[j] + gain[pair] * later_rest[j];
                }
            }
            for (at, term) in terms.iter().enumerate() {
                let (earlier, [sum, ..]) = sums.split_at_mut(at) else { unreachable!("each term has a sum") };
                match term {
                    Term::Centre { axis, block } => {
                        let [_, centre, rest] = &after[*axis];
                        sum.copy_from_slice(rest);
                        if let Some(block) = block.filter(|&block| unknown_x[block][row] > 0.0) {
                            add_products(sum, unknown_x[block][row], &unknown_z[block], centre);
                        }
                    }
                    Term::Levels { axis, terms } => {
                        let levels = &by_axis[*axis];
                        sum.fill(0.0);
                        add_products(
                            sum,
                            1.0,
                            &levels[terms.len() - 1].left[pairs.clone()],
                            &after[axis + 1][0],
                        );
                        for (level, &term) in levels.iter().zip(terms) {
                            add_products(sum, 1.0, &level.gain[pairs.clone()], &earlier[term]);
                        }
                    }
                }
            }
            tile.extend_from_slice(&sums[terms.len() - 1]);
        }
        Ok(tile)
    }

    /// By block and point, the root of the share of its variance that remains because points were not run.
    fn unknown_roots(&self, points: &[f64]) -> Vec<Vec<f64>> {
        let Some(run) = &self.run else { return Vec::new() };
        let (mut shares, mut roots) = (Vec::new(), vec![Vec::new(); self.grid.block_count()]);
        for points in points.chunks(LANES * self.grid.dim()) {
            unknown_shares(&self.grid, run, points, &mut shares);
            for (roots, shares) in roots.iter_mut().zip(&shares) {
                roots.extend(
                    shares[..points.len() / self.grid.dim()].iter().map(|share| share.max(0.0).sqrt()),
                );
            }
        }
        roots
    }
}

fn add_products(sums: &mut [f64], factor: f64, left: &[f64], right: &[f64]) {
    sums.iter_mut()
        .zip(left.iter().zip(right))
        .for_each(|(sum, (left, right))| *sum += factor * left * right);
}

/// For the levels from `first` to `top`. The gain of the first is left out, unless that is level 0.
fn splits(axis: &Axis, (first, top): (usize, usize), x: &[f64], z: &[f64]) -> Result<Vec<Split>> {
    let is_usable =
        |&level: &usize| !axis.is_sampled() && axis.level(level).is_ok_and(|it| it.error() < USABLE_ERROR);
    let last = (top + 1..=DENSE_LEVEL).take_while(is_usable).last().unwrap_or(top);
    let (mut left, mut splits) = (left_by(axis, last, x, z)?, Vec::new());
    for level in (first..=last).rev() {
        let gain = match level {
            _ if level == first && level > 0 => Vec::new(),
            ..=DENSE_LEVEL => explained_by(axis, level, x, z)?,
            _ => {
                left_by(axis, level - 1, x, z)?.iter().zip(&left).map(|(below, here)| below - here).collect()
            }
        };
        let below = left.iter().zip(&gain).map(|(left, gain)| left + gain).collect();
        splits.extend((level <= top).then_some(Split { gain, left }));
        left = below;
    }
    splits.reverse();
    Ok(splits)
}

/// C_j, as the correlation on that level times its power function.
fn left_by(axis: &Axis, level: usize, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
    let node = |index: usize| if level == 0 { 0.5 } else { index as f64 / two_to(level) };
    let trend = if axis.is_anchored() { Trend::Constant } else { Trend::Zero };
    let line = Line { kernel: axis.shared_kernel(), trend, count: node_count(level), node: &node };
    let std = |points: &[f64]| -> Result<Vec<f64>> {
        Ok(axis
            .level(level)?
            .power(points)?
            .iter()
            .map(|square| (axis.weight() * square.max(0.0)).sqrt())
            .collect())
    };
    let (mut matrix, at_z) = (line.correlation(x, z)?, std(z)?);
    for (row, at_x) in matrix.chunks_mut(z.len()).zip(std(x)?) {
        row.iter_mut().zip(&at_z).for_each(|(entry, at_z)| *entry *= at_x * at_z);
    }
    Ok(matrix)
}

/// Δ_j of a dense level.
fn explained_by(axis: &Axis, index: usize, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
    let (level, count) = (axis.level(index)?, new_count(index));
    // S is this variance times the inverse of this precision.
    let (variance, mut precision) = match index {
        0 => (level.logdet()?.exp(), vec![1.0]),
        _ => (axis.weight() * level.variance(), vec![0.0; count * count]),
    };
    if index > 0 {
        level.add_precision(&identity(count), count, &mut precision)?;
    }
    let factor = Cholesky::new(count, |i, j| precision[i * count + j]).ok_or(Error::Indefinite)?;
    let features = |points: &[f64]| -> Result<Vec<f64>> {
        let mut cardinals = level.taps(points, Part::New, Quantity::Value)?.values;
        cardinals.chunks_mut(count).for_each(|of_point| factor.whiten_in_place(of_point));
        Ok(cardinals)
    };
    let (of_x, of_z, mut matrix) = (features(x)?, features(z)?, vec![0.0; x.len() * z.len()]);
    faer::linalg::matmul::matmul(
        faer::MatMut::from_row_major_slice_mut(&mut matrix, x.len(), z.len()),
        faer::Accum::Replace,
        MatRef::from_row_major_slice(&of_x, x.len(), count),
        MatRef::from_column_major_slice(&of_z, count, z.len()),
        variance,
        faer::Par::Seq,
    );
    Ok(matrix)
}
