//! The exact Gaussian process: O(N³) time and O(N²) memory.
//!
//! K is the kernel matrix with the noise on its diagonal. With an unknown constant, u = K⁻¹ 1 and
//! P = K⁻¹ − u uᵀ / (1ᵀu); without one, P = K⁻¹. The coefficients are α = P y.

use std::sync::Arc;

use super::covariance::{Covariance, Points, cross, factor, lower};
use super::matrix::{Factor, Matrix};
use super::process::{Data, Expansion, Process};
use super::summands::Summands;
use crate::base::error::Result;
use crate::base::simd::dot;
use crate::base::{parallel, zeros};
use crate::posterior::Question;

/// The mean of the process before any data.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Trend {
    Zero,
    /// A constant of which nothing is known.
    Constant,
}

pub(crate) struct Dense {
    pub(super) expansion: Expansion,
    pub(super) factor: Factor,
    /// L⁻¹ 1 / √(1ᵀu), which has length one; zero without a constant.
    pub(super) constant: Vec<f64>,
    /// 1 / √(1ᵀu), the constant's standard deviation; or zero.
    pub(super) constant_std: f64,
    /// yᵀ P y, for each output.
    pub quadratic_forms: Vec<f64>,
}

/// The first output at one point.
pub(crate) struct Marginal {
    pub mean: f64,
    pub variance: f64,
    pub mean_gradient: Vec<f64>,
    pub variance_gradient: Vec<f64>,
}

impl Dense {
    pub fn fit(kernel: Arc<dyn Covariance>, data: Data, trend: Trend) -> Result<Self> {
        let centres = kernel.place(data.points);
        Self::on(kernel, centres, data.values.to_vec(), data.noise, trend)
    }

    pub(super) fn on(
        kernel: Arc<dyn Covariance>,
        centres: Points,
        values: Vec<f64>,
        noise: &[f64],
        trend: Trend,
    ) -> Result<Self> {
        let factor = factor(&*kernel, &centres, noise)?;
        Self::factored(kernel, centres, factor, values, trend)
    }

    /// With more `points`, which have this `noise`, and with zero for every value. Variances need no values.
    pub fn extended(&self, points: &[f64], noise: f64) -> Result<Self> {
        let Expansion { kernel, centres, .. } = &self.expansion;
        let added = kernel.place(points);
        let corner = lower(&**kernel, &added, &vec![noise; added.len()])?;
        let factor = self.factor.extended(cross(&**kernel, centres, &added)?, corner)?;
        let (zeros, trend) =
            (vec![0.0; factor.size()], if self.constant_std > 0.0 { Trend::Constant } else { Trend::Zero });
        Self::factored(kernel.clone(), centres.joined(&added), factor, zeros, trend)
    }

    fn factored(
        kernel: Arc<dyn Covariance>,
        centres: Points,
        factor: Factor,
        values: Vec<f64>,
        trend: Trend,
    ) -> Result<Self> {
        let size = centres.len();
        let (constant, constant_std) = match trend {
            Trend::Zero => (vec![0.0; size], 0.0),
            Trend::Constant => whitened_constant(&factor, kernel.constant(&centres))?,
        };

        let (coefficients, offsets, quadratic_forms) = solved(&factor, (&constant, constant_std), values)?;
        let expansion = Expansion { kernel, centres, coefficients, offsets };
        Ok(Self { expansion, factor, constant, constant_std, quadratic_forms })
    }

    /// For each of `sites`, the weight of its value in the mean. The coefficients are those columns of P.
    pub(super) fn cardinal(&self, sites: &[usize]) -> Result<Expansion> {
        let (Expansion { kernel, centres, .. }, size) = (&self.expansion, self.factor.size());
        let mut values = zeros(sites.len() * size)?;
        sites.iter().enumerate().for_each(|(column, site)| values[column * size + site] = 1.0);
        let (coefficients, offsets, _) = solved(&self.factor, (&self.constant, self.constant_std), values)?;
        Ok(Expansion { kernel: kernel.clone(), centres: centres.clone(), coefficients, offsets })
    }

    /// The number of values, less one for a constant.
    pub fn degrees_of_freedom(&self) -> usize {
        self.factor.size() - usize::from(self.constant_std > 0.0)
    }

