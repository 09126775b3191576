//! The Matérn kernel, in doubles and in double-doubles.
//!
//! With z = √(2ν) r / ℓ, q = z²/4 and ν = n + ε for a whole n and |ε| ≤ ½,
//!
//! κ = Σ_(k<n) e_k q^k + qⁿ Σ_k (a_k L + b_k) q^k,   L = (q^ε − 1) / ε.
//!
//! Written with L, the series has no pole at whole ν, where L = ln q. The first sum is a polynomial
//! that wavelets annihilate; leaving it out keeps the digits that it would cancel.

use std::any::Any;

use super::interface::Kernel;
use crate::base::error::{Result, require};
use crate::base::simd::dispatch;
use crate::base::{Wide, Wides, horner, wide, wide_quotient};

/// The largest z at which the series is used.
pub(crate) const SERIES_LIMIT: f64 = 8.0;
/// Enough terms for 32 digits up to [`SERIES_LIMIT`].
const TERMS: usize = 36;
/// The series is summed at this many places at once, which hides the latency of double-doubles.
const SERIES_LANES: usize = 8;
/// In doubles the series is used up to this z: it cancels terms of about e^z.
const SHORT_SERIES_LIMIT: f64 = 2.0;
/// More terms than doubles need up to [`SHORT_SERIES_LIMIT`].
const SHORT_TERMS: usize = 16;
/// A term below e^(−this) of a sum needs only doubles to give the sum 32 digits.
const DOUBLES_SUFFICE: f64 = 40.0;
/// A term below e^(−this) of a sum does not show in double-doubles.
const NEGLIGIBLE: f64 = 76.0;

/// The step of the trapezoidal rule for K_ν. Its error falls like e^(−c / step), so half the step gives
/// twice the digits.
#[derive(Clone, Copy)]
struct Trapezoid {
    widest: f64,
    /// The step over the width of the integrand's peak, (z² + ν²)^(−¼).
    per_width: f64,
}

impl Trapezoid {
    /// For the digits of a double.
    const DOUBLE: Self = Self { widest: 0.18, per_width: 0.6 };
    /// For twice as many digits.
    const DOUBLE_DOUBLE: Self = Self { widest: 0.09, per_width: 0.36 };
}

/// κ(x, y) = 2^(1−ν)/Γ(ν) z^ν K_ν(z) with z = √(2ν) |x − y| / ℓ, as in the paper and scikit-learn.
///
/// ```
/// let kernel = interpolet::Matern::new(0.5, 2.0)?;
/// assert!((kernel.value(0.0, 1.0) - (-0.5f64).exp()).abs() < 1e-15);
/// # Ok::<(), interpolet::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Matern {
    nu: f64,
    length_scale: f64,
    /// The e_k.
    even: Vec<Wide>,
    /// The (a_k, b_k); empty where ν is so large that they do not show.
    paired: Vec<(Wide, Wide)>,
    /// At half-integer ν, the polynomial p with κ = p(z) e^(−z); otherwise empty.
    closed: Vec<Wide>,
    /// The logarithm of the factor in front of [`Self::integral`].
    log_norm: Wide,
}

impl Matern {
    /// Returns the kernel of smoothness `nu` and correlation length `length_scale`.
    ///
    /// # Errors
    /// [`Error::Argument`](crate::Error::Argument) unless 0 < `nu` ≤ 10⁶ and 10⁻¹⁰⁰ ≤ `length_scale` ≤ 10¹⁰⁰.
    pub fn new(nu: f64, length_scale: f64) -> Result<Self> {
        require!(nu > 0.0 && nu <= 1e6, "nu", "must be positive and at most 1e6, got {nu}");
        require!(
            (1e-100..=1e100).contains(&length_scale),
            "length_scale",
            "must lie between 1e-100 and 1e100, got {length_scale:e}"
        );
        let n = nu.round() as usize;
        let even = even_terms(nu, n);
        let paired = if n <= TERMS { paired_terms(nu, &even) } else { Vec::new() };
        let closed = closed_form(nu, n);
        let mut kernel = Self { nu, length_scale, even, paired, closed, log_norm: Wide::ZERO };
        // Matching the series spares a double-double Γ(ν).
        let z = wide(4.0);
        let (log_scale, sum) = kernel.integral(z);
        kernel.log_norm = ln(kernel.precise(z, 0) / sum) - log_scale;
        Ok(kernel)
    }

