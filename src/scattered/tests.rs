//! The solvers against plain formulas, and against each other where they must agree.

use std::sync::Arc;

use super::covariance::Covariance;
use super::dense::{Dense, Trend};
use super::learnt::{Learnt, Term};
use super::likelihood::likelihood;
use super::low_rank::LowRank;
use super::neighbours::Neighbours;
use super::process::{Data, Process};
use super::profile::{Profile, decay};
use crate::base::dense::Cholesky;
use crate::base::error::Result;
use crate::base::tree::Tree;
use crate::posterior::Question;
use crate::posterior::Warping;
use crate::posterior::variance_reduction::VarianceReduction;

const DIM: usize = 2;
const NOISE: f64 = 1e-3;

/// Rows from a Kronecker sequence, with a smooth function's values.
struct Sample {
    points: Vec<f64>,
    values: Vec<f64>,
    noise: Vec<f64>,
}

impl Sample {
    fn new(rows: std::ops::Range<u32>) -> Self {
        let points: Vec<f64> =
            rows.flat_map(|i| [2f64, 3.0].map(|p| (f64::from(i) * p.sqrt()).fract())).collect();
        let values: Vec<f64> = points.chunks(DIM).map(|x| 3.0 + (4.0 * x[0]).sin() * x[1]).collect();
        Self { noise: vec![NOISE; values.len()], points, values }
    }

    fn data(&self) -> Data<'_> {
        Data { points: &self.points, values: &self.values, noise: &self.noise }
    }
}

fn kernel(product: Profile, radial: Profile) -> Learnt {
    let terms = vec![
        Term { profile: product, variance: 1.0, rates: vec![2.0, 1.5], shares: Some(vec![0.9, 0.4]) },
        Term { profile: radial, variance: 0.3, rates: vec![4.0, 1.0], shares: None },
    ];
    Learnt {
        warpings: vec![Warping::new(1.2), Warping::new(0.0)],
        labels: vec![0; 2],
        terms,
        continued: false,
    }
}

fn usual() -> Arc<Learnt> {
    Arc::new(kernel(Profile::FiveHalves, Profile::ThreeHalves))
}

/// The `usual` kernel, written out.
fn plain(x: &[f64], y: &[f64]) -> f64 {
    let warping = |u: f64| (1.2f64.exp_m1() * u).ln_1p() / 1.2;
    let gaps = [(warping(x[0]) - warping(y[0])).abs(), (x[1] - y[1]).abs()];
    let factor = |share: f64, r: f64| 1.0 - share + share * (1.0 + r + r * r / 3.0) * (-r).exp();
    let r = (4.0 * gaps[0]).hypot(gaps[1]);
    factor(0.9, 2.0 * gaps[0]) * factor(0.4, 1.5 * gaps[1]) + 0.3 * (1.0 + r) * (-r).exp()
}

fn assert_close(actual: &[f64], expected: &[f64], tol: f64) {
    assert_eq!(actual.len(), expected.len());
    for (actual, expected) in actual.iter().zip(expected) {
        assert!((actual - expected).abs() <= tol * (1.0 + expected.abs()), "{actual} for {expected}");
    }
}

#[test]
fn decay_is_the_exponential() {
    for t in (0..1490).map(|i| 0.1003 * f64::from(i)) {
        for actual in [decay::<true>(t), decay::<false>(t)] {
            assert!((actual / (-t).exp() - 1.0).abs() <= 2.0 * f64::EPSILON, "at {t}");
        }
    }
}

#[test]
fn the_dense_process_is_the_textbook_posterior() -> Result<()> {
    // More rows than one block, and than one tile.
    let (sample, queries) = (Sample::new(0..270), Sample::new(500..503));
    let rows: Vec<&[f64]> = sample.points.chunks(DIM).collect();
    let entry = |i: usize, j: usize| plain(rows[i], rows[j]) + if i == j { NOISE } else { 0.0 };
    let factor = Cholesky::new(rows.len(), entry).expect("positive definite");
    let process = Dense::fit(usual(), sample.data(), Trend::Zero)?;
    assert_close(&[process.logdet()], &[factor.logdet()], 1e-11);
    for x in queries.points.chunks(DIM) {
        let k: Vec<f64> = rows.iter().map(|row| plain(x, row)).collect();
        let mut weights = k.clone();
        factor.solve_in_place(&mut weights);
        let weighted = |values: &[f64]| values.iter().zip(&weights).map(|(a, b)| a * b).sum::<f64>();
        assert_close(&process.answer(Question::Mean, x)?, &[weighted(&sample.values)], 1e-10);
        assert_close(&process.answer(Question::Variance, x)?, &[plain(x, x) - weighted(&k)], 1e-12);
    }
    Ok(())
}

#[test]
fn precisions_give_the_misses_of_a_fit_without_the_row() -> Result<()> {
    let (all, rest) = (Sample::new(0..110), Sample::new(0..109));
    let (whole, without) = (
        Dense::fit(usual(), all.data(), Trend::Constant)?,
        Dense::fit(usual(), rest.data(), Trend::Constant)?,
    );
    let (last, precision) = (&all.points[109 * DIM..], whole.precisions(3)?[106]);
    assert_close(
        &without.answer(Question::Mean, last)?,
        &[all.values[109] - whole.coefficients()[109] / precision],
        1e-10,
    );
    assert_close(&without.answer(Question::Variance, last)?, &[1.0 / precision - NOISE], 1e-10);
    Ok(())
}

