//! Chooses the basis and the rule for a kernel, and builds its compressed matrix.

use std::ops::RangeInclusive;

use sprs::CsMatI;

use super::assemble::assemble;
use super::entries::Entries;
use super::options::{CompressOptions, DEFAULT_TOL};
use super::rule::{Compression, Rule, Scales};
use super::sampled::Request;
use super::search::Rows;
use crate::base::error::{Error, Result, USEFUL_TOL, require, round_up};
use crate::base::{parallel, two_to};
use crate::interpolets::{Interpolets, MAX_LEVEL, MAX_ORDER, regular_nodes};
use crate::kernel::{self, Kernel, PROBES, Pairs, as_matern};

/// A best effort must leave at least one digit.
const WORST_EFFORT: f64 = 0.1;
/// A missing entry shows a kink if this share of it would be kept. The search may miss a marginal one.
const KINK_SHARE: f64 = 0.03;
/// A sampled kernel may matter anywhere, so levels of up to this many members are tried whole.
const WHOLE_LEVEL: usize = 64;
/// Where that misses entries, levels of up to this many members are tried whole.
const LARGEST_WHOLE_LEVEL: usize = 2048;
/// Levels of up to this many members are checked whole.
const CHECKED_LEVEL: usize = 256;
/// The columns that one task checks for kinks.
const TASK: usize = 4096;
/// From this level on there are enough nodes to tell whether a sampled kernel is stationary, and enough to gain.
const TABULATED_LEVEL: usize = 8;
/// The Diracs form a dense block, so their level is limited.
const MAX_COARSEST: usize = 10;
/// Neighbouring nodes count as correlated if the kernel there keeps this share of its value at a quarter of
/// the distance. That is the reference because a rough kernel falls steeply at any distance.
const CORRELATED: f64 = 0.3;
/// The reference itself must keep this share of the variance.
const REFERENCE: f64 = 0.01;

/// A compressed matrix and its basis.
pub(super) struct Built {
    pub basis: Interpolets,
    pub matrix: CsMatI<f64, u32, usize>,
    /// The tolerance met; infinite under the paper's rule.
    pub tol: f64,
}

/// The matrix of `kernel` on the nodes of `level`, under the rule that `options` ask for.
pub(super) fn compress(kernel: &dyn Kernel, level: usize, options: &CompressOptions) -> Result<Built> {
    let tol = options.tol.unwrap_or(DEFAULT_TOL);
    require!(tol > 0.0 && tol < 1.0, "tol", "must lie between 0 and 1, got {tol}");
    let noise = kernel::inspect(kernel)?;
    let is_worth_asking = as_matern(kernel).is_none()
        && options.nodes.is_none()
        && (TABULATED_LEVEL..=MAX_LEVEL).contains(&level);
    let by_distance =
        if is_worth_asking { kernel::by_distance(kernel, &regular_nodes(level), noise)? } else { None };
    let job = Job { kernel, level, options, noise, nu: kernel.nu(), by_distance };
    match options.compression {
        Some(parameters) => job.by_paper(parameters),
        None => job.within(tol),
    }
}

struct Job<'a> {
    kernel: &'a dyn Kernel,
    level: usize,
    options: &'a CompressOptions,
    /// The rounding error of one kernel value.
    noise: f64,
    nu: f64,
    /// A sampled kernel's values, if it is stationary.
    by_distance: Option<Vec<f64>>,
}

impl Job<'_> {
    fn entries<'a>(&'a self, basis: &'a Interpolets) -> Entries<'a> {
        Entries::new(basis, self.kernel, self.by_distance.as_deref())
    }

    fn by_paper(&self, parameters: Compression) -> Result<Built> {
        parameters.check()?;
        let order = self.options.order.unwrap_or(even_above(self.order_bound(parameters.decay)).max(4));
        let basis = Interpolets::build(order, 0, self.level, self.options.nodes.as_deref())?;
        if parameters.drops_entries() {
            self.check_order(&basis, parameters.decay)?;
        }
        let matrix = build(&self.entries(&basis), &Rule::Paper { parameters, nu: self.nu })?;
        Ok(Built { basis, matrix, tol: f64::INFINITY })
    }

    /// Takes the highest order at which rounding allows `tol`. A higher order narrows the bands, but its
    /// ends and coarsest level lose more to rounding.
    fn within(&self, tol: f64) -> Result<Built> {
        let (orders, coarsest) = (self.orders(tol), coarsest_level(self.kernel)?);
        let mut least = f64::INFINITY;
        for order in orders.clone().rev().step_by(2) {
            let basis = Interpolets::build(order, coarsest, self.level, self.options.nodes.as_deref())?;
            self.check_order(&basis, 0.0)?;
            let entries = self.entries(&basis);
            let Some(mut scales) = Scales::new(&entries, tol, self.noise)? else { continue };
            let rounding = scales.rounding;
            // A best effort ends where lowering the order no longer halves the rounding.
            let no_better = order == *orders.start() || rounding > 0.5 * least;
            if rounding <= tol || self.options.best_effort && rounding < WORST_EFFORT && no_better {
                scales.relax(rounding);
                let matrix = build(&entries, &Rule::Tolerance(scales))?;
                drop(entries);
                return Ok(Built { basis, matrix, tol: tol.max(rounding) });
            }
            least = least.min(rounding);
        }
        Err(self.out_of_digits(tol, least))
    }

    /// The orders to try for `tol`. The highest exceeds the bound 2ν + 1 by about one, and by one more
    /// for every two digits up to ten. The lowest exceeds it by about two.
    fn orders(&self, tol: f64) -> RangeInclusive<usize> {
        let highest = even_above(2.0 * self.nu + 1.9 - 0.5 * tol.log10().max(-10.0));
        let lowest = even_above(2.0 * self.nu + 2.9).min(highest);
        self.options.order.map_or(lowest..=highest, |order| order..=order)
    }

    /// Entries decay fast enough to be dropped if the order exceeds 2ν + 1 + d′.
    fn order_bound(&self, decay: f64) -> f64 {
        2.0 * self.nu + 1.0 + decay
    }

    fn check_order(&self, basis: &Interpolets, decay: f64) -> Result<()> {
        let (order, bound, nu) = (basis.order(), self.order_bound(decay), self.nu);
        require!(
            order as f64 > bound || self.level <= basis.coarsest_level(),
            "order",
            "{order} is too low to drop entries at nu = {nu}: it must exceed {bound}, or nothing be dropped"
        );
        Ok(())
    }

    /// The error when `least` is the best tolerance that any order allows.
    fn out_of_digits(&self, tol: f64, least: f64) -> Error {
        let (level, nu) = (self.level, self.nu);
        let others = "a lower level, a smaller nu or a shorter length scale";
        Error::precision(
            format!(
                "rounding to doubles takes over the matrix at level {level} for nu = {nu}, above tol = {tol:e}"
            ),
            if least < USEFUL_TOL {
                format!("use tol = {}, {others}", round_up(least))
            } else {
                format!("use {others}")
            },
        )
    }
}

