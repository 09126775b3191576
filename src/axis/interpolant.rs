//! The paper's 𝒦u on the interval, evaluated without summing the nodal coefficients.

use std::sync::Arc;

use super::hierarchy::build_level;
use super::level::Level;
use super::matern;
use super::scheme::{DENSE_LEVEL, Part, Quantity};
use crate::base::error::{Error, Result, require, round_up};
use crate::base::{by_column, max_abs, parallel, simd, wide, wide_dot};
use crate::compress::{CompressOptions, CompressedMatrix, DEFAULT_TOL, FULL_ACCURACY};
use crate::interpolets::regular_nodes;
use crate::kernel::{Kernel, Pairs, as_matern};

/// The tolerance of the matrix that stands in for the exact one: far below what the paper's rule drops.
const TIGHT_TOL: f64 = 1e-10;
/// A level whose error is below this share of the tolerance needs no check on the data.
const SAFE_SHARE: f64 = 0.1;
/// A point this close to an end node is that node, to rounding.
const NODE_SLACK: f64 = 1e-15;
/// The points in one task: enough for a call of the kernel to be worth its overhead.
const BATCH: usize = 1024;

/// Interpolation on one level by itself, as [`Interpolant`] and the combination technique use it.
pub(crate) struct Line {
    kernel: Arc<dyn Kernel>,
    nodes: Vec<f64>,
    pub level: Level,
    tol: f64,
    /// Under the paper's rule and for a kernel that is not stationary: a matrix close to the exact one.
    tight: Option<CompressedMatrix>,
}

impl Line {
    pub fn new(
        kernel: &Arc<dyn Kernel>,
        level: usize,
        anchored: bool,
        options: &CompressOptions,
    ) -> Result<Self> {
        let nodes = options.nodes.clone().unwrap_or_else(|| regular_nodes(level));
        let tol = options.tol.unwrap_or(DEFAULT_TOL);
        Ok(Self {
            kernel: kernel.clone(),
            nodes,
            level: build_level(kernel, level, anchored, options)?,
            tol,
            tight: None,
        })
    }

    /// The line on the nodes of `matrix`, to its tolerance. If its kernel is anchored, the `inner` one
    /// spares the evaluation its kink at ½.
    pub fn of(matrix: &CompressedMatrix, inner: Option<&Arc<dyn Kernel>>) -> Result<Self> {
        let (basis, fixed_rule) = (matrix.basis(), matrix.tol().is_infinite());
        let nodes = (!basis.is_regular()).then(|| basis.nodes().to_vec());
        let options =
            CompressOptions { nodes, tol: (!fixed_rule).then_some(matrix.tol()), ..Default::default() };
        let inner = inner.filter(|_| basis.is_regular());
        let mut line = Self::new(inner.unwrap_or(&matrix.kernel), basis.level(), inner.is_some(), &options)?;
        if matrix.drops_by_rule && (options.nodes.is_some() || as_matern(&*matrix.kernel).is_none()) {
            let options = CompressOptions { tol: Some(TIGHT_TOL), best_effort: true, ..options };
            line.tight = Some(CompressedMatrix::new(matrix.kernel.clone(), basis.level(), &options)?);
        }
        Ok(line)
    }

    /// The interpolants of the columns of ascending `values`, as the level holds them.
    ///
    /// The paper's rule perturbs the solve. Given such a `matrix`, this is 𝒦u for its solution u, which
    /// is the exact interpolant of the values K u.
    pub fn expand(
        &self,
        values: &[f64],
        columns: usize,
        matrix: Option<&CompressedMatrix>,
    ) -> Result<Vec<f64>> {
        let scale = max_abs(values);
        by_column(values, columns, |f| {
            let f = match matrix.filter(|matrix| matrix.drops_by_rule) {
                Some(matrix) => self.multiply(&matrix.solve(f, FULL_ACCURACY)?.coefficients, scale)?,
                None => f.to_vec(),
            };
            let held = self.level.expand(f)?;
            if self.level.error() > SAFE_SHARE * self.tol {
                let size = if self.level.level > DENSE_LEVEL {
                    max_abs(&held[held.len() / 2..])
                } else {
                    max_abs(&self.level.scheme.solve(&held)?)
                };
                self.check(self.level.error() * size, scale)?;
            }
            Ok(held)
        })
    }

    /// The functions that `held` holds as columns, at `x`.
    pub fn evaluate(&self, held: &[f64], columns: usize, x: &[f64]) -> Result<Vec<f64>> {
        for (i, x) in x.iter().enumerate() {
            require!((0.0..=1.0).contains(x), "x", "must lie in [0, 1], got {x} at index {i}");
        }
        let mut out = vec![0.0; x.len() * columns];
        parallel::chunks(&mut out, BATCH * columns, |start, out| {
            let x = &x[start / columns..][..out.len() / columns];
            let taps = self.level.taps(x, Part::All, Quantity::Value)?;
            for (point, out) in out.chunks_mut(columns).enumerate() {
                if self.is_beyond_the_nodes(x[point]) {
                    self.sum_translates(held, x[point], out)?;
                } else {
                    taps.apply(point, held, out);
                }
            }
            Ok(())
        })?;
        Ok(out)
    }

