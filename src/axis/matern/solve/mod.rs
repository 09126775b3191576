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
