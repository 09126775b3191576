//! The paper's engine, fitted again from a file's values; alone, or in bent coordinates as one piece of a model.

use std::sync::{Arc, OnceLock};

use super::amplitude::{ROUNDING, amplitudes};
use super::file::{Entry, ensure};
use super::frontier::Estimate;
use super::kernels::{Stored, axes_of};
use super::lattice::Lattice;
use super::nodes::END;
use super::piece::{Piece, in_unit_coordinates, outer};
use crate::axis::Axis;
use crate::base::error::Result;
use crate::base::{cached, column_ranges};
use crate::scattered::learnt::Bend;
use crate::sparse::{Data, Surrogate};

/// Bending moves a node by rounding. Within this distance of it, a query is put back.
const SNAP: f64 = 1e-13;
/// The flat part of a bent piece's error bar is reached where the engine's own is this share of its usual size.
const RISE: f64 = 0.01;

pub(super) struct Sparse {
    model: Surrogate,
    lattice: Lattice,
    axes: Vec<Axis>,
    has_free_mean: bool,
    /// Each output's least value, and then each one's greatest.
    ranges: Vec<f64>,
    /// Each output's amplitude; and on a grid that skips points, what caps the error bars.
    bars: OnceLock<(Vec<f64>, Option<Estimate>)>,
}

impl Sparse {
    pub fn read(stored: Entry, dim: usize) -> Result<Self> {
        let kernels = stored.get("kernels").each(dim, Stored::read)?;
        let (axes, tol) = (axes_of(&kernels)?, stored.get("tol").number()?);
        let has_values = stored.get("values").has_array();
        let numbers = stored.get(if has_values { "values" } else { "coefficients" }).rows(1)?;
        let lattice = Lattice::read(stored.get("grid"), stored.get("positions"), dim, numbers.len())?;
        let (grid, outputs) = (Arc::new(lattice.grid.clone()), numbers.len() / lattice.size);
        ensure(outputs > 0 && outputs * lattice.size == numbers.len(), "its values do not match its grid")?;

        let (model, ranges) = if has_values {
            let (ranges, rows) = (column_ranges(&numbers, outputs)?, lattice.arranged(numbers, &axes)?);
            let (counted, run) = (lattice.marks(lattice.known.len()), lattice.marks(lattice.size));
            let data = if lattice.known.is_empty() {
                Data::Values(&rows)
            } else {
                Data::Partial(&rows, &counted, run)
            };
            (Surrogate::build(grid, data, axes.clone(), tol)?, ranges)
        } else {
            ensure(lattice.known.is_empty(), "it lacks its values")?;
            let data = Data::Stored(&numbers, stored.get("offsets").array(outputs)?);
            (Surrogate::build(grid, data, axes.clone(), tol)?, stored.get("ranges").array(2 * outputs)?)
        };
        let has_free_mean = kernels.iter().all(|kernel| kernel.has_free_mean);
        Ok(Self { model, lattice, axes, has_free_mean, ranges, bars: OnceLock::new() })
    }

    pub fn levels(&self) -> &[usize] {
        self.lattice.grid.levels()
    }

    fn ranges(&self) -> impl Iterator<Item = (f64, f64)> {
        let (low, high) = self.ranges.split_at(self.outputs());
        low.iter().copied().zip(high.iter().copied())
    }

    fn is_anchored(&self) -> bool {
        self.axes.iter().all(Axis::is_anchored)
    }

    fn measure(&self) -> Result<(Vec<f64>, Option<Estimate>)> {
        let (Lattice { grid, known, size, .. }, mut surpluses) = (&self.lattice, self.model.surpluses()?);
        let estimate =
            (self.is_anchored() && *size > 1 && !known.is_empty()).then(|| self.estimate(&surpluses));
        // The first point is the centre.
        surpluses.iter_mut().zip(self.model.stored().1).for_each(|(centre, offset)| *centre += offset);
        let mut counted = self.lattice.marks(*size);
        counted[0] &= !(self.has_free_mean && *size > 1);
        let sizes: Vec<f64> = self.ranges().map(|(low, high)| high.max(-low)).collect();
        Ok((amplitudes(grid, &self.axes, surpluses, &counted, &sizes)?, estimate))
    }