#[test]
fn gradients_are_difference_quotients_inside_and_outside() -> Result<()> {
    let process = Dense::fit(usual(), Sample::new(0..40).data(), Trend::Constant)?;
    for [x, y] in [[0.3, 0.6], [-0.05, 1.1]] {
        let v = process.answer(Question::Mean, &[x + 1e-6, y, x - 1e-6, y, x, y + 1e-6, x, y - 1e-6])?;
        assert_close(
            &process.answer(Question::Gradient, &[x, y])?,
            &[(v[0] - v[1]) / 2e-6, (v[2] - v[3]) / 2e-6],
            1e-7,
        );
    }
    Ok(())
}

#[test]
fn the_likelihood_s_gradient_is_its_difference_quotient() -> Result<()> {
    let (first, second) = (Sample::new(0..100), Sample::new(100..120));
    let changes: [fn(&mut Learnt, f64); 6] = [
        |k, h| k.terms[1].variance *= h.exp(),
        |k, h| k.terms[0].rates[1] *= h.exp(),
        |k, h| k.terms[1].rates[0] *= h.exp(),
        |k, h| k.terms[0].shares.as_mut().expect("a product")[0] += h,
        |k, h| k.warpings[0] = Warping::new(1.2 + h),
        |k, h| k.warpings[1] = Warping::new(h),
    ];
    for start in [kernel(Profile::Gaussian, Profile::Half), kernel(Profile::ThreeHalves, Profile::FiveHalves)]
    {
        let at =
            |kernel: &Learnt| likelihood(kernel, &[first.data(), second.data()], 0.0..=f64::INFINITY, true);
        let by_terms = at(&start)?.derivatives.expect("they were asked for").by_terms;
        let (a, b) = by_terms.split_at(1 + 3 * DIM);
        let gradient = [b[0], a[2], b[1], a[3], a[5] + b[5], a[6] + b[6]];
        for (change, derivative) in changes.iter().zip(gradient) {
            let (mut up, mut down) = (start.clone(), start.clone());
            change(&mut up, 1e-5);
            change(&mut down, -1e-5);
            assert_close(&[derivative], &[(at(&up)?.deviance - at(&down)?.deviance) / 2e-5], 1e-5);
        }
    }
    Ok(())
}

#[test]
fn enough_centres_or_neighbours_give_the_dense_process() -> Result<()> {
    let (sample, queries) = (Sample::new(0..120), Sample::new(500..504).points);
    let dense = Dense::fit(usual(), sample.data(), Trend::Zero)?;
    let low_rank = LowRank::fit(usual(), sample.data(), 120, 0.0)?;
    let local = Neighbours::fit(usual(), sample.data(), 120, vec![1.0; DIM]);
    for question in [Question::Mean, Question::Gradient, Question::Variance] {
        assert_close(&low_rank.answer(question, &queries)?, &dense.answer(question, &queries)?, 1e-6);
        assert_close(&local.answer(question, &queries)?, &dense.answer(question, &queries)?, 1e-9);
    }
    let left_out = sample.values[0] - dense.coefficients()[0] / dense.precisions(0)?[0];
    assert_close(&local.left_out(&sample.points[..DIM])?[..1], &[left_out], 1e-9);
    Ok(())
}

#[test]
fn the_tree_finds_the_nearest_points() {
    let points = Sample::new(0..1000).points;
    let tree = Tree::new(DIM, &points);
    for query in [[0.31, 0.77], [-1.0, 0.4]] {
        let distance = |row: &usize| (points[DIM * row] - query[0]).hypot(points[DIM * row + 1] - query[1]);
        let mut rows: Vec<usize> = (0..1000).collect();
        rows.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
        assert_eq!(tree.nearest(&query, 40), rows[..40]);
    }
}

#[test]
fn a_gain_is_the_variance_that_the_run_removes() -> Result<()> {
    let (candidates, weights) = (Sample::new(20..25).points, [1.0, 2.0, 0.5, 3.0, 1.5]);
    let fit =
        |rows: u32| Dense::fit(usual() as Arc<dyn Covariance>, Sample::new(0..rows).data(), Trend::Constant);
    let left = |rows: u32| -> Result<f64> {
        Ok(fit(rows)?.answer(Question::Variance, &candidates)?.iter().zip(weights).map(|(v, w)| v * w).sum())
    };
    let mut reduction =
        VarianceReduction::new(&fit(20)?.covariance(&candidates, &candidates)?, &weights, NOISE);
    assert_close(&reduction.gains(&[0])?, &[left(20)? - left(21)?], 1e-12);
    reduction.take(0)?;
    assert_close(&reduction.gains(&[1])?, &[left(21)? - left(22)?], 1e-12);
    reduction.take(1)?;
    assert_close(&reduction.gains(&[2, 4])?[..1], &[left(22)? - left(23)?], 1e-12);
    let mut grown = VarianceReduction::new(
        &fit(18)?.extended(&Sample::new(18..21).points, NOISE)?.covariance(&candidates, &candidates)?,
        &weights,
        NOISE,
    );
    assert_close(&grown.gains(&[1])?, &[left(21)? - left(22)?], 1e-12);
    Ok(())
}
