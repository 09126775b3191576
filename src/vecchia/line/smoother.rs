//! The posterior on a line. Both passes are kept at every few rows, and a query repeats the stretch between those.

use std::ops::Range;
use std::sync::Arc;

use super::filter::{Moments, Pass};
use super::model::StateSpace;
use crate::base::error::Result;
use crate::base::simd::{combine, dot};
use crate::base::{parallel, zeros};
use crate::posterior::Question;
use crate::scattered::composite::Composite;
use crate::scattered::covariance::Covariance;
use crate::scattered::process::{Data, Process};
use crate::scattered::summands::Summands;
use crate::scattered::trend::Evidence;

/// The rows in a stretch.
const SPACING: usize = 16;
/// About the multiply-adds of a step, for each entry of P.
const STEP_COST: usize = 20;

pub(crate) struct Kalman {
    kernel: Arc<Composite>,
    model: StateSpace,
    outputs: usize,
    /// By ascending row: its point, its noise, and its values.
    points: Vec<f64>,
    noise: Vec<f64>,
    values: Vec<f64>,
    /// For each stretch, the filter at the row before it; and the adjoints at the row after it.
    states: Vec<Moments>,
    adjoints: Vec<Moments>,
}

/// A place on a pass.
enum Event {
    /// With its variance s and its update.
    Row(f64, Vec<f64>),
    /// With the filter there.
    Query(Moments),
}

/// Each event, with its distance from the one before.
type Trail = Vec<(f64, Event)>;

impl Kalman {
    pub fn fit(kernel: Arc<Composite>, model: StateSpace, data: Data) -> Result<(Self, Evidence)> {
        let (count, outputs) = (data.noise.len(), data.values.len() / data.noise.len());
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by(|&a, &b| data.points[a].total_cmp(&data.points[b]));
        let [points, noise] =
            [data.points, data.noise].map(|column| order.iter().map(|&row| column[row]).collect());
        let values =
            order.iter().flat_map(|&row| data.values[row..].iter().step_by(count)).copied().collect();
        let (states, adjoints) =
            (vec![Moments::stationary(&model, outputs)], vec![Moments::zeros(&model, outputs)]);
        let mut kalman = Self { kernel, model, outputs, points, noise, values, states, adjoints };

        let (stretches, size) = (count / SPACING + 1, kalman.model.size);
        let mut evidence = Evidence { logdet: 0.0, gram: vec![0.0; outputs * outputs] };
        for stretch in 0..stretches {
            let (trail, state) = kalman.forward(stretch..stretch + 1, &[])?;
            for (_, event) in trail {
                let Event::Row(variance, update) = event else { continue };
                evidence.logdet += variance.ln();
                for (row, residual) in evidence.gram.chunks_mut(outputs).zip(&update[size..]) {
                    row.iter_mut()
                        .zip(&update[size..])
                        .for_each(|(sum, other)| *sum += residual * other / variance);
                }
            }
            kalman.states.push(state);
        }
        for stretch in (1..stretches).rev() {
            let mut adjoint = kalman.adjoints[kalman.adjoints.len() - 1].clone();
            kalman.backward(
                &kalman.forward(stretch..stretch + 1, &[])?.0,
                &mut adjoint,
                kalman.beyond(stretch + 1, &[]),
            );
            kalman.adjoints.push(adjoint);
        }
        kalman.adjoints.reverse();
        Ok((kalman, evidence))
    }

    fn stretch_of(&self, x: f64) -> usize {
        self.points.partition_point(|&point| point <= x) / SPACING
    }

    /// The distance to the first row of a `stretch`, from the row or the last of the `queries` before it.
    fn beyond(&self, stretch: usize, queries: &[f64]) -> f64 {
        let next = stretch * SPACING;
        self.points
            .get(next)
            .map_or(0.0, |point| point - queries.iter().fold(self.points[next - 1], |a, &b| a.max(b)))
    }

