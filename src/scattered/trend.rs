//! A trend of which nothing is known, around any process: universal kriging.
//!
//! The process is fitted to the outputs and to the trend's functions H alike. With r(x) = h(x) − its mean of H and
//! G = Hᵀ K⁻¹ H, the mean gains rᵀ β with β = G⁻¹ Hᵀ K⁻¹ y, and the covariance r(x)ᵀ G⁻¹ r(z).

use super::covariance::Covariance;
use super::process::{Data, Process};
use super::summands::Summands;
use crate::base::dense::Cholesky;
use crate::base::error::{Error, Result, require};
use crate::base::simd::{combine, dot};
use crate::posterior::Question;

/// What a likelihood needs of a process without a trend.
#[derive(Clone)]
pub(crate) struct Evidence {
    /// ln det K, with the noise.
    pub logdet: f64,
    /// Yᵀ K⁻¹ Y, for all its outputs.
    pub gram: Vec<f64>,
}

/// The functions of a trend.
#[derive(Clone)]
pub(crate) struct Basis {
    pub constant: bool,
    /// The inputs along which it is linear.
    pub slopes: Vec<usize>,
}

impl Basis {
    fn len(&self) -> usize {
        usize::from(self.constant) + self.slopes.len()
    }

    fn at<'a>(&'a self, x: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        self.constant.then_some(1.0).into_iter().chain(self.slopes.iter().map(|&axis| x[axis] - 0.5))
    }
}

pub(crate) struct Trended {
    inner: Box<dyn Process>,
    basis: Basis,
    /// That of G.
    factor: Cholesky,
    /// β, output by output.
    coefficients: Vec<Vec<f64>>,
    /// ln det K + ln det G: the restricted likelihood's determinant.
    pub logdet: f64,
    /// Each output's, of what the trend leaves.
    pub quadratic_forms: Vec<f64>,
    pub degrees_of_freedom: usize,
}

impl Trended {
    /// `fit` makes the process of some data.
    pub fn fit(
        data: Data,
        basis: Basis,
        fit: impl FnOnce(Data) -> Result<(Box<dyn Process>, Evidence)>,
    ) -> Result<Self> {
        let (rows, functions) = (data.noise.len(), basis.len());
        let (dim, outputs) = (data.points.len() / rows, data.values.len() / rows);
        require!(
            basis.slopes.iter().all(|&axis| axis < dim) && functions < rows,
            "trend",
            "must suit the rows"
        );
        let mut values = data.values.to_vec();
        for function in 0..functions {
            values.extend(data.points.chunks(dim).filter_map(|x| basis.at(x).nth(function)));
        }
        let (inner, Evidence { logdet, gram }) = fit(Data { values: &values, ..data })?;
        let row = |index: usize| &gram[index * (outputs + functions)..][..outputs + functions];
        let factor =
            Cholesky::new(functions, |i, j| row(outputs + i)[outputs + j]).ok_or(Error::Indefinite)?;
        let mut coefficients: Vec<Vec<f64>> =
            (0..outputs).map(|output| row(output)[outputs..].to_vec()).collect();
        coefficients.iter_mut().for_each(|beta| factor.solve_in_place(beta));
        let left = |(output, beta): (usize, &Vec<f64>)| {
            (row(output)[output] - dot(&row(output)[outputs..], beta)).max(0.0)
        };
        Ok(Self {
            quadratic_forms: coefficients.iter().enumerate().map(left).collect(),
            logdet: logdet + factor.logdet(),
            degrees_of_freedom: rows - functions,
            inner,
            basis,
            factor,
            coefficients,
        })
    }

    /// For each query, the inner process' means of the outputs, and r.
    fn means(&self, queries: &[f64]) -> Result<Vec<(Vec<f64>, Vec<f64>)>> {
        let ((dim, columns), outputs) = (self.inner.shape(), self.coefficients.len());
        let split = |(x, means): (&[f64], &[f64])| {
            (
                means[..outputs].to_vec(),
                self.basis.at(x).zip(&means[outputs..]).map(|(h, mean)| h - mean).collect(),
            )
        };
        Ok(queries
            .chunks(dim)
            .zip(self.inner.answer(Question::Mean, queries)?.chunks(columns))
            .map(split)
            .collect())
    }