    /// Whether a fine level's polynomials would have to extrapolate.
    fn is_beyond_the_nodes(&self, x: f64) -> bool {
        self.level.level > DENSE_LEVEL
            && (x < self.nodes[0] - NODE_SLACK || x > self.nodes[self.nodes.len() - 1] + NODE_SLACK)
    }

    /// The value at the nearer end node, plus Σ uᵢ (κ(x, xᵢ) − κ(end, xᵢ)), in O(N).
    fn sum_translates(&self, held: &[f64], x: f64, out: &mut [f64]) -> Result<()> {
        let (size, columns, mut pairs) = (self.nodes.len(), out.len(), Pairs::default());
        let end = if x < self.nodes[0] { 0 } else { size - 1 };
        pairs.add(&self.nodes, &[x, self.nodes[end]]);
        let changes: Vec<_> = pairs
            .evaluate(&*self.kernel)?
            .chunks(2)
            .map(|k| (k[0] - k[1]) / wide(self.level.variance()))
            .collect();
        for (column, out) in out.iter_mut().enumerate() {
            let u = || held[size * columns + column..].iter().step_by(columns);
            *out =
                held[end * columns + column] + wide_dot(u().map(|&u| wide(u)).zip(changes.iter().copied())).0;
            let spread = u().zip(&changes).map(|(u, change)| (u * change.0).powi(2)).sum::<f64>().sqrt();
            self.check(8.0 * f64::EPSILON * spread, max_abs(&held[..size * columns]).max(out.abs()))?;
        }
        Ok(())
    }

    /// K u, for data of size `scale`.
    fn multiply(&self, u: &[f64], scale: f64) -> Result<Vec<f64>> {
        let unit: Vec<f64> = u.iter().map(|u| u / scale.max(f64::MIN_POSITIVE)).collect();
        self.check(f64::EPSILON * simd::dot(&unit, &unit).sqrt(), 1.0)?;
        match (&self.tight, as_matern(&*self.kernel)) {
            (Some(tight), _) => tight.apply(u),
            (None, kernel) => matern::multiply(kernel.expect("other kernels have a tight matrix"), u),
        }
    }

    fn check(&self, error: f64, scale: f64) -> Result<()> {
        if error <= self.tol * scale {
            return Ok(());
        }
        let (level, nu) = (self.level.level, self.kernel.nu());
        Err(Error::precision(
            format!("rounding takes over for these values on level {level} at nu = {nu}"),
            format!("use tol = {}, a lower level or a smaller nu", round_up(error / scale)),
        ))
    }
}

/// The kernel interpolant of values on the nodes of a [`CompressedMatrix`].
///
/// ```
/// use std::sync::Arc;
/// use interpolet::{CompressOptions, CompressedMatrix, Interpolant, Matern};
///
/// let matrix = CompressedMatrix::new(Arc::new(Matern::new(1.5, 1.0)?), 9, &CompressOptions::default())?;
/// let values: Vec<f64> = matrix.basis().nodes().iter().map(|x| x.sin()).collect();
/// let at = Interpolant::new(&matrix, &values)?.evaluate(&[0.3])?;
/// assert!((at[0] - 0.3f64.sin()).abs() < 1e-9);
/// # Ok::<(), interpolet::Error>(())
/// ```
pub struct Interpolant {
    line: Line,
    held: Vec<f64>,
}

impl Interpolant {
    /// Returns 𝒦u = Σ uᵢ κ(·, xᵢ), where u solves `matrix` u = `f`.
    ///
    /// # Errors
    /// - [`Error::Argument`] unless `f` has one finite number for each node.
    /// - [`Error::Precision`] if rounding would exceed the matrix's tolerance for these values.
    /// - Those of [`CompressedMatrix::solve`] and [`Kernel::fill`].
    pub fn new(matrix: &CompressedMatrix, f: &[f64]) -> Result<Self> {
        let (f, line) = (matrix.basis().checked("f", f)?, Line::of(matrix, None)?);
        Ok(Self { held: line.expand(f, 1, Some(matrix))?, line })
    }

    /// Returns the value at each point of `x`, at a cost of O(log N) each between the first node and the last.
    ///
    /// # Errors
    /// - [`Error::Argument`] if a point is not in [0, 1].
    /// - [`Error::Precision`] if rounding would exceed the tolerance at a point beyond the nodes.
    /// - Any error of [`Kernel::fill`].
    pub fn evaluate(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.line.evaluate(&self.held, 1, x)
    }
}

impl std::fmt::Debug for Interpolant {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Interpolant({} nodes)", self.line.nodes.len())
    }
}
