//! Cardinal functions and the power function, tabulated within a cell.

mod cells;
mod power;
mod residuals;

pub(super) use cells::{Cells, Source, locate};
pub(super) use power::PowerTable;
pub(super) use residuals::{Functional, Place, Residuals};
