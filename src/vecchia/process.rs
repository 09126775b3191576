//! The posterior under a sparse factor.
//!
//! At a query, f(x) = bᵀ f + r: weights on the function at its stencil's rows, and a residual that the data say
//! nothing of. So the mean is bᵀ μ, and the covariance is that of the residuals plus (V⁻¹ b)ᵀ (V⁻¹ b′).

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::factor::{Conditional, Neighbourhood, Pattern, Triangle};
use super::noise::Precision;
use super::ordering::Ordering;
use super::stencil::{CORE, MIDDLE_NUGGET, Stencil, Stencils, distance};
use crate::base::error::Result;
use crate::base::simd::{combine, dot};
use crate::base::{parallel, zeros};
use crate::posterior::Question;
use crate::scattered::composite::Composite;
use crate::scattered::covariance::{Covariance, factor};
use crate::scattered::matrix::Matrix;
use crate::scattered::process::{Data, Process};
use crate::scattered::summands::{Local, Summands};
use crate::scattered::trend::Evidence;

/// This share of the prior variance goes from the noise into the factor, so that rounding cannot break that.
const INNER_NUGGET: f64 = 1e-11;
/// Residuals count as uncorrelated beyond this many times the sum of their stencils' radii.
const REACH: f64 = 1.0;
/// The rows in one task.
const TASK: usize = 256;

pub(super) struct Vecchia {
    kernel: Arc<Composite>,
    ordering: Ordering,
    /// In that order.
    points: Vec<f64>,
    prior_variance: f64,
    precision: Precision,
    stencils: Stencils,
    /// μ, output by output.
    means: Vec<Vec<f64>>,
}

/// A query's stencil, its weights b, and the variance of its residual.
struct Prediction {
    stencil: Stencil,
    weights: Vec<f64>,
    variance: f64,
}

impl Vecchia {
    pub fn fit(
        kernel: Arc<Composite>,
        data: Data,
        neighbours: usize,
        metric: &[f64],
    ) -> Result<(Self, Evidence)> {
        let (dim, count) = (kernel.dim(), data.noise.len());
        let ordering = Ordering::new(data.points, dim, metric)?;
        let ordered = |column: &[f64]| ordering.rows.iter().map(|&row| column[row]).collect::<Vec<_>>();
        let points: Vec<f64> =
            ordering.rows.iter().flat_map(|row| &data.points[row * dim..][..dim]).copied().collect();
        let pattern = Pattern::new(ordering.predecessors(&Vec::from_iter(0..count), neighbours)?, neighbours);

        let prior_variance = kernel.variance(&points[..dim])?;
        let (nugget, point) = (INNER_NUGGET * prior_variance, |rank: usize| &points[rank * dim..][..dim]);
        let mut entries = zeros(count.saturating_mul(neighbours))?;
        let variances = parallel::chunks(&mut entries, TASK * neighbours, |start, block| {
            let column = |(i, out): (usize, &mut [f64])| {
                let around =
                    Neighbourhood::new(pattern.of(i).iter().map(|&rank| point(rank as usize)), point(i));
                let Conditional { weights, variance } = around.conditional(&kernel, |_| nugget)?;
                out[..weights.len()].copy_from_slice(&weights);
                Ok(variance)
            };
            (start / neighbours..).zip(block.chunks_mut(neighbours)).map(column).collect::<Result<Vec<_>>>()
        })?;
        let noise = ordered(data.noise).iter().map(|noise| (noise - nugget).max(nugget)).collect();
        let (precision, stencils) = parallel::join(
            || Precision::new(pattern, Triangle { diagonal: variances.concat(), entries }, noise),
            || Stencils::new(&ordering, neighbours),
        );
        let (precision, stencils) = (precision?, stencils?);

        let solved = parallel::map(data.values.len() / count, |output| {
            let y = ordered(&data.values[output * count..]);
            precision.mean(&y).map(|mean| (precision.whitened(&y, &mean), mean))
        })?;
        let (whitened, means): (Vec<_>, _) = solved.into_iter().unzip();
        let gram =
            whitened.iter().flat_map(|left| whitened.iter().map(move |right| dot(left, right))).collect();
        let evidence = Evidence { logdet: precision.logdet(), gram };
        Ok((Self { kernel, ordering, points, prior_variance, precision, stencils, means }, evidence))
    }

