//! The posterior correlation along one input, given exact values at any number of nodes.
//!
//! Sparse grids and tables know their variance to many more digits than a Cholesky factor in doubles leaves.
//! They take only the correlation from here, which is a local matter and hardly depends on a long length scale.

use std::ops::Range;
use std::sync::Arc;

use super::dense::{Dense, Trend};
use super::given::{Given, Side};
use super::process::{Data, Process};
use crate::base::error::Result;
use crate::base::parallel;
use crate::kernel::{Kernel, Matern, as_matern};

/// Points that are more cells apart than this count as uncorrelated. For ν = 5/2 that leaves out 10⁻¹².
const REACH: usize = 32;
/// The cells whose points share a window of nodes. It extends by twice the reach to either side.
const SHARED_CELLS: usize = 64;
/// The least posterior variance, over the prior's, that is computed. Rounding takes about 10⁻⁶ of it.
const RESOLVED: f64 = 1e-9;
/// Added to the diagonal if nodes lie too close for doubles.
const NUGGET: f64 = 1e-12;

pub(crate) struct Line<'a> {
    pub kernel: Arc<dyn Kernel>,
    pub trend: Trend,
    pub count: usize,
    /// Each of the ascending nodes.
    pub node: &'a (dyn Fn(usize) -> f64 + Sync),
}

impl Line<'_> {
    /// With a row for each of `x`.
    pub fn correlation(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        if self.count <= SHARED_CELLS + 4 * REACH {
            return self.process(0..self.count)?.correlation(x, z);
        }
        let cells = |points: &[f64]| points.iter().map(|&point| self.cell(point)).collect::<Vec<_>>();
        let (cells_x, cells_z) = (cells(x), cells(z));
        let mut rows: Vec<usize> = (0..x.len()).collect();
        rows.sort_by_key(|&row| cells_x[row]);
        let mut matrix = vec![0.0; x.len() * z.len()];
        for rows in rows.chunk_by(|&a, &b| cells_x[a] / SHARED_CELLS == cells_x[b] / SHARED_CELLS) {
            parallel::checkpoint()?;
            let is_near = |row: usize, column: usize| cells_x[row].abs_diff(cells_z[column]) <= REACH;
            let columns: Vec<usize> =
                (0..z.len()).filter(|&column| rows.iter().any(|&row| is_near(row, column))).collect();
            let at_x: Vec<f64> = rows.iter().map(|&row| x[row]).collect();
            let at_z: Vec<f64> = columns.iter().map(|&column| z[column]).collect();
            let block = if at_z.iter().all(|other| at_x.iter().all(|point| point == other)) {
                vec![1.0; at_x.len() * at_z.len()]
            } else {
                let first = cells_x[rows[0]] / SHARED_CELLS * SHARED_CELLS;
                let window =
                    first.saturating_sub(2 * REACH)..self.count.min(first + SHARED_CELLS + 2 * REACH + 1);
                self.process(window)?.correlation(&at_x, &at_z)?
            };
            let pairs = rows.iter().flat_map(|&row| columns.iter().map(move |&column| (row, column)));
            for ((row, column), entry) in pairs.zip(block).filter(|&((row, column), _)| is_near(row, column))
            {
                matrix[row * z.len() + column] = entry;
            }
        }
        Ok(matrix)
    }

    /// The last node up to `point`, or the first one.
    fn cell(&self, point: f64) -> usize {
        let (mut low, mut high) = (0, self.count);
        while high - low > 1 {
            let middle = low.midpoint(high);
            if (self.node)(middle) <= point { low = middle } else { high = middle }
        }
        low
    }

    fn process(&self, window: Range<usize>) -> Result<Dense> {
        let nodes: Vec<f64> = window.map(self.node).collect();
        let kernel =
            Arc::new(Given(vec![Side { kernel: self.resolved_kernel(&nodes)?, anchor_weight: None }]));
        let fit = |nugget: f64| {
            let data =
                Data { points: &nodes, values: &vec![0.0; nodes.len()], noise: &vec![nugget; nodes.len()] };
            Dense::fit(kernel.clone(), data, self.trend)
        };
        fit(0.0).or_else(|_| fit(NUGGET))
    }

    /// The kernel, with its length scale shortened if doubles could not resolve what these `nodes` leave.
    ///
    /// At the spacing h that is about the spectral density at π/h, over that at zero: (1 + (πℓ/h)² / 2ν)^(−ν).
    fn resolved_kernel(&self, nodes: &[f64]) -> Result<Arc<dyn Kernel>> {
        let (Some(matern), [first, .., last]) = (as_matern(&*self.kernel), nodes) else {
            return Ok(self.kernel.clone());
        };
        let (nu, spacing) = (matern.nu(), (last - first) / (nodes.len() - 1) as f64);
        let longest = spacing / std::f64::consts::PI * (2.0 * nu * (-RESOLVED.ln() / nu).exp_m1()).sqrt();
        Ok(if matern.length_scale() > longest {
            Arc::new(Matern::new(nu, longest)?)
        } else {
            self.kernel.clone()
        })
    }
}
