//! The crate's hot paths. `cargo bench -- --profile-time 10 fit` runs one of them for a profiler.

mod timing;

use std::hint::black_box;
use std::sync::Arc;

use criterion::Criterion;
use interpolet::{
    Axis, CompressOptions, CompressedMatrix, Compression, Grid, Interpolets, Matern, Surrogate,
};
use timing::{measure, noise};

fn matrices(criterion: &mut Criterion) {
    let (basis, f) = (Interpolets::new(4, 18).unwrap(), noise((1 << 18) + 1));
    measure(criterion, ("transform", "level 18"), f.len(), || basis.transform(&f).unwrap());
    let options = CompressOptions::default().order(4).compression(Compression::default());
    let assemble =
        || CompressedMatrix::new(Arc::new(Matern::new(0.6875, 1.0).unwrap()), 18, &options).unwrap();
    let matrix = assemble();
    measure(criterion, ("assembly", "level 18"), matrix.csr().nnz(), assemble);
    measure(criterion, ("product", "level 18"), matrix.csr().nnz(), || matrix.apply(&f).unwrap());
    measure(criterion, ("solve", "level 18"), f.len(), || matrix.solve(&f, 1e-8).unwrap());
}

fn surrogates(criterion: &mut Criterion) {
    for (dim, level, nu) in [(1, 18, 0.6875), (2, 14, 2.5), (8, 6, 2.5), (12, 7, 2.5)] {
        let (size, name) = (Grid::sparse(dim, level).unwrap().len(), format!("n = {dim}, level {level}"));
        let (values, points) = (noise(size), noise(2000 * dim));
        let fit = || {
            let axes = vec![Axis::new(Arc::new(Matern::new(nu, 1.0).unwrap())); dim];
            Surrogate::fit(Grid::sparse(dim, level).unwrap(), &values, axes, 1e-8).unwrap()
        };
        let model = fit();
        measure(criterion, ("fit", &name), size, fit);
        measure(criterion, ("evaluate", &name), 2000, || model.evaluate(&points).unwrap());
        measure(criterion, ("power", &name), 2000, || model.power(&points).unwrap());
        measure(criterion, ("one point", &name), 1, || model.evaluate(&points[..dim]).unwrap());
        if nu > 1.0 {
            measure(criterion, ("gradient", &name), 2000, || model.gradient(&points).unwrap());
        }
        if dim == 2 {
            measure(criterion, ("moments", &name), size, || model.moments().unwrap());
        }
    }
}

/// Tensor grids and tables share one loop.
fn splines(criterion: &mut Criterion) {
    for (dim, level) in [(2, 9), (4, 4)] {
        let (grid, points) = (Grid::tensor(&vec![level; dim]).unwrap(), noise(200_000 * dim));
        let (values, axis) = (noise(grid.len()), Axis::new(Arc::new(Matern::new(1.5, 1.0).unwrap())));
        let (model, name) =
            (Surrogate::fit(grid, &values, vec![axis; dim], 1e-8).unwrap(), format!("n = {dim}"));
        measure(criterion, ("spline", &name), 200_000, || model.evaluate(&points).unwrap());
    }
}

/// What the machine can do on all threads, to judge the others by.
fn machine(criterion: &mut Criterion) {
    use rayon::prelude::*;

    struct Chains;
    impl pulp::WithSimd for Chains {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: pulp::Simd>(self, simd: S) {
            let factor = simd.splat_f64s(black_box(0.5));
            let mut sums = black_box([factor; 12]);
            for _ in 0..(1 << 24) * 8 / size_of::<S::f64s>() {
                for sum in &mut sums {
                    *sum = simd.mul_add_e_f64s(*sum, factor, factor);
                }
            }
            black_box(sums);
        }
    }
    let (threads, data) = (rayon::current_num_threads(), vec![1u64; 1 << 26]);
    let peak = || rayon::broadcast(|_| pulp::Arch::new().dispatch(Chains));
    measure(criterion, ("machine", "multiply-adds"), (12 * threads) << 24, peak);
    let read = || data.par_chunks(1 << 18).map(|chunk| chunk.iter().sum::<u64>()).sum::<u64>();
    measure(criterion, ("machine", "bytes read"), 8 * data.len(), read);
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    matrices(&mut criterion);
    surrogates(&mut criterion);
    splines(&mut criterion);
    machine(&mut criterion);
    criterion.final_summary();
}
