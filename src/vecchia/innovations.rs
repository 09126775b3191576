//! What learning needs: each value less its prediction from earlier ones, and the variance of that.
//!
//! Then −2 ln L = Σ ln variance + innovation² / variance. Differences between nearby kernels give its gradient and
//! Fisher's information alike. Here the noise is inside the factor, which costs a likelihood less than it costs a mean.

use super::factor::{Conditional, Neighbourhood};
use super::ordering::Ordering;
use crate::base::error::Result;
use crate::base::simd::combine;
use crate::base::{parallel, zeros};
use crate::scattered::composite::{Composite, Product};
use crate::scattered::process::Data;

/// The terms in one task.
const TASK: usize = 64;

/// A kernel, whose rows have the noise `factor` × their own, plus the `nugget`.
pub(crate) struct Trial {
    pub kernel: Composite,
    pub factor: f64,
    pub nugget: f64,
}

/// Some terms of a likelihood: for each, the rows of its predecessors and then its own.
pub(crate) struct Terms(Vec<Vec<u32>>);

impl Terms {
    /// Those at these ascending `ranks` of the maximin order under the `metric`.
    pub fn new(
        points: &[f64],
        dim: usize,
        metric: &[f64],
        ranks: &[usize],
        neighbours: usize,
    ) -> Result<Self> {
        let ordering = Ordering::new(points, dim, metric)?;
        let rows = |(earlier, &rank): (Vec<u32>, &usize)| {
            earlier.into_iter().chain([rank as u32]).map(|rank| ordering.rows[rank as usize] as u32).collect()
        };
        Ok(Self(ordering.predecessors(ranks, neighbours)?.into_iter().zip(ranks).map(rows).collect()))
    }

    /// By term and trial: the variance, and then each output's innovation.
    pub fn innovations(&self, data: Data, trials: &[Trial]) -> Result<Vec<f64>> {
        let (count, dim) = (data.noise.len(), data.points.len() / data.noise.len());
        let (width, point) =
            (1 + data.values.len() / count, |row: &u32| &data.points[*row as usize * dim..][..dim]);
        let (products, weights_of) = distinct_products(trials);
        let mut all = zeros(self.0.len() * trials.len() * width)?;
        parallel::chunks(&mut all, TASK * trials.len() * width, |start, block| {
            let terms = &self.0[start / (trials.len() * width)..];
            for (rows, out) in terms.iter().zip(block.chunks_mut(trials.len() * width)) {
                let (earlier, last) = (&rows[..rows.len() - 1], &rows[rows.len() - 1]);
                let around = Neighbourhood::new(earlier.iter().map(point), point(last));
                let noise: Vec<f64> = rows.iter().map(|&row| data.noise[row as usize]).collect();
                let pairs = around.pairs();
                let (mut values, mut packed) =
                    (vec![0.0; products.len() * pairs.stride], vec![0.0; pairs.stride]);
                for (product, values) in products.iter().zip(values.chunks_mut(pairs.stride)) {
                    product.add_to(dim, 1.0, pairs, values)?;
                }
                for ((trial, variances), out) in trials.iter().zip(&weights_of).zip(out.chunks_mut(width)) {
                    packed.fill(0.0);
                    for &(place, variance) in variances {
                        combine(&mut packed, &[variance], &values[place * pairs.stride..], 0);
                    }
                    let Conditional { weights, variance } =
                        around.conditional_under(&packed, |i| trial.factor * noise[i] + trial.nugget)?;
                    out[0] = variance;
                    for (out, y) in out[1..].iter_mut().zip(data.values.chunks(count)) {
                        *out = y[*last as usize]
                            - earlier.iter().zip(&weights).map(|(&row, b)| b * y[row as usize]).sum::<f64>();
                    }
                }
            }
            Ok(())
        })?;
        Ok(all)
    }
}

/// A trial's terms: each one's place among the distinct products, and its variance.
type Places = Vec<(usize, f64)>;

/// Nearby trials share most of their products. So these are each one once, and each trial's places among them.
fn distinct_products(trials: &[Trial]) -> (Vec<&Product>, Vec<Places>) {
    let (mut distinct, mut places) = (Vec::<&Product>::new(), vec![Vec::new(); trials.len()]);
    for (trial, places) in trials.iter().zip(&mut places) {
        for product in &trial.kernel.terms {
            let place = distinct.iter().position(|other| product.is_like(other)).unwrap_or(distinct.len());
            distinct.extend((place == distinct.len()).then_some(product));
            places.push((place, product.variance));
        }
    }
    (distinct, places)
}
