//! Kernels that Python describes or computes.

use std::sync::Arc;

use numpy::PyArray1;
use pyo3::prelude::*;

use super::arrays::Numbers;
use super::runtime::keep_thread_state;
use crate::base::error::{Error, Result};
use crate::kernel::{Kernel, Matern};
use crate::scattered::composite::{Composite, Factor, Product, Shape};
use crate::scattered::given::Side;

/// A kernel as Python describes it: (ν, length scale) or (ν, function).
#[derive(FromPyObject)]
pub(super) enum Description {
    Matern(f64, f64),
    Function(f64, Py<PyAny>),
}

impl Description {
    pub fn kernel(self) -> Result<Arc<dyn Kernel>> {
        Ok(match self {
            Self::Matern(nu, length_scale) => Arc::new(Matern::new(nu, length_scale)?),
            Self::Function(nu, function) => Arc::new(Callback { nu, function }),
        })
    }
}

/// One input's kernel, and its weight if it is anchored.
pub(super) type SideParts = (Description, Option<f64>);

pub(super) fn side_of((kernel, anchor_weight): SideParts) -> Result<Side> {
    Ok(Side { kernel: kernel.kernel()?, anchor_weight })
}

struct Callback {
    nu: f64,
    function: Py<PyAny>,
}

impl Kernel for Callback {
    fn nu(&self) -> f64 {
        self.nu
    }

    fn fill(&self, x: &[f64], y: &[f64], out: &mut [f64]) -> Result<()> {
        Python::try_attach(|py| -> PyResult<()> {
            keep_thread_state(py);
            let values =
                self.function.bind(py).call1((PyArray1::from_slice(py, x), PyArray1::from_slice(py, y)))?;
            out.copy_from_slice(values.extract::<Numbers>()?.as_slice()?);
            Ok(())
        })
        .ok_or(Error::Interrupted)?
        .map_err(|error| Error::Kernel(Box::new(error)))
    }
}

/// Tuples of different lengths and types tell the kinds of [`Factor`] apart.
#[derive(FromPyObject)]
pub(super) enum FactorParts {
    Matern(f64, Vec<f64>),
    Periodic(usize, f64, f64),
    Side(usize, SideParts),
    Cosine(Vec<f64>),
}

/// Each term's variance and factors.
pub(super) type CompositeParts = Vec<(f64, Vec<FactorParts>)>;

pub(super) fn composite_of(dim: usize, terms: CompositeParts) -> Result<Composite> {
    let factor = |parts| {
        Ok(match parts {
            FactorParts::Matern(nu, map) => Factor::Matern { shape: Shape::new(nu)?, map },
            FactorParts::Periodic(axis, period, length) => Factor::Periodic { axis, period, length },
            FactorParts::Side(axis, side) => Factor::Side { axis, side: side_of(side)? },
            FactorParts::Cosine(frequencies) => Factor::Cosine { frequencies },
        })
    };
    let term = |(variance, factors): (f64, Vec<_>)| {
        Ok(Product { variance, factors: factors.into_iter().map(factor).collect::<Result<_>>()? })
    };
    Composite::new(dim, terms.into_iter().map(term).collect::<Result<_>>()?)
}
