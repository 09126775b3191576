//! The radial profiles κ(r) that learnt kernels are made of, written so that loops over them vectorise.

use crate::base::simd::madd;

/// A Matérn profile at r = √(2ν) × distance / length, or its limit exp(−r²/2) at r = distance / length.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Profile {
    Half,
    ThreeHalves,
    FiveHalves,
    Gaussian,
}

/// Evaluates an expression with the profile as a constant, so that its loops have no branch.
macro_rules! with_profile {
    ($profile:expr, $name:ident => $body:expr) => {
        with_profile!($profile, $name => $body; Half, ThreeHalves, FiveHalves, Gaussian)
    };
    ($profile:expr, $name:ident => $body:expr; $($variant:ident),+) => {
        match $profile {
            $(Profile::$variant => {
                const $name: Profile = Profile::$variant;
                $body
            })+
        }
    };
}
pub(super) use with_profile;

impl Profile {
    const ALL: [(f64, Self); 4] = [
        (0.5, Self::Half),
        (1.5, Self::ThreeHalves),
        (2.5, Self::FiveHalves),
        (f64::INFINITY, Self::Gaussian),
    ];

    /// That of a smoothness, which is infinite for the Gaussian.
    pub fn of(nu: f64) -> Option<Self> {
        Self::ALL.into_iter().find(|entry| entry.0 == nu).map(|entry| entry.1)
    }

    pub fn nu(self) -> f64 {
        Self::ALL[self as usize].0
    }

    /// κ(r) and κ′(r) / r, given r and r². At the kink of ν = ½ the slope is taken as zero.
    #[inline(always)]
    pub(super) fn at<const FMA: bool>(self, r: f64, square: f64) -> (f64, f64) {
        const THIRD: f64 = 1.0 / 3.0;
        let e = decay::<FMA>(if matches!(self, Self::Gaussian) { 0.5 * square } else { r });
        match self {
            Self::Half => (e, if r > 0.0 { -e / r } else { 0.0 }),
            Self::ThreeHalves => (madd::<FMA>(r, e, e), -e),
            Self::FiveHalves => (madd::<FMA>(square, THIRD, 1.0 + r) * e, -THIRD * madd::<FMA>(r, e, e)),
            Self::Gaussian => (e, -e),
        }
    }
}

/// e^(−t) for t ≥ 0, to about a rounding error: 2^k e^s with |s| ≤ ½ ln 2, and Taylor's series for e^s.
#[inline(always)]
pub(super) fn decay<const FMA: bool>(t: f64) -> f64 {
    /// Beyond this the result is nothing beside one, and its products could become slow subnormals.
    const FAR: f64 = 150.0;
    /// Adding 1.5 × 2⁵² rounds to a whole number, which then stands in the low bits.
    const ROUND: f64 = 6_755_399_441_055_744.0;
    /// ln 2 in two parts. The first has 32 bits, so that its multiples are exact.
    const LN_2_HIGH: f64 = f64::from_bits(std::f64::consts::LN_2.to_bits() >> 21 << 21);
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    /// 1 / j!. The first term left out is below 5e-18.
    const SERIES: [f64; 14] = {
        let (mut terms, mut j) = ([1.0; 14], 1);
        while j < terms.len() {
            terms[j] = terms[j - 1] / j as f64;
            j += 1;
        }
        terms
    };

    let x = if t < FAR { -t } else { -FAR };
    let shifted = madd::<FMA>(x, std::f64::consts::LOG2_E, ROUND);
    let k = shifted - ROUND;
    let s = madd::<FMA>(k, -LN_2_LOW, madd::<FMA>(k, -LN_2_HIGH, x));
    // The even and the odd terms are two short chains, which the processor overlaps.
    let (square, mut even, mut odd) = (s * s, SERIES[12], SERIES[13]);
    for j in [10, 8, 6, 4, 2] {
        (even, odd) = (madd::<FMA>(even, square, SERIES[j]), madd::<FMA>(odd, square, SERIES[j + 1]));
    }
    let series = 1.0 + madd::<FMA>(madd::<FMA>(odd, s, even), square, s);
    f64::from_bits(series.to_bits().wrapping_add(shifted.to_bits() << 52))
}
