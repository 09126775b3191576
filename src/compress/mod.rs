//! Kernel matrices compressed in the interpolet basis.

mod assemble;
mod entries;
mod rule;
mod search;
mod solve;

use std::sync::{Arc, OnceLock};

use sprs::CsMatI;

pub use rule::Compression;

use crate::base::dense::Cholesky;
use crate::base::error::{Error, Result, require, round_up};
use crate::base::{parallel, two_to};
use crate::interpolets::Interpolets;
use crate::kernel::{self, Kernel, Pairs};
use entries::{Entries, Request};
use rule::{Rule, Scales};
use search::Rows;

/// How to compress. The default meets a tolerance of 10⁻⁶ on the regular grid.
#[derive(Clone, Debug, Default)]
pub struct CompressOptions {
    pub(crate) order: Option<usize>,
    pub(crate) tol: Option<f64>,
    pub(crate) compression: Option<Compression>,
    pub(crate) nodes: Option<Vec<f64>>,
    /// Settle for the tolerance that rounding allows.
    pub(crate) best_effort: bool,
}

impl CompressOptions {
    /// The vanishing moments, which otherwise follow from ν and the tolerance.
    pub fn order(self, order: usize) -> Self {
        Self { order: Some(order), ..self }
    }

    /// Keep the matrix between 1 − `tol` and 1 + `tol` times the exact one, as quadratic forms.
    pub fn tol(self, tol: f64) -> Self {
        Self { tol: Some(tol), ..self }
    }

    /// Apply the paper's fixed rule in place of a tolerance.
    pub fn compression(self, compression: Compression) -> Self {
        Self { compression: Some(compression), ..self }
    }

    /// Use these increasing nodes in [0, 1], a smooth perturbation of the regular grid.
    pub fn nodes(self, nodes: Vec<f64>) -> Self {
        Self { nodes: Some(nodes), ..self }
    }
}

/// The kernel matrix on 2^level + 1 nodes, held as O(N) entries in the interpolet basis.
///
/// ```
/// use std::sync::Arc;
/// use interpolet::{CompressOptions, CompressedMatrix, Matern};
///
/// let matrix = CompressedMatrix::new(Arc::new(Matern::new(0.7, 1.0)?), 10, &CompressOptions::default())?;
/// let solution = matrix.solve(&vec![1.0; 1025], 1e-12)?;
/// assert!(matrix.apply(&solution.coefficients)?.iter().all(|f| (f - 1.0).abs() < 1e-9));
/// # Ok::<(), interpolet::Error>(())
/// ```
pub struct CompressedMatrix {
    pub(crate) kernel: Arc<dyn Kernel>,
    basis: Interpolets,
    matrix: CsMatI<f64, u32, usize>,
    /// The tolerance met; infinite under the paper's rule.
    tol: f64,
    /// Whether the paper's rule has dropped entries.
    pub(crate) drops_by_rule: bool,
    preconditioner: OnceLock<solve::Preconditioner>,
}

impl CompressedMatrix {
    /// Compresses the matrix of `kernel` on the nodes of `level`.
    pub fn new(kernel: Arc<dyn Kernel>, level: usize, options: &CompressOptions) -> Result<Self> {
        let finish = |basis: Interpolets, matrix, tol| Self {
            kernel: kernel.clone(),
            drops_by_rule: level > basis.coarsest_level()
                && options.compression.is_some_and(|rule| rule.drops_entries()),
            basis,
            matrix,
            tol,
            preconditioner: OnceLock::new(),
        };
        let (kernel, tol) = (&*kernel, options.tol.unwrap_or(1e-6));
        require!(tol > 0.0 && tol < 1.0, "tol", "must lie between 0 and 1, got {tol}");
        let (noise, nu, nodes) = (kernel::inspect(kernel)?, kernel.nu(), options.nodes.as_deref());
        let even_above = |bound: f64| (2 * (bound / 2.0).floor() as usize + 2).min(32);
        let check_order = |basis: &Interpolets, decay: f64| {
            let (order, bound) = (basis.order(), 2.0 * nu + 1.0 + decay);
            require!(
                order as f64 > bound || level <= basis.coarsest_level(),
                "order",
                "{order} is too low to drop entries at nu = {nu}: it must exceed {bound}, or nothing be dropped"
            );
            Ok(())
        };
        if let Some(parameters) = options.compression {
            parameters.check()?;
            let order = options.order.unwrap_or(even_above(2.0 * nu + 1.0 + parameters.decay).max(4));
            let basis = Interpolets::build(order, 0, level, nodes)?;
            if parameters.drops_entries() {
                check_order(&basis, parameters.decay)?;
            }
            let matrix = build(&Entries::new(&basis, kernel), &Rule::Paper { parameters, nu })?;
            return Ok(finish(basis, matrix, f64::INFINITY));
        }
        // A higher order narrows the bands, but its ends and coarsest level lose more to rounding.
        let preferred = even_above(2.0 * nu + 1.9 - 0.5 * tol.log10().max(-10.0));
        let orders = options.order.map_or(even_above(2.0 * nu + 2.9).min(preferred)..=preferred, |d| d..=d);
        let (coarsest, mut least) = (coarsest_level(kernel)?, f64::INFINITY);
        for order in orders.clone().rev().step_by(2) {
            let basis = Interpolets::build(order, coarsest, level, nodes)?;
            check_order(&basis, 0.0)?;
            let entries = Entries::new(&basis, kernel);
            let Some(mut scales) = Scales::new(&entries, tol, noise)? else { continue };
            let (rounding, last) = (scales.rounding, order == *orders.start());
            if rounding <= tol || options.best_effort && rounding < 0.1 && (last || rounding > 0.5 * least) {
                scales.relax(rounding);
                let matrix = build(&entries, &Rule::Tolerance(scales))?;
                drop(entries);
                return Ok(finish(basis, matrix, tol.max(rounding)));
            }
            least = least.min(rounding);
        }
        let others = "a lower level, a smaller nu or a shorter length scale";
        Err(Error::precision(
            format!(
                "rounding to doubles takes over the matrix at level {level} for nu = {nu}, above tol = {tol:e}"
            ),
            if least < 0.05 {
                format!("use tol = {}, {others}", round_up(least))
            } else {
                format!("use {others}")
            },
        ))
    }