    fn point(&self, rank: usize) -> &[f64] {
        &self.points[rank * self.ordering.dim..][..self.ordering.dim]
    }

    fn predict(&self, x: &[f64]) -> Result<Prediction> {
        let stencil = self.stencils.at(&self.ordering, &self.ordering.place(x));
        let nugget = |i: usize| {
            stencil.nuggets.get(i).map_or(0.0, |taper| (taper + INNER_NUGGET) * self.prior_variance)
        };
        let around = Neighbourhood::new(stencil.ranks.iter().map(|&rank| self.point(rank)), x);
        let Conditional { weights, variance } = around.conditional(&self.kernel, nugget)?;
        // The taper's nuggets only shape the weights. The rows do not really have them.
        let pretended: f64 = weights.iter().zip(&stencil.nuggets).map(|(b, taper)| b * b * taper).sum();
        Ok(Prediction { variance: (variance - pretended * self.prior_variance).max(0.0), stencil, weights })
    }

    fn mean(&self, x: &[f64]) -> Result<Vec<f64>> {
        let Prediction { stencil, weights, .. } = self.predict(x)?;
        Ok(self
            .means
            .iter()
            .map(|mean| stencil.ranks.iter().zip(&weights).map(|(&rank, b)| b * mean[rank]).sum())
            .collect())
    }

    /// With A the stencil's matrix, b = A⁻¹ k and α = A⁻¹ μ, it is Σ αᵢ (∇kᵢ − bᵢ ∇ nuggetᵢ): the taper moves too.
    fn gradient(&self, x: &[f64], out: &mut [f64]) -> Result<()> {
        let (dim, place) = (x.len(), self.ordering.place(x));
        let stencil = self.stencils.at(&self.ordering, &place);
        let rows: Vec<f64> = stencil.ranks.iter().flat_map(|&rank| self.point(rank)).copied().collect();
        let (rows, size) = (self.kernel.place(&rows), stencil.ranks.len());
        let nuggets: Vec<f64> =
            stencil.nuggets.iter().map(|taper| (taper + INNER_NUGGET) * self.prior_variance).collect();

        let mut solved = vec![0.0; size];
        self.kernel.row(x, &rows, 0, &mut solved)?;
        solved.extend(self.means.iter().flat_map(|mean| stencil.ranks.iter().map(|&rank| mean[rank])));
        let mut solved = Matrix::from_columns(size, solved);
        factor(&*self.kernel, &rows, &nuggets)?.solve(&mut solved)?;

        let mut slopes = vec![0.0; dim * size];
        self.kernel.gradient(x, &rows, &mut slopes)?;
        for (i, b) in solved.column(0).iter().enumerate() {
            let of_nugget = stencil.nugget_gradient(&self.ordering, &place, i);
            (0..dim).for_each(|axis| slopes[axis * size + i] -= b * self.prior_variance * of_nugget[axis]);
        }
        for (out, alpha) in out.chunks_mut(dim).zip(solved.columns().skip(1)) {
            out.iter_mut().zip(slopes.chunks(size)).for_each(|(out, slopes)| *out = dot(slopes, alpha));
        }
        Ok(())
    }

