//! The hot paths of the engine for scattered points. It is no part of the crate's interface, so its source is included.

#![allow(dead_code, unused_imports)]

#[path = "../src/base/mod.rs"]
mod base;
#[path = "../src/grid/mod.rs"]
mod grid;
#[path = "../src/interpolets.rs"]
mod interpolets;
#[path = "../src/kernel/mod.rs"]
mod kernel;
#[path = "../src/posterior/mod.rs"]
mod posterior;
#[path = "../src/scattered/mod.rs"]
mod scattered;
mod timing;

use std::sync::Arc;

use base::error::{Error, Result};
use criterion::Criterion;
use posterior::Question;
use posterior::variance_reduction::VarianceReduction;
use scattered::dense::{Dense, Trend};
use scattered::learnt::Learnt;
use scattered::likelihood::likelihood;
use scattered::low_rank::LowRank;
use scattered::neighbours::Neighbours;
use scattered::process::{Data, Process};
use timing::{measure, noise};

const DIM: usize = 7;
const DENSE_ROWS: usize = 1000;
const MANY_ROWS: usize = 20_000;
const QUERIES: usize = 1024;
const NOISE: f64 = 1e-4;

fn main() {
    let criterion = &mut Criterion::default().configure_from_args();
    let term = (2.5, 1.0, vec![1.0; DIM], Some(vec![0.5; DIM]));
    let kernel = Arc::new(Learnt::new(&[0.1; DIM], vec![0; DIM], vec![term]).unwrap());
    let (points, values, variances) = (noise(DIM * MANY_ROWS), noise(MANY_ROWS), vec![NOISE; MANY_ROWS]);
    let rows = |count: usize| Data {
        points: &points[..DIM * count],
        values: &values[..count],
        noise: &variances[..count],
    };
    let queries = &points[DIM * (MANY_ROWS - QUERIES)..];

    let cost = || likelihood(&kernel, &[rows(DENSE_ROWS)], 1e-9..=1e9, true).unwrap();
    measure(criterion, ("scattered", "likelihood"), DENSE_ROWS, cost);
    let fit = || Dense::fit(kernel.clone(), rows(DENSE_ROWS), Trend::Constant).unwrap();
    measure(criterion, ("scattered", "dense fit"), DENSE_ROWS, fit);
    let dense = fit();
    for (name, question) in
        [("values", Question::Mean), ("gradients", Question::Gradient), ("variances", Question::Variance)]
    {
        measure(criterion, ("scattered", name), QUERIES, || dense.answer(question, queries).unwrap());
    }
    let next_point = || {
        VarianceReduction::new(&dense.covariance(queries, queries).unwrap(), &[1.0; QUERIES], NOISE)
            .gains(&Vec::from_iter(0..QUERIES))
            .unwrap()
    };
    measure(criterion, ("scattered", "next point"), QUERIES, next_point);
    let low_rank = || LowRank::fit(kernel.clone(), rows(MANY_ROWS), DENSE_ROWS, 0.0).unwrap();
    measure(criterion, ("scattered", "low-rank fit"), MANY_ROWS, low_rank);
    let local = Neighbours::fit(kernel.clone(), rows(MANY_ROWS), 96, vec![1.0; DIM]);
    measure(criterion, ("scattered", "neighbours"), QUERIES, || {
        local.answer(Question::Mean, queries).unwrap()
    });
    criterion.final_summary();
}