    /// Through some `stretches` and the ascending `queries` in them. Returns the filter at the end too.
    fn forward(&self, stretches: Range<usize>, queries: &[f64]) -> Result<(Trail, Moments)> {
        parallel::checkpoint()?;
        let (mut pass, mut state) = (Pass::new(&self.model), self.states[stretches.start].clone());
        let (mut row, end) = (stretches.start * SPACING, self.points.len().min(stretches.end * SPACING));
        let (mut queries, mut trail) = (queries.iter().peekable(), Vec::with_capacity(SPACING + 1));
        // Before the first row the filter is stationary, wherever it stands.
        let mut here = row.checked_sub(1).map(|before| self.points[before]);
        while row < end || queries.peek().is_some() {
            let query = queries.next_if(|&&x| row == end || x < self.points[row]);
            let there = *query.unwrap_or_else(|| &self.points[row]);
            let distance = there - here.replace(there).unwrap_or(there);
            pass.predict(&mut state, distance);
            if query.is_some() {
                trail.push((distance, Event::Query(state.clone())));
                continue;
            }
            let (y, mut update) =
                (&self.values[row * self.outputs..][..self.outputs], vec![0.0; state.stride]);
            trail.push((
                distance,
                Event::Row(
                    pass.correct(&mut state, y.iter().copied(), self.noise[row], &mut update)?,
                    update,
                ),
            ));
            row += 1;
        }
        Ok((trail, state))
    }

    /// Takes the `adjoint` from a `distance` beyond the trail to its first event. Returns those at the queries.
    fn backward(&self, trail: &[(f64, Event)], adjoint: &mut Moments, mut distance: f64) -> Vec<Moments> {
        let (mut pass, mut at_queries) = (Pass::new(&self.model), Vec::new());
        for (from_last, event) in trail.iter().rev() {
            pass.retreat(adjoint, std::mem::replace(&mut distance, *from_last));
            match event {
                Event::Row(variance, update) => pass.absorb(adjoint, update, *variance),
                Event::Query(_) => at_queries.push(adjoint.clone()),
            }
        }
        at_queries.reverse();
        at_queries
    }

    /// The trail from the first of some ascending `queries`, and the adjoints at those.
    fn smooth(&self, queries: &[f64]) -> Result<(Trail, Vec<Moments>)> {
        let stretches = self.stretch_of(queries[0])..self.stretch_of(queries[queries.len() - 1]) + 1;
        let (mut trail, mut adjoint) =
            (self.forward(stretches.clone(), queries)?.0, self.adjoints[stretches.end - 1].clone());
        trail.drain(..trail.iter().position(|(_, event)| matches!(event, Event::Query(_))).unwrap_or(0));
        let adjoints = self.backward(&trail, &mut adjoint, self.beyond(stretches.end, queries));
        Ok((trail, adjoints))
    }

    /// At a query: hᵀ [P m], and the same times [Λ λ].
    fn observed(&self, state: &Moments, adjoint: &Moments) -> [Vec<f64>; 2] {
        let (mut prior, mut later) = (vec![0.0; state.stride], vec![0.0; state.stride]);
        state.observe(&self.model, &mut prior);
        combine(&mut later, &prior[..self.model.size], &adjoint.numbers, adjoint.stride);
        [prior, later]
    }