    /// The covariances of the residual at `x` with those at the `others`, under the prior.
    fn residual_covariances(
        &self,
        (x, left): (&[f64], &Prediction),
        others: &[(&[f64], &Prediction)],
    ) -> Result<Vec<f64>> {
        let mut used: Vec<usize> =
            others.iter().flat_map(|(_, right)| &right.stencil.ranks).copied().collect();
        used.sort_unstable();
        used.dedup();
        let targets = used.iter().map(|&rank| self.point(rank)).chain(others.iter().map(|&(z, _)| z));
        let targets = self.kernel.place(&targets.flatten().copied().collect::<Vec<_>>());
        let (mut with_residual, mut term) = (vec![0.0; targets.len()], vec![0.0; targets.len()]);
        self.kernel.row(x, &targets, 0, &mut with_residual)?;
        for (&rank, &weight) in left.stencil.ranks.iter().zip(&left.weights) {
            self.kernel.row(self.point(rank), &targets, 0, &mut term)?;
            used.binary_search(&rank)
                .into_iter()
                .for_each(|place| term[place] += INNER_NUGGET * self.prior_variance);
            combine(&mut with_residual, &[-weight], &term, 0);
        }
        let with_rank: FxHashMap<usize, f64> =
            used.iter().copied().zip(with_residual.iter().copied()).collect();
        let entry = |((_, right), direct): (&(&[f64], &Prediction), &f64)| {
            direct
                - right
                    .stencil
                    .ranks
                    .iter()
                    .zip(&right.weights)
                    .map(|(rank, b)| b * with_rank[rank])
                    .sum::<f64>()
        };
        Ok(others.iter().zip(&with_residual[used.len()..]).map(entry).collect())
    }
}

impl Process for Vecchia {
    fn kernel(&self) -> &dyn Covariance {
        &*self.kernel
    }

    fn shape(&self) -> (usize, usize) {
        (self.ordering.dim, self.means.len())
    }

    fn cost(&self, _: Question) -> usize {
        (2 * self.precision.pattern.width).pow(3)
    }

    fn summands(&self) -> Option<Summands> {
        let local = Local {
            noise: vec![INNER_NUGGET * self.prior_variance; self.ordering.rows.len()],
            metric: self.ordering.metric.clone(),
            scales: self.stencils.sizes(),
            taper: (CORE, MIDDLE_NUGGET * self.prior_variance),
        };
        Some(Summands::new(self.kernel.place(&self.points), self.means.clone(), Some(local)))
    }

    fn answer_batch(&self, question: Question, queries: &[f64], out: &mut [f64]) -> Result<()> {
        let queries = queries.chunks_exact(self.ordering.dim);
        let width = out.len() / queries.len();
        for (x, out) in queries.zip(out.chunks_exact_mut(width)) {
            match question {
                Question::Mean => out.copy_from_slice(&self.mean(x)?),
                Question::Gradient => self.gradient(x, out)?,
                Question::Variance => {
                    let Prediction { stencil, weights, variance } = self.predict(x)?;
                    let terms = self.precision.spread(&stencil.ranks, &weights);
                    out[0] = variance + terms.iter().map(|(_, term)| term * term).sum::<f64>();
                }
            }
        }
        Ok(())
    }

    fn covariance(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        let dim = self.ordering.dim;
        let describe = |point: &[f64]| {
            let prediction = self.predict(point)?;
            let terms = self.precision.spread(&prediction.stencil.ranks, &prediction.weights);
            Ok((self.ordering.place(point), prediction, terms))
        };
        let at_z = parallel::map(z.len() / dim, |j| describe(&z[j * dim..][..dim]))?;
        let mut by_rank: FxHashMap<usize, Vec<(usize, f64)>> = FxHashMap::default();
        for (j, (_, _, terms)) in at_z.iter().enumerate() {
            terms.iter().for_each(|&(rank, term)| by_rank.entry(rank).or_default().push((j, term)));
        }
        let rows = parallel::map(x.len() / dim, |i| {
            let (point, mut row) = (&x[i * dim..][..dim], vec![0.0; at_z.len()]);
            let (place, prediction, terms) = describe(point)?;
            for (term, sharing) in terms.iter().filter_map(|(rank, term)| Some((term, by_rank.get(rank)?))) {
                sharing.iter().for_each(|&(j, other)| row[j] += term * other);
            }
            let is_near = |&j: &usize| {
                distance(&place, &at_z[j].0) <= REACH * (prediction.stencil.radius + at_z[j].1.stencil.radius)
            };
            let near: Vec<usize> = (0..at_z.len()).filter(is_near).collect();
            let others: Vec<_> = near.iter().map(|&j| (&z[j * dim..][..dim], &at_z[j].1)).collect();
            near.iter()
                .zip(self.residual_covariances((point, &prediction), &others)?)
                .for_each(|(&j, entry)| row[j] += entry);
            Ok(row)
        })?;
        Ok(rows.concat())
    }
}
