//! The paper's engine as a posterior: the interpolant, with what its surpluses say of its error.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::estimate::Estimate;
use super::fitted::{Data, Storage, Surrogate};
use super::lattice::Lattice;
use super::likelihood::{Likelihood, ROUNDING};
use super::nodes::END;
use crate::axis::Axis;
use crate::base::cached;
use crate::base::error::Result;
use crate::posterior::{Posterior, Question, outer};

/// The cost of the gradient, in evaluations.
const GRADIENT_COST: usize = 3;
/// That of the power function.
const POWER_COST: usize = 4;
/// About the multiply-adds that the predicted surpluses around a point take, for each input.
const BUMPS_COST: usize = 2000;
/// Warping moves a node by rounding. Within this distance of it, a query is put back.
const SNAP: f64 = 1e-13;
/// The flat part of an error bar is reached where the grid's own is this share of its usual size.
const RISE: f64 = 0.01;

/// What a [`GridPosterior`] is made from, with a row of numbers for each run.
pub(crate) enum Source<'a> {
    Values(&'a [f64]),
    /// Finite values to work in, on a lattice whose runs are the grid's points in order.
    Expendable(Storage),
    /// The coefficients and offsets of an earlier one, on a lattice that skips no point.
    Coefficients(&'a [f64], Vec<f64>),
}

pub(crate) struct GridPosterior {
    pub model: Surrogate,
    pub lattice: Arc<Lattice>,
    axes: Vec<Axis>,
    free_mean: bool,
    /// Each output's least value, and then each one's greatest.
    ranges: Vec<f64>,
    likelihood: OnceLock<Likelihood>,
    estimate: OnceLock<Estimate>,
}

impl GridPosterior {
    pub fn fit(
        lattice: Arc<Lattice>,
        (axes, free_mean): (Vec<Axis>, bool),
        (source, ranges): (Source, Vec<f64>),
        tol: f64,
    ) -> Result<Self> {
        let build = |data: Data| Surrogate::build(lattice.grid.clone(), data, axes.clone(), tol);
        let model = match source {
            Source::Coefficients(numbers, offsets) => build(Data::Stored(numbers, offsets))?,
            Source::Expendable(values) => build(Data::Expendable(values))?,
            Source::Values(values) => {
                let rows = lattice.filled(values, &axes)?;
                match lattice.filled_marks().zip(lattice.run_marks()) {
                    Some((filled, run)) => build(Data::Partial(&rows, &filled, run))?,
                    None => build(Data::Values(&rows))?,
                }
            }
        };
        Ok(Self {
            model,
            lattice,
            axes,
            free_mean,
            ranges,
            likelihood: OnceLock::new(),
            estimate: OnceLock::new(),
        })
    }

    pub fn likelihood(&self) -> Result<&Likelihood> {
        cached(&self.likelihood, || {
            let mut surpluses = self.model.surpluses()?;
            // The first point is the centre.
            surpluses.iter_mut().zip(self.model.stored().1).for_each(|(centre, offset)| *centre += offset);
            let sizes: Vec<f64> = self.ranges().map(|(low, high)| high.max(-low)).collect();
            Likelihood::new(&self.lattice, &self.axes, surpluses, &sizes, self.free_mean)
        })
    }

    /// Each output's estimated RMS error over the cube.
    pub fn error(&self) -> Result<&[f64]> {
        Ok(&self.estimate()?.rms)
    }

    fn estimate(&self) -> Result<&Estimate> {
        let spread =
            |(low, high): (f64, f64)| if high > low { (high - low) / 4.0 } else { high.abs().max(1e-300) };
        cached(&self.estimate, || {
            Estimate::new(
                &self.lattice,
                &self.model.surpluses()?,
                &self.ranges().map(spread).collect::<Vec<_>>(),
            )
        })
    }

    fn ranges(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        let (low, high) = self.ranges.split_at(self.model.outputs());
        low.iter().copied().zip(high.iter().copied())
    }
}

/// A grid has no margin.
fn within_cube(x: &[f64]) -> Cow<'_, [f64]> {
    let is_within = x.iter().fold(true, |all, &unit| all & (0.0..=1.0).contains(&unit));
    if is_within { x.into() } else { x.iter().map(|unit| unit.clamp(0.0, 1.0)).collect() }
}

