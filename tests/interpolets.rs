//! The wavelet basis and its transform.

mod reference;

use interpolet::{Interpolets, Result};
use reference::{assert_close, noise};

#[test]
fn wavelets_annihilate_polynomials_below_their_order_and_no_others() -> Result<()> {
    for order in [2, 4, 6, 8] {
        let basis = Interpolets::new(order, 5)?;
        let diracs = (1 << basis.coarsest_level()) + 1;
        for degree in 0..=order {
            let values: Vec<f64> = basis.nodes().iter().map(|x| x.powi(degree as i32)).collect();
            let largest = basis.transform(&values)?[diracs..].iter().fold(0.0, |max, c| c.abs().max(max));
            assert_eq!(largest < 1e-14, degree < order, "order {order}, degree {degree}: {largest:e}");
        }
    }
    Ok(())
}

#[test]
fn linear_wavelets_of_a_parabola_are_its_scaled_second_differences() -> Result<()> {
    // Between nodes 2h apart, x² lies h² below its chord.
    let basis = Interpolets::new(2, 3)?;
    let found = basis.transform(&basis.nodes().iter().map(|x| x * x).collect::<Vec<_>>())?;
    assert_close(&found[..3], &[0.0, 0.25, 1.0].map(|value| value / 2f64.sqrt()), 1e-15);
    assert_close(&found[3..5], &[-1.0 / 16.0 / 2f64.sqrt(); 2], 1e-15);
    assert_close(&found[5..], &[-1.0 / 64.0 / 2.0; 4], 1e-15);
    Ok(())
}

#[test]
fn an_inner_cubic_wavelet_has_the_four_point_weights() -> Result<()> {
    // Member 12 stands for node 7 of 16, and its factor is 8^(−½).
    let matrix = Interpolets::new(4, 4)?.to_csr();
    let row = matrix.outer_view(12).unwrap();
    assert_eq!(row.indices(), [4, 6, 7, 8, 10]);
    assert_close(row.data(), &[1.0, -9.0, 16.0, -9.0, 1.0].map(|w| w / 16.0 / 8f64.sqrt()), 1e-15);
    Ok(())
}

#[test]
fn the_inverse_transform_undoes_the_transform() -> Result<()> {
    for (order, level) in [(2, 0), (4, 1), (2, 9), (8, 9)] {
        let basis = Interpolets::new(order, level)?;
        let values = noise(basis.nodes().len());
        assert_close(&basis.inverse_transform(&basis.transform(&values)?)?, &values, 1e3 * f64::EPSILON);
    }
    Ok(())
}

#[test]
fn the_fast_transform_is_the_product_with_its_matrix() -> Result<()> {
    let (basis, values) = (Interpolets::new(6, 7)?, noise(129));
    let product: Vec<f64> =
        basis.to_csr().outer_iterator().map(|row| row.iter().map(|(i, w)| w * values[i]).sum()).collect();
    assert_close(&basis.transform(&values)?, &product, 1e-14);
    Ok(())
}
