//! Sums the blocks that have only dense levels, with one query in each SIMD lane.
//!
//! Each block's steps are cut into two halves of about equal level. The block is then a matrix C, with a row for each
//! function a of its first half and a column for each b of its second, and the sum is Σ aᵀ C b. The halves have few
//! functions against the grid, so nearly all work is in C b. With Cᵀ a too, the chain rule gives the whole gradient.
//!
//! A block also has the level-0 function cᵢ of every input that it does not refine. So each input's functions are
//! divided by its cᵢ, and the sum is multiplied by P = Π cᵢ.

use std::ops::Range;
use std::sync::OnceLock;

use super::basis::{Input, at_least};
use super::factor::Factor;
use super::lanes::{Lanes, Many, One};
use super::products::{Products, level_sum};
use super::sheets::Sheets;
use super::strips::{Coefficients, LAYER, Pair, Strips};
use crate::axis::{DENSE_LEVEL, Taps};
use crate::base::error::Result;
use crate::base::simd::{CHOSEN, dispatch};
use crate::base::{cached, max_abs};
use crate::grid::{Grid, Step};
use crate::interpolets::new_count;

/// A smaller P counts as this where it divides. Terms that small would need more than 17 such cᵢ to matter.
const LEAST_PRODUCT: f64 = 1e-300;
/// The sums are taken times a power of two, the lift, which brings the coefficients up to 2 to this power. Tiny values
/// times a tiny P would underflow otherwise.
const LIFTED: f64 = 400.0;
/// The lift is at most 2 to this power.
const MOST_LIFT: f64 = 800.0;
/// Up to this many coefficients are packed. A larger model is not worth twice its memory, and has large blocks.
const MOST_PACKED: usize = 1 << 25;

pub(super) struct Halves {
    products: Products,
    pairs: Vec<Pair>,
    /// With the first halves' functions as rows, and with the second's, which only gradients need.
    sides: [OnceLock<Matrices>; 2],
    inputs: Vec<Input>,
    /// Of the basis.
    row_count: usize,
    /// That power of two. It counts as a factor of P.
    lift: f64,
}

/// The blocks, with the functions of one half as rows.
enum Matrices {
    Packed(Sheets),
    InPlace(Strips),
}

/// The numbers that are summed, with the taps of each factor for some queries.
#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub coefficients: Coefficients<'a>,
    pub taps: &'a [Taps],
    /// The derivatives of the taps, if gradients are wanted.
    pub slopes: Option<&'a [Taps]>,
}

