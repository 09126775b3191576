//! The Kalman filter, and the backward pass of Bierman's modified Bryson–Frazier smoother.
//!
//! With h the sum of the observed states, a row has the innovation e = y − hᵀm, its variance s = hᵀP h + noise, and
//! the gain g = P h / s. The *adjoints* λ and Λ hold what later rows say: the posterior is m + P λ and P − P Λ P.

use super::model::{Move, StateSpace};
use crate::base::error::{Error, Result};
use crate::base::simd::dispatch;
use crate::base::{parallel, zeros};
use crate::scattered::process::Data;
use crate::vecchia::factor::singular;
use crate::vecchia::innovations::Trial;

/// Rows are padded to a multiple of this, which fills a vector register.
const LANES: usize = 4;
/// The rows between two looks for Ctrl-C.
pub(super) const STRETCH: usize = 1 << 12;

/// A symmetric matrix with a row for each state, and beside it a column for each output: P and m, or Λ and λ.
#[derive(Clone)]
pub(super) struct Moments {
    size: usize,
    /// The numbers in a row.
    pub stride: usize,
    pub numbers: Vec<f64>,
}

impl Moments {
    pub fn zeros(model: &StateSpace, outputs: usize) -> Self {
        let stride = (model.size + outputs).next_multiple_of(LANES);
        Self { size: model.size, stride, numbers: vec![0.0; model.size * stride] }
    }

    pub fn stationary(model: &StateSpace, outputs: usize) -> Self {
        let mut prior = Self::zeros(model, outputs);
        model.add_noise(None, &mut prior.numbers, prior.stride);
        prior
    }

    pub fn row(&self, state: usize) -> &[f64] {
        &self.numbers[state * self.stride..][..self.stride]
    }

    /// Multiplies it from the left by A or its transpose.
    #[inline(always)]
    pub fn multiply<const TRANSPOSED: bool>(&mut self, model: &StateSpace, moves: &[Move]) {
        model.advance::<TRANSPOSED, LANES>(moves, self.numbers.as_chunks_mut().0, self.stride / LANES);
    }

    /// The same, and the matrix from the right too. `spare` is a matrix alone.
    #[inline(always)]
    fn carry<const TRANSPOSED: bool>(&mut self, model: &StateSpace, moves: &[Move], spare: &mut Self) {
        self.multiply::<TRANSPOSED>(model, moves);
        for (j, row) in self.numbers.chunks_exact(self.stride).enumerate() {
            spare
                .numbers
                .chunks_exact_mut(spare.stride)
                .zip(row)
                .for_each(|(other, entry)| other[j] = *entry);
        }
        spare.multiply::<TRANSPOSED>(model, moves);
        for (row, other) in
            self.numbers.chunks_exact_mut(self.stride).zip(spare.numbers.chunks_exact(spare.stride))
        {
            row[..self.size].copy_from_slice(&other[..self.size]);
        }
    }

    /// Sets `out` to hᵀ times it.
    #[inline(always)]
    pub fn observe(&self, model: &StateSpace, out: &mut [f64]) {
        out.fill(0.0);
        for &state in &model.observed {
            out.iter_mut().zip(self.row(state)).for_each(|(sum, entry)| *sum += entry);
        }
    }

    /// Subtracts `scale` × `left` × `right`ᵀ.
    #[inline(always)]
    pub fn subtract_outer(&mut self, scale: f64, left: &[f64], right: &[f64]) {
        for (row, left) in self.numbers.chunks_exact_mut(self.stride).zip(left) {
            row.iter_mut().zip(right).for_each(|(entry, right)| *entry -= scale * (left * right));
        }
    }
}

/// The work arrays of a pass along the line.
pub(super) struct Pass<'a> {
    pub model: &'a StateSpace,
    pub moves: Vec<Move>,
    spare: Moments,
}

impl<'a> Pass<'a> {
    pub fn new(model: &'a StateSpace) -> Self {
        Self { model, moves: Vec::new(), spare: Moments::zeros(model, 0) }
    }

