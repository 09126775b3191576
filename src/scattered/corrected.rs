//! A coarse model, corrected by a few fine runs: z = ρ g + δ (Kennedy and O'Hagan, 2000).
//!
//! g is the coarse mean, or the logarithm of its size, and δ a process of what ρ g leaves at the sites S. Let w(x) be
//! the weights of the sites in δ's mean, and write h̃(x) = h(x) − w(x)ᵀ h(S) for what the sites do not explain of any h.
//! With e the coarse model's own error, the covariance is
//!
//! that of δ + var(ρ) g̃(x) g̃(x′) + ρ² cov(ẽ(x), ẽ(x′)).

use std::sync::Arc;

use super::dense::Dense;
use super::matrix::Matrix;
use super::process::{Process, ROUNDING};
use crate::base::error::{Result, require};
use crate::base::parallel;
use crate::base::simd::dot;
use crate::posterior::joint::normalised;
use crate::posterior::{Posterior, Question};

/// The queries whose weights are held at once.
const BATCH: usize = 512;

/// g: one `output` of a `model` on the same unit cube.
pub(crate) struct Coarse {
    pub model: Arc<dyn Posterior>,
    pub output: usize,
    pub is_logarithmic: bool,
}

impl Coarse {
    fn column(&self, rows: Vec<f64>) -> Vec<f64> {
        rows.into_iter().skip(self.output).step_by(self.model.shape().1).collect()
    }

    /// g, and its derivative in the model's own mean.
    fn levels(&self, x: &[f64]) -> Result<Vec<(f64, f64)>> {
        let level = |y: f64| {
            let size = y.abs().max(f64::MIN_POSITIVE);
            if self.is_logarithmic { (size.ln(), size.recip().copysign(y)) } else { (y, 1.0) }
        };
        Ok(self.column(self.model.mean(x)?).into_iter().map(level).collect())
    }

    /// g, and the standard deviation of `weight` × e.
    fn marginals(&self, x: &[f64], weight: f64) -> Result<(Vec<f64>, Vec<f64>)> {
        let pairs = self.levels(x)?.into_iter().zip(self.column(self.model.std(x)?));
        Ok(pairs.map(|((level, slope), std)| (level, (weight * slope * std).abs())).unzip())
    }

    /// From points and their standard deviations, with a row for each of `x`.
    fn covariance(&self, (x, at_x): (&[f64], &[f64]), (z, at_z): (&[f64], &[f64])) -> Result<Vec<f64>> {
        let mut matrix = self.model.correlation(x, z, self.output)?;
        for (row, left) in matrix.chunks_mut(at_z.len()).zip(at_x) {
            row.iter_mut().zip(at_z).for_each(|(entry, right)| *entry *= left * right);
        }
        Ok(matrix)
    }
}

/// In the units of δ's values.
#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    /// δ's standard deviation where its process has the variance one.
    pub amplitude: f64,
    /// ρ.
    pub weight: f64,
    pub weight_std: f64,
    /// What is subtracted from g.
    pub origin: f64,
}

pub(crate) struct Corrected {
    process: Arc<Dense>,
    coarse: Coarse,
    sizes: Sizes,
    sites: Vec<f64>,
    /// g − origin at the sites.
    levels: Vec<f64>,
    /// The standard deviation of ρ e there.
    stds: Vec<f64>,
    /// Its covariance.
    among_sites: Matrix,
}

/// What the covariance needs of some queries. Matrices have a column for each.
struct Unexplained {
    weights: Matrix,
    /// cov(ρ e(S), ρ e(x)) − ½ cov(ρ e(S), ρ e(S)) w(x).
    halves: Matrix,
    /// Of ρ e.
    stds: Vec<f64>,
    /// g̃ times the standard deviation of ρ.
    of_weight: Vec<f64>,
}

impl Unexplained {
    /// What the weight and the sites add to the covariance of query `i` and the `other`'s query `j`.
    fn added(&self, i: usize, other: &Self, j: usize) -> f64 {
        self.of_weight[i] * other.of_weight[j]
            - dot(self.weights.column(i), other.halves.column(j))
            - dot(self.halves.column(i), other.weights.column(j))
    }
}

