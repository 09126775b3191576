//! Local kriging: each query gets the exact process on its nearest rows. It follows structure of any
//! fineness in O(N) memory, and steps slightly where the set of neighbours changes.

use std::sync::Arc;

use super::covariance::{Covariance, Points};
use super::dense::{Dense, Trend};
use super::process::{Data, Process};
use super::summands::{Local, Summands};
use crate::base::dense::identity;
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::combine;
use crate::base::tree::Tree;
use crate::posterior::Question;

pub(crate) struct Neighbours {
    kernel: Arc<dyn Covariance>,
    points: Points,
    values: Vec<f64>,
    noise: Vec<f64>,
    count: usize,
    /// Distances are measured in the kernel's coordinates times these.
    metric: Vec<f64>,
    tree: Tree,
}

impl Neighbours {
    pub fn fit(kernel: Arc<dyn Covariance>, data: Data, count: usize, metric: Vec<f64>) -> Self {
        let (points, tree) =
            (kernel.place(data.points), Tree::new(metric.len(), &scaled(&*kernel, &metric, data.points)));
        Self { kernel, points, values: data.values.to_vec(), noise: data.noise.to_vec(), count, metric, tree }
    }

    /// The rows nearest to `query`, other than the row `without`; and the process on them.
    fn around(&self, query: &[f64], without: Option<usize>) -> Result<(Vec<usize>, Dense)> {
        let query = scaled(&*self.kernel, &self.metric, query);
        let mut rows = self.tree.nearest(&query, self.count + usize::from(without.is_some()));
        rows.retain(|&row| Some(row) != without);
        let outputs = self.values.chunks_exact(self.points.len());
        let values = outputs.flat_map(|output| rows.iter().map(|&row| output[row])).collect();
        let noise: Vec<f64> = rows.iter().map(|&row| self.noise[row]).collect();
        let process = Dense::on(self.kernel.clone(), self.points.subset(&rows), values, &noise, Trend::Zero)?;
        Ok((rows, process))
    }

    /// For each query, its rows and their weights in its mean.
    fn stencils(&self, queries: &[f64]) -> Result<Vec<(Vec<usize>, Vec<f64>)>> {
        let dim = self.metric.len();
        parallel::map(queries.len() / dim, |i| {
            let (rows, process) = self.around(&queries[i * dim..][..dim], None)?;
            Ok((rows, process.weights(&queries[i * dim..][..dim], false)?))
        })
    }

    /// For each of the first rows, whose `points` these are: the outputs predicted without it, and then
    /// the variance.
    pub fn left_out(&self, points: &[f64]) -> Result<Vec<f64>> {
        let (dim, outputs) = self.shape();
        let rows = parallel::map(points.len() / dim, |row| {
            let (query, mut out) = (&points[row * dim..][..dim], vec![0.0; outputs + 1]);
            let (_, local) = self.around(query, Some(row))?;
            local.answer_batch(Question::Mean, query, &mut out[..outputs])?;
            local.answer_batch(Question::Variance, query, &mut out[outputs..])?;
            Ok(out)
        })?;
        Ok(rows.concat())
    }
}

fn scaled(kernel: &dyn Covariance, metric: &[f64], rows: &[f64]) -> Vec<f64> {
    let axes = (0..metric.len()).cycle();
    rows.iter().zip(axes).map(|(&unit, axis)| metric[axis] * kernel.coordinate(axis, unit).0).collect()
}

impl Process for Neighbours {
    fn kernel(&self) -> &dyn Covariance {
        &*self.kernel
    }

    fn shape(&self) -> (usize, usize) {
        (self.metric.len(), self.values.len() / self.points.len())
    }

    fn cost(&self, _: Question) -> usize {
        self.count.pow(3)
    }

    fn summands(&self) -> Option<Summands> {
        let (dim, size) = (self.metric.len(), self.points.len());
        let metric = identity(dim).iter().zip(self.metric.iter().cycle()).map(|(a, b)| a * b).collect();
        let local =
            Local { noise: self.noise.clone(), metric, scales: vec![(size, self.count)], taper: (1.0, 0.0) };
        let values = self.values.chunks(size).map(<[f64]>::to_vec).collect();
        Some(Summands::new(self.points.clone(), values, Some(local)))
    }

    fn answer_batch(&self, question: Question, queries: &[f64], out: &mut [f64]) -> Result<()> {
        let queries = queries.chunks_exact(self.metric.len());
        let width = out.len() / queries.len();
        for (query, out) in queries.zip(out.chunks_exact_mut(width)) {
            self.around(query, None)?.1.answer_batch(question, query, out)?;
        }
        Ok(())
    }

    /// There is no joint posterior. This is the covariance of the errors f(x) − Σ wₐ yₐ under the prior.
    fn covariance(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        let (points, stencils, mut other_stencils) =
            (self.kernel.place(x), self.stencils(x)?, self.stencils(z)?);
        let mut used: Vec<usize> = other_stencils.iter().flat_map(|(rows, _)| rows).copied().collect();
        used.sort_unstable();
        used.dedup();
        for row in other_stencils.iter_mut().flat_map(|(rows, _)| rows) {
            *row = used.partition_point(|earlier| earlier < row);
        }
        let targets = self.points.subset(&used).joined(&self.kernel.place(z));
        let matrix = parallel::map(points.len(), |i| {
            // The covariances of this error with the rows that `z` uses, and then with f(z).
            let (mut with_error, mut term) = (vec![0.0; targets.len()], vec![0.0; targets.len()]);
            self.kernel.row(&points.point(i), &targets, 0, &mut with_error)?;
            for (&row, &weight) in stencils[i].0.iter().zip(&stencils[i].1) {
                self.kernel.row(&self.points.point(row), &targets, 0, &mut term)?;
                used.binary_search(&row).into_iter().for_each(|place| term[place] += self.noise[row]);
                combine(&mut with_error, &[-weight], &term, 0);
            }
            let entry = |((places, weights), direct): (&(Vec<usize>, Vec<f64>), &f64)| {
                direct
                    - places
                        .iter()
                        .zip(weights)
                        .map(|(&place, weight)| weight * with_error[place])
                        .sum::<f64>()
            };
            Ok(other_stencils.iter().zip(&with_error[used.len()..]).map(entry).collect::<Vec<f64>>())
        })?;
        Ok(matrix.concat())
    }
}
