//! A Toeplitz matrix with smooth tails, compressed by interpolets in non-standard form.
//!
//! Each level splits a vector into wavelets at its odd nodes and a measure on its even ones. The
//! blocks that involve a wavelet are short convolutions, and the even–even block is the next level.
//! The vector is extended by zeros, so no stencil is shifted. A product is O(N) and stores no matrix.

use crate::base::dense::{Lagrange, rounded};
use crate::base::error::Result;
use crate::base::{parallel, simd, wide, zeros};

/// Zeros on both sides of each work vector: more than any filter reaches.
const PAD: usize = 96;
/// The numbers in one task of a filter.
const CHUNK: usize = 4096;

/// How closely a [`Pyramid`] follows its matrix.
#[derive(Clone, Copy)]
pub(crate) struct Accuracy {
    /// The order of the interpolets.
    pub order: usize,
    /// Filters reach at most this many even nodes.
    pub reach: isize,
    /// They end where they fall below this, times the entries beside the diagonal.
    pub tol: f64,
}

pub(crate) struct Pyramid {
    /// The weights that predict a midpoint.
    stencil: Vec<f64>,
    stages: Vec<Stage>,
    /// The matrix on the last level, by descending offset.
    last: Vec<f64>,
}

struct Stage {
    /// The length of the vector on this level.
    size: usize,
    wavelet_to_even: Filter,
    even_to_wavelet: Filter,
    wavelet_to_wavelet: Filter,
}

/// out[i] += Σ taps[r] × input[i + first + r].
struct Filter {
    first: isize,
    taps: Vec<f64>,
}

/// For each stage: the padded wavelet coefficients, the padded even measure, and its potential.
pub(crate) struct Workspace(Vec<[Vec<f64>; 3]>);

impl Pyramid {
    /// The matrix `entry(row − column)` of `size` rows.
    pub fn new(mut size: usize, accuracy: Accuracy, entry: impl Fn(isize) -> f64) -> Self {
        let Accuracy { order, reach, tol } = accuracy;
        let (stencil, half) = (midpoint_stencil(order), order as isize / 2);
        let (mut stages, mut stride) = (Vec::new(), 1);
        while size > 4 * order {
            let span = 2 * (reach + 2 * half) + 2;
            let samples: Vec<f64> = (-span..=span).map(|k| entry(k * stride)).collect();
            let a = |k: isize| samples[(k + span) as usize];
            let predicted =
                |f: &dyn Fn(isize) -> f64| (1 - half..).zip(&stencil).map(|(r, p)| p * f(r)).sum::<f64>();
            // The potential of the wavelet at node 1, at node k.
            let potential = |k: isize| a(k - 1) - predicted(&|r| a(k - 2 * r));
            let floor = tol * a(1).abs().max(a(-1).abs());
            stages.push(Stage {
                size,
                wavelet_to_even: Filter::new(reach, floor, |k| potential(2 * k)),
                even_to_wavelet: Filter::new(reach, floor, |k| a(2 * k + 1) - predicted(&|r| a(2 * (k + r)))),
                wavelet_to_wavelet: Filter::new(reach, floor, |k| {
                    potential(2 * k + 1) - predicted(&|r| potential(2 * (k + r)))
                }),
            });
            (size, stride) = (size.div_ceil(2) + order, 2 * stride);
        }
        let last = (1 - size as isize..size as isize).rev().map(|k| entry(k * stride)).collect();
        Self { stencil, stages, last }
    }

    pub fn workspace(&self) -> Result<Workspace> {
        let buffers = |stage: &Stage| {
            let even = stage.size.div_ceil(2) + self.stencil.len();
            Ok([zeros(stage.size / 2 + 2 * PAD)?, zeros(even + 2 * PAD)?, zeros(even)?])
        };
        self.stages.iter().map(buffers).collect::<Result<_>>().map(Workspace)
    }

    /// out ← A x.
    pub fn apply(&self, x: &[f64], out: &mut [f64], work: &mut Workspace) -> Result<()> {
        self.descend(&self.stages, x, out, &mut work.0)
    }