    /// The correlation length ℓ.
    pub fn length_scale(&self) -> f64 {
        self.length_scale
    }

    /// Returns κ(`x`, `y`), which is one where they are equal. They need not lie in [0, 1].
    pub fn value(&self, x: f64, y: f64) -> f64 {
        self.profile(self.rate() * (x - y).abs()).0
    }

    /// z per unit of distance.
    pub(crate) fn rate(&self) -> f64 {
        (2.0 * self.nu).sqrt() / self.length_scale
    }

    /// Whether ν is a half-integer, which makes the process Markov and its matrices banded.
    pub(crate) fn is_markov(&self) -> bool {
        !self.closed.is_empty()
    }

    /// The coefficients e_k of the polynomial part.
    pub(crate) fn polynomial(&self) -> &[Wide] {
        &self.even
    }

    /// The first `terms` terms of the polynomial part at `z`.
    pub(crate) fn leading(&self, z: Wide, terms: usize) -> Wide {
        horner(self.even.iter().take(terms).copied(), z * z * wide(0.25))
    }

    /// κ at `z`, less [`Self::leading`] if `z` is at most [`SERIES_LIMIT`].
    pub(crate) fn precise(&self, z: Wide, dropped: usize) -> Wide {
        if z.0 > SERIES_LIMIT {
            if self.vanishes_at(z.0) {
                return Wide::ZERO;
            } else if self.is_markov() {
                return horner(self.closed.iter().copied(), z) * (-z).exp();
            } else if z.0 > DOUBLES_SUFFICE && self.profile(z.0).0 < 1e-17 {
                return wide(self.profile(z.0).0);
            }
            let (log_scale, sum) = self.integral(z);
            return sum * (log_scale + self.log_norm).exp();
        }
        self.series([z], dropped)[0][0]
    }

    /// At each of `z`, [`Self::precise`] and the whole of κ.
    pub(crate) fn precise_and_whole(&self, z: &[Wide], dropped: usize) -> Vec<[Wide; 2]> {
        let mut values = Vec::with_capacity(z.len());
        for z in z.chunks(SERIES_LANES) {
            if z.iter().all(|z| z.0 <= SERIES_LIMIT) {
                let lanes: [Wide; SERIES_LANES] =
                    std::array::from_fn(|i| z.get(i).copied().unwrap_or(Wide::ZERO));
                values.extend(&self.series(lanes, dropped)[..z.len()]);
            } else {
                let alone = |&z: &Wide| {
                    if z.0 > SERIES_LIMIT { [self.precise(z, 0); 2] } else { self.series([z], dropped)[0] }
                };
                values.extend(z.iter().map(alone));
            }
        }
        values
    }

    /// The series at each `z`, without its first `dropped` terms and with them.
    fn series<const N: usize>(&self, z: [Wide; N], dropped: usize) -> [[Wide; 2]; N] {
        let (leading, kept) = self.even.split_at(dropped.min(self.even.len()));
        let largest = z.iter().fold(0.0, |largest, z| z.0.max(largest));
        let terms = &self.paired[..terms_needed(0.25 * largest * largest).min(self.paired.len())];
        let logs = z.map(|z| if z.0 == 0.0 { Wide::ZERO } else { self.logarithm(z) });
        let (rest, front) = dispatch!(_FMA => {
            let all = |value: Wide| Wides::<N>::from_fn(|_| value);
            let (z, zero) = (Wides::from_fn(|i| z[i]), all(Wide::ZERO));
            let q = z.times(&z).times(&all(wide(0.25)));
            let (a, b) = (zero.horner(terms.iter().map(|t| t.0), &q), zero.horner(terms.iter().map(|t| t.1), &q));
            let mut rest = a.times_plus(&Wides::from_fn(|i| logs[i]), &b).horner(kept.iter().copied(), &q);
            for _ in leading {
                rest = rest.times(&q);
            }
            (rest, zero.horner(leading.iter().copied(), &q))
        });
        std::array::from_fn(|i| match z[i].0 {
            0.0 => [wide(u8::from(leading.is_empty())), Wide::ONE],
            _ => [rest.at(i), rest.at(i) + front.at(i)],
        })
    }

