//! Sweeps, evaluation, the power function and moments, against dense solves and closed forms.

mod formula;
mod reference;

use std::sync::Arc;

use interpolet::{Axis, Grid, Matern, Result, Surrogate};
use reference::{Elimination, assert_close, dot, noise, scattered};

fn plain(nu: f64, length_scale: f64) -> Result<Axis> {
    Ok(Axis::new(Arc::new(Matern::new(nu, length_scale)?)))
}

/// The Matérn kernel at ν = 3/2 and ℓ = √3 / 4.
fn smooth(x: f64, y: f64) -> f64 {
    let z = 4.0 * (x - y).abs();
    (1.0 + z) * (-z).exp()
}

fn smooth_kernel() -> Result<Arc<Matern>> {
    Ok(Arc::new(Matern::new(1.5, 3f64.sqrt() / 4.0)?))
}

fn fit(grid: Grid, axis: Axis, function: impl Fn(&[f64]) -> Vec<f64>) -> Result<Surrogate> {
    let dim = grid.dim();
    let values: Vec<f64> = grid.points()?.chunks(dim).flat_map(function).collect();
    Surrogate::fit(grid, &values, vec![axis; dim], 1e-8)
}

/// What to compare. The variances of many levels are slow to tabulate without optimisation.
#[derive(PartialEq)]
enum Compare {
    Values,
    ValuesAndVariances,
}

/// Compares a surrogate with the dense matrix of a product of `kernel`.
fn assert_matches_dense(
    grid: Grid,
    axis: Axis,
    compare: Compare,
    kernel: impl Fn(f64, f64) -> f64,
) -> Result<()> {
    let (dim, points, values) = (grid.dim(), grid.points()?, noise(grid.len()));
    let product = |x: &[f64], y: &[f64]| (0..dim).map(|i| kernel(x[i], y[i])).product::<f64>();
    let dense = Elimination::new(grid.len(), |i, j| product(&points[dim * i..], &points[dim * j..]));
    let (model, x) = (Surrogate::fit(grid, &values, vec![axis; dim], 1e-8)?, scattered(5 * dim));
    for x in x.chunks(dim) {
        let covariances: Vec<f64> = points.chunks(dim).map(|point| product(x, point)).collect();
        let cardinals = dense.solve(&covariances);
        assert_close(&model.evaluate(x)?, &[dot(&cardinals, &values)], 1e-8);
        if compare == Compare::ValuesAndVariances {
            let variance = product(x, x) - dot(&cardinals, &covariances);
            assert_close(&[model.power(x)?[0].powi(2) / variance], &[1.0], 1e-4);
        }
    }
    Ok(())
}

#[test]
fn plain_kernels_match_the_dense_process() -> Result<()> {
    assert_matches_dense(
        Grid::sparse(3, 3)?,
        Axis::new(smooth_kernel()?),
        Compare::ValuesAndVariances,
        smooth,
    )
}

#[test]
fn anchored_kernels_match_the_dense_process_with_their_weight() -> Result<()> {
    let anchored = |x, y| 1.0 + 0.3 * (smooth(x, y) - smooth(x, 0.5) - smooth(0.5, y) + 1.0);
    assert_matches_dense(
        Grid::sparse(3, 3)?,
        Axis::anchored(smooth_kernel()?, 0.3)?,
        Compare::ValuesAndVariances,
        anchored,
    )
}

#[test]
fn a_fine_level_on_the_first_or_last_axis_matches_the_dense_process() -> Result<()> {
    for weights in [[1.0, 6.0], [6.0, 1.0]] {
        assert_matches_dense(Grid::weighted(&weights, 8)?, plain(0.5, 1.0)?, Compare::Values, |x, y| {
            (-(x - y).abs()).exp()
        })?;
    }
    Ok(())
}

#[test]
fn two_fine_axes_reproduce_a_kernel_translate() -> Result<()> {
    // Its node is new on level 8 along both axes.
    let translate = |x: &[f64]| vec![(-(x[0] - 77.0 / 256.0).abs() - (x[1] - 3.0 / 256.0).abs()).exp()];
    let mut x = scattered(20);
    x.extend([0.3, 0.01]);
    let found = fit(Grid::tensor(&[8, 8])?, plain(0.5, 1.0)?, translate)?.evaluate(&x)?;
    assert_close(&found, &x.chunks(2).flat_map(translate).collect::<Vec<_>>(), 1e-8);
    Ok(())
}

#[test]
fn sweeps_can_be_undone() -> Result<()> {
    for (grid, outputs) in [(Grid::sparse(4, 5)?, 1), (Grid::sparse(2, 8)?, 3)] {
        let (values, axes) = (noise(grid.len() * outputs), vec![plain(1.5, 0.5)?; grid.dim()]);
        assert_close(&Surrogate::fit(grid, &values, axes, 1e-8)?.values()?, &values, 1e-10);
    }
    Ok(())
}

#[test]
fn every_output_is_interpolated_and_has_no_variance_at_the_points() -> Result<()> {
    let grid = Grid::sparse(3, 4)?;
    let (points, values) = (grid.points()?, noise(2 * grid.len()));
    let model = Surrogate::fit(grid, &values, vec![plain(2.5, 0.5)?; 3], 1e-8)?;
    assert_eq!(model.outputs(), 2);
    assert_close(&model.evaluate(&points)?, &values, 1e-8);
    assert_close(&model.power(&points)?, &vec![0.0; model.grid().len()], 1e-12);
    Ok(())
}

