//! The map from the user's inputs to the unit cube.

use super::file::{Entry, ensure};
use crate::base::error::{Result, require};
use crate::grid::MAX_DIM;
use crate::grid::domain::{Interval, to_unit};

pub(super) struct Input {
    pub range: Interval,
    /// Where queries may lie: the range, and perhaps a margin.
    pub reach: Interval,
    is_whole: bool,
    pub labels: Option<Vec<String>>,
}

impl Input {
    fn read(stored: Entry, margin: f64) -> Result<Self> {
        let (name, low, high) = (stored.at(0).text()?, stored.at(1).number()?, stored.at(2).number()?);
        let (log, more) = (stored.at(3).is_true(), stored.at(4));
        let core = more.get("core").present().map(|core| core.each(2, Entry::number)).transpose()?;
        let is_sound = low <= high && (high - low).is_finite() && (!log || 0.0 < low && low < high);
        ensure(is_sound && core.as_ref().is_none_or(|core| core[1] > 0.0), "a range makes no sense")?;
        let range = Interval::new(name.into(), low, high, log, core.map(|core| (core[0], core[1])));

        let labels = more.get("labels").present().map(Entry::items).transpose()?;
        let extra = margin * (high - low);
        let has_margin = margin > 0.0 && (more.present().is_none() || more.get("flag").is_true()) && !log;
        Ok(Self {
            reach: if has_margin {
                Interval::new(name.into(), low - extra, high + extra, false, None)
            } else {
                range.clone()
            },
            range,
            is_whole: more.get("whole").is_true() || labels.is_some(),
            labels: labels.map(|labels| labels.into_iter().map(Entry::label).collect()),
        })
    }
}

pub(super) fn read(grid: Entry) -> Result<Vec<Input>> {
    let (stored, margin) = (grid.get("inputs").items()?, grid.get("margin").present());
    ensure((1..=MAX_DIM).contains(&stored.len()), "it has no inputs, or too many")?;
    let margin = margin.map_or(Ok(0.0), Entry::number)?;
    stored.into_iter().map(|input| Input::read(input, margin)).collect()
}

/// The unit coordinates of `points`. Those on a node of `levels` get exactly its coordinate.
pub(super) fn place(inputs: &[Input], levels: &[usize], points: &[f64]) -> Result<Vec<f64>> {
    let (dim, count) = (inputs.len(), points.len());
    require!(count.is_multiple_of(dim), "points", "must be rows of {dim} inputs, got {count} numbers");
    for (at, (&x, input)) in points.iter().zip(inputs.iter().cycle()).enumerate() {
        let (Interval { name, low, high, .. }, row) = (&input.reach, at / dim);
        require!(input.reach.contains(x), "points", "has {name} = {x} in row {row}, outside [{low}, {high}]");
        require!(
            !input.is_whole || x.fract() == 0.0,
            "points",
            "has {name} = {x} in row {row}, which is not whole"
        );
    }
    let ranges: Vec<Interval> = inputs.iter().map(|input| input.range.clone()).collect();
    let (mut unit, in_margins) = to_unit(&ranges, levels, points, false)?;
    for (row, axis) in in_margins {
        unit[row * dim + axis] = ranges[axis].coordinate(points[row * dim + axis]);
    }
    Ok(unit)
}

/// Turns the `gradients` at one point into the user's units. Along whole and fixed inputs they are zero.
pub(super) fn chain(inputs: &[Input], point: &[f64], gradients: &mut [f64]) {
    for (slope, (input, &x)) in gradients.iter_mut().zip(inputs.iter().zip(point).cycle()) {
        let is_flat = input.is_whole || input.range.low == input.range.high;
        *slope = if is_flat { 0.0 } else { *slope / input.range.stretch(x) };
    }
}