    /// ln det K, plus ln 1ᵀu with a constant: the restricted likelihood's determinant.
    pub fn logdet(&self) -> f64 {
        self.factor.logdet() - if self.constant_std > 0.0 { 2.0 * self.constant_std.ln() } else { 0.0 }
    }

    /// α, one output after another.
    pub fn coefficients(&self) -> Vec<f64> {
        self.expansion.coefficients.columns().flatten().copied().collect()
    }

    /// u / √(1ᵀu), so that P is K⁻¹ less its outer square.
    pub(super) fn constant_weights(&self) -> Result<Matrix> {
        let mut weights = Matrix::from_columns(self.constant.len(), self.constant.clone());
        self.factor.back_substitute(&mut weights)?;
        Ok(weights)
    }

    /// The diagonal of P, from row `first` on. Left out, value i would be missed by αᵢ / Pᵢᵢ, with the variance 1 / Pᵢᵢ
    /// (Dubrule, 1983).
    pub fn precisions(&self, first: usize) -> Result<Vec<f64>> {
        let (weights, width) = (self.constant_weights()?, self.factor.inverse_width());
        let blocks = parallel::map((self.factor.size() - first).div_ceil(width), |index| {
            let block = self.factor.inverse_factor_block(first + index * width)?;
            let of_block = &weights.column(0)[first + index * width..];
            Ok(block
                .columns()
                .zip(of_block)
                .map(|(column, u)| dot(column, column) - u * u)
                .collect::<Vec<_>>())
        })?;
        Ok(blocks.concat())
    }

    /// For the `queries`: V = L⁻¹ k, and the constant's part c = (1 − uᵀk) / √(1ᵀu). Their posterior
    /// covariance is k − VᵀV + c cᵀ.
    fn explained(&self, queries: &Points) -> Result<(Matrix, Vec<f64>)> {
        let mut whitened = cross(&*self.expansion.kernel, &self.expansion.centres, queries)?;
        self.factor.whiten(&mut whitened)?;
        let of_constant = whitened.columns().map(|v| self.constant_std - dot(v, &self.constant)).collect();
        Ok((whitened, of_constant))
    }

    /// For each query, the weights L⁻ᵀ (v + c e) of the values in its mean. e is the whitened constant.
    pub(super) fn site_weights(&self, queries: &[f64]) -> Result<Matrix> {
        let (mut weights, of_constant) = self.explained(&self.kernel().place(queries))?;
        for (j, c) in of_constant.into_iter().enumerate() {
            weights.column_mut(j).iter_mut().zip(&self.constant).for_each(|(v, e)| *v += c * e);
        }
        self.factor.back_substitute(&mut weights)?;
        Ok(weights)
    }

    /// Without a trend: for each query the weights K⁻¹ k of the values in its mean. In one input, they may be
    /// `differentiated`.
    pub fn weights(&self, queries: &[f64], differentiated: bool) -> Result<Vec<f64>> {
        let Expansion { kernel, centres, .. } = &self.expansion;
        let queries = kernel.place(queries);
        let mut weights = Matrix::filled(centres.len(), queries.len(), |j, column| match differentiated {
            true => kernel.gradient(&queries.point(j), centres, column),
            false => kernel.row(&queries.point(j), centres, 0, column),
        })?;
        self.factor.solve(&mut weights)?;
        Ok(weights.into_columns())
    }

    /// The kernel, with a row for each of `x`.
    pub fn prior_covariance(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        Ok(cross(self.kernel(), &self.kernel().place(z), &self.kernel().place(x))?.into_columns())
    }

    /// For a kernel whose variance is the same everywhere. With v and c as in `explained`, and e the whitened
    /// constant, the variance has the gradient −2 (L⁻ᵀ (v + c e))ᵀ ∇k.
    pub fn marginal(&self, unit: &[f64]) -> Result<Marginal> {
        let Expansion { kernel, centres, coefficients, offsets } = &self.expansion;
        let (x, stretches): (Vec<f64>, Vec<f64>) =
            unit.iter().enumerate().map(|(axis, &unit)| kernel.coordinate(axis, unit)).unzip();
        let (mut row, mut slopes) = (vec![0.0; centres.len()], vec![0.0; x.len() * centres.len()]);
        kernel.row(&x, centres, 0, &mut row)?;
        kernel.gradient(&x, centres, &mut slopes)?;
        let mean = offsets[0] + dot(&row, coefficients.column(0));

        let mut weights = Matrix::from_columns(centres.len(), row);
        self.factor.whiten(&mut weights)?;
        let v = weights.column_mut(0);
        let c = self.constant_std - dot(v, &self.constant);
        let variance = kernel.variance(&x)? - dot(v, v) + c * c;
        v.iter_mut().zip(&self.constant).for_each(|(v, e)| *v = -2.0 * (*v + c * e));
        self.factor.back_substitute(&mut weights)?;

        let gradient = |weights: &[f64]| {
            let along = slopes.chunks_exact(centres.len()).zip(&stretches);
            along.map(|(slopes, stretch)| stretch * dot(slopes, weights)).collect()
        };
        let (mean_gradient, variance_gradient) =
            (gradient(coefficients.column(0)), gradient(weights.column(0)));
        Ok(Marginal { mean, variance, mean_gradient, variance_gradient })
    }