impl Corrected {
    /// The `process` has one output, at these `sites`.
    pub fn new(process: Arc<Dense>, sites: Vec<f64>, coarse: Coarse, sizes: Sizes) -> Result<Self> {
        let (dim, outputs) = coarse.model.shape();
        let fits = process.shape() == (dim, 1) && sites.len() == dim * process.factor.size();
        require!(fits && coarse.output < outputs, "coarse", "must have the same inputs, and that output");
        let (mut levels, stds) = coarse.marginals(&sites, sizes.weight)?;
        levels.iter_mut().for_each(|level| *level -= sizes.origin);
        let among_sites =
            Matrix::from_columns(stds.len(), coarse.covariance((&sites, &stds), (&sites, &stds))?);
        Ok(Self { process, coarse, sizes, sites, levels, stds, among_sites })
    }

    fn unexplained(&self, x: &[f64]) -> Result<Unexplained> {
        let (weights, (levels, stds)) =
            (self.process.site_weights(x)?, self.coarse.marginals(x, self.sizes.weight)?);
        let across = self.coarse.covariance((x, &stds), (&self.sites, &self.stds))?;
        let mut halves = Matrix::from_columns(self.stds.len(), across);
        halves.add_product(-0.5, self.among_sites.view(), weights.view())?;
        let Sizes { weight_std, origin, .. } = self.sizes;
        let of_weight = levels
            .iter()
            .zip(weights.columns())
            .map(|(g, w)| weight_std * (g - origin - dot(w, &self.levels)));
        Ok(Unexplained { of_weight: of_weight.collect(), weights, halves, stds })
    }

    /// With the share `rounding` of each term's prior variance as white noise.
    fn variances(&self, x: &[f64], rounding: f64) -> Result<Vec<f64>> {
        let (kernel, mut all) = (self.process.kernel(), Vec::new());
        for x in x.chunks(BATCH * self.shape().0) {
            parallel::checkpoint()?;
            let (parts, points) = (self.unexplained(x)?, kernel.place(x));
            for (i, of_process) in self.process.answer(Question::Variance, x)?.into_iter().enumerate() {
                let of_process = of_process + rounding * kernel.variance(&points.point(i))?;
                let of_coarse = parts.stds[i].powi(2);
                let added = (of_coarse + parts.added(i, &parts, i)).max(0.0) + rounding * of_coarse;
                all.push(self.sizes.amplitude.powi(2) * of_process + added);
            }
        }
        Ok(all)
    }
}

impl Posterior for Corrected {
    fn shape(&self) -> (usize, usize) {
        self.process.shape()
    }

    fn cost(&self, question: Question) -> usize {
        self.process.cost(question).saturating_add(self.coarse.model.cost(question))
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        let pairs = self.process.answer(Question::Mean, x)?.into_iter().zip(self.coarse.levels(x)?);
        Ok(pairs.map(|(mean, (level, _))| mean + self.sizes.weight * (level - self.sizes.origin)).collect())
    }

    fn gradient(&self, x: &[f64]) -> Result<Vec<f64>> {
        let ((dim, outputs), of_coarse) = (self.coarse.model.shape(), self.coarse.model.gradient(x)?);
        let mut gradient = self.process.answer(Question::Gradient, x)?;
        let rows = of_coarse.chunks(dim).skip(self.coarse.output).step_by(outputs);
        for ((sums, row), (_, slope)) in gradient.chunks_mut(dim).zip(rows).zip(self.coarse.levels(x)?) {
            sums.iter_mut().zip(row).for_each(|(sum, along)| *sum += self.sizes.weight * (slope * along));
        }
        Ok(gradient)
    }

    fn std(&self, x: &[f64]) -> Result<Vec<f64>> {
        Ok(self.variances(x, 0.0)?.into_iter().map(f64::sqrt).collect())
    }

    fn correlation(&self, x: &[f64], z: &[f64], _: usize) -> Result<Vec<f64>> {
        let (left, right) = (self.unexplained(x)?, self.unexplained(z)?);
        let mut matrix = self.coarse.covariance((x, &left.stds), (z, &right.stds))?;
        let (of_process, width) = (self.process.covariance(x, z)?, right.stds.len());
        parallel::chunks(&mut matrix, width, |start, row| {
            for (j, entry) in row.iter_mut().enumerate() {
                *entry += self.sizes.amplitude.powi(2) * of_process[start + j]
                    + left.added(start / width, &right, j);
            }
            Ok(())
        })?;
        Ok(normalised(matrix, (x, &self.variances(x, ROUNDING)?), (z, &self.variances(z, ROUNDING)?)))
    }
}
