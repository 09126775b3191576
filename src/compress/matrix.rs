//! The compressed matrix: products and solves in the nodal basis.

use std::sync::{Arc, OnceLock};

use sprs::CsMatI;

use super::build::{Built, compress};
use super::options::CompressOptions;
use super::solve::{Preconditioned, Preconditioner, multiply};
use crate::base::error::{Result, require};
use crate::base::pcg::{self, Goal, Solution};
use crate::base::{cached, parallel};
use crate::interpolets::Interpolets;
use crate::kernel::Kernel;

/// The `rtol` of solves within the crate: about the least that conjugate gradients reach reliably.
pub(crate) const FULL_ACCURACY: f64 = 1e-14;
/// The preconditioned condition does not grow with the level, so a solve that takes this long is stuck.
const MAX_ITERATIONS: usize = 2000;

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
    preconditioner: OnceLock<Preconditioner>,
}

impl CompressedMatrix {
    /// Returns the matrix of `kernel` on the nodes of `level`, at most 26, compressed as `options` say.
    ///
    /// # Errors
    /// - [`Error::Argument`](crate::Error::Argument) if `level` or an option is out of range, or the kernel is
    ///   not finite, symmetric and positive definite.
    /// - [`Error::Precision`](crate::Error::Precision) if rounding exceeds the tolerance, or the kernel has a
    ///   kink off the diagonal.
    /// - [`Error::Memory`](crate::Error::Memory) if the entries cannot be allocated.
    /// - Any error of [`Kernel::fill`].
    pub fn new(kernel: Arc<dyn Kernel>, level: usize, options: &CompressOptions) -> Result<Self> {
        let Built { basis, matrix, tol } = compress(&*kernel, level, options)?;
        let drops_by_rule =
            level > basis.coarsest_level() && options.compression.is_some_and(|rule| rule.drops_entries());
        Ok(Self { kernel, basis, matrix, tol, drops_by_rule, preconditioner: OnceLock::new() })
    }

    /// The basis in which the matrix is held.
    pub fn basis(&self) -> &Interpolets {
        &self.basis
    }

    /// The compressed B K Bᵀ, with B the matrix of the basis: both triangles, not diagonally scaled.
    pub fn csr(&self) -> &CsMatI<f64, u32, usize> {
        &self.matrix
    }

    /// Returns K `u` in O(N). Both vectors are in the nodal basis.
    ///
    /// # Errors
    /// [`Error::Argument`](crate::Error::Argument) unless `u` has one finite number for each node.
    pub fn apply(&self, u: &[f64]) -> Result<Vec<f64>> {
        let mut product = vec![0.0; u.len()];
        multiply(&self.matrix, &self.basis.analyse(self.basis.checked("u", u)?), &mut product)?;
        self.basis.inverse_transform(&product)
    }

    /// Returns the nodal coefficients u with K u = `f`, to a relative residual of `rtol`.
    ///
    /// For rough data and a smooth kernel they are huge, and Σ uᵢ κ(x, xᵢ) cancels to nothing in
    /// doubles. [`Interpolant`](crate::Interpolant) evaluates it stably.
    ///
    /// # Errors
    /// - [`Error::Argument`](crate::Error::Argument) unless `f` has one finite number for each node, and
    ///   0 < `rtol` < 1.
    /// - [`Error::Indefinite`](crate::Error::Indefinite) if the paper's rule has dropped too much.
    /// - [`Error::NotConverged`](crate::Error::NotConverged) if rounding keeps the residual above `rtol`.
    /// - [`Error::Memory`](crate::Error::Memory) if the work vectors cannot be allocated.
    pub fn solve(&self, f: &[f64], rtol: f64) -> Result<Solution> {
        require!(rtol > 0.0 && rtol < 1.0, "rtol", "must lie between 0 and 1, got {rtol}");
        let rhs = self.basis.transform(self.basis.checked("f", f)?)?;
        let mut system = Preconditioned { matrix: &self.matrix, preconditioner: self.preconditioner()? };
        let mut solution = pcg::solve(&mut system, &rhs, Goal::Relative(rtol), MAX_ITERATIONS)?;
        solution.coefficients = self.basis.synthesise(&solution.coefficients);
        Ok(solution)
    }

    /// Returns [`Self::solve`] to `rtol` for each right-hand side in `columns`, computed in parallel.
    ///
    /// # Errors
    /// Those of [`Self::solve`], if any column fails.
    pub fn solve_many(&self, columns: &[&[f64]], rtol: f64) -> Result<Vec<Solution>> {
        self.preconditioner()?;
        parallel::map(columns.len(), |i| self.solve(columns[i], rtol))
    }

    pub(crate) fn tol(&self) -> f64 {
        self.tol
    }

    fn preconditioner(&self) -> Result<&Preconditioner> {
        cached(&self.preconditioner, || Preconditioner::new(&self.basis, &self.matrix))
    }
}

impl std::fmt::Debug for CompressedMatrix {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "CompressedMatrix({} rows, {} entries)", self.matrix.rows(), self.matrix.nnz())
    }
}