    /// The basis in which the matrix is held.
    pub fn basis(&self) -> &Interpolets {
        &self.basis
    }

    /// The compressed B K Bᵀ, with B the matrix of the basis: both triangles, not diagonally scaled.
    pub fn csr(&self) -> &CsMatI<f64, u32, usize> {
        &self.matrix
    }

    /// K u, in the nodal basis.
    pub fn apply(&self, u: &[f64]) -> Result<Vec<f64>> {
        let mut product = vec![0.0; u.len()];
        self.multiply(&self.basis.analyse(self.basis.checked("u", u)?), &mut product)?;
        self.basis.inverse_transform(&product)
    }

    pub(crate) fn tol(&self) -> f64 {
        self.tol
    }

    /// Whether the matrix on `members` is positive definite, as its Cholesky factor.
    fn factor(&self, members: &[usize]) -> Option<Cholesky> {
        Cholesky::new(members.len(), |i, j| self.matrix.get(members[i], members[j]).copied().unwrap_or(0.0))
    }
}

impl std::fmt::Debug for CompressedMatrix {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "CompressedMatrix({} rows, {} entries)", self.matrix.rows(), self.matrix.nnz())
    }
}

fn build(entries: &Entries, rule: &Rule) -> Result<CsMatI<f64, u32, usize>> {
    let levels = entries.basis.levels();
    let rows = parallel::map(levels.len(), |i| Rows::find(entries, rule, levels.start + i))?;
    let matrix = assemble::assemble(entries.basis, &rows)?;
    if matches!(rule, Rule::Tolerance(_)) && !entries.is_stationary() {
        check_whole_rows(entries, rule, &matrix)?;
    }
    Ok(matrix)
}

/// The search looks near the diagonal. Any other line of kinks crosses every row, so a few rows of the
/// finest level reveal it.
fn check_whole_rows(entries: &Entries, rule: &Rule, matrix: &CsMatI<f64, u32, usize>) -> Result<()> {
    let (basis, level) = (entries.basis, entries.basis.level());
    let (count, start, sieve) = (basis.count(level), basis.start(level), rule.sieve(basis, level, level));
    let check = |batch: usize| {
        let columns: Vec<u32> = (batch * 4096..count.min((batch + 1) * 4096)).map(|k| k as u32).collect();
        let request = |share| Request { row: (share * count as f64) as usize, columns: columns.clone() };
        let requests = [0.13, 0.41, 0.71, 0.94].map(request);
        for (&Request { row, .. }, values) in requests.iter().zip(entries.compute(level, level, &requests)?) {
            for (column, value) in (batch * 4096..).zip(values) {
                if sieve.keeps(row, column, 0.03 * value) && matrix.get(start + row, start + column).is_none()
                {
                    return Err(Error::rough_kernel());
                }
            }
        }
        Ok(())
    };
    parallel::map(count.div_ceil(4096), check).map(drop)
}

/// The first level, up to 10, on which some neighbouring nodes are correlated: below it the kernel is
/// nowhere smooth, and wavelets only spoil the condition.
fn coarsest_level(kernel: &dyn Kernel) -> Result<usize> {
    for level in 1..10 {
        let (mut pairs, step) = (Pairs::default(), two_to(level).recip());
        for x in [0.0, 0.25, 0.5] {
            pairs.add(&[x], &[x, x + step, x + 0.25 * step]);
        }
        // Against the value close by, since a rough kernel falls steeply at any distance.
        if pairs.evaluate(kernel)?.chunks(3).any(|k| k[1].0 > 0.3 * k[2].0 && k[2].0 > 0.01 * k[0].0) {
            return Ok(level);
        }
    }
    Ok(10)
}
