//! What a file says of the wrapper around its engines.

use std::sync::Arc;

use super::engines::posterior;
use super::file::{Entry, damaged};
use crate::base::error::Result;
use crate::posterior::{
    Calibration, FailureInflation, FailureRisk, OutputGroup, Posterior, Predictor, Transform,
};

/// A posterior that serves all outputs as it is has no wrapper in the file.
pub(super) fn read(stored: Entry, dim: usize) -> Result<Arc<dyn Posterior>> {
    if stored.get("kind").text()? != "parts" {
        return posterior(stored, dim);
    }
    let constants = stored.get("constants").rows(1)?;
    let by_output = |key| stored.get(key).array(constants.len());
    let groups =
        stored.get("parts").items()?.into_iter().map(|part| group(part, dim)).collect::<Result<_>>()?;
    let calibration =
        Calibration { scale: by_output("widening")?, floor: by_output("floor")?, noise: by_output("noise")? };
    let failures =
        stored.get("risk").present().map(|risk| inflation(risk, dim, constants.len())).transpose()?;
    Ok(Arc::new(Predictor::new(dim, groups, constants, calibration, failures).map_err(damaged)?))
}

fn group(stored: Entry, dim: usize) -> Result<OutputGroup> {
    let name = stored.get("scale").text()?;
    let transform = Transform::named(name).ok_or_else(|| damaged(format!("it has the scale {name:?}")))?;
    Ok(OutputGroup {
        outputs: stored.get("outputs").counts()?,
        posterior: posterior(stored, dim)?,
        transform,
    })
}

fn inflation(stored: Entry, dim: usize, outputs: usize) -> Result<FailureInflation> {
    let risk = FailureRisk::new(dim, &stored.get("worked").rows(dim)?, &stored.get("failures").rows(dim)?);
    Ok(FailureInflation { risk: Arc::new(risk), spreads: stored.get("spreads").array(outputs)? })
}
