//! Local kriging: each query gets the exact process on its nearest rows. It follows structure of any
//! fineness in O(N) memory, and steps slightly where the set of neighbours changes.

use std::sync::Arc;

use super::covariance::{Covariance, Points};
use super::dense::{Dense, Trend};
use super::process::{Data, Process, Question};
use super::tree::Tree;
use crate::base::error::Result;
use crate::base::parallel;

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

    /// The process on the rows nearest to `query`, other than the row `without`.
    fn around(&self, query: &[f64], without: Option<usize>) -> Result<Dense> {
        let query = scaled(&*self.kernel, &self.metric, query);
        let mut rows = self.tree.nearest(&query, self.count + usize::from(without.is_some()));
        rows.retain(|&row| Some(row) != without);
        let outputs = self.values.chunks_exact(self.points.len());
        let values = outputs.flat_map(|output| rows.iter().map(|&row| output[row])).collect();
        let noise: Vec<f64> = rows.iter().map(|&row| self.noise[row]).collect();
        Dense::on(self.kernel.clone(), self.points.subset(&rows), values, &noise, Trend::Zero)
    }

    /// For each of the first rows, whose `points` these are: the outputs predicted without it, and then
    /// the variance.
    pub fn left_out(&self, points: &[f64]) -> Result<Vec<f64>> {
        let (dim, outputs) = self.shape();
        let rows = parallel::map(points.len() / dim, |row| {
            let (query, mut out) = (&points[row * dim..][..dim], vec![0.0; outputs + 1]);
            let local = self.around(query, Some(row))?;
            local.answer_batch(Question::Values, query, &mut out[..outputs])?;
            local.answer_batch(Question::Variances, query, &mut out[outputs..])?;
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
    fn shape(&self) -> (usize, usize) {
        (self.metric.len(), self.values.len() / self.points.len())
    }

    fn cost(&self, _: Question) -> usize {
        self.count.pow(3)
    }

    fn answer_batch(&self, question: Question, queries: &[f64], out: &mut [f64]) -> Result<()> {
        let queries = queries.chunks_exact(self.metric.len());
        let width = out.len() / queries.len();
        for (query, out) in queries.zip(out.chunks_exact_mut(width)) {
            self.around(query, None)?.answer_batch(question, query, out)?;
        }
        Ok(())
    }
}
