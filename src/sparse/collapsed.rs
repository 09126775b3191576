//! In few inputs, each pole along the last axis collapses into one tensor product of local functions.
//!
//! The sum over a pole's levels is the interpolant on its top level. And at half-integer ν, a level's functions are
//! splines in a few [`Packets`]. So a query reads a small window of each pole, whatever its levels.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use super::factor::Factor;
use super::runs::{Extent, MOST_INPUTS, RUN, Taps, Window};
use super::sweep::to_front;
use crate::axis::{Axis, DENSE_LEVEL, Packets, Part, Quantity};
use crate::base::error::Result;
use crate::base::simd::dispatch;
use crate::base::{column_sizes, max_abs, parallel};
use crate::grid::Grid;
use crate::interpolets::{new_count, node_count};
use crate::kernel::as_matern;
use crate::table::basis::{Basis, MAX_ORDER};

/// The poles are a second copy of the model, and a few times as large. A grid with more numbers does without.
const MOST_NUMBERS: usize = 1 << 24;
/// A level is held in packets if they match its own functions to this share of the tolerance.
const LEVEL_SHARE: f64 = 0.01;
/// All poles together may use up this share.
const SHARE_OF_TOL: f64 = 0.1;
/// About the multiply-adds that one point takes for a pole, beside its runs.
const POLE_COST: usize = 120;
/// And for a run, which waits for two cache lines.
const RUN_COST: usize = 3 * RUN;
/// And for the taps of a factor.
const FACTOR_COST: usize = 300;

pub(super) struct Collapsed {
    factors: Vec<Functions>,
    poles: Vec<Pole>,
    outputs: usize,
}

/// The functions that stand for a factor: its own, or packets.
struct Functions {
    factor: Factor,
    packets: Option<Basis>,
    count: usize,
    /// How many of them are not zero at a point.
    width: usize,
}

struct Pole {
    /// The places of its factors, the slowest first. Runs lie along the last.
    factors: Vec<usize>,
    /// An array for each output, and zeros for the last run to reach into.
    numbers: Vec<f64>,
}

/// The interpolant as it is collapsed.
pub(super) struct Source<'a> {
    pub grid: &'a Grid,
    pub axes: &'a [Axis],
    /// Values along the last axis, and surpluses along the others.
    pub numbers: &'a [f64],
    /// The largest value of each output.
    pub sizes: &'a [f64],
    pub tol: f64,
}

impl Collapsed {
    /// About what [`Self::cost`] will be, or `None` if it is not worth a try. Without a fine level, the halves are as quick.
    pub fn expected_cost(grid: &Grid, axes: &[Axis], outputs: usize) -> Option<usize> {
        let suits = (2..=MOST_INPUTS).contains(&grid.dim())
            && grid.levels().iter().any(|&level| level > DENSE_LEVEL)
            && grid.len() * outputs <= MOST_NUMBERS
            && axes.iter().all(|axis| as_matern(axis.kernel()).is_some_and(|kernel| kernel.is_markov()));
        let width = |factor: Factor| nodes_of(factor).min(Packets::order(&axes[factor.axis]));
        suits.then(|| {
            let of_pole = |chain: &Vec<usize>| pole_cost(factors_of(grid, chain).map(width));
            let factors: usize = grid.levels().iter().map(|level| level + 1).sum();
            chains(grid).iter().map(of_pole).sum::<usize>() * outputs + FACTOR_COST * factors
        })
    }

    /// `None` if a fine level has no packets, or if they are not accurate enough.
    pub fn new(source: &Source) -> Result<Option<Self>> {
        let (chains, mut places) = (chains(source.grid), FxHashMap::default());
        let mut factors = Vec::new();
        for factor in chains.iter().flat_map(|chain| factors_of(source.grid, chain)) {
            places.entry(factor).or_insert_with(|| {
                factors.push(factor);
                factors.len() - 1
            });
        }
        let forms = parallel::map(factors.len(), |at| Form::new(source, factors[at]))?;
        let Some(forms) = forms.into_iter().collect::<Option<Vec<_>>>() else { return Ok(None) };
        let poles = parallel::map(chains.len(), |at| {
            let factors = factors_of(source.grid, &chains[at]).map(|factor| places[&factor]).collect();
            Pole::new(source, &chains[at], factors, &forms)
        })?;
        let Some(poles) = poles.into_iter().collect::<Option<Vec<_>>>() else { return Ok(None) };
        // As in `precision`, the poles' errors count as independent.
        let error = poles.iter().map(|(_, error)| error * error).sum::<f64>().sqrt();
        Ok((error <= SHARE_OF_TOL * source.tol).then(|| Self {
            factors: forms.into_iter().map(Form::into_functions).collect(),
            poles: poles.into_iter().map(|(pole, _)| pole).collect(),
            outputs: source.sizes.len(),
        }))
    }

