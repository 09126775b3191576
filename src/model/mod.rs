//! Reads saved models. docs/formats.md describes the file.

mod engines;
mod file;
mod inputs;
mod kernels;
mod predictor;
mod saved;

pub use saved::Model;
