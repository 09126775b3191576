//! The scale z on which an output y is fitted.

/// A standard deviation of the logarithm counts up to this size.
const WIDEST_LOG: f64 = 2.0;
/// The exponential of a larger number could overflow.
const LARGEST_LOG: f64 = 700.0;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Transform {
    Identity,
    /// z = ln y.
    Log,
    /// z = ln(−y).
    NegativeLog,
}

impl Transform {
    /// By the name that files have for it.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "plain" => Some(Self::Identity),
            "log" => Some(Self::Log),
            "negative log" => Some(Self::NegativeLog),
            _ => None,
        }
    }

    /// The mean of y. Normal `noise` in its logarithm raises that by the factor exp(noise² / 2).
    pub fn inverse(self, z: f64, noise: f64) -> f64 {
        let size = || (z + noise.powi(2) / 2.0).min(LARGEST_LOG).exp();
        match self {
            Self::Identity => z,
            Self::Log => size(),
            Self::NegativeLog => -size(),
        }
    }

    /// Half the distance between the values that lie one `std` of z to either side of `y`.
    pub fn inverse_std(self, std: f64, y: f64) -> f64 {
        if self == Self::Identity { std } else { y.abs() * std.min(WIDEST_LOG).sinh() }
    }
}
