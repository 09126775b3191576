//! One-dimensional operations along an axis of the whole grid, or of one block.
//!
//! An operation that is triangular in the levels can be done pole by pole, in place, on any downward-closed grid.

use std::ops::Range;

use super::pole::{Buffer, Hierarchiser, Pole};
use crate::axis::Axis;
use crate::base::dense::transposed;
use crate::base::error::Result;
use crate::base::parallel::{self, Shared};
use crate::grid::{Grid, Step};
use crate::interpolets::{new_count, node_count};

/// The numbers that one task of a sweep handles.
const TASK: usize = 1 << 14;
/// The poles that one task cuts into strips.
const GROUP: usize = 1024;
/// Finding a pole's blocks costs as much as this many of its numbers.
const POLE_COST: usize = 16;

/// The sizes of a block's array before and after its step `i`, with `outputs` numbers a point.
pub(super) fn around(grid: &Grid, block: usize, i: usize, outputs: usize) -> (usize, usize) {
    let product = |steps: &[Step]| steps.iter().map(|step| step.count()).product::<usize>();
    (product(&grid.steps(block)[..i]), product(&grid.steps(block)[i + 1..]) * outputs)
}

/// Calls `work(top level, rows, columns)` on the poles along `axis` whose top block is `chosen`,
/// with their rows in nested order.
pub(super) fn sweep(
    grid: &Grid,
    axis: usize,
    data: &mut [f64],
    outputs: usize,
    chosen: impl Fn(usize) -> bool + Sync,
    work: impl Fn(usize, &mut [f64], usize) -> Result<()> + Sync,
) -> Result<()> {
    poles(grid, axis, data, outputs, chosen, |pole, buffer| pole.by_tiles(buffer, &work))
}

/// Turns values into surpluses on the `chosen` poles along one axis.
pub(super) fn hierarchise_along(
    grid: &Grid,
    i: usize,
    axis: &Axis,
    data: &mut [f64],
    outputs: usize,
    chosen: impl Fn(usize) -> bool + Sync,
) -> Result<()> {
    let along = Hierarchiser::new(axis, grid.levels()[i])?;
    poles(grid, i, data, outputs, chosen, |pole, buffer| along.apply(pole, buffer))
}

/// Some columns of the pole that ends in block `top`, along that block's step number `step`.
struct Strip {
    top: usize,
    step: usize,
    columns: Range<usize>,
}

/// Cuts the poles with these `tops` into strips, and packs those into tasks of about [`TASK`] numbers.
fn pack(grid: &Grid, axis: usize, outputs: usize, tops: impl Iterator<Item = usize>) -> Vec<Vec<Strip>> {
    let (mut tasks, mut filled) = (Vec::<Vec<Strip>>::new(), TASK);
    for top in tops {
        let step = grid.steps(top).partition_point(|step| step.axis() < axis);
        let (outer, inner) = around(grid, top, step, outputs);
        let rows = node_count(grid.steps(top)[step].level());
        let width = (4 * TASK / rows).max(1).next_power_of_two();
        for first in (0..outer * inner).step_by(width) {
            let columns = first..(first + width).min(outer * inner);
            if filled >= TASK {
                tasks.push(Vec::new());
                filled = 0;
            }
            filled += rows * columns.len() + POLE_COST;
            tasks.last_mut().expect("one was just pushed").push(Strip { top, step, columns });
        }
    }
    tasks
}

/// Calls `work(pole, buffer)` in parallel, on disjoint parts of the data.
pub(super) fn poles(
    grid: &Grid,
    axis: usize,
    data: &mut [f64],
    outputs: usize,
    chosen: impl Fn(usize) -> bool + Sync,
    work: impl Fn(&Pole, &mut Buffer) -> Result<()> + Sync,
) -> Result<()> {
    let groups: Vec<&[u32]> = grid.tops(axis).chunks(GROUP).collect();
    let tasks = parallel::map(groups.len(), |group| {
        let tops = groups[group].iter().map(|&top| top as usize).filter(|&top| chosen(top));
        Ok(pack(grid, axis, outputs, tops))
    })?;
    let tasks: Vec<_> = tasks.into_iter().flatten().collect();
    let data = Shared::new(data);
    parallel::map(tasks.len(), |task| {
        let (mut chain, mut buffer) = (Vec::new(), Buffer::default());
        for Strip { top, step, columns } in &tasks[task] {
            grid.chain(*top, *step, &mut chain);
            chain.iter_mut().for_each(|block| *block = grid.offset(*block) * outputs);
            let inner = around(grid, *top, *step, outputs).1;
            // SAFETY: a block lies on one pole along an axis, and strips split a pole by columns.
            work(&unsafe { Pole::new(&data, &chain, inner, columns.clone()) }, &mut buffer)?;
        }
        Ok(())
    })
    .map(drop)
}

/// An array of shape (outer, `count`, `inner`) with its middle axis moved to the front.
pub(super) fn to_front(data: &[f64], count: usize, inner: usize) -> Vec<f64> {
    if count == 1 || data.len() == count * inner {
        return data.to_vec();
    } else if inner == 1 {
        return transposed(data, count);
    }
    let (mut rows, columns) = (vec![0.0; data.len()], data.len() / count);
    for (outer, slab) in data.chunks_exact(count * inner).enumerate() {
        for (r, run) in slab.chunks_exact(inner).enumerate() {
            rows[r * columns + outer * inner..][..inner]
                .iter_mut()
                .zip(run)
                .for_each(|(to, from)| *to = *from);
        }
    }
    rows
}