    /// L at `z`.
    fn logarithm(&self, z: Wide) -> Wide {
        match self.epsilon() {
            -0.5 => dispatch!(_FMA => wide(2.0) - wide_quotient(wide(4.0), z)),
            epsilon => power_less_one(ln(z * wide(0.5)) * wide(2.0), epsilon),
        }
    }

    /// κ and dκ/dz at `z`, in doubles.
    pub(crate) fn profile(&self, z: f64) -> (f64, f64) {
        if z == 0.0 {
            (1.0, 0.0)
        } else if self.vanishes_at(z) {
            (0.0, 0.0)
        } else if self.is_markov() {
            let ((p, slope), decay) = (with_slope(self.closed.iter().map(|c| c.0), z), (-z).exp());
            (p * decay, (slope - p) * decay)
        } else if z <= SHORT_SERIES_LIMIT {
            let (singular, singular_slope) = self.singular(2.0, 0.5 * z);
            let regular = self.even.iter().chain(self.paired.iter().take(SHORT_TERMS).map(|t| &t.1));
            let (value, slope) = with_slope(regular.map(|c| c.0), 0.25 * z * z);
            (value + singular, 0.5 * (z * slope + singular_slope))
        } else {
            self.profile_by_quadrature(z)
        }
    }

    /// [`Self::profile`] from [`Self::integral`], summed outward from the peak until the terms do not show.
    fn profile_by_quadrature(&self, z: f64) -> (f64, f64) {
        let (step, peak) = self.quadrature(z, Trapezoid::DOUBLE);
        let front = self.log_norm.0 + self.nu * z.ln() + step.ln();
        let (mut value, mut slope) = (0.0, 0.0);
        for direction in [-step, step] {
            let mut t = peak + direction.max(0.0);
            loop {
                let cosh = t.cosh();
                let term = (front + self.nu * t - z * cosh).exp();
                (value, slope, t) = (value + term, slope + term * (self.nu / z - cosh), t + direction);
                if term <= 1e-18 * value {
                    break;
                }
            }
        }
        (value, slope)
    }

    /// The part of κ(`spacing` × t) that is not analytic at t = 0, and its derivative in t.
    pub(crate) fn singular(&self, spacing: f64, t: f64) -> (f64, f64) {
        let (n, epsilon, unit) = (self.even.len() as i32, self.epsilon(), 0.25 * spacing * spacing);
        let factor = if spacing == 2.0 { 1.0 } else { unit.powf(self.nu) };
        let terms = self.paired.iter().take(terms_needed(unit).min(SHORT_TERMS));
        let (sum, sum_slope) = with_slope(terms.map(|c| c.0.0), unit * t * t);
        if t < 1e-290 {
            return (if n == 0 { -factor * sum / epsilon } else { 0.0 }, 0.0);
        }
        let log = if epsilon == 0.0 { 2.0 * t.ln() } else { (2.0 * epsilon * t.ln()).exp_m1() / epsilon };
        let front = factor * t.powi(2 * n - 1);
        let slope = (2.0 * f64::from(n) * log + 2.0 * (1.0 + epsilon * log)) * sum
            + log * sum_slope * 2.0 * unit * t * t;
        (front * t * log * sum, front * slope)
    }

    /// Whether κ is far below anything that double-doubles could show: e^(−z) underflows near 700, and
    /// the factor z^ν delays that.
    fn vanishes_at(&self, z: f64) -> bool {
        z > 700.0 + 10.0 * self.nu
    }

    /// ε, the distance of ν from the nearest whole number.
    fn epsilon(&self) -> f64 {
        self.nu - self.nu.round()
    }

    /// The step of the trapezoidal rule for [`Self::integral`], and the integrand's peak.
    fn quadrature(&self, z: f64, rule: Trapezoid) -> (f64, f64) {
        (rule.widest.min(rule.per_width / z.hypot(self.nu).sqrt()), (self.nu / z).asinh())
    }

