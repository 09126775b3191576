//! The one-dimensional functions whose products make up a surrogate.

use crate::axis::Part;

/// Some of the cardinal functions of one level of one axis.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Factor {
    pub axis: usize,
    pub level: usize,
    pub part: Part,
}
