//! From a surrogate's coefficients back to its surpluses and its values.

use super::fitted::Surrogate;
use super::sweep;
use crate::base::error::Result;
use crate::base::zeros;

impl Surrogate {
    /// Turns the coefficients back into the values, to rounding.
    pub(super) fn give_back(mut self) -> Result<()> {
        let mut numbers = std::mem::replace(&mut self.coefficients, Box::new(Vec::new()));
        self.make_nodal(&mut numbers)?;
        self.nodal_to_values(&mut numbers)?;
        numbers.iter_mut().zip(self.offsets.iter().cycle()).for_each(|(value, offset)| *value += offset);
        Ok(())
    }

    /// The surpluses of the values less their offsets.
    pub(crate) fn surpluses(&self) -> Result<Vec<f64>> {
        let (mut data, last) = (self.copy_of_coefficients()?, self.grid.dim() - 1);
        sweep::hierarchise_along(&self.grid, last, &self.axes[last], &mut data, self.outputs, |top| {
            self.nodal[top]
        })?;
        Ok(data)
    }

    /// Returns the values at the grid's points, a row of outputs each, rebuilt from the coefficients.
    ///
    /// # Errors
    /// - [`Error::Memory`](crate::Error::Memory) if they cannot be allocated.
    /// - Any error of [`Kernel::fill`](crate::Kernel::fill).
    pub fn values(&self) -> Result<Vec<f64>> {
        Ok(self.with_offsets(self.values_less_offsets()?))
    }

    pub(super) fn with_offsets(&self, mut rows: Vec<f64>) -> Vec<f64> {
        rows.iter_mut().zip(self.offsets.iter().cycle()).for_each(|(value, offset)| *value += offset);
        rows
    }

    pub(super) fn values_less_offsets(&self) -> Result<Vec<f64>> {
        let mut data = self.copy_of_coefficients()?;
        self.make_nodal(&mut data)?;
        self.nodal_to_values(&mut data)?;
        Ok(data)
    }

    pub(super) fn copy_of_coefficients(&self) -> Result<Vec<f64>> {
        let mut data = zeros(self.coefficients.len())?;
        data.copy_from_slice(&self.coefficients);
        Ok(data)
    }

    /// Makes all of the `coefficients` nodal along the last axis.
    pub(super) fn make_nodal(&self, coefficients: &mut [f64]) -> Result<()> {
        self.dehierarchise(self.grid.dim() - 1, coefficients, |top| !self.nodal[top])
    }

    /// From there to the values less the offsets.
    pub(super) fn nodal_to_values(&self, data: &mut [f64]) -> Result<()> {
        (0..self.grid.dim() - 1).try_for_each(|axis| self.dehierarchise(axis, data, |_| true))
    }

    fn dehierarchise(
        &self,
        axis: usize,
        data: &mut [f64],
        chosen: impl Fn(usize) -> bool + Sync,
    ) -> Result<()> {
        let hierarchy = self.axes[axis].hierarchy();
        let work = |top, rows: &mut [f64], columns| hierarchy.dehierarchise(top, rows, columns);
        sweep::sweep(&self.grid, axis, data, self.outputs, chosen, work)
    }
}
