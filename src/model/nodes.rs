//! The points of a sparse grid as integers, and the tree that they form.

use crate::interpolets::MAX_LEVEL;

/// A *position* is a unit coordinate times this.
pub(super) const END: u32 = 1 << MAX_LEVEL;
pub(super) const CENTRE: u32 = END / 2;

/// The (axis, position) of each coordinate that is off the centre, by ascending axis.
pub(super) type Point = Vec<(usize, u32)>;

pub(super) fn level_of(position: u32) -> usize {
    match position {
        CENTRE => 0,
        0 | END => 1,
        _ => MAX_LEVEL - position.trailing_zeros() as usize,
    }
}

pub(super) fn parent_of(position: u32) -> u32 {
    match level_of(position) {
        0 | 1 => CENTRE,
        2 => END * u32::from(position > CENTRE),
        level => (position - (END >> level)) | (2 * (END >> level)),
    }
}

/// The left and the right one, which for an end are the same.
pub(super) fn children_of(position: u32) -> [u32; 2] {
    let step = END >> (level_of(position) + 1);
    [position.abs_diff(step), END - END.abs_diff(position + step)]
}

pub(super) fn position_along(point: &Point, axis: usize) -> u32 {
    point.iter().find(|own| own.0 == axis).map_or(CENTRE, |own| own.1)
}

pub(super) fn moved(point: &Point, axis: usize, position: u32) -> Point {
    let mut moved: Point = point.iter().copied().filter(|own| own.0 != axis).collect();
    if position != CENTRE {
        moved.insert(moved.partition_point(|own| own.0 < axis), (axis, position));
    }
    moved
}

/// One for each coordinate that is off the centre.
pub(super) fn parents(point: &Point) -> impl Iterator<Item = Point> {
    point.iter().map(|&(axis, position)| moved(point, axis, parent_of(position)))
}

/// The (axis, level) of its block.
pub(super) fn steps_of(point: &Point) -> Vec<(usize, usize)> {
    point.iter().map(|&(axis, position)| (axis, level_of(position))).collect()
}
