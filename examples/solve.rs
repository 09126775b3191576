//! Compresses a kernel matrix on 65,537 nodes by the paper's rule, and solves with it.

use std::sync::Arc;

use interpolet::{CompressOptions, CompressedMatrix, Compression, Matern, Result};

fn main() -> Result<()> {
    let options = CompressOptions::default().order(4).compression(Compression::default());
    let matrix = CompressedMatrix::new(Arc::new(Matern::new(11.0 / 16.0, 1.0)?), 16, &options)?;
    let f: Vec<f64> = matrix.basis().nodes().iter().map(|x| (7.0 * x).sin()).collect();
    let solution = matrix.solve(&f, 1e-12)?;

    println!("{} entries a row", matrix.csr().nnz() / f.len());
    println!("residual {:.1e} after {} iterations", solution.residual, solution.iterations);
    Ok(())
}
