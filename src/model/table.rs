//! The two engines for tables: a spline, or the product of the user's kernels.

use std::sync::Arc;

use super::file::{Entry, ensure};
use super::kernels::Stored;
use super::piece::{Piece, Sizes, in_unit_coordinates, outer};
use crate::base::dense::{identity, transposed};
use crate::base::error::Result;
use crate::base::simd::combine;
use crate::scattered::dense::{Dense, Trend};
use crate::scattered::given::Given;
use crate::scattered::learnt::Bend;
use crate::scattered::process::{Data, Process, Question};
use crate::table::basis::Basis;
use crate::table::spline::Spline;

/// The most nodes along an axis with a user's kernel, whose matrix is dense.
const MOST_NODES: usize = 1 << 14;

fn sizes(stored: Entry) -> Result<Sizes> {
    let centres = stored.get("centres").rows(1)?;
    ensure(!centres.is_empty(), "it has no outputs")?;
    Ok(Sizes { spreads: stored.get("spreads").array(centres.len())?, centres })
}

pub(super) struct SplineTable {
    spline: Spline,
    bends: Vec<Bend>,
    sizes: Sizes,
    /// Between the cells: for each axis the factor c of its error c hᵠ, and then the cells' own errors.
    roughness: Spline,
    /// Each axis' order q, and its nodes in the bent coordinate.
    orders: Vec<f64>,
    edges: Vec<Vec<f64>>,
    rounding: Vec<f64>,
}

impl SplineTable {
    pub fn read(stored: Entry, dim: usize) -> Result<Self> {
        let (sizes, edges) = (sizes(stored)?, stored.get("edges").each(dim, |own| own.rows(1))?);
        let spline = |own: Entry, width: usize| {
            let basis =
                |axis: Entry| Basis::splines(axis.get("degree").count()?, &axis.get("knots").rows(1)?);
            let spline = Spline::new(own.get("bases").each(dim, basis)?, own.get("coefficients").rows(1)?)?;
            ensure(spline.outputs() == width * sizes.centres.len(), "a spline has other outputs")
                .map(|()| spline)
        };
        Ok(Self {
            spline: spline(stored.get("spline"), 1)?,
            roughness: spline(stored.get("roughness"), dim + 1)?,
            bends: stored.get("bends").each(dim, |own| own.number().map(Bend))?,
            orders: stored.get("orders").array(dim)?,
            rounding: stored.get("rounding").array(sizes.centres.len())?,
            sizes,
            edges,
        })
    }

    fn coordinates(&self, unit: &[f64]) -> Vec<f64> {
        unit.iter().zip(self.bends.iter().cycle()).map(|(&u, bend)| bend.at(u).0).collect()
    }

    /// hᵠ for half the cell's width h, times a bump that is zero at the nodes.
    fn share(&self, axis: usize, w: f64) -> f64 {
        let (edges, order) = (&self.edges[axis], self.orders[axis]);
        if edges.len() < 2 {
            return 1.0;
        }
        let cell = edges[1..edges.len() - 1].partition_point(|&edge| edge < w);
        let half = (edges[cell + 1] - edges[cell]) / 2.0;
        let bump = ((w - edges[cell]) * (edges[cell + 1] - w)).max(0.0) / half.powi(2);
        half.powf(order) * bump.powf((order / 2.0).min(1.0))
    }
}

impl Piece for SplineTable {
    fn outputs(&self) -> usize {
        self.rounding.len()
    }

    fn values(&self, unit: &[f64]) -> Result<Vec<f64>> {
        Ok(self.sizes.values(self.spline.values(&self.coordinates(unit))?))
    }

    fn gradients(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let slopes = in_unit_coordinates(self.spline.gradients(&self.coordinates(unit))?, &self.bends, unit);
        Ok(self.sizes.differences(slopes, self.bends.len()))
    }

