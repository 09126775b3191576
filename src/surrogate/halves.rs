//! Sums the blocks that have only dense levels, with one query in each SIMD lane.
//!
//! The inputs are split in two. A block is then a matrix C, with a row for each of some functions a of the first half
//! and a column for each of some b of the second, and the sum is Σ aᵀ C b. The halves have few functions against the
//! grid, so nearly all work is in C b: one multiply-add a coefficient, on sums that stay in registers. The same sums
//! with the derivatives of a give half of the gradient, and Cᵀ a gives the rest.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::factor::Factor;
use super::half::Half;
use super::lanes::{Lanes, Many, One};
use crate::axis::{DENSE_LEVEL, Part, Taps};
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::{CHOSEN, dispatch};
use crate::grid::{Grid, Step};
use crate::interpolets::new_count;

/// One block of a half, with the blocks of the other half that it is paired with.
struct Strip {
    functions: Range<usize>,
    partners: Vec<Partner>,
}

struct Partner {
    /// The pair's first point in the grid.
    offset: usize,
    /// The other block's first function, and how many it has.
    first: u32,
    count: u32,
}

pub(super) struct Halves {
    halves: [Half; 2],
    strips: [Vec<Strip>; 2],
    /// The (place in the plan, axis, rows) of each factor that the halves use.
    factors: Vec<(usize, usize, Range<usize>)>,
    row_count: usize,
}

/// The numbers that are summed, with the taps of each factor for some queries.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub coefficients: &'a [f64],
    pub outputs: usize,
    pub taps: &'a [Taps],
    /// The derivatives of the taps, if gradients are wanted.
    pub slopes: Option<&'a [Taps]>,
}

impl Halves {
    /// Of the dense blocks that are not `nodal`.
    pub fn new(grid: &Grid, nodal: &[bool], all: &[Factor]) -> Self {
        let (mut factors, mut row_count, mut rows) =
            (Vec::new(), 0, vec![[None; DENSE_LEVEL + 1]; grid.dim()]);
        for (i, own) in
            all.iter().enumerate().filter(|(_, own)| own.level <= DENSE_LEVEL && own.part == Part::New)
        {
            rows[own.axis][own.level] = Some(row_count);
            factors.push((i, own.axis, row_count..row_count + new_count(own.level)));
            row_count += new_count(own.level);
        }
        let is_dense = |&block: &usize| {
            !nodal[block] && grid.steps(block).iter().all(|step| step.level() <= DENSE_LEVEL)
        };
        let blocks: Vec<usize> = (0..grid.block_count()).filter(is_dense).collect();
        let split = best_split(grid, &blocks);
        let parts = |block: usize| {
            let steps = grid.steps(block);
            <[&[Step]; 2]>::from(steps.split_at(steps.partition_point(|step| step.axis() < split)))
        };

        let listed = [0, 1].map(|side| with_stems(blocks.iter().map(|&block| parts(block)[side])));
        let mut strips = listed.each_ref().map(|own| empty_strips(own));
        let places =
            listed.each_ref().map(|own| own.iter().copied().zip(0..).collect::<FxHashMap<_, usize>>());
        for block in blocks {
            let pair = [0, 1].map(|side| places[side][parts(block)[side]]);
            for side in 0..2 {
                let other = &strips[1 - side][pair[1 - side]].functions;
                let partner = Partner {
                    offset: grid.offset(block),
                    first: other.start as u32,
                    count: other.len() as u32,
                };
                strips[side][pair[side]].partners.push(partner);
            }
        }
        let halves =
            [Half::new(0..split, &listed[0], &rows), Half::new(split..grid.dim(), &listed[1], &rows)];
        Self { halves, strips, factors, row_count }
    }

    /// Adds to `out` the sum at each point; or with the `job`'s slopes its gradient, by point, output and input.
    pub fn add(&self, job: Job, out: &mut [f64]) -> Result<()> {
        struct Call<'a>(&'a Halves, Job<'a>, &'a mut [f64]);
        impl pulp::WithSimd for Call<'_> {
            type Output = Result<()>;