impl Posterior for GridPosterior {
    fn shape(&self) -> (usize, usize) {
        (self.axes.len(), self.model.outputs())
    }

    fn cost(&self, question: Question) -> usize {
        match question {
            _ if self.axes.iter().any(Axis::is_sampled) => usize::MAX,
            Question::Mean => self.model.cost(),
            Question::Gradient => GRADIENT_COST * self.model.cost(),
            Question::Variance if self.likelihood.get().is_none() => usize::MAX,
            Question::Variance if self.lattice.skips_points() => {
                POWER_COST * self.model.cost() + BUMPS_COST * self.axes.len()
            }
            Question::Variance => POWER_COST * self.model.cost(),
        }
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.model.evaluate_within(&within_cube(x))
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.model.gradient(&within_cube(x))
    }

    /// The amplitude times the power function.
    ///
    /// One amplitude cannot know that skipped points were skipped because little happens there. So with anchored
    /// kernels the surpluses predicted nearby cap it.
    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        let x = within_cube(x);
        let power = self.model.power(&x)?;
        let mut std = outer(&power, &self.likelihood()?.amplitudes);
        if !self.axes.iter().all(Axis::is_anchored) {
            return Ok(std);
        }
        if self.lattice.skips_points() {
            let caps = self.estimate()?.local(&x)?.unwrap_or_default();
            std.iter_mut().zip(caps).for_each(|(bar, cap)| *bar = bar.min(cap));
        }
        // The amplitude leaves out the values' rounding, but between the runs it is an error too.
        for (row, _) in std.chunks_mut(self.model.outputs()).zip(power).filter(|&(_, power)| power > 0.0) {
            for (bar, (low, high)) in row.iter_mut().zip(self.ranges()).filter(|(_, (low, high))| low < high)
            {
                *bar = bar.max(ROUNDING * high.max(-low));
            }
        }
        Ok(std)
    }

    fn correlation(&self, x: &[f64], z: &[f64], _: usize) -> Result<Vec<f64>> {
        self.model.correlation(&within_cube(x), &within_cube(z))
    }
}

/// A grid's posterior whose error bars have a flat part away from the nodes: what a lattice misses may lie anywhere.
pub(crate) struct Diffuse {
    pub grid: Arc<GridPosterior>,
    /// The RMS of each output's error bars on the grid.
    pub usual_std: Vec<f64>,
}

fn snapped(x: &[f64]) -> Vec<f64> {
    let snap = |&w: &f64| {
        let node = (w * f64::from(END)).round() / f64::from(END);
        if (w - node).abs() < SNAP { node } else { w }
    };
    x.iter().map(snap).collect()
}

impl Posterior for Diffuse {
    fn shape(&self) -> (usize, usize) {
        self.grid.shape()
    }

    fn cost(&self, question: Question) -> usize {
        self.grid.cost(question)
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.grid.mean(&snapped(x))
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.grid.gradient(&snapped(x))
    }

    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        let with_flat =
            |(bar, usual): (f64, &f64)| bar.hypot((bar / RISE).min(*usual)) / std::f64::consts::SQRT_2;
        Ok(self
            .grid
            .std(&snapped(x))?
            .into_iter()
            .zip(self.usual_std.iter().cycle())
            .map(with_flat)
            .collect())
    }

    fn correlation(&self, x: &[f64], z: &[f64], output: usize) -> Result<Vec<f64>> {
        self.grid.correlation(&snapped(x), &snapped(z), output)
    }
}
