//! Reads saved models. docs/formats.md describes the file.

mod engines;
mod file;
mod informed;
mod inputs;
mod kernels;
mod parts;
mod predictor;
mod saved;

pub use saved::Model;