    fn std(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let (w, dim, outputs) = (self.coordinates(unit), self.bends.len(), self.outputs());
        let mut std = self.rounding.repeat(unit.len() / dim);
        let factors = self.roughness.values(&w)?;
        for ((row, factors), w) in
            std.chunks_mut(outputs).zip(factors.chunks((dim + 1) * outputs)).zip(w.chunks(dim))
        {
            for (axis, factors) in factors.chunks(outputs).enumerate() {
                let share = w.get(axis).map_or(1.0, |&w| self.share(axis, w));
                row.iter_mut().zip(factors).for_each(|(own, factor)| *own = own.hypot(share * factor));
            }
        }
        Ok(self.sizes.differences(std, 1))
    }
}

pub(super) struct KernelTable {
    /// For each axis its kernel, and the process whose outputs are its cardinal functions.
    axes: Vec<(Arc<Given>, Dense)>,
    cells: Vec<f64>,
    sizes: Sizes,
    amplitudes: Vec<f64>,
}

impl KernelTable {
    pub fn read(stored: Entry, dim: usize) -> Result<Self> {
        let (sizes, nodes) = (sizes(stored)?, stored.get("nodes").each(dim, |own| own.rows(1))?);
        let cells = stored
            .get("cells")
            .array(nodes.iter().map(Vec::len).fold(sizes.centres.len(), usize::saturating_mul))?;
        let axis = |(kernel, nodes): (Stored, &Vec<f64>)| {
            ensure((1..=MOST_NODES).contains(&nodes.len()), "an axis has no nodes, or too many")?;
            let kernel = Arc::new(Given(vec![kernel.side()?]));
            let data = Data { points: nodes, values: &identity(nodes.len()), noise: &vec![0.0; nodes.len()] };
            Ok((kernel.clone(), Dense::fit(kernel, data, Trend::Zero)?))
        };
        let axes = stored
            .get("kernels")
            .each(dim, Stored::read)?
            .into_iter()
            .zip(&nodes)
            .map(axis)
            .collect::<Result<_>>()?;
        Ok(Self { axes, cells, amplitudes: stored.get("amplitudes").array(sizes.centres.len())?, sizes })
    }

    /// The outputs at one point, or their derivatives along one axis.
    fn contract(&self, point: &[f64], differentiated: Option<usize>) -> Result<Vec<f64>> {
        let mut partial = Vec::new();
        for (axis, (_, cardinals)) in self.axes.iter().enumerate() {
            let question = if differentiated == Some(axis) { Question::Gradients } else { Question::Values };
            let (weights, rows) = (
                cardinals.answer(question, &point[axis..=axis])?,
                if axis == 0 { &self.cells } else { &partial },
            );
            let mut sums = vec![0.0; rows.len() / weights.len()];
            combine(&mut sums, &weights, rows, rows.len() / weights.len());
            partial = sums;
        }
        Ok(partial)
    }
}

impl Piece for KernelTable {
    fn outputs(&self) -> usize {
        self.amplitudes.len()
    }

    fn values(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let rows = unit
            .chunks(self.axes.len())
            .map(|point| self.contract(point, None))
            .collect::<Result<Vec<_>>>()?;
        Ok(self.sizes.values(rows.concat()))
    }

    fn gradients(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let (dim, mut gradients) = (self.axes.len(), Vec::new());
        for point in unit.chunks(dim) {
            let by_input =
                (0..dim).map(|axis| self.contract(point, Some(axis))).collect::<Result<Vec<_>>>()?;
            gradients.extend(transposed(&by_input.concat(), self.outputs()));
        }
        Ok(self.sizes.differences(gradients, dim))
    }

    /// The amplitude times √(Π kᵢ(x, x) − Π kᵢᵀ Kᵢ⁻¹ kᵢ).
    fn std(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let power = |point: &[f64]| {
            let (mut prior, mut explained) = (1.0, 1.0);
            for ((kernel, cardinals), &x) in self.axes.iter().zip(point) {
                let own = kernel.0[0].values(x, &[x])?[0];
                prior *= own;
                explained *= own - cardinals.answer(Question::Variances, &[x])?[0];
            }
            Ok(f64::max(prior - explained, 0.0).sqrt())
        };
        Ok(outer(&unit.chunks(self.axes.len()).map(power).collect::<Result<Vec<_>>>()?, &self.amplitudes))
    }
}
