//! The points of a sparse grid as integers, and the tree that they form.

use crate::interpolets::{MAX_LEVEL, new_count};

/// A *position* is a unit coordinate times this.
pub(crate) const END: u32 = 1 << MAX_LEVEL;
pub(crate) const CENTRE: u32 = END / 2;

/// The (axis, position) of each coordinate that is off the centre, by ascending axis.
pub(crate) type Point = Vec<(usize, u32)>;

pub(crate) fn level_of(position: u32) -> usize {
    match position {
        CENTRE => 0,
        0 | END => 1,
        _ => MAX_LEVEL - position.trailing_zeros() as usize,
    }
}

pub(crate) fn parent_of(position: u32) -> u32 {
    match level_of(position) {
        0 | 1 => CENTRE,
        2 => END * u32::from(position > CENTRE),
        level => (position - (END >> level)) | (2 * (END >> level)),
    }
}

/// The left and the right one, which for an end are the same.
pub(crate) fn children_of(position: u32) -> [u32; 2] {
    let step = END >> (level_of(position) + 1);
    [position.abs_diff(step), END - END.abs_diff(position + step)]
}

pub(crate) fn position_along(point: &Point, axis: usize) -> u32 {
    point.iter().find(|step| step.0 == axis).map_or(CENTRE, |step| step.1)
}

pub(crate) fn moved(point: &Point, axis: usize, position: u32) -> Point {
    let mut moved = Vec::with_capacity(point.len() + 1);
    moved.extend(point.iter().filter(|step| step.0 < axis));
    moved.extend((position != CENTRE).then_some((axis, position)));
    moved.extend(point.iter().filter(|step| step.0 > axis));
    moved
}

/// From rows of `dim` positions.
pub(crate) fn points_of(positions: &[i32], dim: usize) -> Vec<Point> {
    let point =
        |row: &[i32]| row.iter().map(|&at| at as u32).enumerate().filter(|step| step.1 != CENTRE).collect();
    positions.chunks(dim).map(point).collect()
}

/// The inverse of [`points_of`].
pub(crate) fn positions_of<'a>(points: impl Iterator<Item = &'a Point>, dim: usize) -> Vec<i32> {
    points.flat_map(|point| (0..dim).map(|axis| position_along(point, axis) as i32)).collect()
}

/// The sum of its levels.
pub(crate) fn depth_of(point: &Point) -> usize {
    point.iter().map(|step| level_of(step.1)).sum()
}

/// The number of points with the same levels.
pub(crate) fn block_size_of(point: &Point) -> f64 {
    point.iter().map(|step| new_count(level_of(step.1)) as f64).product()
}

/// One for each coordinate that is off the centre.
pub(crate) fn parents(point: &Point) -> impl Iterator<Item = Point> {
    point.iter().map(|&(axis, position)| moved(point, axis, parent_of(position)))
}

/// The (axis, level) of its block.
pub(crate) fn steps_of(point: &Point) -> Vec<(usize, usize)> {
    point.iter().map(|&(axis, position)| (axis, level_of(position))).collect()
}
