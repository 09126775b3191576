//! The user's box, and its map onto the unit cube.

use crate::base::error::{Result, require};
use crate::base::{parallel, two_to, zeros};

/// The exponential of more than this may overflow.
const MAX_EXPONENT: f64 = 700.0;
/// Rows that one thread converts at a time.
const BATCH: usize = 4096;

/// Entries of a table of points, as (row, axis).
pub(crate) type Places = Vec<(usize, usize)>;

/// How an input's unit coordinate u is spaced.
#[derive(Clone, Copy)]
enum Spacing {
    Even,
    /// ln x is even in u, over this span.
    Log(f64),
    /// asinh((x − centre) / scale) is even in u, from `start` over `span`. It draws heavy tails in.
    Tails {
        centre: f64,
        scale: f64,
        start: f64,
        span: f64,
    },
}

/// One input's range. If that is a single value, its unit coordinate is ½.
#[derive(Clone)]
pub(crate) struct Interval {
    pub name: String,
    pub low: f64,
    pub high: f64,
    spacing: Spacing,
}

impl Interval {
    /// `core` is the centre and the scale of an input with heavy tails.
    pub fn new(name: String, low: f64, high: f64, log: bool, core: Option<(f64, f64)>) -> Self {
        let spacing = match core {
            Some((centre, scale)) => {
                let [start, end] = [low, high].map(|x| libm::asinh((x - centre) / scale));
                Spacing::Tails { centre, scale, start, span: end - start }
            }
            None if log => Spacing::Log(log_ratio(high, low)),
            None => Spacing::Even,
        };
        Self { name, low, high, spacing }
    }

    /// The bounds themselves at 0 and 1. `libm` makes stored points the same on every platform.
    pub fn at(&self, unit: f64) -> f64 {
        match self.spacing {
            _ if unit == 1.0 => self.high,
            _ if unit == 0.0 => self.low + 0.0,
            Spacing::Even => self.low + (self.high - self.low) * unit,
            Spacing::Log(span) if span < MAX_EXPONENT => self.low * libm::exp(span * unit),
            Spacing::Log(span) => libm::exp(libm::log(self.low) + span * unit),
            Spacing::Tails { centre, scale, start, span } => centre + scale * libm::sinh(start + span * unit),
        }
    }

    /// The inverse of [`Self::at`], within the bounds or not.
    pub fn coordinate(&self, x: f64) -> f64 {
        match self.spacing {
            _ if self.low == self.high => 0.5,
            Spacing::Even => (x - self.low) / (self.high - self.low),
            Spacing::Log(span) => log_ratio(x, self.low) / span,
            Spacing::Tails { centre, scale, start, span } => {
                (libm::asinh((x - centre) / scale) - start) / span
            }
        }
    }

    /// dx/du.
    pub fn stretch(&self, x: f64) -> f64 {
        match self.spacing {
            Spacing::Even => self.high - self.low,
            Spacing::Log(span) => span * x,
            Spacing::Tails { centre, scale, span, .. } => span * scale.hypot(x - centre),
        }
    }

    /// The unit coordinate of `x`. That of a node of `level` is exact: a rough kernel would show one
    /// rounding step.
    pub fn unit(&self, x: f64, level: usize) -> f64 {
        let (unit, cells) = (self.coordinate(x), two_to(level.max(1)));
        let node = f64::from((unit * cells + 0.5) as u32) / cells;
        if self.at(node) == x { node } else { unit.clamp(0.0, 1.0) }
    }

    /// Sets each `unit` to [`Self::unit`] of its `x`, clipped to the bounds.
    fn fill_column<'a>(&self, level: usize, column: impl Iterator<Item = (f64, &'a mut f64)>) {
        let Self { low, high, spacing, .. } = *self;
        if !matches!(spacing, Spacing::Even) || low == high {
            return column.for_each(|(x, unit)| *unit = self.unit(x.clamp(low, high), level));
        }
        // The same without the branches of `at`, which random points make the processor guess wrong.
        let (width, cells) = (high - low, two_to(level.max(1)));
        let step = 1.0 / cells;
        for (x, unit) in column {
            let x = x.clamp(low, high);
            let fraction = (x - low) / width;
            let node = f64::from((fraction * cells + 0.5) as u32) * step;
            // The last node is `high` itself, whose coordinate is exact as it is.
            *unit = if low + width * node == x && node < 1.0 { node } else { fraction };
        }
    }

    /// Whether `x` is within the bounds, or beyond them by no more than a few roundings of [`Self::at`].
    pub fn contains(&self, x: f64) -> bool {
        let slack = |bound: f64| {
            4.0 * f64::EPSILON
                * if matches!(self.spacing, Spacing::Log(_)) {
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
        let x = &x[start..][..unit.len()];
        for (axis, interval) in intervals.iter().enumerate() {
            let rows = x.chunks_exact(dim).zip(unit.chunks_exact_mut(dim));
            interval.fill_column(levels[axis], rows.map(|(x, unit)| (x[axis], &mut unit[axis])));
        }
        Ok(places_outside(intervals, x, start / dim, strict))
    })?;
    Ok((unit, batches.into_iter().collect::<Result<Vec<_>>>()?.concat()))
}

fn places_outside(intervals: &[Interval], x: &[f64], first_row: usize, strict: bool) -> Result<Places> {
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
        }
    }
    Ok(outside)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_inputs_get_the_plain_formula_to_the_bit() -> Result<()> {
        for (low, high) in [(0.0, 1.0), (0.1, 0.7), (-3.3, 1e-3), (1e9, 1e9 + 0.1), (-0.7, 0.1), (2.0, 2.0)] {
            let interval = Interval::new("x".into(), low, high, false, None);
            let nodes = (-2..=66).map(|k| interval.at(f64::from(k) / 64.0)).chain([low + (high - low)]);
            let x: Vec<f64> = nodes.flat_map(|x| [x.next_down(), x, x.next_up()]).collect();
            for level in [0, 3, 6, 22] {
                let (unit, _) = to_unit(std::slice::from_ref(&interval), &[level], &x, false)?;
                let plain: Vec<f64> = x.iter().map(|x| interval.unit(x.clamp(low, high), level)).collect();
                assert_eq!(unit, plain, "[{low}, {high}] at level {level}");
            }
        }
        Ok(())
    }

    #[test]
    fn each_spacing_has_its_middle_and_its_slope() {
        let of = |low, high, log, core| Interval::new("x".into(), low, high, log, core);
        let tails = of(-9.0, 11.0, false, Some((1.0, 2.0)));
        let cases = [
            (of(2.0, 6.0, false, None), 4.0, 4.0),
            (of(1.0, 100.0, true, None), 10.0, 10.0 * 100f64.ln()),
            (tails, 1.0, 4.0 * 5f64.asinh()),
        ];
        for (interval, middle, slope) in cases {
            assert!((interval.at(0.5) - middle).abs() < 1e-14);
            assert!((interval.stretch(middle) - slope).abs() < 1e-13);
            assert!((interval.coordinate(interval.at(0.3)) - 0.3).abs() < 1e-15);
        }
    }
}
