//! Predicts from a saved model: `cargo run --example predict -- MODEL NUMBER...`
//!
//! The numbers are the inputs of one point after another. It prints the values, error bars and gradients.

use interpolet::Model;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut words = std::env::args().skip(1);
    let model = Model::load(words.next().ok_or("name a model file, and then a point")?)?;
    eprintln!("{model:?} within {:?}", model.limits());
    let points = words.map(|word| word.parse()).collect::<Result<Vec<f64>, _>>()?;
    println!("values: {:?}", model.evaluate(&points)?);
    println!("std: {:?}", model.std(&points)?);
    println!("gradients: {:?}", model.gradient(&points)?);
    Ok(())
}
