//! What every engine gives, and what is added to any of them: input warping, the output transform, variance
//! calibration and the risk of failing.

mod calibration;
mod inflation;
mod interface;
pub(crate) mod joint;
mod predictor;
mod reboxed;
mod rescaled;
mod risk;
mod transform;
pub(crate) mod variance_reduction;
mod warping;

pub(crate) use calibration::{Calibration, Far};
pub(crate) use inflation::{Inflation, RareLabel};
pub(crate) use interface::{Posterior, Question, outer};
pub(crate) use predictor::{OutputGroup, Predictor};
pub(crate) use reboxed::{Reboxed, SharedInput};
pub(crate) use rescaled::Rescaled;
pub(crate) use risk::FailureRisk;
pub(crate) use transform::Transform;
pub(crate) use warping::{Warped, Warping};
