//! All that one input needs on every level: to solve, to evaluate and to integrate.

mod integrals;
mod interpolant;
mod level;
mod pairing;
mod sampled;
mod scheme;
mod stationary;

use std::sync::{Arc, OnceLock};

pub use interpolant::Interpolant;
#[cfg(feature = "python")]
pub(crate) use interpolant::Line;
pub(crate) use level::Level;
pub(crate) use scheme::{DENSE_LEVEL, Part, Taps};

use crate::base::cached;
use crate::base::error::{Result, require};
use crate::compress::CompressOptions;
use crate::interpolets::{MAX_LEVEL, node_count, old_count};
use crate::kernel::{Kernel, as_matern};

/// A kernel as one input of a [`Surrogate`](crate::Surrogate) uses it.
///
/// It builds its tables for each level on first use. Clones share them.
#[derive(Clone)]
pub struct Axis {
    tables: Arc<Tables>,
    weight: f64,
}

struct Tables {
    kernel: Arc<dyn Kernel>,
    anchored: bool,
    levels: [OnceLock<Level>; MAX_LEVEL + 1],
    integrals: [integrals::Integrals; MAX_LEVEL + 1],
}

impl Axis {
    /// The plain `kernel`.
    pub fn new(kernel: Arc<dyn Kernel>) -> Self {
        Self::with(kernel, false)
    }

    /// The kernel 1 + `weight` × (κ(x, y) − κ(x, ½) − κ(½, y) + κ(½, ½)), whose interpolants reproduce
    /// constants. The weight changes only variances and likelihoods.
    pub fn anchored(kernel: Arc<dyn Kernel>, weight: f64) -> Result<Self> {
        Self::with(kernel, true).weighted(weight)
    }

    fn with(kernel: Arc<dyn Kernel>, anchored: bool) -> Self {
        let tables = Tables { kernel, anchored, levels: Default::default(), integrals: Default::default() };
        Self { tables: Arc::new(tables), weight: 1.0 }
    }

    /// An anchored axis with another weight, sharing the tables.
    pub(crate) fn weighted(&self, weight: f64) -> Result<Self> {
        require!(weight > 0.0 && weight.is_finite(), "weight", "must be positive and finite, got {weight}");
        Ok(Self { tables: self.tables.clone(), weight })
    }

    pub(crate) fn kernel(&self) -> &dyn Kernel {
        &*self.tables.kernel
    }

    pub(crate) fn is_anchored(&self) -> bool {
        self.tables.anchored
    }

    /// Whether evaluation calls the kernel, rather than looking up tables.
    pub(crate) fn is_sampled(&self) -> bool {
        as_matern(self.kernel()).is_none()
    }

    pub(crate) fn weight(&self) -> f64 {
        self.weight
    }

    pub(crate) fn shares_tables(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.tables, &other.tables)
    }

    pub(crate) fn level(&self, level: usize) -> Result<&Level> {
        let Tables { kernel, anchored, levels, .. } = &*self.tables;
        cached(&levels[level], || build_level(kernel, level, *anchored, &CompressOptions::default()))
    }

    /// The finest level, up to `top`, that meets `tol` on any data, as do all below it.
    pub(crate) fn safe_level(&self, top: usize, tol: f64) -> Option<usize> {
        let error = |level: &Level| Ok(level.error() * level.lebesgue()?.powi(2));
        (0..=top)
            .take_while(|&level| self.level(level).and_then(error).is_ok_and(|error| 8.0 * error <= tol))
            .last()
    }

    /// Turns nodal values into surpluses: what each level adds to the interpolant of the one below.
    /// `rows` holds every level to `top`, in nested order.
    pub(crate) fn hierarchise(&self, top: usize, rows: &mut [f64], columns: usize) -> Result<()> {
        (1..=top).rev().try_for_each(|level| self.step(level, rows, columns))
    }

    /// The matrix of [`Self::hierarchise`], for a `top` level up to 3.
    pub(crate) fn surplus_matrix(&self, top: usize) -> Result<[[f64; 9]; 9]> {
        let mut matrix = std::array::from_fn(|r| std::array::from_fn(|k| f64::from(u8::from(r == k))));
        self.hierarchise(top, matrix.as_flattened_mut(), 9).map(|()| matrix)
    }

    /// The inverse of [`Self::hierarchise`].
    pub(crate) fn dehierarchise(&self, top: usize, rows: &mut [f64], columns: usize) -> Result<()> {
        let negate = |level, rows: &mut [f64]| {
            rows[old_count(level) * columns..node_count(level) * columns]
                .iter_mut()
                .for_each(|value| *value = -*value);
        };
        for level in 1..=top {
            negate(level, rows);
            self.step(level, rows, columns)?;
            negate(level, rows);
        }
        Ok(())
    }

    fn step(&self, level: usize, rows: &mut [f64], columns: usize) -> Result<()> {
        let (old, new) = rows[..node_count(level) * columns].split_at_mut(old_count(level) * columns);
        self.level(level - 1)?.subtract_prediction(old, columns, new)
    }
}

impl std::fmt::Debug for Axis {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Axis(nu = {}, anchored = {})", self.kernel().nu(), self.is_anchored())
    }
}

/// A given order or given nodes take the general way, through the matrix in CSR.
fn build_level(
    kernel: &Arc<dyn Kernel>,
    level: usize,
    anchored: bool,
    options: &CompressOptions,
) -> Result<Level> {
    let general = options.nodes.is_some() || options.order.is_some() && level > DENSE_LEVEL;
    let scheme = match as_matern(&**kernel) {
        Some(matern) if !general => stationary::scheme(matern, level, anchored)?,
        _ => Box::new(sampled::Sampled::new(kernel, level, anchored, options)?),
    };
    Ok(Level::new(level, scheme))
}