    fn descend(
        &self,
        stages: &[Stage],
        x: &[f64],
        out: &mut [f64],
        work: &mut [[Vec<f64>; 3]],
    ) -> Result<()> {
        let (Some((stage, stages)), Some(([odd, even, potential], work))) =
            (stages.split_first(), work.split_first_mut())
        else {
            out.iter_mut().rev().enumerate().for_each(|(i, out)| *out = simd::dot(x, &self.last[i..]));
            return Ok(());
        };
        let (order, half, count) = (self.stencil.len(), self.stencil.len() / 2, potential.len());
        parallel::chunks(&mut odd[PAD..][..x.len() / 2], CHUNK, |start, chunk| {
            chunk.iter_mut().zip(x[2 * start..].as_chunks::<2>().0).for_each(|(odd, pair)| *odd = pair[1]);
            Ok(())
        })?;
        parallel::chunks(&mut even[PAD..][..count], CHUNK, |start, chunk| {
            for (c, even) in (start..).zip(chunk.iter_mut()) {
                *even = x.get(c.wrapping_sub(half).wrapping_mul(2)).copied().unwrap_or(0.0);
            }
            simd::combine(chunk, &self.stencil, &odd[PAD + start - order..], 1);
            Ok(())
        })?;
        self.descend(stages, &even[PAD..][..count], potential, work)?;
        parallel::chunks(potential, CHUNK, |start, chunk| {
            stage.wavelet_to_even.add(chunk, odd, PAD + start - half);
            Ok(())
        })?;
        parallel::chunks(out, 2 * CHUNK, |start, chunk| {
            let (start, mut sums) = (start / 2, vec![0.0; chunk.len() / 2]);
            stage.even_to_wavelet.add(&mut sums, even, PAD + start + half);
            stage.wavelet_to_wavelet.add(&mut sums, odd, PAD + start);
            simd::combine(&mut sums, &self.stencil, &potential[start + 1..], 1);
            interleave(chunk, &potential[start + half..], &sums);
            Ok(())
        })
        .map(drop)
    }
}

impl Filter {
    /// The convolution with `tap(offset)`.
    fn new(reach: isize, floor: f64, tap: impl Fn(isize) -> f64) -> Self {
        let taps: Vec<f64> = (-reach..=reach).rev().map(tap).collect();
        let start = taps.iter().position(|tap| tap.abs() > floor).unwrap_or(0);
        let end = taps.iter().rposition(|tap| tap.abs() > floor).unwrap_or(0);
        Self { first: start as isize - reach, taps: taps[start..=end].to_vec() }
    }

    fn add(&self, out: &mut [f64], input: &[f64], at: usize) {
        simd::combine(out, &self.taps, &input[at.wrapping_add_signed(self.first)..], 1);
    }
}

/// `entry(0), …, entry(count − 1)` for a sequence that is smooth on the scale of its index, from
/// O(log count) evaluations.
pub(super) fn smooth_sequence(count: usize, entry: &dyn Fn(usize) -> f64) -> Vec<f64> {
    /// This many first entries are evaluated, since the sequence is not yet smooth there.
    const EXACT: usize = 64;
    /// The even entries from which an odd one is interpolated.
    const ORDER: usize = 16;
    if count <= 2 * EXACT {
        return (0..count).map(entry).collect();
    }
    let even = smooth_sequence(count / 2 + ORDER, &|i| entry(2 * i));
    let (mut odd, mut out) = (vec![0.0; count / 2], vec![0.0; count]);
    (0..EXACT / 2).for_each(|i| odd[i] = entry(2 * i + 1));
    simd::combine(&mut odd[EXACT / 2..], &midpoint_stencil(ORDER), &even[(EXACT - ORDER) / 2 + 1..], 1);
    interleave(&mut out, &even, &odd);
    out
}

fn midpoint_stencil(order: usize) -> Vec<f64> {
    rounded(&Lagrange::regular(order).weights(wide(0.5 * (order - 1) as f64)))
}

fn interleave(out: &mut [f64], even: &[f64], odd: &[f64]) {
    let (pairs, rest) = out.as_chunks_mut::<2>();
    pairs.iter_mut().zip(even.iter().zip(odd)).for_each(|(pair, (&even, &odd))| *pair = [even, odd]);
    rest.copy_from_slice(&even[pairs.len()..][..rest.len()]);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn product_matches_the_dense_one() {
        let entry = |k: isize| (2.0 + k.signum() as f64) / (1.0 + k.abs() as f64).powf(0.7);
        for size in [40, 257, 1000] {
            let x: Vec<f64> = (0..size).map(|i| f64::from(i * i).sin()).collect();
            let pyramid = Pyramid::new(x.len(), Accuracy { order: 16, reach: 20, tol: 1e-14 }, entry);
            let mut out = x.clone();
            pyramid.apply(&x, &mut out, &mut pyramid.workspace().unwrap()).unwrap();
            for (i, value) in (0..).zip(out) {
                let dense: f64 = (0..).zip(&x).map(|(j, x)| entry(i - j) * x).sum();
                assert!((value - dense).abs() < 1e-12, "{size}: {value} against {dense}");
            }
        }
    }
}