    /// 2 z^ν K_ν(z) = z^ν ∫ exp(ν t − z cosh t) dt over the real line, as (ln s, integral / s).
    fn integral(&self, z: Wide) -> (Wide, Wide) {
        let (step, peak) = self.quadrature(z.0, Trapezoid::DOUBLE_DOUBLE);
        let exponent = |t: Wide, e: Wide| wide(self.nu) * t - z * (e + e.recip()) * wide(0.5);
        let start = (wide(peak), wide(peak).exp());
        let (top, mut sum) = (exponent(start.0, start.1), Wide::ONE);
        for step in [wide(-step), wide(step)] {
            let ((mut t, mut e), ratio) = (start, step.exp());
            loop {
                (t, e) = (t + step, e * ratio);
                let drop = exponent(t, e) - top;
                if drop.0 < -NEGLIGIBLE {
                    break;
                }
                sum += if drop.0 < -DOUBLES_SUFFICE { wide(drop.0.exp()) } else { drop.exp() };
            }
        }
        (top + wide(self.nu) * ln(z), sum * wide(step))
    }
}

impl Kernel for Matern {
    fn nu(&self) -> f64 {
        self.nu
    }

    fn fill(&self, x: &[f64], y: &[f64], out: &mut [f64]) -> Result<()> {
        for ((out, x), y) in out.iter_mut().zip(x).zip(y) {
            *out = self.value(*x, *y);
        }
        Ok(())
    }
}

/// The kernel as a Matérn kernel, if it is one.
pub(crate) fn as_matern(kernel: &dyn Kernel) -> Option<&Matern> {
    (kernel as &dyn Any).downcast_ref()
}

/// The e_k: e₀ = 1 and e_k = e_(k−1) / (k (k − ν)).
fn even_terms(nu: f64, n: usize) -> Vec<Wide> {
    let mut even = vec![Wide::ONE; n.min(TERMS)];
    for k in 1..even.len() {
        even[k] = even[k - 1] / (wide(k as f64) * (wide(k as f64) - wide(nu)));
    }
    even
}

/// At ν = n − ½ below 30, the p_k of κ = e^(−z) Σ p_k z^k: p₀ = 1 and p_k = p_(k−1) 2(n − k) / (k (2n − 1 − k)).
fn closed_form(nu: f64, n: usize) -> Vec<Wide> {
    let mut closed = vec![Wide::ONE; if nu.fract() == 0.5 && nu < 30.0 { n } else { 0 }];
    for k in 1..closed.len() {
        closed[k] = closed[k - 1] * wide(2.0 * (n - k) as f64) / wide((k * (2 * n - 1 - k)) as f64);
    }
    closed
}

/// The (a_k, b_k). They are linear in g = (Γ(1−ε)/Γ(1+ε) − 1)/ε, which is the one value that keeps
/// the series from growing like e^z. That fixes g to 32 digits without a gamma function.
fn paired_terms(nu: f64, even: &[Wide]) -> Vec<(Wide, Wide)> {
    let n = even.len();
    let epsilon = wide(nu - n as f64);
    let z = 42.0 + 2.0 * nu;
    let q = wide(0.25 * z * z);
    let log = power_less_one(ln(q), epsilon.0);
    // With u = 1/Π(1 + ε/i) over i ≤ n + k, and v = 1/Π(1 − ε/i) over i ≤ k, these are (u − 1)/ε
    // and (v − 1)/ε.
    let next_up = |up: Wide, i: usize| (up * wide(i as f64) - Wide::ONE) / (wide(i as f64) + epsilon);
    let (mut up, mut down) = ((1..=n).fold(Wide::ZERO, next_up), Wide::ZERO);
    let mut front = even.last().map_or(-epsilon, |&e| e / wide(n as f64));
    let (mut terms, mut fixed, mut per_g) = (Vec::new(), horner(even.iter().copied(), q), Wide::ZERO);
    let mut size = (0..n).fold(front, |size, _| size * q);
    for k in 1..=(2.0 * z) as usize {
        let u = Wide::ONE + epsilon * up;
        fixed += size * (u * log + up - down);
        per_g += size * u * (Wide::ONE + epsilon * log);
        terms.push((front, u, up - down));
        let (index, divisor) = (wide(k as f64), wide((k * (n + k)) as f64));
        (up, down) = (next_up(up, n + k), (down * index + Wide::ONE) / (index - epsilon));
        (front, size) = (front / divisor, size * q / divisor);
    }
    let g = -fixed / per_g;
    let pair = |&(front, u, gap): &(Wide, Wide, Wide)| {
        (front * u * (Wide::ONE + epsilon * g), front * (gap + g * u))
    };
    terms[..TERMS].iter().map(pair).collect()
}

