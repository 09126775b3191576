//! The Rust interface, against dense solves and closed forms.

mod formula;
mod reference;

use std::sync::Arc;

use interpolet::{
    Axis, CompressOptions, CompressedMatrix, Error, Grid, Interpolant, Matern, Result, Surrogate,
};
use reference::{dense_solve, noise};

#[test]
fn compressed_solves_match_a_dense_one() -> Result<()> {
    let kernel = Matern::new(0.6, 0.3)?;
    let matrix = CompressedMatrix::new(Arc::new(kernel.clone()), 8, &CompressOptions::default().tol(1e-9))?;
    let (nodes, f) = (matrix.basis().nodes(), noise(257));
    let exact = dense_solve(|i, j| kernel.value(nodes[i], nodes[j]), &f);
    for solution in matrix.solve_many(&[&f, &f], 1e-12)? {
        assert!(solution.coefficients.iter().zip(&exact).all(|(a, b)| (a - b).abs() < 1e-5));
    }
    let value: f64 = nodes.iter().zip(&exact).map(|(&node, u)| u * kernel.value(0.123, node)).sum();
    assert!((Interpolant::new(&matrix, &f)?.evaluate(&[0.123])?[0] - value).abs() < 1e-8);
    assert!(matches!(matrix.solve(&f, 1e-30), Err(Error::NotConverged { .. })));
    Ok(())
}

#[test]
fn surrogates_match_a_dense_solve() -> Result<()> {
    let kernels = [Matern::new(0.5, 1.0)?, Matern::new(1.2, 0.2)?, Matern::new(1.5, 0.5)?];
    let product = |x: &[f64], y: &[f64]| (0..3).map(|i| kernels[i].value(x[i], y[i])).product::<f64>();
    for grid in [Grid::sparse(3, 4)?, Grid::tensor(&[2, 0, 4])?, Grid::weighted(&[1.0, 5.0, 6.0], 8)?] {
        let (points, values, x) = (grid.points()?, noise(grid.len()), [0.01, 0.77, 0.4]);
        let u = dense_solve(|i, j| product(&points[3 * i..], &points[3 * j..]), &values);
        let exact: f64 = points.chunks(3).zip(u).map(|(point, u)| u * product(&x, point)).sum();
        let axes = kernels.iter().map(|kernel| Axis::new(Arc::new(kernel.clone()))).collect();
        assert!((Surrogate::fit(grid, &values, axes, 1e-8)?.evaluate(&x)?[0] - exact).abs() < 1e-8);
    }
    Ok(())
}

#[test]
fn a_kernel_of_ones_own() -> Result<()> {
    let grid = Grid::sparse(2, 3)?;
    let values: Vec<f64> = grid.points()?.chunks(2).map(|x| x[0] * x[1]).collect();
    let model = Surrogate::fit(grid, &values, vec![Axis::anchored(formula::brownian(), 1.0)?; 2], 1e-8)?;
    let moments = model.moments()?;
    assert!((model.evaluate(&[0.3, 0.9])?[0] - 0.27).abs() < 1e-10);
    assert!((moments.variance[0] - 7.0 / 144.0).abs() < 1e-10);
    assert!((moments.first_order[0] - 3.0 / 7.0).abs() < 1e-10);
    Ok(())
}

#[test]
fn bad_input_is_a_typed_error() -> Result<()> {
    let axes = vec![Axis::new(Arc::new(Matern::new(1.5, 1.0)?))];
    let fit = |values: &[f64]| Surrogate::fit(Grid::sparse(1, 1)?, values, axes.clone(), 1e-8);
    assert!(matches!(fit(&[1.0, f64::NAN, 0.0]), Err(Error::Argument { name: "values", .. })));
    assert!(matches!(fit(&[1.0]), Err(Error::Argument { name: "values", .. })));
    assert!(matches!(fit(&[1.0; 3])?.evaluate(&[1.5]), Err(Error::Argument { name: "points", .. })));
    assert!(matches!(Matern::new(f64::INFINITY, 1.0), Err(Error::Argument { name: "nu", .. })));
    assert!(matches!(Grid::sparse(100, 20), Err(Error::Memory { .. })));
    Ok(())
}
