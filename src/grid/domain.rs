//! The user's box, and its map onto the unit cube.

use crate::base::error::{Result, require};
use crate::base::{parallel, two_to, zeros};

/// The exponential of more than this may overflow.
const MAX_EXPONENT: f64 = 700.0;
/// Rows that one thread converts at a time.
const BATCH: usize = 4096;

/// Entries of a table of points, as (row, axis).
pub(crate) type Places = Vec<(usize, usize)>;

/// One input's range.
#[derive(Clone)]
pub(crate) struct Interval {
    name: String,
    low: f64,
    high: f64,
    /// ln(high / low), if the input is spaced logarithmically.
    log_span: Option<f64>,
}

impl Interval {
    pub fn new(name: String, low: f64, high: f64, log: bool) -> Self {
        Self { name, low, high, log_span: log.then(|| log_ratio(high, low)) }
    }

    /// The bounds themselves at 0 and 1. `libm` makes stored points the same on every platform.
    pub fn at(&self, unit: f64) -> f64 {
        match self.log_span {
            _ if unit == 1.0 => self.high,
            None => self.low + (self.high - self.low) * unit,
            Some(span) if span < MAX_EXPONENT || unit == 0.0 => self.low * libm::exp(span * unit),
            Some(span) => libm::exp(libm::log(self.low) + span * unit),
        }
    }

    /// The unit coordinate of `x`. That of a node of `level` is exact: a rough kernel would show one
    /// rounding step.
    fn unit(&self, x: f64, level: usize) -> f64 {
        let unit = match self.log_span {
            None => (x - self.low) / (self.high - self.low),
            Some(span) => log_ratio(x, self.low) / span,
        };
        let cells = two_to(level.max(1));
        let node = f64::from((unit * cells + 0.5) as u32) / cells;
        if self.at(node) == x { node } else { unit.clamp(0.0, 1.0) }
    }

    /// Whether `x` is within the bounds, or beyond them by no more than a few roundings of [`Self::at`].
    fn contains(&self, x: f64) -> bool {
        let slack = |bound: f64| {
            4.0 * f64::EPSILON
                * if self.log_span.is_some() {
                    bound * (1.0 + bound.ln().abs())
                } else {
                    self.low.abs().max(self.high.abs())
                }
        };
        (self.low..=self.high).contains(&x)
            || (self.low - slack(self.low)..=self.high + slack(self.high)).contains(&x)
    }
}

fn log_ratio(a: f64, b: f64) -> f64 {
    let excess = (a - b) / b;
    if excess.is_finite() { libm::log1p(excess) } else { libm::log(a) - libm::log(b) }
}

/// The unit coordinates of the rows of `x`, clipped to the box, and the (row, axis) of those outside.
/// If `strict`, the first of those is an error.
pub(crate) fn to_unit(
    intervals: &[Interval],
    levels: &[usize],
    x: &[f64],
    strict: bool,
) -> Result<(Vec<f64>, Places)> {
    let (dim, mut unit) = (intervals.len(), zeros(x.len())?);
    // Each batch keeps its own error, so that the first offender is named whichever thread is quickest.
    let batches = parallel::chunks(&mut unit, BATCH * dim, |start, unit| {
        Ok(batch_to_unit(intervals, levels, &x[start..][..unit.len()], start / dim, strict, unit))
    })?;
    Ok((unit, batches.into_iter().collect::<Result<Vec<_>>>()?.concat()))
}

fn batch_to_unit(
    intervals: &[Interval],
    levels: &[usize],
    x: &[f64],
    first_row: usize,
    strict: bool,
    unit: &mut [f64],
) -> Result<Places> {
    let mut outside = Vec::new();
    for (row, point) in x.chunks_exact(intervals.len()).enumerate() {
        for (axis, (&x, interval)) in point.iter().zip(intervals).enumerate() {
            let Interval { name, low, high, .. } = interval;
            if !interval.contains(x) {
                let at = first_row + row;
                require!(x.is_finite(), "x", "must be finite, got {x} at x[{at}, {axis}] (input {name})");
                require!(
                    !strict,
                    "x",
                    "is outside the box: x[{at}, {axis}] = {x:?}, but input {name} lies in [{low:?}, {high:?}]; {}",
                    if point.iter().all(|x| (0.0..=1.0).contains(x)) && (*low < 0.0 || *high > 1.0) {
                        "points are in the units of the bounds, not unit coordinates"
                    } else {
                        "pass outside=\"clip\" or outside=\"nan\" to allow that"
                    }
                );
                outside.push((at, axis));
            }
            unit[row * point.len() + axis] = interval.unit(x.clamp(*low, *high), levels[axis]);
        }
    }
    Ok(outside)
}
