//! What the benchmarks share.

use std::hint::black_box;

use criterion::{Criterion, Throughput};

/// Rough numbers in [0, 1).
pub fn noise(count: usize) -> Vec<f64> {
    (0..count).map(|i| (1e4 * (i as f64).sin()).rem_euclid(1.0)).collect()
}

pub fn measure<T>(
    criterion: &mut Criterion,
    (group, name): (&str, &str),
    elements: usize,
    work: impl Fn() -> T,
) {
    let mut group = criterion.benchmark_group(group);
    group.sample_size(10).throughput(Throughput::Elements(elements as u64));
    group.bench_function(name, |bencher| bencher.iter(|| black_box(work())));
}
