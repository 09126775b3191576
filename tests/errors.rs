//! Each bad call returns the error that its documentation names.

mod formula;
mod reference;

use std::fmt::Debug;
use std::sync::Arc;

use interpolet::{
    Axis, CompressOptions, CompressedMatrix, Compression, Error, Grid, Interpolant, Interpolets, Kernel,
    Matern, Result, Surrogate,
};

#[track_caller]
fn assert_names<T: Debug>(result: Result<T>, argument: &str) {
    assert!(matches!(result, Err(Error::Argument { name, .. }) if name == argument), "{result:?}");
}

fn matern(nu: f64) -> Arc<dyn Kernel> {
    Arc::new(Matern::new(nu, 1.0).unwrap())
}

/// A surrogate of rough values on a line.
fn line(kernel: Arc<dyn Kernel>, level: usize, tol: f64) -> Result<Surrogate> {
    let grid = Grid::sparse(1, level)?;
    let values = reference::noise(grid.len());
    Surrogate::fit(grid, &values, vec![Axis::new(kernel)], tol)
}

#[test]
fn bases_and_grids_name_a_bad_argument() -> Result<()> {
    assert_names(Interpolets::new(3, 5), "order");
    assert_names(Interpolets::new(34, 5), "order");
    assert_names(Interpolets::new(4, 27), "level");
    assert_names(Interpolets::new(2, 1)?.transform(&[1.0; 4]), "values");
    assert_names(Interpolets::new(2, 1)?.inverse_transform(&[0.0, f64::NAN, 0.0]), "coefficients");
    assert_names(Grid::sparse(0, 1), "bounds");
    assert_names(Grid::sparse(1, 27), "level");
    assert_names(Grid::weighted(&[1.0, 0.0], 1), "weights");
    assert_names(Grid::tensor(&[1, 27]), "levels");
    Ok(())
}

#[test]
fn matrices_name_a_bad_argument() -> Result<()> {
    let (options, compress) =
        (CompressOptions::default, |options| CompressedMatrix::new(matern(0.5), 3, &options));
    assert_names(compress(options().tol(1.0)), "tol");
    assert_names(compress(options().order(2)), "order");
    assert_names(compress(options().nodes(vec![0.5; 9])), "nodes");
    assert_names(compress(options().compression(Compression { decay: 0.0, ..Default::default() })), "decay");
    let matrix = compress(options())?;
    assert_names(matrix.apply(&[1.0; 8]), "u");
    assert_names(matrix.solve(&[1.0; 9], 0.0), "rtol");
    assert_names(matrix.solve_many(&[&[1.0; 9], &[f64::INFINITY; 9]], 1e-8), "f");
    assert_names(Interpolant::new(&matrix, &[1.0; 9])?.evaluate(&[-0.1]), "x");
    Ok(())
}

#[test]
fn surrogates_name_a_bad_argument() -> Result<()> {
    assert_names(Matern::new(1.0, 0.0), "length_scale");
    assert_names(Axis::anchored(matern(1.5), 0.0), "weight");
    assert_names(line(matern(1.5), 1, 0.0), "tol");
    assert_names(Surrogate::fit(Grid::sparse(2, 0)?, &[1.0], vec![Axis::new(matern(1.5))], 1e-8), "axes");
    assert_names(line(matern(1.5), 1, 1e-8)?.power(&[f64::NAN]), "points");
    assert_names(line(matern(0.5), 1, 1e-8)?.gradient(&[0.3]), "kernel");
    Ok(())
}

#[test]
fn a_function_that_is_no_kernel_is_refused() {
    let message = |formula| line(formula::kernel(formula), 2, 1e-8).unwrap_err().to_string();
    assert!(message(|x, y| 1.0 + x.min(y) + x).starts_with("kernel must be symmetric"));
    assert!(message(|x, y| 1.0 + (x - y).abs()).starts_with("kernel must be positive definite"));
    assert!(message(|x, y| 1.0 / (x - y).abs()).starts_with("kernel must be finite"));
}

#[test]
fn a_kink_off_the_diagonal_is_refused_on_fine_levels_only() {
    let mirrored = formula::kernel(|x, y| 2.0 * (-(x - y).abs()).exp() + (-(x + y - 1.0).abs()).exp());
    assert!(line(mirrored.clone(), 3, 1e-8).is_ok());
    let error = line(mirrored, 8, 1e-8).unwrap_err();
    assert!(error.to_string().contains("not smooth away from the diagonal"), "{error}");
}

#[test]
fn a_kernels_own_error_reaches_the_caller() {
    struct Failing;
    impl Kernel for Failing {
        fn nu(&self) -> f64 {
            1.0
        }
        fn fill(&self, _: &[f64], _: &[f64], _: &mut [f64]) -> Result<()> {
            Err(Error::Kernel(Box::new(std::fmt::Error)))
        }
    }
    assert!(
        matches!(line(Arc::new(Failing), 2, 1e-8), Err(Error::Kernel(own)) if own.is::<std::fmt::Error>())
    );
}

#[test]
fn a_tolerance_below_rounding_is_refused_with_one_that_works() {
    let Err(Error::Precision { remedy, .. }) = line(matern(2.5), 5, 1e-15) else {
        panic!("1e-15 was accepted")
    };
    let advised = remedy.strip_prefix("use tol = ").and_then(|rest| rest.split(',').next()).expect(&remedy);
    assert!(line(matern(2.5), 5, advised.parse().unwrap()).is_ok());
}
