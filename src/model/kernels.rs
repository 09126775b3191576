//! Kernels as a file holds them.

use std::sync::Arc;

use super::file::{Entry, damaged};
use crate::axis::Axis;
use crate::base::error::{Error, Result};
use crate::kernel::Matern;
use crate::scattered::composite::{Composite, Factor, Product, Shape};
use crate::scattered::covariance::Covariance;
use crate::scattered::given::{Given, Side};
use crate::scattered::learnt::Learnt;

/// One input's kernel.
#[derive(Clone, Copy)]
pub(super) struct Stored {
    nu: f64,
    length_scale: f64,
    /// Set if it is anchored.
    weight: Option<f64>,
    pub has_free_mean: bool,
}

impl Stored {
    pub fn read(stored: Entry) -> Result<Self> {
        match stored.get("kind").text()? {
            "matern" => {
                let (nu, length_scale) = (stored.get("nu").number()?, stored.get("length_scale").number()?);
                Ok(Self { nu, length_scale, weight: None, has_free_mean: false })
            }
            "anchored" => {
                // Anchoring an anchored kernel only multiplies the weights.
                let inner = Self::read(stored.get("kernel"))?;
                let weight = Some(inner.weight.unwrap_or(1.0) * stored.get("weight").number()?);
                Ok(Self { weight, has_free_mean: stored.get("free_mean").is_true(), ..inner })
            }
            "function" => {
                Err(Error::File("has a kernel that is a Python function, and holds no code".into()))
            }
            "periodic" | "radial" | "sum" | "product" | "scaled" => Err(Error::File(
                "has a grid or a table with a composite kernel, which only Python evaluates".into(),
            )),
            kind => Err(damaged(format!("it has a kernel of the kind {kind:?}"))),
        }
    }

    pub fn side(self) -> Result<Side> {
        Ok(Side { kernel: Arc::new(Matern::new(self.nu, self.length_scale)?), anchor_weight: self.weight })
    }
}

/// Equal kernels share their tables.
pub(super) fn axes_of(kernels: &[Stored]) -> Result<Vec<Axis>> {
    let mut axes: Vec<Axis> = Vec::new();
    let key = |kernel: &Stored| (kernel.nu, kernel.length_scale, kernel.weight.is_some());
    for kernel in kernels {
        let axis =
            match (kernels.iter().zip(&axes).find(|(other, _)| key(other) == key(kernel)), kernel.weight) {
                (Some((_, shared)), weight) => shared.weighted(weight.unwrap_or(1.0))?,
                (None, Some(weight)) => Axis::anchored(kernel.side()?.kernel, weight)?,
                (None, None) => Axis::new(kernel.side()?.kernel),
            };
        axes.push(axis);
    }
    Ok(axes)
}

/// A list of terms, each with its `variance` and its `factors`.
pub(super) fn composite(stored: Entry, dim: usize) -> Result<Composite> {
    let numbers = |entry: Entry| entry.items()?.into_iter().map(Entry::number).collect::<Result<Vec<_>>>();
    let factor = |entry: Entry| {
        let number = |key| entry.get(key).number();
        Ok(match entry.get("kind").text()? {
            "matern" => {
                let nu = entry.get("nu").present().map_or(Ok(f64::INFINITY), Entry::number)?;
                Factor::Matern { shape: Shape::new(nu)?, map: numbers(entry.get("map"))? }
            }
            "cosine" => Factor::Cosine { frequencies: numbers(entry.get("frequencies"))? },
            "periodic" => Factor::Periodic {
                axis: entry.get("axis").count()?,
                period: number("period")?,
                length: number("length_scale")?,
            },
            "side" => Factor::Side {
                axis: entry.get("axis").count()?,
                side: Stored::read(entry.get("kernel"))?.side()?,
            },
            kind => return Err(damaged(format!("it has a factor of the kind {kind:?}"))),
        })
    };
    let term = |entry: Entry| {
        let factors = entry.get("factors").items()?.into_iter().map(factor).collect::<Result<_>>()?;
        Ok(Product { variance: entry.get("variance").number()?, factors })
    };
    Composite::new(dim, stored.items()?.into_iter().map(term).collect::<Result<_>>()?)
}

/// A learnt kernel, or the product of the user's.
pub(super) fn covariance(stored: Entry, dim: usize) -> Result<Arc<dyn Covariance>> {
    if let Some(terms) = stored.get("composite").present() {
        return Ok(Arc::new(composite(terms, dim)?));
    }
    if let Some(given) = stored.get("given").present() {
        return Ok(Arc::new(Given(given.each(dim, |side| Stored::read(side)?.side())?)));
    }
    let term = |term: Entry| {
        let nu = term.get("nu").present().map_or(Ok(f64::INFINITY), Entry::number)?;
        let shares =
            term.get("shares").present().map(|shares| shares.each(dim, Entry::number)).transpose()?;
        let factor = if nu.is_finite() { (2.0 * nu).sqrt() } else { 1.0 };
        let rate = |length: Entry| length.present().map_or(Ok(0.0), |length| Ok(factor / length.number()?));
        Ok((nu, term.get("variance").number()?, term.get("lengths").each(dim, rate)?, shares))
    };
    let terms = stored.get("terms").items()?.into_iter().map(term).collect::<Result<_>>()?;
    let (warpings, labels) = (stored.get("bends").each(dim, Entry::number)?, stored.get("labels").counts()?);
    Ok(Arc::new(Learnt {
        continued: stored.get("continued").is_true(),
        ..Learnt::new(&warpings, labels, terms)?
    }))
}