#[test]
fn gradients_of_a_kernel_translate_are_exact() -> Result<()> {
    let slope = |x: f64, y: f64| -16.0 * (x - y) * (-4.0 * (x - y).abs()).exp();
    let translate = |x: &[f64]| vec![smooth(x[0], 0.25) * smooth(x[1], 1.0)];
    let gradient = |x: &[f64]| [slope(x[0], 0.25) * smooth(x[1], 1.0), smooth(x[0], 0.25) * slope(x[1], 1.0)];
    for level in [3, 8] {
        let (model, x) =
            (fit(Grid::sparse(2, level)?, Axis::new(smooth_kernel()?), translate)?, scattered(20));
        assert_close(&model.gradient(&x)?, &x.chunks(2).flat_map(gradient).collect::<Vec<_>>(), 1e-7);
    }
    Ok(())
}

#[test]
fn anchored_gradients_ignore_an_idle_input_and_a_large_offset() -> Result<()> {
    let function = |x: &[f64]| vec![1e6 + smooth(x[1], 0.25) - smooth(x[1], 0.5)];
    let model = fit(Grid::sparse(2, 3)?, Axis::anchored(smooth_kernel()?, 1.0)?, function)?;
    assert_close(&model.gradient(&[0.3, 0.5])?, &[0.0, -4.0 * (-1f64).exp()], 1e-7);
    Ok(())
}

#[test]
fn a_value_depends_on_neither_its_batch_nor_the_threads() -> Result<()> {
    let x = scattered(3 * 300);
    let run = |threads: usize, batch: usize| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let model = fit(Grid::sparse(3, 4)?, plain(1.5, 1.0)?, |x| vec![(x[0] + x[1] * x[2]).sin()])?;
            x.chunks(3 * batch).map(|x| model.evaluate(x)).collect::<Result<Vec<_>>>().map(|all| all.concat())
        })
    };
    assert_eq!(run(1, 1)?, run(3, 300)?);
    Ok(())
}

#[test]
fn moments_of_a_kernel_translate_are_exact() -> Result<()> {
    // With f = g(x) h(y), each moment is a product of those of g = e^(−x) and h = e^(−|y − ½|).
    let g = [1.0, 2.0].map(|p: f64| (1.0 - (-p).exp()) / p);
    let h = [1.0, 2.0].map(|p: f64| 2.0 * (1.0 - (-0.5 * p).exp()) / p);
    let (mean, square) = (g[0] * h[0], (g[0] * h[0]).powi(2));
    let variance = g[1] * h[1] - square;
    let first = [g[1] * h[0] * h[0], h[1] * g[0] * g[0]].map(|moment| (moment - square) / variance);
    let model = fit(Grid::sparse(2, 3)?, plain(0.5, 1.0)?, |x| vec![(-x[0] - (x[1] - 0.5).abs()).exp()])?;
    let moments = model.moments()?;
    assert_close(&[model.mean()?[0], moments.mean[0], moments.variance[0]], &[mean, mean, variance], 1e-10);
    assert_close(&moments.first_order, &first, 1e-9);
    assert_close(&moments.total_order, &[1.0 - first[1], 1.0 - first[0]], 1e-9);
    Ok(())
}

#[test]
fn moments_on_a_fine_level_match_the_cellwise_integrals() -> Result<()> {
    // On a cell of width δ with values a and b, the interpolant is (a sinh(δ − t) + b sinh t) / sinh δ.
    let (delta, rough) = (1f64 / 256.0, noise(257));
    let (own, cross) = (0.25 * (2.0 * delta).sinh() - 0.5 * delta, delta * delta.cosh() - delta.sinh());
    let (mut mean, mut square) = (0.0, 0.0);
    for (a, b) in rough.iter().zip(&rough[1..]) {
        mean += (a + b) * (0.5 * delta).tanh();
        square += ((a * a + b * b) * own + a * b * cross) / delta.sinh().powi(2);
    }
    let moments =
        fit(Grid::sparse(1, 8)?, plain(0.5, 1.0)?, |x| vec![rough[(256.0 * x[0]) as usize]])?.moments()?;
    assert_close(&[moments.mean[0], moments.variance[0]], &[mean, square - mean * mean], 1e-8);
    Ok(())
}

#[test]
fn sobol_indices_of_several_outputs_are_exact() -> Result<()> {
    // The ANOVA terms of the first output have the variances 1, 4 and 1, over 12. The second is constant.
    let function = |x: &[f64]| vec![x[0] + 2.0 * x[1] + 12f64.sqrt() * (x[0] - 0.5) * (x[2] - 0.5), 5.0];
    let moments = fit(Grid::sparse(3, 2)?, Axis::anchored(formula::brownian(), 1.0)?, function)?.moments()?;
    assert_close(&moments.mean, &[1.5, 5.0], 1e-10);
    assert_close(&moments.variance, &[0.5, 0.0], 1e-10);
    assert_close(&moments.first_order, &[1.0, 0.0, 4.0, 0.0, 0.0, 0.0].map(|v| v / 6.0), 1e-10);
    assert_close(&moments.total_order, &[2.0, 0.0, 4.0, 0.0, 1.0, 0.0].map(|v| v / 6.0), 1e-10);
    Ok(())
}
