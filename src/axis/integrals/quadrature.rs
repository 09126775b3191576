//! A quadrature rule for one cell, on which functions are smooth except at the two nodes.

use std::f64::consts::PI;

use crate::base::two_to;
use crate::kernel::{Kernel, as_matern};

/// The points of the Gauss–Legendre rule on each interval.
const GAUSS_POINTS: usize = 10;
/// From the usual first guess, this many steps give a root all its digits.
const NEWTON_STEPS: usize = 6;
/// The z per unit of distance that is assumed for a kernel whose length scale is unknown.
const UNKNOWN_RATE: f64 = 100.0;
/// From this ν on, a product of two functions has too high a degree for one panel.
const ONE_PANEL_NU: f64 = 5.0;
/// After this many quarterings a panel is as narrow as rounding.
const MAX_DEPTH: usize = 25;

/// The (place, weight) of a rule for one of `cells` cells, under a density like e^(`tilt` t): Gauss panels
/// that shrink by four towards both nodes, as far as the kernel's roughness and its length scale ask.
///
/// A singularity t^(2ν) leaves 4^(−(2ν + 1) depth) to the last panel, so the depth goes with 1 / (2ν + 1).
/// A decay e^(−δt) needs a panel of width 1 / δ, which adds log₄ δ.
pub(super) fn cell_rule(kernel: &dyn Kernel, cells: usize, tilt: f64) -> Vec<(f64, f64)> {
    let (matern, nu) = (as_matern(kernel), kernel.nu());
    let spacing = matern.map_or(UNKNOWN_RATE, |matern| matern.rate()).max(tilt) / cells as f64;
    let markov = matern.is_some_and(|matern| matern.is_markov());
    let rough = if markov { 0.0 } else { 11.0 / (2.0 * nu + 1.0) - 1.5 };
    let depth = (rough.max(0.0) + 0.5 * spacing.max(1.0).log2()).ceil() as usize;
    if depth == 0 && nu < ONE_PANEL_NU {
        return gauss(0.0, 1.0).collect();
    }
    let edge = |k: usize| if k > depth { 0.0 } else { 0.5 / two_to(2 * k.min(MAX_DEPTH)) };
    (0..=depth)
        .flat_map(|k| gauss(edge(k + 1), edge(k)))
        .flat_map(|(t, weight)| [(t, weight), (1.0 - t, weight)])
        .collect()
}

/// The Gauss–Legendre rule on an interval, by Newton's method on the Legendre polynomial.
fn gauss(from: f64, to: f64) -> impl Iterator<Item = (f64, f64)> {
    let n = GAUSS_POINTS as f64;
    (0..GAUSS_POINTS).map(move |i| {
        let (mut x, mut slope) = ((PI * (i as f64 + 0.75) / (n + 0.5)).cos(), 1.0);
        for _ in 0..NEWTON_STEPS {
            let next =
                |(p, before): (f64, f64), k: f64| (((2.0 * k - 1.0) * x * p - (k - 1.0) * before) / k, p);
            let (p, before) = (1..=GAUSS_POINTS).map(|k| k as f64).fold((1.0, 0.0), next);
            slope = n * (x * p - before) / (x * x - 1.0);
            x -= p / slope;
        }
        (from + 0.5 * (to - from) * (1.0 + x), (to - from) / ((1.0 - x * x) * slope * slope))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reference::assert_close;
    use crate::kernel::Matern;

    #[test]
    fn the_rule_integrates_the_kernels_singularity_at_both_nodes() {
        for nu in [0.2, 0.7, 1.3, 2.5] {
            let rule = cell_rule(&Matern::new(nu, 1.0).unwrap(), 16, 0.0);
            let sum = rule
                .iter()
                .map(|(t, weight)| weight * (t.powf(2.0 * nu) + 2.0 * (1.0 - t).powf(2.0 * nu)))
                .sum();
            assert_close(&[sum], &[3.0 / (2.0 * nu + 1.0)], 1e-8);
        }
    }
}