    fn estimate(&self, surpluses: &[f64]) -> Estimate {
        let spread =
            |(low, high): (f64, f64)| if high > low { (high - low) / 4.0 } else { high.abs().max(1e-300) };
        let (spreads, known): (Vec<f64>, _) = (self.ranges().map(spread).collect(), &self.lattice.known);
        let rows =
            known.iter().flat_map(|(_, place)| surpluses[place * spreads.len()..].iter().zip(&spreads));
        let sizes: Vec<f64> = rows.map(|(surplus, spread)| (surplus / spread).abs()).collect();
        Estimate::new(self.axes.len(), &known.iter().map(|own| &own.0).collect::<Vec<_>>(), &sizes, &spreads)
    }
}

fn clipped(unit: &[f64]) -> Vec<f64> {
    unit.iter().map(|own| own.clamp(0.0, 1.0)).collect()
}

impl Piece for Sparse {
    fn outputs(&self) -> usize {
        self.model.outputs()
    }

    fn values(&self, unit: &[f64]) -> Result<Vec<f64>> {
        self.model.evaluate(&clipped(unit))
    }

    fn gradients(&self, unit: &[f64]) -> Result<Vec<f64>> {
        self.model.gradient(&clipped(unit))
    }

    /// The amplitude times the power function: capped by the surpluses predicted nearby, and at least rounding.
    fn std(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let (unit, (amplitudes, estimate)) = (clipped(unit), cached(&self.bars, || self.measure())?);
        let power = self.model.power(&unit)?;
        let mut std = outer(&power, amplitudes);
        if let Some(estimate) = estimate {
            std.iter_mut().zip(estimate.local(&unit)?).for_each(|(own, cap)| *own = own.min(cap));
        }
        for (row, _) in
            std.chunks_mut(self.outputs()).zip(power).filter(|own| self.is_anchored() && own.1 > 0.0)
        {
            for (own, (low, high)) in row.iter_mut().zip(self.ranges()).filter(|(_, (low, high))| low < high)
            {
                *own = own.max(ROUNDING * high.max(-low));
            }
        }
        Ok(std)
    }
}

pub(super) struct Bent {
    engine: Sparse,
    bends: Vec<Bend>,
    usual_std: Vec<f64>,
}

impl Bent {
    pub fn read(stored: Entry, dim: usize) -> Result<Self> {
        let (engine, bends) =
            (Sparse::read(stored, dim)?, stored.get("bends").each(dim, |own| own.number().map(Bend))?);
        Ok(Self { usual_std: stored.get("usual_std").array(engine.outputs())?, engine, bends })
    }

    fn coordinates(&self, unit: &[f64]) -> Vec<f64> {
        let snapped = |w: f64| {
            let node = (w * f64::from(END)).round() / f64::from(END);
            if (w - node).abs() < SNAP { node } else { w }
        };
        unit.iter().zip(self.bends.iter().cycle()).map(|(&u, bend)| snapped(bend.at(u).0)).collect()
    }
}

impl Piece for Bent {
    fn outputs(&self) -> usize {
        self.engine.outputs()
    }

    fn values(&self, unit: &[f64]) -> Result<Vec<f64>> {
        self.engine.values(&self.coordinates(unit))
    }

    fn gradients(&self, unit: &[f64]) -> Result<Vec<f64>> {
        Ok(in_unit_coordinates(self.engine.gradients(&self.coordinates(unit))?, &self.bends, unit))
    }

    /// The engine's own, with a flat part away from the nodes.
    fn std(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let with_flat =
            |(own, usual): (f64, &f64)| own.hypot((own / RISE).min(*usual)) / std::f64::consts::SQRT_2;
        Ok(self
            .engine
            .std(&self.coordinates(unit))?
            .into_iter()
            .zip(self.usual_std.iter().cycle())
            .map(with_flat)
            .collect())
    }
}