impl Halves {
    /// Of the dense blocks that are not `nodal`.
    pub fn new(grid: &Grid, nodal: &[bool], factors: &[Factor], coefficients: &[f64]) -> Self {
        let inputs = Input::all(grid.dim(), factors);
        let is_dense = |&block: &usize| {
            !nodal[block] && grid.steps(block).iter().all(|step| step.level() <= DENSE_LEVEL)
        };
        let blocks = || (0..grid.block_count()).filter(is_dense);
        let first_row =
            |step: Step| inputs[step.axis()].rows.start + (1..step.level()).map(new_count).sum::<usize>();
        let (products, functions) =
            Products::new(blocks().flat_map(|block| halved(grid.steps(block))), first_row);
        let pair = |block| Pair {
            functions: halved(grid.steps(block))
                .map(|half| functions[half].start as u32..functions[half].end as u32),
            offset: grid.offset(block),
        };
        let pairs: Vec<Pair> = blocks().map(pair).collect();
        let row_count = inputs[grid.dim() - 1].rows.end;
        let lift = (LIFTED - max_abs(coefficients).log2().ceil()).clamp(0.0, MOST_LIFT).exp2();
        Self { lift, products, pairs, sides: Default::default(), inputs, row_count }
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
        if out.len() == job.coefficients.outputs * job.slopes.map_or(1, |_| self.inputs.len()) {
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

    /// See [`Strips::multiply`]. The coefficients must be the same in every call.
    #[inline(always)]
    fn multiply<L: Lanes>(
        &self,
        side: usize,
        coefficients: Coefficients,
        layer: &Range<usize>,
        others: &[L],
        take: impl FnMut(usize, usize, L),
    ) -> Result<()> {
        let build = || {
            let strips = Strips::new(&self.pairs, side);
            if coefficients.numbers.len() > MOST_PACKED {
                return Ok(Matrices::InPlace(strips));
            }
            Sheets::new(&strips, coefficients).map(Matrices::Packed)
        };
        match cached(&self.sides[side], build)? {
            Matrices::Packed(sheets) => sheets.multiply(layer, others, take),
            Matrices::InPlace(strips) => strips.multiply(coefficients, layer, others, take),
        }
    }

    /// Sets the `basis` at these `points`, and the halves' `functions` times P. Returns 1 / P.
    ///
    /// P goes in first and not last, so that no partial sum is far larger than the values.
    #[inline(always)]
    fn prepare<L: Lanes>(
        &self,
        taps: &[Taps],
        points: &Range<usize>,
        basis: &mut [L],
        functions: &mut [L],
    ) -> L {
        let mut product = functions[0].splat(self.lift);
        for input in &self.inputs {
            let centres = input.centres(taps, points);
            input.load(taps, points, &centres, basis);
            product.numbers().iter_mut().zip(centres).for_each(|(product, centre)| *product *= centre);
        }
        self.products.multiply_out(basis, product, functions);
        product.numbers().iter_mut().for_each(|lane| *lane = at_least(*lane, LEAST_PRODUCT).recip());
        product
    }

    /// Adds each lane, without the lift, to its point's number in `out`, where those lie `stride` apart.
    #[inline(always)]
    fn add_lanes<L: Lanes>(&self, lanes: L, out: &mut [f64], stride: usize) {
        let mut lanes = lanes.times(lanes.splat(self.lift.recip()));
        out.iter_mut().step_by(stride).zip(lanes.numbers()).for_each(|(out, lane)| *out += *lane);
    }

    #[inline(always)]
    fn values<L: Lanes>(&self, zero: L, job: Job, out: &mut [f64]) -> Result<()> {
        let outputs = job.coefficients.outputs;
        let mut room = vec![zero; self.row_count + self.products.size];
        let [basis, functions] = parts(&mut room, [self.row_count, self.products.size]);
        for (group, out) in out.chunks_mut(L::COUNT * outputs).enumerate() {
            let points = group * L::COUNT..group * L::COUNT + out.len() / outputs;
            let unscale = self.prepare(job.taps, &points, basis, functions);
            for layer in job.coefficients.layers() {
                let mut totals = [zero; LAYER];
                self.multiply(
                    0,
                    job.coefficients,
                    &layer,
                    functions,
                    #[inline(always)]
                    |row, output, sum| {
                        totals[output] = totals[output].plus_product(sum, functions[row].times(unscale))
                    },
                )?;
                layer
                    .zip(totals)
                    .for_each(|(output, total)| self.add_lanes(total, &mut out[output..], outputs));
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn gradients<L: Lanes>(&self, zero: L, job: Job, slopes: &[Taps], out: &mut [f64]) -> Result<()> {
        let (outputs, dim, size) = (job.coefficients.outputs, self.inputs.len(), self.products.size);
        let sizes = [self.row_count, self.row_count, self.row_count, dim, size, size * outputs.min(LAYER)];
        let mut room = vec![zero; sizes.iter().sum()];
        let [basis, derived, by_row, rates, functions, by_product] = parts(&mut room, sizes);
        for (group, out) in out.chunks_mut(L::COUNT * outputs * dim).enumerate() {
            let points = group * L::COUNT..group * L::COUNT + out.len() / (outputs * dim);
            let unscale = self.prepare(job.taps, &points, basis, functions);
            for (input, rate) in self.inputs.iter().zip(&mut *rates) {
                input.load_slopes([job.taps, slopes], &points, basis, derived, rate);
            }
            for layer in job.coefficients.layers() {
                let mut totals = [zero; LAYER];
                by_product.fill(zero);
                for (side, share) in [unscale, zero].into_iter().enumerate() {
                    self.multiply(
                        side,
                        job.coefficients,
                        &layer,
                        functions,
                        #[inline(always)]
                        |row, output, sum| {
                            by_product[output * size + row] = by_product[output * size + row].plus(sum);
                            totals[output] = totals[output].plus_product(sum, functions[row].times(share));
                        },
                    )?;
                }
                for ((output, total), by_product) in layer.zip(totals).zip(by_product.chunks_mut(size)) {
                    by_row.fill(zero);
                    self.products.pass_back(basis, (functions, unscale), by_product, by_row);
                    for (axis, input) in self.inputs.iter().enumerate() {
                        // ∂ᵢ (P S) = P S cᵢ′ / cᵢ + Σ ∂(P S)/∂g × g′, over the input's rows g.
                        let mut slope = total.times(rates[axis]);
                        for row in input.rows.clone() {
                            slope = slope.plus_product(by_row[row], derived[row]);
                        }
                        self.add_lanes(slope, &mut out[output * dim + axis..], outputs * dim);
                    }
                }
            }
        }
        Ok(())
    }
}

/// A block's steps, cut where the higher of the two level sums is least. A tie gives the fewer rows.
fn halved(steps: &[Step]) -> [&[Step]; 2] {
    let (total, mut before) = (level_sum(steps), 0);
    let moves_the_cut_nearer = |step: &&Step| {
        before += step.level();
        2 * before - step.level() < total
    };
    steps.split_at(steps.iter().take_while(moves_the_cut_nearer).count()).into()
}

/// Parts of one allocation. The allocator keeps that for the next batch, but would give several back to the system.
fn parts<L, const N: usize>(mut room: &mut [L], sizes: [usize; N]) -> [&mut [L]; N] {
    sizes.map(|size| room.split_off_mut(..size).expect("the room holds all parts"))
}
