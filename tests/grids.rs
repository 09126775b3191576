//! Grids, against their definition.

use std::collections::BTreeSet;

use interpolet::{Grid, Result};

/// Coordinates are compared as whole multiples of 1 / `CELLS`.
const CELLS: u32 = 16;

/// The first level that has the node k / `CELLS`.
fn level_of(k: u32) -> u32 {
    match k {
        0 | CELLS => 1,
        _ if 2 * k == CELLS => 0,
        _ => CELLS.ilog2() - k.trailing_zeros(),
    }
}

/// Asserts that a grid in three dimensions lists, once each, the points whose levels are `allowed`.
#[track_caller]
fn assert_points(grid: &Grid, allowed: impl Fn([u32; 3]) -> bool) -> Result<()> {
    let cube = (0..(CELLS + 1).pow(3)).map(|i| [0, 1, 2].map(|axis| i / (CELLS + 1).pow(axis) % (CELLS + 1)));
    let expected: BTreeSet<[u32; 3]> = cube.filter(|point| allowed(point.map(level_of))).collect();
    let found: BTreeSet<[u32; 3]> =
        grid.points()?.chunks(3).map(|x| [0, 1, 2].map(|axis| (x[axis] * f64::from(CELLS)) as u32)).collect();
    assert_eq!((grid.dim(), grid.len()), (3, expected.len()));
    assert_eq!(found, expected);
    Ok(())
}

#[test]
fn a_sparse_grid_bounds_the_sum_of_the_levels() -> Result<()> {
    assert_points(&Grid::sparse(3, 4)?, |[i, j, k]| i + j + k <= 4)
}

#[test]
fn a_weighted_grid_bounds_the_weighted_sum() -> Result<()> {
    assert_points(&Grid::weighted(&[1.5, 1.0, 2.5], 4)?, |[i, j, k]| 3 * i + 2 * j + 5 * k <= 8)
}

#[test]
fn a_tensor_grid_bounds_each_level() -> Result<()> {
    assert_points(&Grid::tensor(&[3, 0, 2])?, |[i, j, k]| i <= 3 && j == 0 && k <= 2)
}

#[test]
fn a_sum_that_is_over_by_rounding_alone_counts_as_equal() -> Result<()> {
    assert_eq!(Grid::weighted(&[0.1], 1)?.len(), 1025);
    Ok(())
}

#[test]
fn level_two_has_its_known_size_in_any_dimension() -> Result<()> {
    for dim in [1, 2, 10, 200] {
        assert_eq!(Grid::sparse(dim, 2)?.len(), 2 * dim * dim + 2 * dim + 1);
    }
    Ok(())
}

#[test]
fn the_points_of_a_level_come_first_in_the_next() -> Result<()> {
    assert!(Grid::sparse(4, 5)?.points()?.starts_with(&Grid::sparse(4, 4)?.points()?));
    Ok(())
}

#[test]
fn a_block_that_spans_several_tasks_lists_each_point_once() -> Result<()> {
    let points = Grid::tensor(&[8, 8])?.points()?;
    let mut places: Vec<usize> = points.chunks(2).map(|x| (256.0 * (257.0 * x[0] + x[1])) as usize).collect();
    places.sort_unstable();
    assert!(places.into_iter().eq(0..257 * 257));
    Ok(())
}
