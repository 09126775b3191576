//! From the rows of the upper triangle to a CSR matrix with both triangles.

use std::ops::Range;

use sprs::CsMatI;

use super::search::Rows;
use crate::base::error::Result;
use crate::base::parallel::{self, Shared};
use crate::base::zeros;
use crate::interpolets::Interpolets;

/// The rows that one task writes: few enough for them to stay in the cache.
const TASK: usize = 1024;
/// A task looks at up to two groups of rows in vain, so they are small against it.
const GROUPS_A_TASK: usize = 32;

/// The rows at `places` on one level, and for each level up to theirs the rows with entries above them.
struct Task {
    level: usize,
    places: Range<usize>,
    sources: Vec<Range<usize>>,
}

pub(super) fn assemble(basis: &Interpolets, rows: &[Rows]) -> Result<CsMatI<f64, u32, usize>> {
    let coarsest = basis.coarsest_level();
    let tasks: Vec<Task> =
        parallel::map(rows.len(), |i| Ok(tasks(basis, rows, coarsest + i)))?.into_iter().flatten().collect();
    let counts = parallel::map(tasks.len(), |i| {
        let mut counts = vec![0; tasks[i].places.len()];
        visit(basis, rows, &tasks[i], |row, _, run| counts[row] += run.len());
        Ok(counts)
    })?;
    let mut starts = vec![0];
    counts.iter().flatten().for_each(|count| starts.push(starts[starts.len() - 1] + count));
    let size = starts.len() - 1;
    let (mut columns, mut values) = (zeros::<u32>(starts[size])?, zeros::<f64>(starts[size])?);
    let shared = (Shared::new(&mut columns), Shared::new(&mut values));
    parallel::map(tasks.len(), |i| {
        let task = &tasks[i];
        let offsets = &starts[basis.start(task.level) + task.places.start..][..=task.places.len()];
        let (start, len) = (offsets[0], offsets[offsets.len() - 1] - offsets[0]);
        // SAFETY: each task takes the storage of its own rows, and no two tasks have a row in common.
        let (columns, values) = unsafe { (shared.0.part(start, len), shared.1.part(start, len)) };
        let mut next: Vec<usize> = offsets.iter().map(|at| at - start).collect();
        visit(basis, rows, task, |row, offset, run| {
            for (at, &(column, value)) in (next[row]..).zip(run) {
                (columns[at], values[at]) = (column + offset as u32, value);
            }
            next[row] += run.len();
        });
        Ok(())
    })?;
    // SAFETY: `visit` gives each row's columns once, ascending and in range, and `starts` counts them.
    Ok(unsafe { CsMatI::new_unchecked(sprs::CSR, (size, size), starts, columns, values) })
}

fn tasks(basis: &Interpolets, rows: &[Rows], level: usize) -> Vec<Task> {
    let (count, coarser) = (basis.count(level), basis.coarsest_level()..level + 1);
    let task =
        |from| Task { level, places: from..count.min(from + TASK), sources: vec![0..0; coarser.len()] };
    let mut tasks: Vec<Task> = (0..count).step_by(TASK).map(task).collect();
    for (i, j) in coarser.clone().enumerate() {
        // Rows that are shifts of one another go in groups, which need only their first and their last entry.
        for group in rows[i].groups((TASK / GROUPS_A_TASK) >> (level - j)) {
            let (row, shift) = rows[i].get(group.start);
            let run = &row.levels[level - j];
            let (Some(first), Some(last)) = (run.first(), run.last()) else { continue };
            let task_of =
                |entry: &(u32, f64), shift: usize| (entry.0 as usize + (shift << (level - j))) / TASK;
            for task in &mut tasks[task_of(first, shift)..=task_of(last, shift + group.len() - 1)] {
                let known = &task.sources[i];
                task.sources[i] = if known.is_empty() { group.start } else { known.start }..group.end;
            }
        }
    }
    tasks
}

/// Calls `emit(row within the task, column offset, entries)`, for each row by ascending column.
#[inline(always)]
fn visit(basis: &Interpolets, rows: &[Rows], task: &Task, mut emit: impl FnMut(usize, usize, &[(u32, f64)])) {
    let (level, places, coarsest) = (task.level, &task.places, basis.coarsest_level());
    for (j, sources) in (coarsest..).zip(&task.sources) {
        let start = basis.start(j);
        for k in sources.clone() {
            let (row, shift) = rows[j - coarsest].get(k);
            let (run, shift) = (&row.levels[level - j], shift << (level - j));
            let from = if j == level { places.start.max(k + 1) } else { places.start };
            for &(place, value) in run {
                if (from..places.end).contains(&(place as usize + shift)) {
                    emit(place as usize + shift - places.start, start + k, &[(0, value)]);
                }
            }
        }
    }
    for k in places.clone() {
        let (row, shift) = rows[level - coarsest].get(k);
        for (gap, run) in row.levels.iter().enumerate() {
            emit(k - places.start, basis.start(level + gap) + (shift << gap), run);
        }
    }
}