    fn variances(&self, queries: &[f64], out: &mut [f64]) -> Result<()> {
        let (kernel, queries) = (&self.expansion.kernel, self.expansion.kernel.place(queries));
        let (whitened, of_constant) = self.explained(&queries)?;
        for (i, (v, c)) in whitened.columns().zip(of_constant).enumerate() {
            out[i] = (kernel.variance(&queries.point(i))? - dot(v, v) + c * c).max(0.0);
        }
        Ok(())
    }
}

/// For each column of `values`: α, the constant and yᵀ P y.
fn solved(
    factor: &Factor,
    (constant, constant_std): (&[f64], f64),
    values: Vec<f64>,
) -> Result<(Matrix, Vec<f64>, Vec<f64>)> {
    // In whitened values the constant is a plain projection, and the quadratic form a sum of squares.
    let mut coefficients = Matrix::from_columns(factor.size(), values);
    factor.whiten(&mut coefficients)?;
    let (mut offsets, mut quadratic_forms) = (Vec::new(), Vec::new());
    for output in 0..coefficients.width() {
        let column = coefficients.column_mut(output);
        let along = dot(column, constant);
        column.iter_mut().zip(constant).for_each(|(value, one)| *value -= along * one);
        offsets.push(along * constant_std);
        quadratic_forms.push(dot(column, column));
    }
    factor.back_substitute(&mut coefficients)?;
    Ok((coefficients, offsets, quadratic_forms))
}

fn whitened_constant(factor: &Factor, ones: Vec<f64>) -> Result<(Vec<f64>, f64)> {
    let mut ones = Matrix::from_columns(factor.size(), ones);
    factor.whiten(&mut ones)?;
    let std = dot(ones.column(0), ones.column(0)).sqrt().recip();
    Ok((ones.column(0).iter().map(|one| one * std).collect(), std))
}

impl Process for Dense {
    fn kernel(&self) -> &dyn Covariance {
        &*self.expansion.kernel
    }

    fn shape(&self) -> (usize, usize) {
        self.expansion.shape()
    }

    fn cost(&self, question: Question) -> usize {
        self.expansion.cost(question)
    }

    fn summands(&self) -> Option<Summands> {
        Some(self.expansion.summands())
    }

    fn answer_batch(&self, question: Question, queries: &[f64], out: &mut [f64]) -> Result<()> {
        match question {
            Question::Mean => self.expansion.values(queries, out),
            Question::Gradient => self.expansion.gradients(queries, out),
            Question::Variance => self.variances(queries, out),
        }
    }

    fn covariance(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        let (kernel, points) = (self.kernel(), self.kernel().place(x));
        let (whitened, of_constant) = self.explained(&points)?;
        let (mut matrix, others_of_constant) = if x == z {
            let mut matrix = lower(kernel, &points, &vec![0.0; points.len()])?;
            matrix.add_gram(-1.0, whitened.view().transpose())?;
            matrix.mirror();
            (matrix, of_constant.clone())
        } else {
            let others = kernel.place(z);
            let (others_whitened, others_of_constant) = self.explained(&others)?;
            let mut matrix = cross(kernel, &others, &points)?;
            matrix.add_product(-1.0, others_whitened.view().transpose(), whitened.view())?;
            (matrix, others_of_constant)
        };
        for (i, c) in of_constant.iter().enumerate() {
            matrix
                .column_mut(i)
                .iter_mut()
                .zip(&others_of_constant)
                .for_each(|(entry, other)| *entry += other * c);
        }
        Ok(matrix.into_columns())
    }
}
