//! Saved models: an input map over an engine. docs/formats.md describes the file.

mod amplitude;
mod file;
mod frontier;
mod inputs;
mod joined;
mod kernels;
mod lattice;
mod nodes;
mod piece;
mod process;
mod saved;
mod sparse;
mod table;

pub use saved::Model;
