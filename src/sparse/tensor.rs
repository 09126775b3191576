//! A whole tensor grid needs no hierarchy: at half-integer ν its interpolant is a spline in local functions.

use super::fitted::Surrogate;
use super::sweep::to_front;
use crate::axis::Packets;
use crate::base::error::Result;
use crate::base::{cached, column_sizes, two_to};
use crate::interpolets::node_count;
use crate::table::spline::Spline;

/// A spline is a second copy of the model, so a grid with more numbers than this does without.
const MOST_NUMBERS: usize = 1 << 26;
/// The spline must agree with the surpluses' sum to this share of the tolerance.
const SHARE_OF_TOL: f64 = 0.02;
/// The points at which the two are compared.
const PROBES: usize = 64;

impl Surrogate {
    /// The same function less its offsets, built on first use; unless grid, kernels or rounding forbid that.
    pub(crate) fn spline(&self) -> Result<Option<&Spline>> {
        Ok(cached(&self.spline, || self.build_spline())?.as_ref())
    }

    fn build_spline(&self) -> Result<Option<Spline>> {
        let (grid, outputs) = (&*self.grid, self.outputs);
        let whole = grid.levels().iter().map(|&level| node_count(level)).fold(1, usize::saturating_mul);
        // Along one input a single window is as local, and needs no copy.
        if grid.dim() == 1 || whole != grid.len() || whole * outputs > MOST_NUMBERS {
            return Ok(None);
        }
        let packets = self.axes.iter().zip(grid.levels()).map(|(axis, &level)| Packets::new(axis, level));
        let Some(packets) = packets.collect::<Result<Option<Vec<_>>>>()? else { return Ok(None) };
        // Probes cannot stand in for this: the data may be zero on all but a few lines.
        if packets.iter().map(Packets::error).sum::<Result<f64>>()? > SHARE_OF_TOL * self.tol {
            return Ok(None);
        }

        let (nested, places) = (self.values_less_offsets()?, grid.tensor_places()?);
        let mut data: Vec<f64> = places
            .iter()
            .flat_map(|&place| &nested[place as usize * outputs..][..outputs])
            .copied()
            .collect();
        let sizes = column_sizes(&data, outputs);
        drop((nested, places));
        // Each turn brings the last input to the front, so that after all of them the order is back.
        for (packets, &level) in packets.iter().zip(grid.levels()).rev() {
            let rows = to_front(&data, node_count(level), outputs);
            data = packets.coefficients(&rows, rows.len() / node_count(level))?;
        }
        let spline = Spline::new(packets.into_iter().map(|packet| packet.basis).collect(), data)?;

        let (probes, mut exact) = (self.probes(), vec![0.0; PROBES * outputs]);
        self.add_blocks(&probes, &mut exact)?;
        let is_close = |((a, b), size): ((f64, f64), &f64)| (a - b).abs() <= SHARE_OF_TOL * self.tol * size;
        Ok(spline
            .values(&probes)?
            .into_iter()
            .zip(exact)
            .zip(sizes.iter().cycle())
            .all(is_close)
            .then_some(spline))
    }

    /// Scattered points. Most of their coordinates lie in the end cells, where rounding is magnified most.
    fn probes(&self) -> Vec<f64> {
        let coordinate = |(at, &level): (usize, &usize)| {
            let (scattered, cell) = ((1e4 * (1.0 + at as f64).sin()).rem_euclid(3.0), two_to(level).recip());
            [scattered * cell, scattered.fract(), 1.0 - scattered.fract() * cell][scattered as usize]
        };
        self.grid.levels().iter().cycle().enumerate().take(PROBES * self.grid.dim()).map(coordinate).collect()
    }
}