    /// For each query, L⁻¹ r with L Lᵀ = G.
    fn whitened(&self, queries: &[f64]) -> Result<Vec<Vec<f64>>> {
        if self.basis.len() == 0 {
            return Ok(vec![Vec::new(); queries.len() / self.inner.shape().0]);
        }
        let mut residuals: Vec<_> =
            self.means(queries)?.into_iter().map(|(_, residuals)| residuals).collect();
        residuals.iter_mut().for_each(|residuals| self.factor.whiten_in_place(residuals));
        Ok(residuals)
    }

    fn gradients(&self, queries: &[f64], out: &mut [f64]) -> Result<()> {
        let ((dim, columns), outputs) = (self.inner.shape(), self.coefficients.len());
        let inner = self.inner.answer(Question::Gradient, queries)?;
        for (out, inner) in out.chunks_mut(outputs * dim).zip(inner.chunks(columns * dim)) {
            out.copy_from_slice(&inner[..outputs * dim]);
            for (out, beta) in out.chunks_mut(dim).zip(&self.coefficients) {
                for (of_function, coefficient) in inner[outputs * dim..].chunks(dim).zip(beta) {
                    out.iter_mut()
                        .zip(of_function)
                        .for_each(|(out, derivative)| *out -= coefficient * derivative);
                }
                self.basis
                    .slopes
                    .iter()
                    .zip(&beta[usize::from(self.basis.constant)..])
                    .for_each(|(&axis, slope)| out[axis] += slope);
            }
        }
        Ok(())
    }
}

impl Process for Trended {
    fn kernel(&self) -> &dyn Covariance {
        self.inner.kernel()
    }

    fn shape(&self) -> (usize, usize) {
        (self.inner.shape().0, self.coefficients.len())
    }

    fn cost(&self, question: Question) -> usize {
        self.inner.cost(question)
    }

    /// Each function of the trend is taken from the outputs' weights, and added whole.
    fn summands(&self) -> Option<Summands> {
        let ((dim, outputs), inner) = (self.shape(), self.inner.summands()?);
        let (mut weights, mut slopes) = (inner.weights, vec![vec![0.0; dim]; outputs]);
        let of_functions = weights.split_off(outputs);
        for ((weights, slopes), beta) in weights.iter_mut().zip(&mut slopes).zip(&self.coefficients) {
            of_functions.iter().zip(beta).for_each(|(function, b)| combine(weights, &[-b], function, 0));
            let along = self.basis.slopes.iter().zip(&beta[usize::from(self.basis.constant)..]);
            along.for_each(|(&axis, &slope)| slopes[axis] = slope);
        }
        let offsets = self.coefficients.iter().map(|beta| if self.basis.constant { beta[0] } else { 0.0 });
        Some(Summands { weights, slopes, offsets: offsets.collect(), ..inner })
    }

    fn answer_batch(&self, question: Question, queries: &[f64], out: &mut [f64]) -> Result<()> {
        match question {
            Question::Mean => {
                for (out, (means, residuals)) in
                    out.chunks_mut(self.coefficients.len()).zip(self.means(queries)?)
                {
                    let each = out.iter_mut().zip(means).zip(&self.coefficients);
                    each.for_each(|((out, mean), beta)| *out = mean + dot(&residuals, beta));
                }
            }
            Question::Gradient => self.gradients(queries, out)?,
            Question::Variance => {
                self.inner.answer_batch(question, queries, out)?;
                out.iter_mut().zip(self.whitened(queries)?).for_each(|(out, r)| *out += dot(&r, &r));
            }
        }
        Ok(())
    }

    fn covariance(&self, x: &[f64], z: &[f64]) -> Result<Vec<f64>> {
        let (mut matrix, at_z) = (self.inner.covariance(x, z)?, self.whitened(z)?);
        for (row, left) in matrix.chunks_mut(at_z.len()).zip(self.whitened(x)?) {
            for (entry, right) in row.iter_mut().zip(&at_z) {
                *entry += left.iter().zip(right).map(|(a, b)| a * b).sum::<f64>();
            }
        }
        Ok(matrix)
    }
}