    /// Moves P and m on by a `distance`.
    pub fn predict(&mut self, state: &mut Moments, distance: f64) {
        self.model.moves(distance, &mut self.moves);
        dispatch!(_FMA => {
            state.carry::<false>(self.model, &self.moves, &mut self.spare);
            self.model.add_noise(Some(&self.moves), &mut state.numbers, state.stride);
        });
    }

    /// Takes in one row. Returns s, and sets `update` to P h and then each output's −e.
    pub fn correct(
        &self,
        state: &mut Moments,
        y: impl Iterator<Item = f64>,
        noise: f64,
        update: &mut [f64],
    ) -> Result<f64> {
        dispatch!(_FMA => {
            state.observe(self.model, update);
            update[self.model.size..].iter_mut().zip(y).for_each(|(predicted, y)| *predicted -= y);
            let variance = noise + self.model.observed.iter().map(|&state| update[state]).sum::<f64>();
            state.subtract_outer(variance.recip(), update, update);
            if variance > 0.0 { Ok(variance) } else { Err(singular()) }
        })
    }

    /// Moves Λ and λ back by a `distance`.
    pub fn retreat(&mut self, adjoint: &mut Moments, distance: f64) {
        self.model.moves(distance, &mut self.moves);
        dispatch!(_FMA => adjoint.carry::<true>(self.model, &self.moves, &mut self.spare));
    }

    /// Takes the row with this `update` and `variance` into them: λ ← λ + h (e/s − gᵀλ), and
    /// Λ ← (I − h gᵀ) Λ (I − g hᵀ) + h hᵀ/s.
    pub fn absorb(&self, adjoint: &mut Moments, update: &[f64], variance: f64) {
        let (size, stride, mut along_gain) = (self.model.size, adjoint.stride, vec![0.0; adjoint.stride]);
        for (state, covariance) in update[..size].iter().enumerate() {
            along_gain
                .iter_mut()
                .zip(adjoint.row(state))
                .for_each(|(sum, entry)| *sum += covariance / variance * entry);
        }
        let corner =
            (1.0 + along_gain.iter().zip(&update[..size]).map(|(a, b)| a * b).sum::<f64>()) / variance;
        along_gain[size..]
            .iter_mut()
            .zip(&update[size..])
            .for_each(|(sum, residual)| *sum += residual / variance);
        for &state in &self.model.observed {
            adjoint.numbers[state * stride..]
                .iter_mut()
                .zip(&along_gain)
                .for_each(|(entry, change)| *entry -= change);
            (0..size).for_each(|row| adjoint.numbers[row * stride + state] -= along_gain[row]);
            self.model.observed.iter().for_each(|other| adjoint.numbers[state * stride + other] += corner);
        }
    }
}

/// Of rows in ascending order, by trial and row: the variance, and then each output's innovation.
pub(crate) fn innovations(data: Data, trials: &[Trial]) -> Result<Vec<f64>> {
    let (count, outputs) = (data.noise.len(), data.values.len() / data.noise.len());
    let mut all = zeros(trials.len() * count * (1 + outputs))?;
    parallel::chunks(&mut all, count * (1 + outputs), |start, out| {
        let Trial { kernel, factor, nugget } = &trials[start / out.len()];
        let model = StateSpace::of(kernel).ok_or(Error::Indefinite)?;
        let (mut pass, mut state) = (Pass::new(&model), Moments::stationary(&model, outputs));
        let mut update = vec![0.0; state.stride];
        for (row, out) in out.chunks_exact_mut(1 + outputs).enumerate() {
            if row.is_multiple_of(STRETCH) {
                parallel::checkpoint()?;
            }
            pass.predict(&mut state, data.points[row] - data.points[row.saturating_sub(1)]);
            let y = data.values[row..].iter().step_by(count).copied();
            out[0] = pass.correct(&mut state, y, factor * data.noise[row] + nugget, &mut update)?;
            out[1..].iter_mut().zip(&update[model.size..]).for_each(|(out, residual)| *out = -residual);
        }
        Ok(())
    })?;
    Ok(all)
}