    /// Among ascending `queries`, the covariances of each with itself and those before it.
    ///
    /// That of x with a later z is (h − Λ P h)ᵀ at z, times P h at x carried through the rows between.
    fn lower_covariances(&self, queries: &[f64]) -> Result<Vec<Vec<f64>>> {
        let ((trail, adjoints), size) = (self.smooth(queries)?, self.model.size);
        let identity = || {
            let mut matrix = Moments::zeros(&self.model, 0);
            matrix.numbers.iter_mut().step_by(matrix.stride + 1).for_each(|entry| *entry = 1.0);
            matrix
        };
        let (mut transfer, mut moves, mut rows) = (identity(), Vec::new(), Vec::new());
        // A row for each state, and a column for each query so far.
        let (mut carried, mut observed) = (vec![Vec::new(); size], vec![0.0; transfer.stride]);
        for (distance, event) in &trail {
            self.model.moves(*distance, &mut moves);
            transfer.multiply::<false>(&self.model, &moves);
            match event {
                Event::Row(variance, update) => {
                    transfer.observe(&self.model, &mut observed);
                    transfer.subtract_outer(variance.recip(), update, &observed);
                }
                Event::Query(state) => {
                    parallel::checkpoint()?;
                    let ([prior, mut later], earlier) =
                        (self.observed(state, &adjoints[rows.len()]), carried.concat());
                    for (state, row) in carried.iter_mut().enumerate() {
                        row.fill(0.0);
                        combine(row, &transfer.row(state)[..size], &earlier, rows.len());
                        row.push(prior[state]);
                    }
                    later.iter_mut().for_each(|entry| *entry = -*entry);
                    self.model.observed.iter().for_each(|&state| later[state] += 1.0);
                    let mut row = vec![0.0; rows.len() + 1];
                    combine(&mut row, &later[..size], &carried.concat(), rows.len() + 1);
                    rows.push(row);
                    transfer = identity();
                }
            }
        }
        Ok(rows)
    }
}

impl Process for Kalman {
    fn kernel(&self) -> &dyn Covariance {
        &*self.kernel
    }

    fn shape(&self) -> (usize, usize) {
        (1, self.outputs)
    }

    fn cost(&self, _: Question) -> usize {
        STEP_COST * SPACING * self.states[0].numbers.len()
    }

    fn summands(&self) -> Option<Summands> {
        None
    }

    fn answer_batch(&self, question: Question, queries: &[f64], out: &mut [f64]) -> Result<()> {
        let (size, width) = (self.model.size, out.len() / queries.len());
        for (&x, out) in queries.iter().zip(out.chunks_exact_mut(width)) {
            let (trail, adjoints) = self.smooth(&[x])?;
            let ((_, Event::Query(state)), adjoint) = (&trail[0], &adjoints[0]) else {
                unreachable!("it starts there")
            };
            let [prior, later] = self.observed(state, adjoint);
            for (column, out) in (size..).zip(out) {
                let lambda = |at: usize| adjoint.row(at)[column];
                let smoothed = |at: usize| {
                    state.row(at)[column] + (0..size).map(|j| state.row(at)[j] * lambda(j)).sum::<f64>()
                };
                *out = match question {
                    Question::Mean => prior[column] + later[column],
                    Question::Gradient => self.model.derivative(smoothed, lambda),
                    Question::Variance => (self.model.observed.iter().map(|&at| prior[at]).sum::<f64>()
                        - dot(&prior[..size], &later))
                    .max(0.0),
                };
            }
        }
        Ok(())
    }

    fn covariance(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        /// The rows that are smoothed together with all columns.
        const ROWS: usize = 4096;
        let mut matrix = zeros(x.len().saturating_mul(z.len()))?;
        for (x, rows) in x.chunks(ROWS).zip(matrix.chunks_mut(ROWS * z.len())) {
            for (first, part) in (0..).step_by(ROWS).zip(z.chunks(ROWS)) {
                let mut queries = [x, part].concat();
                queries.sort_by(f64::total_cmp);
                queries.dedup();
                let (lower, place) = (self.lower_covariances(&queries)?, |point: &f64| {
                    queries.partition_point(|other| other < point)
                });
                let columns: Vec<usize> = part.iter().map(place).collect();
                for (row, i) in rows.chunks_mut(z.len()).zip(x.iter().map(place)) {
                    row[first..]
                        .iter_mut()
                        .zip(&columns)
                        .for_each(|(entry, &j)| *entry = lower[i.max(j)][i.min(j)]);
                }
            }
        }
        Ok(matrix)
    }
}
