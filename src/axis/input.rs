//! A kernel as one input of a surrogate.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::hierarchy::Hierarchy;
use super::integrals::Integrals;
use super::level::Level;
use super::scheme::DENSE_LEVEL;
use crate::base::error::{Result, require};
use crate::kernel::Kernel;

/// A kernel as one input of a [`Surrogate`](crate::Surrogate) uses it.
///
/// It builds its tables for each level on first use. Clones share them.
///
/// ```
/// use std::sync::Arc;
/// use interpolet::{Axis, Grid, Matern, Surrogate};
///
/// // One value is enough for an anchored axis to reproduce a constant.
/// let axis = Axis::anchored(Arc::new(Matern::new(1.5, 1.0)?), 1.0)?;
/// let model = Surrogate::fit(Grid::sparse(2, 0)?, &[7.0], vec![axis; 2], 1e-8)?;
/// assert_eq!(model.evaluate(&[0.1, 0.9])?, [7.0]);
/// # Ok::<(), interpolet::Error>(())
/// ```
#[derive(Clone)]
pub struct Axis {
    hierarchy: Arc<Hierarchy>,
    integrals: Arc<Integrals>,
    weight: f64,
}

impl Axis {
    /// Returns the axis of the plain `kernel`, which is checked when a surrogate first uses it.
    pub fn new(kernel: Arc<dyn Kernel>) -> Self {
        Self::with(kernel, false)
    }

    /// Returns the axis of 1 + `weight` × (κ(x, y) − κ(x, ½) − κ(½, y) + κ(½, ½)), with κ the `kernel`.
    /// Its interpolants reproduce constants. The weight changes only variances and likelihoods.
    ///
    /// # Errors
    /// [`Error::Argument`](crate::Error::Argument) unless `weight` is positive and finite.
    pub fn anchored(kernel: Arc<dyn Kernel>, weight: f64) -> Result<Self> {
        Self::with(kernel, true).weighted(weight)
    }

    fn with(kernel: Arc<dyn Kernel>, anchored: bool) -> Self {
        Self::of(Hierarchy::new(kernel, anchored))
    }

    fn of(hierarchy: Hierarchy) -> Self {
        let hierarchy = Arc::new(hierarchy);
        Self { integrals: Arc::new(Integrals::new(hierarchy.clone())), hierarchy, weight: 1.0 }
    }

    /// The `axes`, each with the tables that suit the number of `functions(axis, level)`.
    ///
    /// Those that need more get tables of their own, so no model's rounding depends on what was fitted before it.
    pub(crate) fn suited(axes: Vec<Self>, functions: impl Fn(usize, usize) -> usize) -> Vec<Self> {
        let mut made = FxHashMap::default();
        let suit =
            |(i, axis): (usize, &Self)| match axis.hierarchy.worth_tabulating(|level| functions(i, level)) {
                DENSE_LEVEL => axis.clone(),
                top => {
                    let entry = made.entry((Arc::as_ptr(&axis.hierarchy), top));
                    Self {
                        weight: axis.weight,
                        ..entry.or_insert_with(|| Self::of(axis.hierarchy.tabulating(top))).clone()
                    }
                }
            };
        axes.iter().enumerate().map(suit).collect()
    }

    /// An anchored axis with another weight, sharing the tables.
    pub(crate) fn weighted(&self, weight: f64) -> Result<Self> {
        require!(weight > 0.0 && weight.is_finite(), "weight", "must be positive and finite, got {weight}");
        Ok(Self { weight, ..self.clone() })
    }

    pub(crate) fn kernel(&self) -> &dyn Kernel {
        self.hierarchy.kernel()
    }

    pub(crate) fn shared_kernel(&self) -> Arc<dyn Kernel> {
        self.hierarchy.kernel.clone()
    }

    pub(crate) fn is_anchored(&self) -> bool {
        self.hierarchy.is_anchored()
    }

    /// Whether evaluation calls the kernel, rather than looking up tables.
    pub(crate) fn is_sampled(&self) -> bool {
        self.hierarchy.is_sampled()
    }

    pub(crate) fn weight(&self) -> f64 {
        self.weight
    }

    pub(crate) fn shares_tables(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.hierarchy, &other.hierarchy)
    }

    pub(crate) fn level(&self, level: usize) -> Result<&Level> {
        self.hierarchy.level(level)
    }

    pub(crate) fn hierarchy(&self) -> &Hierarchy {
        &self.hierarchy
    }

    pub(crate) fn integrals(&self) -> &Integrals {
        &self.integrals
    }
}

impl std::fmt::Debug for Axis {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Axis(nu = {}, anchored = {})", self.kernel().nu(), self.is_anchored())
    }
}
