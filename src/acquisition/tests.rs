//! Against quadrature, published values and differences.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::normal::Normal;
use super::{Cell, Criterion, Emulator, Gain, Level, ascend};
use crate::scattered::dense::{Dense, Trend};
use crate::scattered::learnt::Learnt;
use crate::scattered::process::Data;

const STANDARD: Normal = Normal { mean: 0.0, std: 1.0 };

/// The midpoints of `count` cells from `low` to `high`, and their width.
fn midpoints(low: f64, high: f64, count: usize) -> (impl Iterator<Item = f64> + Clone, f64) {
    let width = (high - low) / count as f64;
    ((0..count).map(move |i| low + (i as f64 + 0.5) * width), width)
}

fn emulator(f: fn(f64, f64) -> f64, offset: f64) -> Emulator {
    let points: Vec<f64> = (1..=9).flat_map(|i| [0.618 * i as f64 % 1.0, i as f64 / 10.0]).collect();
    let values: Vec<f64> = points.chunks(2).map(|x| f(x[0], x[1])).collect();
    let kernel = Learnt::new(&[0.5, -1.0], vec![0, 0], vec![(2.5, 1.0, vec![4.0, 3.0], None)]).unwrap();
    let data = Data { points: &points, values: &values, noise: &[1e-6; 9] };
    let process = Arc::new(Dense::fit(Arc::new(kernel), data, Trend::Constant).unwrap());
    Emulator { process, trend: None, offset, amplitude: 0.7 }
}

/// The front is the point (0, 0), and the reference (1, 1).
fn one_point_front(stretch: f64) -> Gain {
    let levels = || vec![Level { value: 0.0, stretch }, Level { value: 1.0, stretch }];
    let cells = vec![Cell(vec![(0, 1), (0, 2)]), Cell(vec![(1, 2), (0, 1)])];
    Gain::Volume { levels: vec![levels(), levels()], cells }
}

#[test]
fn the_tails_match_quadrature() {
    for z in [2.0, -3.0, -24.9, -25.1, -300.0_f64] {
        // With y = z − t, both are φ(z) times an integral over t > 0.
        let (t, width) = midpoints(0.0, 30.0 / (-z).max(1.0), 400_000);
        let weights = t.map(|t| (t, (z * t - 0.5 * t * t).exp() * width));
        let log_density = -0.5 * (z * z + TAU.ln());
        let shortfall = log_density + weights.clone().map(|(t, weight)| t * weight).sum::<f64>().ln();
        let below = log_density + weights.map(|(_, weight)| weight).sum::<f64>().ln();
        assert!((STANDARD.log_shortfall(z).0 - shortfall).abs() < 1e-7, "{z}");
        assert!((Normal { mean: z, std: 1.0 }.log_positive().0 - below).abs() < 1e-7, "{z}");
    }
}

#[test]
fn the_expected_volume_matches_quadrature() {
    let objectives = [Normal { mean: 0.3, std: 0.5 }, Normal { mean: -0.2, std: 1.0 }];
    let (scores, width) = midpoints(-7.0, 7.0, 1400);
    let mut expected = 0.0;
    for (s, t) in scores.clone().flat_map(|s| scores.clone().map(move |t| (s, t))) {
        let (a, b) = (0.3 + 0.5 * s, -0.2 + t);
        let dominated = |a: f64, b: f64| (1.0 - a).max(0.0) * (1.0 - b).max(0.0);
        let added = dominated(a, b) - dominated(a.max(0.0), b.max(0.0));
        expected += added * (-0.5 * (s * s + t * t)).exp() / TAU * width * width;
    }
    let found = one_point_front(3.0).log(&objectives, &mut [Normal::default(); 2]).exp();
    assert!((found / (9.0 * expected) - 1.0).abs() < 1e-4, "{found} {expected}");
}

#[test]
fn gradients_match_differences() {
    for gain in [Gain::Any, Gain::Improvement(0.1), Gain::Improvement(-20.0), one_point_front(2.0)] {
        let emulators = vec![
            emulator(|a, b| (3.0 * a).sin() * b, 0.0),
            emulator(|a, b| a - b, 0.1),
            emulator(|a, b| a * b, -0.3),
            emulator(|a, _| a, -15.0),
        ];
        let criterion = Criterion::new(emulators, gain, vec![vec![2, 3], vec![3]]).unwrap();
        let (score, gradient) = criterion.with_gradient(&[0.4, 0.55]).unwrap();
        let h = 1e-6;
        let around = [0.4, 0.55, 0.4 + h, 0.55, 0.4 - h, 0.55, 0.4, 0.55 + h, 0.4, 0.55 - h];
        let at = criterion.scores(&around).unwrap();
        assert!((at[0] / score - 1.0).abs() < 1e-9);
        for (slope, difference) in gradient.iter().zip([at[1] - at[2], at[3] - at[4]]) {
            assert!((difference / (2.0 * h) / slope - 1.0).abs() < 1e-5, "{slope} {difference}");
        }
    }
}

#[test]
fn a_climb_ends_at_the_top_or_at_a_limit() {
    let (top, weights) = ([0.3, 2.0, 0.9], [1.0, 30.0, 5.0]);
    let hill = |x: &[f64]| {
        let value = (0..3).map(|i| -weights[i] * (x[i] - top[i]).powi(2)).sum();
        Ok((value, (0..3).map(|i| -2.0 * weights[i] * (x[i] - top[i])).collect()))
    };
    let mut x = [0.8, 0.1, 0.5];
    ascend(hill, &mut x, (&[0.0, 0.0, 0.5], &[1.0, 1.0, 0.5])).unwrap();
    assert!((x[0] - 0.3).abs() < 1e-6 && x[1..] == [1.0, 0.5], "{x:?}");
}
