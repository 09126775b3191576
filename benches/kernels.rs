//! The crate's hot paths. `cargo bench -- --profile-time 10 fit` runs one of them for a profiler.

use std::hint::black_box;
use std::sync::Arc;

use criterion::{Criterion, Throughput};
use interpolet::{
    Axis, CompressOptions, CompressedMatrix, Compression, Grid, Interpolets, Matern, Surrogate,
};

/// Rough numbers in [0, 1).
fn noise(count: usize) -> Vec<f64> {
    (0..count).map(|i| (1e4 * (i as f64).sin()).rem_euclid(1.0)).collect()
}

fn measure<T>(criterion: &mut Criterion, (group, name): (&str, &str), elements: usize, work: impl Fn() -> T) {
    let mut group = criterion.benchmark_group(group);
    group.sample_size(10).throughput(Throughput::Elements(elements as u64));
    group.bench_function(name, |bencher| bencher.iter(|| black_box(work())));
}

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
    machine(&mut criterion);
    criterion.final_summary();
}
