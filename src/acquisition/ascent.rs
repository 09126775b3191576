//! Climbs within a box, by the spectral projected gradient (Birgin, Martínez and Raydan, 2000).

use crate::base::error::Result;
use crate::base::simd::dot;

/// The most evaluations of one climb.
const EVALUATIONS: usize = 60;
/// The first step moves the steepest input by this share of the box.
const FIRST_STEP: f64 = 0.02;
/// A step that loses is cut by this factor, and one without curvature grows by it.
const BACKTRACKING: f64 = 4.0;
/// The climb ends once no input would move by this share of the box.
const LEAST_STEP: f64 = 1e-8;

/// From `x` to a point where `f`, which gives a value and its gradient, is no lower. Equal limits hold an input.
pub(crate) fn ascend(
    f: impl Fn(&[f64]) -> Result<(f64, Vec<f64>)>,
    x: &mut [f64],
    (low, high): (&[f64], &[f64]),
) -> Result<()> {
    let width = low.iter().zip(high).map(|(low, high)| high - low).fold(0.0, f64::max);
    let (mut value, mut gradient) = f(x)?;
    let free = (0..x.len()).filter(|&axis| low[axis] < high[axis]);
    let mut rate = FIRST_STEP * width / free.map(|axis| gradient[axis].abs()).fold(0.0, f64::max);
    for _ in 0..EVALUATIONS {
        let moved = |axis: usize| (x[axis] + rate * gradient[axis]).max(low[axis]).min(high[axis]);
        let trial: Vec<f64> = (0..x.len()).map(moved).collect();
        let step: Vec<f64> = trial.iter().zip(&*x).map(|(to, from)| to - from).collect();
        if !rate.is_finite() || step.iter().all(|step| step.abs() <= LEAST_STEP * width) {
            break;
        }
        let (trial_value, trial_gradient) = f(&trial)?;
        if trial_value > value {
            let curvature = dot(&step, &gradient) - dot(&step, &trial_gradient);
            rate = if curvature > 0.0 { dot(&step, &step) / curvature } else { BACKTRACKING * rate };
            x.copy_from_slice(&trial);
            (value, gradient) = (trial_value, trial_gradient);
        } else {
            rate /= BACKTRACKING;
        }
    }
    Ok(())
}