    /// About the multiply-adds that one point takes.
    pub fn cost(&self) -> usize {
        let of_pole = |pole: &Pole| pole_cost(pole.factors.iter().map(|&at| self.factors[at].width));
        self.poles.iter().map(of_pole).sum::<usize>() * self.outputs + FACTOR_COST * self.factors.len()
    }

    /// Adds to `out` a row of outputs for each of `points`.
    pub fn add(&self, axes: &[Axis], points: &[f64], out: &mut [f64]) -> Result<()> {
        let along = |axis: usize| points[axis..].iter().step_by(axes.len()).copied().collect();
        let x: Vec<Vec<f64>> = (0..axes.len()).map(along).collect();
        let taps =
            |functions: &Functions| functions.taps(&axes[functions.factor.axis], &x[functions.factor.axis]);
        let taps = self.factors.iter().map(taps).collect::<Result<Vec<_>>>()?;
        for output in 0..self.outputs {
            parallel::checkpoint()?;
            let mut sums = vec![[0.0; RUN]; x[0].len()];
            for pole in &self.poles {
                self.window(pole, output, &taps).add(&mut sums);
            }
            for (out, sums) in out[output..].iter_mut().step_by(self.outputs).zip(sums) {
                *out += sums.iter().sum::<f64>();
            }
        }
        Ok(())
    }

    fn window<'a>(&self, pole: &'a Pole, output: usize, taps: &'a [Taps]) -> Window<'a> {
        let (mut factors, mut size) = (pole.factors.iter().rev(), 1);
        let mut next = || {
            let at = *factors.next()?;
            let extent = Extent { taps: &taps[at], width: self.factors[at].width, stride: size };
            size *= self.factors[at].count;
            Some(extent)
        };
        let last = next().expect("a pole has a factor for each input");
        let mut others: [_; MOST_INPUTS - 1] = std::array::from_fn(|_| next());
        others.sort_by_key(|extent| Reverse(extent.map(|extent| extent.width)));
        Window { numbers: &pole.numbers[output * size..], last, others }
    }
}

impl Functions {
    fn taps(&self, axis: &Axis, x: &[f64]) -> Result<Taps> {
        let (stride, Factor { level, part, .. }) = (self.width.next_multiple_of(RUN), self.factor);
        let (mut firsts, mut values) = (vec![0; x.len()], vec![0.0; x.len() * stride]);
        if let Some(basis) = &self.packets {
            let mut taps = [0.0; MAX_ORDER];
            dispatch!(FMA => for ((&x, first), values) in x.iter().zip(&mut firsts).zip(values.chunks_exact_mut(stride)) {
                *first = basis.taps::<FMA, false>(x, &mut taps);
                match stride {
                    RUN => values[..RUN].copy_from_slice(&taps[..RUN]),
                    _ => values[..self.width].copy_from_slice(&taps[..self.width]),
                }
            });
        } else {
            let own = axis.level(level)?.taps(x, part, Quantity::Value)?.values;
            for function in 0..self.width {
                let pairs = values[function..]
                    .iter_mut()
                    .step_by(stride)
                    .zip(own[function..].iter().step_by(self.width));
                pairs.for_each(|(value, own)| *value = *own);
            }
        }
        Ok(Taps { firsts, values, stride })
    }
}

/// How a factor is held, while the poles are made.
struct Form<'a> {
    factor: Factor,
    axis: &'a Axis,
    packets: Option<Packets<'a>>,
    /// Of the packets, over the size of the numbers.
    error: f64,
}

impl<'a> Form<'a> {
    /// In packets, if those are fewer and accurate. `None` for a fine level that has none.
    fn new(source: &Source<'a>, factor: Factor) -> Result<Option<Self>> {
        let own = Self { factor, axis: &source.axes[factor.axis], packets: None, error: 0.0 };
        if let Some(packets) = Packets::new(own.axis, factor.level)?.filter(|it| it.basis.order < own.nodes())
        {
            let error = packets.error()?;
            if error <= LEVEL_SHARE * source.tol {
                return Ok(Some(Self { packets: Some(packets), error, ..own }));
            }
        }
        Ok((factor.level <= DENSE_LEVEL).then_some(own))
    }

