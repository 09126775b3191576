//! A Matérn kernel as polynomials in the distance. They cost a tenth of its series or its integral.

use std::any::Any;
use std::sync::OnceLock;

use crate::base::error::Result;
use crate::base::{Wide, horner, wide, wide_madd};
use crate::kernel::{Kernel, Matern};

/// The low bits of a distance that its panel leaves open. The rest cut each octave into 16 panels.
const OPEN_BITS: u32 = 48;
/// The singularity at zero is 33 half-widths away, so each term gains a factor of 66 and these give 32 digits.
const TERMS: usize = 18;
/// The terms that show in doubles.
const PLAIN_TERMS: usize = 12;
/// Below this distance a panel's width would underflow.
const SHORTEST: f64 = 1e-290;

pub(super) struct Panels {
    matern: Matern,
    /// Each is made on first use: the coefficients, lowest first, in a coordinate from −1 to 1.
    polynomials: Vec<OnceLock<Box<[Wide; TERMS]>>>,
}

impl Panels {
    /// For distances up to one.
    pub fn new(matern: Matern) -> Self {
        Self { matern, polynomials: (0..=1f64.to_bits() >> OPEN_BITS).map(|_| OnceLock::new()).collect() }
    }

    /// The kernel as panels, if it is that.
    pub fn of(kernel: &dyn Kernel) -> Option<&Self> {
        (kernel as &dyn Any).downcast_ref()
    }

    pub fn precise(&self, x: f64, y: f64) -> Wide {
        let distance = (wide(x) - wide(y)).abs();
        match self.panel(distance.0) {
            Some((polynomial, centre, scale)) => horner(
                polynomial.iter().copied(),
                wide((distance.0 - centre) * scale) + wide(distance.1 * scale),
            ),
            None => self.direct(distance),
        }
    }

    fn direct(&self, distance: Wide) -> Wide {
        if distance.0 == 0.0 {
            Wide::ONE
        } else {
            self.matern.precise(distance * wide(self.matern.rate()), 0)
        }
    }

    /// The polynomial at a `distance`, its centre, and one over its half-width.
    fn panel(&self, distance: f64) -> Option<(&[Wide; TERMS], f64, f64)> {
        let index = distance.to_bits() >> OPEN_BITS;
        let polynomial = self.polynomials.get(index as usize).filter(|_| distance >= SHORTEST)?;
        let centre = f64::from_bits((2 * index + 1) << (OPEN_BITS - 1));
        let half = centre - f64::from_bits(index << OPEN_BITS);
        let through = || Box::new(interpolate(|t| self.direct(wide(centre) + wide(t * half))));
        Some((polynomial.get_or_init(through), centre, half.recip()))
    }
}

impl Kernel for Panels {
    fn nu(&self) -> f64 {
        self.matern.nu()
    }

    fn fill(&self, x: &[f64], y: &[f64], out: &mut [f64]) -> Result<()> {
        for ((out, x), y) in out.iter_mut().zip(x).zip(y) {
            let distance = (x - y).abs();
            *out = match self.panel(distance) {
                Some((polynomial, centre, scale)) => {
                    let t = (distance - centre) * scale;
                    polynomial[..PLAIN_TERMS].iter().rev().fold(0.0, |sum, c| sum * t + c.0)
                }
                None => self.direct(wide(distance)).0,
            };
        }
        Ok(())
    }
}

/// The polynomial through `function` at Chebyshev points: divided differences, then multiplied out.
fn interpolate(function: impl Fn(f64) -> Wide) -> [Wide; TERMS] {
    let points: [f64; TERMS] =
        std::array::from_fn(|i| (std::f64::consts::PI * (i as f64 + 0.5) / TERMS as f64).cos());
    let mut terms = points.map(function);
    for step in 1..TERMS {
        for i in (step..TERMS).rev() {
            terms[i] = (terms[i] - terms[i - 1]) / (wide(points[i]) - wide(points[i - step]));
        }
    }
    for step in (0..TERMS - 1).rev() {
        for i in step..TERMS - 1 {
            terms[i] = wide_madd(wide(-points[step]), terms[i + 1], terms[i]);
        }
    }
    terms
}