/// The inverse of [`to_front`].
fn from_front(rows: &[f64], count: usize, inner: usize) -> Vec<f64> {
    to_front(rows, rows.len() / (count * inner), inner)
}

/// For each output, cᵀ (⊗ Ωⱼ) c over one block, where `add(axis, level, input, columns, out)` applies Ω.
pub(super) fn block_form(
    grid: &Grid,
    block: usize,
    data: &[f64],
    outputs: usize,
    add: impl Fn(usize, usize, &[f64], usize, &mut [f64]) -> Result<()>,
) -> Result<Vec<f64>> {
    let values = &data[grid.offset(block) * outputs..][..grid.size(block) * outputs];
    let mut image = values.to_vec();
    // Each turn brings the last axis to the front, so that after all of them the order is back.
    for step in grid.steps(block).iter().rev() {
        let rows = to_front(&image, step.count(), outputs);
        image.fill(0.0);
        add(step.axis(), step.level(), &rows, rows.len() / step.count(), &mut image)?;
    }
    let form = |o: usize| {
        values[o..].iter().zip(&image[o..]).step_by(outputs).map(|(a, b)| a * b).sum::<f64>().max(0.0)
    };
    Ok((0..outputs).map(form).collect())
}

/// Gives each point that is not `run` the value that the blocks below it predict, and returns the
/// surpluses, which are zero there.
///
/// A sweep needs all values first. So this goes block by block, and keeps for each the partial
/// surpluses that the blocks above it need.
pub(super) fn fill(
    grid: &Grid,
    axes: &[Axis],
    values: &mut [f64],
    outputs: usize,
    run: &[bool],
) -> Result<Vec<f64>> {
    let (mut stages, mut chain) = (Vec::<Vec<Vec<f64>>>::new(), Vec::new());
    let mut order: Vec<usize> = (0..grid.block_count()).collect();
    order.sort_by_key(|&block| grid.steps(block).iter().map(|step| step.level()).sum::<usize>());
    stages.resize(order.len(), Vec::new());
    let mut surpluses = vec![0.0; values.len()];
    for block in order {
        parallel::checkpoint()?;
        let range = grid.offset(block) * outputs..(grid.offset(block) + grid.size(block)) * outputs;
        // Stage i is the values, less the predictions along the first i steps.
        let mut staged = vec![vec![0.0; range.len()]];
        for (i, step) in grid.steps(block).iter().enumerate() {
            grid.chain(block, i, &mut chain);
            let inner = around(grid, block, i, outputs).1;
            let below: Vec<Vec<f64>> =
                (0..step.level()).map(|j| to_front(&stages[chain[j]][i], new_count(j), inner)).collect();
            let mut rows = to_front(&staged[i], step.count(), inner);
            axes[step.axis()].level(step.level() - 1)?.subtract_prediction(
                &below.concat(),
                range.len() / step.count(),
                &mut rows,
            )?;
            staged.push(from_front(&rows, step.count(), inner));
        }
        let (values, predicted) = (&mut values[range.clone()], &staged[staged.len() - 1]);
        for (point, _) in
            run[grid.offset(block)..][..grid.size(block)].iter().enumerate().filter(|(_, run)| !**run)
        {
            (point * outputs..(point + 1) * outputs).for_each(|at| values[at] = -predicted[at]);
        }
        staged
            .iter_mut()
            .for_each(|stage| stage.iter_mut().zip(&*values).for_each(|(stage, value)| *stage += value));
        surpluses[range].copy_from_slice(&staged[staged.len() - 1]);
        stages[block] = staged;
    }
    Ok(surpluses)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::Arc;

    use crate::base::reference::assert_close;
    use crate::kernel::Matern;

    /// A kernel translate at the centre, which level 0 holds whole, on a grid and axes that suit it.
    fn translate() -> Result<(Grid, Vec<Axis>, Vec<f64>)> {
        let grid = Grid::sparse(3, 5)?;
        let values =
            grid.points()?.chunks(3).map(|x| x.iter().map(|x| (-(x - 0.5).abs()).exp()).product()).collect();
        Ok((grid, vec![Axis::new(Arc::new(Matern::new(0.5, 1.0)?)); 3], values))
    }

    #[test]
    fn a_function_of_level_zero_has_no_other_surplus() -> Result<()> {
        let (grid, axes, mut values) = translate()?;
        for (i, axis) in axes.iter().enumerate() {
            hierarchise_along(&grid, i, axis, &mut values, 1, |_| true)?;
        }
        assert_close(&values[..1], &[1.0], 1e-14);
        assert_close(&values[1..], &vec![0.0; grid.len() - 1], 1e-14);
        Ok(())
    }

    #[test]
    fn holes_are_filled_with_what_the_levels_below_predict() -> Result<()> {
        let (grid, axes, exact) = translate()?;
        let run: Vec<bool> = (0..grid.len()).map(|i| i % 3 == 0).collect();
        let mut values: Vec<f64> =
            exact.iter().zip(&run).map(|(&value, &run)| if run { value } else { 99.0 }).collect();
        fill(&grid, &axes, &mut values, 1, &run)?;
        assert_close(&values, &exact, 1e-14);
        Ok(())
    }
}
