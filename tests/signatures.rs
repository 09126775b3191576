//! The interface of release 0.1.0. This stops compiling if a released signature changes.

#![allow(clippy::type_complexity)]

use std::fmt::Debug;
use std::sync::Arc;

use interpolet::{
    Axis, CompressOptions, CompressedMatrix, Compression, Error, Grid, Interpolant, Interpolets, Kernel,
    Matern, Moments, Result, Solution, Surrogate,
};

type Csr = sprs::CsMatI<f64, u32, usize>;
/// A method from numbers to numbers.
type Map<T> = fn(&T, &[f64]) -> Result<Vec<f64>>;

#[test]
fn functions_keep_their_signatures() {
    let _: fn(&dyn Kernel) -> f64 = |kernel| kernel.nu();
    let _: fn(&Matern, &[f64], &[f64], &mut [f64]) -> Result<()> = Kernel::fill;
    let _: fn(f64, f64) -> Result<Matern> = Matern::new;
    let _: fn(&Matern) -> f64 = Matern::length_scale;
    let _: fn(&Matern, f64, f64) -> f64 = Matern::value;

    let _: fn(usize, usize) -> Result<Interpolets> = Interpolets::new;
    let _: [fn(&Interpolets) -> usize; 2] = [Interpolets::order, Interpolets::coarsest_level];
    let _: fn(&Interpolets) -> &[f64] = Interpolets::nodes;
    let _: [Map<Interpolets>; 2] = [Interpolets::transform, Interpolets::inverse_transform];
    let _: fn(&Interpolets) -> Csr = Interpolets::to_csr;

    let _: fn(CompressOptions, usize) -> CompressOptions = CompressOptions::order;
    let _: fn(CompressOptions, f64) -> CompressOptions = CompressOptions::tol;
    let _: fn(CompressOptions, Compression) -> CompressOptions = CompressOptions::compression;
    let _: fn(CompressOptions, Vec<f64>) -> CompressOptions = CompressOptions::nodes;

    let _: fn(Arc<dyn Kernel>, usize, &CompressOptions) -> Result<CompressedMatrix> = CompressedMatrix::new;
    let _: fn(&CompressedMatrix) -> &Interpolets = CompressedMatrix::basis;
    let _: fn(&CompressedMatrix) -> &Csr = CompressedMatrix::csr;
    let _: Map<CompressedMatrix> = CompressedMatrix::apply;
    let _: fn(&CompressedMatrix, &[f64], f64) -> Result<Solution> = CompressedMatrix::solve;
    let _: fn(&CompressedMatrix, &[&[f64]], f64) -> Result<Vec<Solution>> = CompressedMatrix::solve_many;
    let _: fn(&CompressedMatrix, &[f64]) -> Result<Interpolant> = Interpolant::new;
    let _: Map<Interpolant> = Interpolant::evaluate;

    let _: fn(usize, usize) -> Result<Grid> = Grid::sparse;
    let _: fn(&[f64], usize) -> Result<Grid> = Grid::weighted;
    let _: fn(&[usize]) -> Result<Grid> = Grid::tensor;
    let _: [fn(&Grid) -> usize; 2] = [Grid::dim, Grid::len];
    let _: fn(&Grid) -> Result<Vec<f64>> = Grid::points;

    let _: fn(Arc<dyn Kernel>) -> Axis = Axis::new;
    let _: fn(Arc<dyn Kernel>, f64) -> Result<Axis> = Axis::anchored;
    let _: fn(Grid, &[f64], Vec<Axis>, f64) -> Result<Surrogate> = Surrogate::fit;
    let _: fn(Arc<Grid>, &[f64], Vec<Axis>, f64) -> Result<Surrogate> = Surrogate::fit;
    let _: fn(&Surrogate) -> usize = Surrogate::outputs;
    let _: fn(&Surrogate) -> &Grid = Surrogate::grid;
    let _: [fn(&Surrogate) -> Result<Vec<f64>>; 2] = [Surrogate::values, Surrogate::mean];
    let _: [Map<Surrogate>; 3] = [Surrogate::evaluate, Surrogate::gradient, Surrogate::power];
    let _: fn(&Surrogate) -> Result<Moments> = Surrogate::moments;
}

#[test]
fn types_keep_their_fields_and_traits() {
    let _: fn(Solution) -> (Vec<f64>, usize, f64) = |s| (s.coefficients, s.iterations, s.residual);
    let _: fn(Moments) -> [Vec<f64>; 4] = |m| [m.mean, m.variance, m.first_order, m.total_order];
    let _: [Error; 7] = [
        Error::Argument { name: "", problem: String::new() },
        Error::Precision { cause: String::new(), remedy: String::new() },
        Error::Indefinite,
        Error::NotConverged { iterations: 0usize, residual: 0f64 },
        Error::Memory { bytes: 0u128 },
        Error::Kernel(Box::new(std::fmt::Error)),
        Error::Interrupted,
    ];

    fn shared<T: Send + Sync + Debug>() {}
    fn cloned<T: Send + Sync + Debug + Clone>() {}
    shared::<(CompressedMatrix, Interpolant, Surrogate, Error)>();
    cloned::<(Axis, CompressOptions, Compression, Grid, Interpolets, Matern, Moments, Solution)>();

    let papers = Compression { first_band: 2.5, second_band: 2.5, threshold: 0.05, decay: 1e-3 };
    assert_eq!(Compression::default(), papers);
}
