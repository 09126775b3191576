//! What the crate asks of a kernel.

use std::any::Any;

use crate::base::error::Result;

/// A symmetric, positive definite function on [0, 1]², smooth away from the diagonal.
///
/// It need not be stationary. Its values come in doubles, which limits the levels it can reach:
/// where rounding takes over, the call that uses it returns an error.
///
/// ```
/// /// Brownian motion from a random start.
/// struct Brownian;
///
/// impl interpolet::Kernel for Brownian {
///     fn nu(&self) -> f64 {
///         0.5
///     }
///     fn fill(&self, x: &[f64], y: &[f64], out: &mut [f64]) -> interpolet::Result<()> {
///         for i in 0..out.len() {
///             out[i] = 1.0 + x[i].min(y[i]);
///         }
///         Ok(())
///     }
/// }
///
/// let matrix = interpolet::CompressedMatrix::new(std::sync::Arc::new(Brownian), 1, &Default::default())?;
/// assert!((matrix.apply(&[0.0, 0.0, 1.0])?[1] - 1.5).abs() < 1e-12);
/// # Ok::<(), interpolet::Error>(())
/// ```
pub trait Kernel: Any + Send + Sync {
    /// Returns the smoothness ν on the Matérn scale, positive and finite: the paper's q is −ν − ½.
    fn nu(&self) -> f64;

    /// Sets `out[i]` to κ(`x[i]`, `y[i]`). The slices are equally long, and usually thousands.
    ///
    /// # Errors
    /// Wrap a failure of your own in [`Error::Kernel`](crate::Error::Kernel). The call that needed the
    /// values returns it.
    fn fill(&self, x: &[f64], y: &[f64], out: &mut [f64]) -> Result<()>;
}