            #[inline(always)]
            fn with_simd<S: pulp::Simd>(self, simd: S) -> Result<()> {
                self.0.add_with(Many::zero(simd), self.1, self.2)
            }
        }
        if out.len() == job.outputs * job.slopes.map_or(1, |_| self.halves[1].axes.end) {
            dispatch!(FMA => self.add_with(One::<FMA>(0.0), job, out))
        } else {
            CHOSEN.1.dispatch(Call(self, job, out))
        }
    }

    #[inline(always)]
    fn add_with<L: Lanes>(&self, zero: L, job: Job, out: &mut [f64]) -> Result<()> {
        match job.slopes {
            None => self.values(zero, job, out),
            Some(slopes) => self.gradients(zero, job, slopes, out),
        }
    }

    /// Puts the `taps` of these `points` into the lanes of `basis`; if an `axis` is named, only those along it.
    #[inline(always)]
    fn load<L: Lanes>(&self, taps: &[Taps], points: Range<usize>, axis: Option<usize>, basis: &mut [L]) {
        let below = |axis: usize| self.factors.partition_point(|own| own.1 < axis);
        for (factor, _, rows) in
            &self.factors[axis.map_or(0..self.factors.len(), |axis| below(axis)..below(axis + 1))]
        {
            let values = &taps[*factor].values[points.start * rows.len()..points.end * rows.len()];
            for (lane, values) in values.chunks_exact(rows.len()).enumerate().take(L::COUNT) {
                basis[rows.clone()]
                    .iter_mut()
                    .zip(values)
                    .for_each(|(row, &value)| row.numbers()[lane] = value);
            }
        }
    }

    #[inline(always)]
    fn values<L: Lanes>(&self, zero: L, job: Job, out: &mut [f64]) -> Result<()> {
        let (mut basis, mut totals) = (vec![zero; self.row_count], vec![zero; job.outputs]);
        let mut scratch = self.halves.each_ref().map(|half| half.scratch(zero.splat(1.0)));
        let mut functions = self.halves.each_ref().map(|half| vec![zero; half.size]);
        for (group, out) in out.chunks_mut(L::COUNT * job.outputs).enumerate() {
            self.load(
                job.taps,
                group * L::COUNT..group * L::COUNT + out.len() / job.outputs,
                None,
                &mut basis,
            );
            for side in 0..2 {
                self.halves[side].functions(&basis, None, &mut scratch[side], &mut functions[side]);
            }
            totals.fill(zero);
            self.multiply(
                job,
                0,
                0..job.outputs,
                &functions[1],
                #[inline(always)]
                |row, output, sum| {
                    totals[output] = totals[output].plus_product(sum, functions[0][row]);
                },
            )?;
            for (lane, out) in out.chunks_mut(job.outputs).enumerate() {
                out.iter_mut().zip(&mut totals).for_each(|(out, total)| *out += total.numbers()[lane]);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn gradients<L: Lanes>(&self, zero: L, job: Job, slopes: &[Taps], out: &mut [f64]) -> Result<()> {
        let (dim, mut basis) = (self.halves[1].axes.end, vec![zero; self.row_count]);
        let mut scratch = self.halves.each_ref().map(|half| half.scratch(zero.splat(1.0)));
        let mut functions = self.halves.each_ref().map(|half| vec![zero; half.size]);
        let [mut sums, mut derived] =
            [(); 2].map(|()| vec![zero; self.halves[0].size.max(self.halves[1].size)]);
        for (group, out) in out.chunks_mut(L::COUNT * job.outputs * dim).enumerate() {
            let points = group * L::COUNT..group * L::COUNT + out.len() / (job.outputs * dim);
            self.load(job.taps, points.clone(), None, &mut basis);
            for side in 0..2 {
                self.halves[side].functions(&basis, None, &mut scratch[side], &mut functions[side]);
            }
            for (output, side) in (0..job.outputs).flat_map(|output| [(output, 0), (output, 1)]) {
                let half = &self.halves[side];
                self.multiply(
                    job,
                    side,
                    output..output + 1,
                    &functions[1 - side],
                    #[inline(always)]
                    |row, _, sum| sums[row] = sum,
                )?;
                for axis in half.axes.clone() {
                    self.load(slopes, points.clone(), Some(axis), &mut basis);
                    half.functions(&basis, Some(axis), &mut scratch[side], &mut derived);
                    self.load(job.taps, points.clone(), Some(axis), &mut basis);
                    let mut total = zero;
                    for (sum, derived) in sums[..half.size].iter().zip(&derived) {
                        total = total.plus_product(*sum, *derived);
                    }
                    out[output * dim + axis..]
                        .iter_mut()
                        .step_by(job.outputs * dim)
                        .zip(total.numbers())
                        .for_each(|(out, own)| *out += *own);
                }
            }
        }
        Ok(())
    }

    /// Calls `take(function, output, Σ coefficient × other half's function)` for each function of one `side`.
    #[inline(always)]
    fn multiply<L: Lanes>(
        &self,
        job: Job,
        side: usize,
        outputs: Range<usize>,
        others: &[L],
        mut take: impl FnMut(usize, usize, L),
    ) -> Result<()> {
        parallel::checkpoint()?;
        for Strip { functions, partners } in &self.strips[side] {
            // Rows go in pairs. The centre has only one, which then stands in for the second.
            let (rows, second) = (functions.len(), usize::from(functions.len() > 1));
            for row in (0..rows).step_by(2) {
                for output in outputs.clone() {
                    let mut sums = [others[0].splat(0.0); 2];
                    for &Partner { offset, first, count } in partners {
                        let (count, own) = (count as usize, &others[first as usize..][..count as usize]);
                        let (down, across) = if side == 0 { (count, 1) } else { (1, rows) };
                        let start = (offset + row * down) * job.outputs + output;
                        let strides = [second * down * job.outputs, across * job.outputs];
                        add_rows(&mut sums, job.coefficients, start, strides, own);
                    }
                    take(functions.start + row, output, sums[0]);
                    if second > 0 {
                        take(functions.start + row + 1, output, sums[1]);
                    }
                }
            }
        }
        Ok(())
    }
}

/// Adds Σⱼ `c[start + r × down + j × across]` × `functions[j]` to `sums[r]`.
#[inline(always)]
fn add_rows<L: Lanes>(
    sums: &mut [L; 2],
    c: &[f64],
    mut start: usize,
    [down, across]: [usize; 2],
    functions: &[L],
) {
    assert!(start + down + functions.len() * across < c.len() + across);
    for function in functions {
        // SAFETY: the last index is `start + down + (functions.len() - 1) * across`, which the assertion bounds.
        let (upper, lower) = unsafe { (*c.get_unchecked(start), *c.get_unchecked(start + down)) };
        sums[0] = sums[0].plus_product(*function, function.splat(upper));
        sums[1] = sums[1].plus_product(*function, function.splat(lower));
        start += across;
    }
}

/// The first axis of the second half, such that the two have the fewest functions.
fn best_split(grid: &Grid, blocks: &[usize]) -> usize {
    let (mut ending, mut starting) = (vec![0; grid.dim()], vec![0; grid.dim()]);
    for &block in blocks.iter().filter(|&&block| block > 0) {
        let steps = grid.steps(block);
        starting[steps[0].axis()] += grid.size(block);
        ending[steps[steps.len() - 1].axis()] += grid.size(block);
    }
    let (mut count, mut best) = (starting.iter().sum::<usize>(), (usize::MAX, 0));
    for axis in 0..grid.dim() {
        best = best.min((count, axis));
        count = count + ending[axis] - starting[axis];
    }
    best.1
}

/// The distinct `blocks`, and those that have only their first steps, sorted.
fn with_stems<'a>(blocks: impl Iterator<Item = &'a [Step]>) -> Vec<&'a [Step]> {
    let mut found = rustc_hash::FxHashSet::from_iter([&[][..]]);
    for mut steps in blocks {
        while found.insert(steps) {
            steps = &steps[..steps.len() - 1];
        }
    }
    let mut sorted: Vec<_> = found.into_iter().collect();
    sorted.sort_unstable();
    sorted
}

fn empty_strips(blocks: &[&[Step]]) -> Vec<Strip> {
    let mut end = 0;
    let strip = |steps: &&[Step]| {
        let start = end;
        end += steps.iter().map(|step| step.count()).product::<usize>();
        Strip { functions: start..end, partners: Vec::new() }
    };
    blocks.iter().map(strip).collect()
}
