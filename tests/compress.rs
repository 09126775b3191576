//! Compressed matrices and their interpolants, against dense matrices and closed forms.

mod formula;
mod reference;

use std::sync::Arc;

use interpolet::{CompressOptions, CompressedMatrix, Compression, Interpolant, Matern, Result};
use reference::{assert_close, dot, noise, scattered};

/// The Matérn kernel at ν = ½ and ℓ = 1.
fn exponential(x: f64, y: f64) -> f64 {
    (-(x - y).abs()).exp()
}

fn compress(nu: f64, level: usize, options: &CompressOptions) -> Result<CompressedMatrix> {
    CompressedMatrix::new(Arc::new(Matern::new(nu, 1.0)?), level, options)
}

fn dense_product(kernel: impl Fn(f64, f64) -> f64, nodes: &[f64], u: &[f64]) -> Vec<f64> {
    nodes.iter().map(|&x| nodes.iter().zip(u).map(|(&y, u)| kernel(x, y) * u).sum()).collect()
}

#[test]
fn quadratic_forms_stay_within_the_tolerance() -> Result<()> {
    let kernel = Matern::new(0.7, 1.0)?;
    let by_distance: Vec<f64> = (0..257).map(|k| kernel.value(0.0, f64::from(k) / 256.0)).collect();
    let entry = |x: f64, y: f64| by_distance[((x - y).abs() * 256.0) as usize];
    let alternating = (0..257).map(|i| (-1f64).powi(i)).collect();
    let vectors = [noise(257), vec![1.0; 257], alternating];
    for tol in [1e-2, 1e-8] {
        let matrix = compress(0.7, 8, &CompressOptions::default().tol(tol))?;
        for u in &vectors {
            let ratio = dot(u, &matrix.apply(u)?) / dot(u, &dense_product(entry, matrix.basis().nodes(), u));
            assert_close(&[ratio], &[1.0], tol);
        }
    }
    Ok(())
}

#[test]
fn a_rule_that_drops_nothing_gives_the_transformed_dense_matrix() -> Result<()> {
    let (first_band, second_band) = (f64::INFINITY, f64::INFINITY);
    let rule = Compression { first_band, second_band, threshold: 0.0, ..Compression::default() };
    let matrix = compress(0.5, 5, &CompressOptions::default().compression(rule))?;
    let (members, nodes) = (matrix.basis().to_csr().to_dense(), matrix.basis().nodes());
    for (i, found) in matrix.csr().to_dense().rows().into_iter().enumerate() {
        let potential = dense_product(exponential, nodes, &members.row(i).to_vec());
        let expected: Vec<f64> =
            members.rows().into_iter().map(|row| dot(&row.to_vec(), &potential)).collect();
        assert_close(&found.to_vec(), &expected, 1e-14);
    }
    Ok(())
}

#[test]
fn the_papers_rule_keeps_a_bounded_number_of_entries_a_row() -> Result<()> {
    let options = CompressOptions::default().compression(Compression::default());
    let per_row =
        |level| compress(0.7, level, &options).map(|m| m.csr().nnz() as f64 / m.csr().rows() as f64);
    let (small, large) = (per_row(9)?, per_row(12)?);
    assert!(large < 1.25 * small, "{small} entries a row became {large}");
    Ok(())
}

#[test]
fn the_matrix_is_symmetric_with_sorted_rows_across_tasks() -> Result<()> {
    let matrix = compress(0.7, 12, &CompressOptions::default().tol(1e-2))?;
    let csr = matrix.csr();
    assert!(csr.check_compressed_structure().is_ok());
    assert!(csr.iter().all(|(value, (i, j))| csr.get(j as usize, i as usize) == Some(value)));
    Ok(())
}

#[test]
fn solves_match_the_tridiagonal_inverse_of_the_exponential_kernel() -> Result<()> {
    // (1 − ρ²) K⁻¹ has −ρ beside its diagonal, which is 1 + ρ² inside and 1 at the ends.
    let (f, rho) = (noise(513), exponential(0.0, 1.0 / 512.0));
    let row = |i: usize| match i {
        0 => f[0] - rho * f[1],
        512 => f[512] - rho * f[511],
        _ => (1.0 + rho * rho) * f[i] - rho * (f[i - 1] + f[i + 1]),
    };
    let solution = compress(0.5, 9, &CompressOptions::default().tol(1e-10))?.solve(&f, 1e-12)?;
    let scaled: Vec<f64> = solution.coefficients.iter().map(|u| u * (1.0 - rho * rho)).collect();
    assert_close(&scaled, &(0..513).map(row).collect::<Vec<_>>(), 1e-8);
    assert!(solution.residual <= 1e-12);
    Ok(())
}

#[test]
fn perturbed_nodes_match_their_dense_matrix() -> Result<()> {
    let nodes: Vec<f64> = (0..=64).map(|i| f64::from(i) / 64.0).map(|t| t + 0.2 * t * (1.0 - t)).collect();
    let (matrix, u) =
        (compress(0.5, 6, &CompressOptions::default().tol(1e-9).nodes(nodes.clone()))?, noise(65));
    assert_close(&matrix.apply(&u)?, &dense_product(exponential, &nodes, &u), 1e-8);
    Ok(())
}

#[test]
fn the_brownian_interpolant_is_piecewise_linear() -> Result<()> {
    let (f, x) = (noise(65), scattered(20));
    let matrix = CompressedMatrix::new(formula::brownian(), 6, &CompressOptions::default())?;
    let linear = |x: &f64| {
        let (cell, t) = ((64.0 * x) as usize, (64.0 * x).fract());
        (1.0 - t) * f[cell] + t * f[cell + 1]
    };
    assert_close(
        &Interpolant::new(&matrix, &f)?.evaluate(&x)?,
        &x.iter().map(linear).collect::<Vec<_>>(),
        1e-10,
    );
    Ok(())
}

#[test]
fn under_the_papers_rule_the_interpolant_sums_the_perturbed_solution() -> Result<()> {
    let matrix = compress(0.5, 8, &CompressOptions::default().compression(Compression::default()))?;
    let (f, x, nodes) = (noise(257), scattered(9), matrix.basis().nodes());
    let u = matrix.solve(&f, 1e-14)?.coefficients;
    let sum = |&x: &f64| nodes.iter().zip(&u).map(|(&node, u)| u * exponential(x, node)).sum();
    assert_close(&Interpolant::new(&matrix, &f)?.evaluate(&x)?, &x.iter().map(sum).collect::<Vec<_>>(), 1e-9);
    Ok(())
}
