//! Outputs with a few holes each, on one shared matrix.
//!
//! Let an output lack the sites M, and P be as in `dense`. Once its holes are filled with their own posterior
//! means, the process on all sites has its exact mean. Its variance is larger by w_Mᵀ P_MM⁻¹ w_M, where w(x) holds
//! the weights of the values in the mean at x.

use std::sync::Arc;

use super::dense::Dense;
use super::matrix::BLOCK;
use super::posterior::ProcessPosterior;
use super::process::Expansion;
use crate::base::dense::Cholesky;
use crate::base::error::{Result, require};
use crate::base::parallel;
use crate::base::simd::dot;
use crate::posterior::{Posterior, Question};

/// Keeps P_MM definite where holes lie close together, as a share of its diagonal.
const JITTER: f64 = 1e-9;

/// One output's holes.
struct Holes {
    /// Their places among the holes of all outputs.
    places: Vec<usize>,
    /// Of P_MM.
    factor: Cholesky,
}

pub(crate) struct HoledPosterior {
    filled: ProcessPosterior,
    /// w, at every site that is some output's hole.
    weights: Expansion,
    holes: Vec<Holes>,
}

impl HoledPosterior {
    /// From the process of the filled values; and by output its amplitude and the sites that it lacks.
    pub fn new(process: Arc<Dense>, amplitudes: Vec<f64>, missing: &[Vec<usize>]) -> Result<Self> {
        let mut sites = missing.concat();
        sites.sort_unstable();
        sites.dedup();
        let are_sites = sites.last().is_some_and(|&last| last < process.expansion.centres.len());
        require!(are_sites && missing.len() == amplitudes.len(), "holes", "must be sites, for each output");
        let weights = process.cardinal(&sites)?;
        let of_output = |lacked: &Vec<usize>| {
            let places: Vec<usize> =
                lacked.iter().map(|site| sites.partition_point(|at| at < site)).collect();
            let entry = |i: usize, j: usize| {
                weights.coefficients.column(places[j])[lacked[i]] * if i == j { 1.0 + JITTER } else { 1.0 }
            };
            Cholesky::new(places.len(), entry).map(|factor| Holes { places, factor })
        };
        let holes: Vec<Holes> = missing.iter().filter_map(of_output).collect();
        require!(holes.len() == missing.len(), "holes", "must leave each output some sites");
        Ok(Self { filled: ProcessPosterior { stages: vec![process], amplitudes }, weights, holes })
    }

    /// For each query and output, the standard deviation that the holes add at amplitude one.
    fn added(&self, queries: &[f64], out: &mut [f64]) -> Result<()> {
        let (dim, sites) = self.weights.shape();
        let mut weights = vec![0.0; queries.len() / dim * sites];
        self.weights.values(queries, &mut weights)?;
        for (weights, out) in weights.chunks(sites).zip(out.chunks_mut(self.holes.len())) {
            for (holes, out) in self.holes.iter().zip(out) {
                let mut whitened: Vec<f64> = holes.places.iter().map(|&place| weights[place]).collect();
                holes.factor.whiten_in_place(&mut whitened);
                *out = dot(&whitened, &whitened).sqrt();
            }
        }
        Ok(())
    }
}

impl Posterior for HoledPosterior {
    fn shape(&self) -> (usize, usize) {
        self.filled.shape()
    }

    fn cost(&self, question: Question) -> usize {
        let is_variance = matches!(question, Question::Variance);
        self.filled.cost(question) + if is_variance { self.weights.cost(Question::Mean) } else { 0 }
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.filled.mean(x)
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.filled.gradient(x)
    }

    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        let ((dim, outputs), mut std) = (self.shape(), self.filled.std(x)?);
        let added = parallel::by_point((x, dim), outputs, BLOCK, |queries, out| self.added(queries, out))?;
        for ((std, added), amplitude) in std.iter_mut().zip(added).zip(self.filled.amplitudes.iter().cycle())
        {
            *std = std.hypot(amplitude * added);
        }
        Ok(std)
    }

    /// That without the holes, which are few.
    fn correlation(&self, x: &[f64], z: &[f64], output: usize) -> Result<Vec<f64>> {
        self.filled.correlation(x, z, output)
    }
}
