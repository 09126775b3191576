//! The differenced matrix G of a level, and O(N) solves with it.

mod banded;
mod differences;
mod iterative;
mod pyramid;

pub(super) use differences::Differences;
pub(super) use pyramid::{Accuracy, Pyramid};

use crate::base::error::Result;
use crate::kernel::Matern;
use banded::Banded;
use iterative::Iterative;

pub(super) enum Solver {
    Banded(Banded),
    Iterative(Box<Iterative>),
}

impl Solver {
    /// For the `differences` of `kernel` on `size` nodes.
    pub fn new(kernel: &Matern, differences: &Differences, size: usize) -> Result<Self> {
        Ok(if kernel.is_markov() {
            Self::Banded(Banded::new(differences, size))
        } else {
            Self::Iterative(Box::new(Iterative::new(differences, size)?))
        })
    }

    /// G⁻¹ y, with errors up to `accuracy` × max |y|.
    pub fn solve(&self, mut y: Vec<f64>, accuracy: f64) -> Result<Vec<f64>> {
        match self {
            Self::Banded(banded) => {
                banded.solve_in_place(&mut y);
                Ok(y)
            }
            Self::Iterative(matrix) => matrix.solve(&y, accuracy),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reference::{assert_close, dot, noise};

    /// Checks G x = y, entry by entry.
    fn assert_solves(nu: f64) -> Result<Solver> {
        let (kernel, y) = (Matern::new(nu, 1.0)?, noise(300));
        let differences = Differences::new(&kernel, 1e-3, y.len())?;
        let solver = Solver::new(&kernel, &differences, y.len())?;
        let x = solver.solve(y.clone(), 1e-13)?;
        let row = |i: usize| (0..y.len()).map(|j| differences.entry(i.max(j), i.min(j))).collect::<Vec<_>>();
        for i in [0, 1, 2, 3, 70, 151, 298, 299] {
            assert_close(&[dot(&row(i), &x)], &[y[i]], 1e-10);
        }
        Ok(solver)
    }

    #[test]
    fn the_banded_solver_leaves_no_residual() -> Result<()> {
        for nu in [0.5, 1.5, 3.5] {
            assert!(matches!(assert_solves(nu)?, Solver::Banded(_)));
        }
        Ok(())
    }

    #[test]
    fn the_iterative_solver_leaves_no_residual() -> Result<()> {
        for nu in [0.3, 1.0, 2.2] {
            assert!(matches!(assert_solves(nu)?, Solver::Iterative(_)));
        }
        Ok(())
    }
}
