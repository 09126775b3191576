//! The crate's errors. Bad input returns one of them; a panic is always a bug here.

use super::numbers::max_abs;

/// Why a call failed.
///
/// ```
/// use interpolet::{Error, Matern};
///
/// let error = Matern::new(-1.0, 1.0).unwrap_err();
/// assert!(matches!(error, Error::Argument { name: "nu", .. }));
/// assert_eq!(error.to_string(), "nu must be positive and at most 1e6, got -1");
/// ```
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument is not allowed.
    #[error("{name} {problem}")]
    Argument {
        /// The argument's name.
        name: &'static str,
        /// Its value, and what is allowed.
        problem: String,
    },
    /// The tolerance cannot be met in floating point.
    #[error("{cause}; {remedy}")]
    Precision {
        /// What limits the accuracy.
        cause: String,
        /// The level, smoothness or tolerance that would work.
        remedy: String,
    },
    /// The compressed matrix is not positive definite.
    #[error(
        "the compressed matrix is not positive definite: widen the bands, lower the threshold or the level, \
         or let tol choose the rule"
    )]
    Indefinite,
    /// Conjugate gradients stopped short of the tolerance.
    #[error(
        "conjugate gradients did not converge: relative residual {residual:.1e} after {iterations} \
         iterations; use a tolerance above that, a lower level or a smaller nu"
    )]
    NotConverged {
        /// The iterations taken.
        iterations: usize,
        /// The relative residual reached.
        residual: f64,
    },
    /// The work does not fit in memory.
    #[error("cannot allocate {bytes} bytes")]
    Memory {
        /// The size of the request.
        bytes: u128,
    },
    /// A [`Kernel`](crate::Kernel) failed with an error of its own.
    #[error("the kernel failed: {0}")]
    Kernel(#[source] Box<dyn std::error::Error + Send + Sync>),
    /// A file could not be read.
    #[error("cannot read the file: {0}")]
    Io(#[from] std::io::Error),
    /// A file is damaged, foreign, too new, or needs code that it cannot hold.
    #[error("the model file {0}")]
    File(String),
    /// The caller asked for the work to stop.
    #[error("interrupted")]
    Interrupted,
}

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn rough_kernel() -> Self {
        Self::precision(
            "the kernel is not smooth away from the diagonal, which compression needs",
            "use level 7 or lower",
        )
    }

    pub(crate) fn precision(cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::Precision { cause: cause.into(), remedy: remedy.into() }
    }
}

/// Returns [`Error::Argument`] unless the condition holds.
macro_rules! require {
    ($condition:expr, $name:expr, $($problem:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::base::error::Error::Argument { name: $name, problem: format!($($problem)+) });
        }
    };
}
pub(crate) use require;

/// Checks that `values` are finite, and that they are `rows` rows of `width` numbers.
pub(crate) fn check_values(name: &'static str, values: &[f64], rows: usize, width: usize) -> Result<()> {
    let count = values.len();
    require!(rows.checked_mul(width) == Some(count), name, "must hold {rows} × {width} numbers, got {count}");
    if max_abs(values).is_finite() {
        return Ok(());
    }
    let at = values.iter().position(|v| !v.is_finite()).unwrap_or(0);
    Err(Error::Argument {
        name,
        problem: format!("must be finite, got {} in row {}", values[at], at / width),
    })
}

/// An error from this size on is not worth offering as a tolerance: it leaves at most one digit.
pub(crate) const USEFUL_TOL: f64 = 0.05;

/// The next power of ten above `value`, as advice for a tolerance. It leaves a margin of one half.
pub(crate) fn round_up(value: f64) -> String {
    format!("1e{}", (1.5 * value).log10().ceil())
}
