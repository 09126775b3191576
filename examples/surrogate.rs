//! A surrogate of a function of four inputs, with its moments.

use std::sync::Arc;

use interpolet::{Axis, Grid, Matern, Result, Surrogate};

fn f(x: &[f64]) -> f64 {
    (x[0] + 2.0 * x[1]).sin() * (0.3 * x[2]).exp() + 0.1 * x[3]
}

fn main() -> Result<()> {
    let grid = Grid::sparse(4, 6)?;
    let values: Vec<f64> = grid.points()?.chunks(4).map(f).collect();
    let axis = Axis::anchored(Arc::new(Matern::new(3.5, 3.0)?), 1.0)?;
    let model = Surrogate::fit(grid, &values, vec![axis; 4], 1e-8)?;

    let x = [0.1, 0.7, 0.3, 0.9];
    println!("predicted {:.6}, exact {:.6}", model.evaluate(&x)?[0], f(&x));
    println!("total Sobol indices {:.3?}", model.moments()?.total_order);
    Ok(())
}
