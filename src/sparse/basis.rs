//! The *basis*: a row for each dense function along each input, over that input's level-0 function cᵢ, with one query
//! in each lane.

use std::ops::Range;

use super::factor::Factor;
use super::lanes::{Lanes, MOST_LANES};
use crate::axis::{DENSE_LEVEL, Part, Taps};
use crate::interpolets::new_count;

/// A smaller cᵢ counts as this, which changes the sum by less than its rounding does.
const LEAST_CENTRE: f64 = 1e-16;

/// One input's part of the basis.
#[derive(Clone, Default)]
pub(super) struct Input {
    /// The place in the plan of its cᵢ, unless that is one.
    centre: Option<usize>,
    /// The same for each level from 1 on.
    levels: Vec<usize>,
    pub rows: Range<usize>,
}

impl Input {
    pub fn all(dim: usize, factors: &[Factor]) -> Vec<Self> {
        let (mut inputs, mut end) = (vec![Self::default(); dim], 0);
        for (place, factor) in factors.iter().enumerate().filter(|(_, factor)| factor.part == Part::New) {
            match factor.level {
                0 => inputs[factor.axis].centre = Some(place),
                1..=DENSE_LEVEL => inputs[factor.axis].levels.push(place),
                _ => {}
            }
        }
        for input in &mut inputs {
            input.rows = end..end + (1..=input.levels.len()).map(new_count).sum::<usize>();
            end = input.rows.end;
        }
        inputs
    }

    /// cᵢ at these `points`, and one in the other lanes.
    #[inline(always)]
    pub fn centres(&self, taps: &[Taps], points: &Range<usize>) -> [f64; MOST_LANES] {
        let mut centres = [1.0; MOST_LANES];
        let given = self.centre.map_or(&[][..], |at| &taps[at].values[points.clone()]);
        centres.iter_mut().zip(given).for_each(|(centre, &given)| *centre = at_least(given, LEAST_CENTRE));
        centres
    }

    /// Puts the `taps` of these `points`, over their `centres`, into the lanes of its rows of `basis`.
    #[inline(always)]
    pub fn load<L: Lanes>(&self, taps: &[Taps], points: &Range<usize>, centres: &[f64], basis: &mut [L]) {
        let mut rest = &mut basis[self.rows.clone()];
        for Taps { widths: [width, _], values, .. } in self.levels.iter().map(|&place| &taps[place]) {
            let rows = rest.split_off_mut(..*width).expect("there is a row for each function");
            let values = values[points.start * width..points.end * width].chunks_exact(*width);
            for (lane, values) in values.enumerate().take(L::COUNT) {
                let scale = centres[lane].recip();
                rows.iter_mut().zip(values).for_each(|(row, value)| row.numbers()[lane] = value * scale);
            }
        }
    }

    /// Sets `rate` to cᵢ′ / cᵢ, and its rows of `derived` to g′ = f′ / cᵢ − g × `rate`, for each g = f / cᵢ in `basis`.
    #[inline(always)]
    pub fn load_slopes<L: Lanes>(
        &self,
        [taps, slopes]: [&[Taps]; 2],
        points: &Range<usize>,
        basis: &[L],
        derived: &mut [L],
        rate: &mut L,
    ) {
        let centres = self.centres(taps, points);
        self.load(slopes, points, &centres, derived);
        let Some(centre) = self.centre else { return };
        for ((rate, slope), centre) in
            rate.numbers().iter_mut().zip(&slopes[centre].values[points.clone()]).zip(centres)
        {
            *rate = slope / centre;
        }
        let negated = rate.times(rate.splat(-1.0));
        for row in self.rows.clone() {
            derived[row] = derived[row].plus_product(basis[row], negated);
        }
    }
}

/// `value`, moved out to the magnitude `least` if it is smaller.
#[inline(always)]
pub(super) fn at_least(value: f64, least: f64) -> f64 {
    value.abs().max(least).copysign(value)
}
