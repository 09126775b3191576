//! Kernel matrices compressed in the interpolet basis.

mod adapted;
mod assemble;
mod build;
mod entries;
mod matrix;
mod options;
mod rule;
mod sampled;
mod search;
mod solve;

#[cfg(feature = "python")]
pub(crate) use adapted::AdaptedMatrix;
pub use matrix::CompressedMatrix;
pub(crate) use matrix::FULL_ACCURACY;
pub use options::CompressOptions;
pub(crate) use options::DEFAULT_TOL;
pub use rule::Compression;
