//! The normal distribution, far into its tails.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// Below this score Φ is taken from Mills' ratio, whose series is then good to 1e-10.
const FAR: f64 = -25.0;

/// A normal variable; or the derivatives of something in its two parameters.
#[derive(Clone, Copy, Default)]
pub(crate) struct Normal {
    pub mean: f64,
    pub std: f64,
}

impl Normal {
    pub fn score(self, level: f64) -> f64 {
        (level - self.mean) / self.std
    }

    /// E max(level − Y, 0) = σ h(z), where h(z) = z Φ(z) + φ(z); and its derivatives.
    pub fn shortfall(self, level: f64) -> (f64, Self) {
        let z = self.score(level);
        let (below, density) = (cdf(z), log_density(z).exp());
        (self.std * (z * below + density).max(0.0), Self { mean: -below, std: density })
    }

    /// The logarithm of that.
    pub fn log_shortfall(self, level: f64) -> (f64, Self) {
        let z = self.score(level);
        if z > FAR {
            let (value, by) = self.shortfall(level);
            return (value.ln(), Self { mean: by.mean / value, std: by.std / value });
        }
        let (mills, excess) = tail_ratios(z);
        let value = self.std.ln() + log_density(z) + excess.ln();
        (value, Self { mean: -mills / (excess * self.std), std: 1.0 / (excess * self.std) })
    }

    /// ln P(Y > 0), and its derivatives.
    pub fn log_positive(self) -> (f64, Self) {
        let z = self.mean / self.std;
        let (value, hazard) = if z > FAR {
            (cdf(z).ln(), log_density(z).exp() / cdf(z))
        } else {
            let mills = tail_ratios(z).0;
            (log_density(z) + mills.ln(), 1.0 / mills)
        };
        (value, Self { mean: hazard / self.std, std: -hazard * z / self.std })
    }
}

fn log_density(z: f64) -> f64 {
    -0.5 * (z * z + TAU.ln())
}

fn cdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}

/// Φ/φ and h/φ, for z far below zero (Abramowitz and Stegun, 26.2.12).
fn tail_ratios(z: f64) -> (f64, f64) {
    let t = (z * z).recip();
    let excess = t * (1.0 - 3.0 * t * (1.0 - 5.0 * t * (1.0 - 7.0 * t * (1.0 - 9.0 * t))));
    ((excess - 1.0) / z, excess)
}
