//! The passes over memory that turn values into surpluses: one for each group of axes.
//!
//! Laying a pass out is work for one thread. So it is done beside the pass before, and the first beside whatever
//! else the caller has to do.

use super::fibres::{self, Bundles, Group};
use super::pole::Hierarchiser;
use super::sweep::poles;
use crate::axis::Axis;
use crate::base::error::Result;
use crate::base::parallel;
use crate::grid::Grid;

pub(super) struct Passes<'a> {
    grid: &'a Grid,
    outputs: usize,
    nodal: &'a [bool],
    groups: Vec<Group>,
    /// The layout of the next pass, unless that goes pole by pole.
    next: Option<Bundles>,
}

impl<'a> Passes<'a> {
    /// For `outputs` numbers a point. They leave out the poles along the last axis whose blocks are marked `nodal`.
    pub fn new(grid: &'a Grid, outputs: usize, nodal: &'a [bool]) -> Self {
        let this = Self { grid, outputs, nodal, groups: fibres::groups(grid), next: None };
        Self { next: this.lay_out(0), ..this }
    }

    fn lay_out(&self, pass: usize) -> Option<Bundles> {
        // A single axis gains nothing from a copy.
        let group = self.groups.get(pass).filter(|group| group.axes.len() > 1)?;
        Some(group.bundles(self.grid, self.outputs, self.nodal))
    }

    /// Turns the values in `data` into surpluses.
    pub fn hierarchise(mut self, axes: &[Axis], data: &mut [f64]) -> Result<()> {
        let Self { grid, outputs, nodal, .. } = self;
        let along = axes.iter().zip(grid.levels()).map(|(axis, &top)| Hierarchiser::new(axis, top));
        let along = along.collect::<Result<Vec<_>>>()?;
        for pass in 0..self.groups.len() {
            let (bundles, axis) = (self.next.take(), self.groups[pass].axes.start);
            let chosen = |top| axis + 1 < grid.dim() || nodal.get(top) != Some(&true);
            let sweep = || match bundles {
                Some(bundles) => bundles.hierarchise(&along, data),
                None => {
                    poles(grid, axis, data, outputs, chosen, |pole, buffer| along[axis].apply(pole, buffer))
                }
            };
            let (next, swept) = parallel::join(|| self.lay_out(pass + 1), sweep);
            self.next = swept.map(|()| next)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::Arc;

    use crate::base::reference::{assert_close, noise};
    use crate::kernel::Matern;
    use crate::sparse::sweep::sweep;

    #[test]
    fn groups_of_axes_give_what_one_axis_after_another_does() -> Result<()> {
        let uneven = Grid::weighted(&[2.0, 1.0, 9.0, 1.5, 3.0, 2.0, 2.5, 1.0], 8)?;
        for (grid, outputs) in
            [(Grid::sparse(9, 4)?, 1), (uneven, 3), (Grid::tensor(&[1, 2, 0, 4, 1, 2, 2])?, 2)]
        {
            assert!(fibres::groups(&grid).iter().any(|group| group.axes.len() > 1));
            let axis = |i: usize| Ok(Axis::new(Arc::new(Matern::new(0.5, 1.0 + i as f64)?)));
            let (axes, last) = ((0..grid.dim()).map(axis).collect::<Result<Vec<_>>>()?, grid.dim() - 1);
            let nodal: Vec<bool> = (0..grid.block_count()).map(|block| block % 3 == 0).collect();
            let (mut plain, mut fused) = (noise(grid.len() * outputs), noise(grid.len() * outputs));
            for (i, axis) in axes.iter().enumerate() {
                let work = |top, rows: &mut [f64], columns| axis.hierarchy().hierarchise(top, rows, columns);
                sweep(&grid, i, &mut plain, outputs, |top| i < last || !nodal[top], work)?;
            }
            Passes::new(&grid, outputs, &nodal).hierarchise(&axes, &mut fused)?;
            assert_close(&fused, &plain, 1e-12);
        }
        Ok(())
    }
}