/// The first even order above `bound`.
fn even_above(bound: f64) -> usize {
    (2 * (bound / 2.0).floor() as usize + 2).min(MAX_ORDER)
}

fn build(entries: &Entries, rule: &Rule) -> Result<CsMatI<f64, u32, usize>> {
    let (basis, mut whole) = (entries.basis, if entries.is_analytic() { 0 } else { WHOLE_LEVEL });
    loop {
        let levels = basis.levels();
        let rows = parallel::map(levels.len(), |i| Rows::find(entries, rule, levels.start + i, whole))?;
        let matrix = assemble(basis, &rows)?;
        if entries.is_analytic() || !matches!(rule, Rule::Tolerance(_)) {
            return Ok(matrix);
        }
        let lacks = |level: usize, rows: &[usize]| lacks_entries(entries, rule, &matrix, level, rows);
        let probe = |level| lacks(level, &[inner_rows(entries, level), end_rows(basis, level)].concat());
        if !parallel::map(levels.len(), |i| probe(levels.start + i))?.contains(&true) {
            return Ok(matrix);
        }
        // A kink shows on every level, but a smooth feature only down to its own width. The end rows cannot
        // tell them apart, since they are held to a far stricter scale.
        if whole == LARGEST_WHOLE_LEVEL || lacks(basis.level(), &inner_rows(entries, basis.level()))? {
            return Err(Error::rough_kernel());
        }
        whole = LARGEST_WHOLE_LEVEL;
    }
}

/// The search looks near the diagonal. A few rows of a `level` reveal a long line of features elsewhere. They may
/// miss a lone spot, so a small level has all its rows checked.
fn inner_rows(entries: &Entries, level: usize) -> Vec<usize> {
    let count = entries.basis.count(level);
    if count <= CHECKED_LEVEL && !entries.is_stationary() {
        (0..count).collect()
    } else {
        PROBES.map(|share| (share * count as f64) as usize).to_vec()
    }
}

/// A short line across a corner crosses none of those rows. It does cross the outermost ones, and the first regular ones.
fn end_rows(basis: &Interpolets, level: usize) -> Vec<usize> {
    let last = basis.count(level) - 1;
    [0, last.min(basis.order() / 2)].into_iter().flat_map(|k| [k, last - k]).collect()
}

/// Whether some `rows` of a `level` have entries on that level that the `matrix` should have kept.
fn lacks_entries(
    entries: &Entries,
    rule: &Rule,
    matrix: &CsMatI<f64, u32, usize>,
    level: usize,
    rows: &[usize],
) -> Result<bool> {
    let basis = entries.basis;
    let (count, start, sieve) = (basis.count(level), basis.start(level), rule.sieve(basis, level, level));
    let check = |batch: usize| {
        let columns: Vec<u32> = (batch * TASK..count.min((batch + 1) * TASK)).map(|k| k as u32).collect();
        let requests: Vec<_> = rows.iter().map(|&row| Request { row, columns: columns.clone() }).collect();
        let values = entries.compute(level, level, &requests)?;
        for (&row, values) in rows.iter().zip(values.chunks(columns.len())) {
            for (column, value) in (batch * TASK..).zip(values) {
                if sieve.keeps(row, column, KINK_SHARE * value)
                    && matrix.get(start + row, start + column).is_none()
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    };
    Ok(parallel::map(count.div_ceil(TASK), check)?.contains(&true))
}

/// The first level on which some neighbouring nodes are correlated: below it the kernel is
/// nowhere smooth, and wavelets only spoil the condition.
fn coarsest_level(kernel: &dyn Kernel) -> Result<usize> {
    for level in 1..MAX_COARSEST {
        let (mut pairs, step) = (Pairs::default(), two_to(level).recip());
        for x in [0.0, 0.25, 0.5] {
            pairs.add(&[x], &[x, x + step, x + 0.25 * step]);
        }
        if pairs
            .evaluate(kernel)?
            .chunks(3)
            .any(|k| k[1].0 > CORRELATED * k[2].0 && k[2].0 > REFERENCE * k[0].0)
        {
            return Ok(level);
        }
    }
    Ok(MAX_COARSEST)
}