    fn nodes(&self) -> usize {
        nodes_of(self.factor)
    }

    fn count(&self) -> usize {
        self.packets.as_ref().map_or(self.nodes(), |packets| packets.basis.len())
    }

    fn width(&self) -> usize {
        self.packets.as_ref().map_or(self.nodes(), |packets| packets.basis.order)
    }

    /// From `rows` for its nodes in nested order, those for its functions.
    fn converted(&self, rows: Vec<f64>) -> Result<Vec<f64>> {
        if self.packets.is_none() && self.factor.part == Part::New {
            return Ok(rows);
        }
        let columns = rows.len() / self.nodes();
        match &self.packets {
            Some(packets) => packets.of_nested(&rows, columns),
            None => self.axis.level(self.factor.level)?.expand_columns(&rows, columns),
        }
    }

    fn into_functions(self) -> Functions {
        let (count, width) = (self.count(), self.width());
        Functions { factor: self.factor, count, width, packets: self.packets.map(|packets| packets.basis) }
    }
}

impl Pole {
    /// With its error over the outputs' sizes. `None` if no factor fits into a run.
    fn new(
        source: &Source,
        chain: &[usize],
        mut factors: Vec<usize>,
        forms: &[Form],
    ) -> Result<Option<(Self, f64)>> {
        let (&Source { grid, sizes, .. }, outputs) = (source, source.sizes.len());
        let mut numbers = Vec::new();
        for (level, &block) in chain.iter().enumerate() {
            let stored = &source.numbers[grid.offset(block) * outputs..][..grid.size(block) * outputs];
            numbers.extend(to_front(stored, new_count(level), outputs));
        }
        let largest = column_sizes(&numbers, outputs).into_iter().zip(sizes);
        let size = max_abs(
            &largest.map(|(largest, size)| largest / size.max(f64::MIN_POSITIVE)).collect::<Vec<_>>(),
        );
        let error = size * factors.iter().map(|&at| forms[at].error).sum::<f64>();

        // Each turn brings the last factor to the front.
        for _ in 0..factors.len() {
            factors.rotate_right(1);
            numbers = forms[factors[0]].converted(to_front(&numbers, forms[factors[0]].nodes(), outputs))?;
        }
        let widths = factors.iter().map(|&at| forms[at].width());
        let Some(widest) = widths.filter(|&width| width <= RUN).max() else { return Ok(None) };
        while forms[factors[factors.len() - 1]].width() != widest {
            factors.rotate_right(1);
            numbers = to_front(&numbers, forms[factors[0]].count(), outputs);
        }
        numbers = to_front(&numbers, outputs, 1);
        numbers.extend([0.0; RUN]);
        Ok(Some((Self { factors, numbers }, error)))
    }
}

fn nodes_of(factor: Factor) -> usize {
    (if factor.part == Part::All { node_count } else { new_count })(factor.level)
}

/// From the `widths` of its factors. Runs lie along the widest that fits into one.
fn pole_cost(widths: impl Iterator<Item = usize>) -> usize {
    let (mut size, mut run) = (1, 1);
    for width in widths {
        size *= width;
        run = if width <= RUN { run.max(width) } else { run };
    }
    POLE_COST + RUN_COST * size / run
}

/// The blocks of each pole along the last axis, from level 0 up. A block that is not refined there is a pole too.
fn chains(grid: &Grid) -> Vec<Vec<usize>> {
    let (mut chains, mut is_taken) = (Vec::new(), vec![false; grid.block_count()]);
    for top in grid.tops(grid.dim() - 1).iter().map(|&top| top as usize) {
        let mut chain = Vec::new();
        grid.chain(top, grid.steps(top).len() - 1, &mut chain);
        chain.iter().for_each(|&block| is_taken[block] = true);
        chains.push(chain);
    }
    chains.extend((0..grid.block_count()).filter(|&block| !is_taken[block]).map(|block| vec![block]));
    chains
}

/// One for each axis: the last, and then the others.
fn factors_of(grid: &Grid, chain: &[usize]) -> impl Iterator<Item = Factor> {
    let (last, root) = (grid.dim() - 1, grid.steps(chain[0]));
    let level = |axis: usize| root.iter().find(|step| step.axis() == axis).map_or(0, |step| step.level());
    let others = (0..last).map(move |axis| Factor { axis, level: level(axis), part: Part::New });
    std::iter::once(Factor { axis: last, level: chain.len() - 1, part: Part::All }).chain(others)
}