/// How many terms of a series like Σ q^k / k!² give 33 digits.
fn terms_needed(q: f64) -> usize {
    let mut size = 1.0;
    for k in 1..TERMS {
        size *= q / (k * k) as f64;
        if size < 1e-34 {
            return k + 1;
        }
    }
    TERMS
}

/// (exp(ε x) − 1) / ε, also at ε = 0.
fn power_less_one(x: Wide, epsilon: f64) -> Wide {
    let y = x * wide(epsilon);
    if y.0.abs() > 0.1 {
        return (y.exp() - Wide::ONE) / wide(epsilon);
    }
    x * (2..=18).rev().fold(Wide::ONE, |sum, k| Wide::ONE + sum * y / wide(k))
}

/// The logarithm. `qd` takes one Newton step, which gives all digits only near 1.
fn ln(x: Wide) -> Wide {
    let exponent = libm::frexp(x.0).1;
    (x * wide(libm::ldexp(1.0, -exponent))).ln() + Wide::LN_2 * wide(exponent)
}

/// A polynomial and its derivative.
fn with_slope(coefficients: impl DoubleEndedIterator<Item = f64>, x: f64) -> (f64, f64) {
    coefficients.rev().fold((0.0, 0.0), |(value, slope), c| (value * x + c, slope * x + value))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// κ_(ν+1)(z) = κ_ν(z) + z² κ_(ν−1)(z) / (4ν(ν − 1)), from the recurrence of K_ν.
    #[test]
    fn double_doubles_obey_the_bessel_recurrence() {
        for nu in [1.125, 1.5, 2.0, 2.0 + 2f64.powi(-24), 3.0 - 2f64.powi(-40), 4.6875, 9.0, 80.0] {
            let kernels = [nu - 1.0, nu, nu + 1.0].map(|nu| Matern::new(nu, 1.0).unwrap());
            for z in [1e-9, 0.01, 1.0, 3.0, 7.9, 8.1, 20.0, 90.0].map(wide) {
                let [below, at, above] = [0, 1, 2].map(|i| kernels[i].precise(z, 0));
                let gain = z * z / (wide(4.0 * nu) * wide(nu - 1.0));
                let gap = above - at - gain * below;
                // The series cancels terms of about e^z, and the integral is matched to it at z = 4.
                let cancelled = if z.0 > SERIES_LIMIT { 4.0 } else { z.0 }.exp();
                assert!(gap.0.abs() < 1e-30 * cancelled * (2.0 + gain.0), "nu {nu}, z {}: {:e}", z.0, gap.0);
                // dκ_ν/dz = −z κ_(ν−1) / (2(ν − 1)).
                let (value, slope) = kernels[1].profile(z.0);
                assert!((value - at.0).abs() < 2e-13, "nu {nu}, z {}", z.0);
                assert!((slope + z.0 * below.0 / (2.0 * nu - 2.0)).abs() < 2e-13, "nu {nu}, z {}", z.0);
            }
        }
    }

    #[test]
    fn matches_tabulated_bessel_values() {
        // K₁(1) and K₁(10), from Abramowitz and Stegun, table 9.8.
        let kernel = Matern::new(1.0, 2f64.sqrt()).unwrap();
        assert!((kernel.value(0.0, 1.0) - 0.601_907_230_2).abs() < 1e-10);
        assert!((kernel.value(0.0, 10.0) / 10.0 - 1.864_877_345e-5).abs() < 1e-13);
    }
}
