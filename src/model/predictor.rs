//! What a file says of the wrapper around its engines.

use std::sync::Arc;

use super::engines::posterior;
use super::file::{Entry, damaged};
use crate::base::error::Result;
use crate::posterior::{
    Calibration, FailureRisk, Far, Inflation, OutputGroup, Posterior, Predictor, RareLabel, Transform,
};

/// A posterior that serves all outputs as it is has no wrapper in the file.
pub(super) fn read(
    stored: Entry,
    dim: usize,
    coarse: Option<&Arc<dyn Posterior>>,
) -> Result<Arc<dyn Posterior>> {
    if stored.get("kind").text()? != "parts" {
        return posterior(stored, dim, coarse);
    }
    let constants = stored.get("constants").rows(1)?;
    let groups = stored
        .get("parts")
        .items()?
        .into_iter()
        .map(|part| group(part, dim, coarse))
        .collect::<Result<_>>()?;
    let (calibration, inflation) = (calibration(stored, constants.len())?, inflation(stored, dim)?);
    Ok(Arc::new(Predictor::new(dim, groups, constants, calibration, inflation).map_err(damaged)?))
}

fn calibration(stored: Entry, outputs: usize) -> Result<Vec<Calibration>> {
    let by_output = |key| stored.get(key).array(outputs);
    let (scale, floor, noise) = (by_output("widening")?, by_output("floor")?, by_output("noise")?);
    let far = stored.get("far").present().map(|far| far.array(3 * outputs)).transpose()?;
    let of_output = |at: usize| {
        let far_of =
            |far: &Vec<f64>| Far { factor: far[at], from: far[outputs + at], to: far[2 * outputs + at] };
        let far = far.as_ref().map_or(Far::NONE, far_of);
        Calibration { scale: scale[at], floor: floor[at], noise: noise[at], far }
    };
    Ok((0..outputs).map(of_output).collect())
}

fn group(stored: Entry, dim: usize, coarse: Option<&Arc<dyn Posterior>>) -> Result<OutputGroup> {
    let name = stored.get("scale").text()?;
    let transform = Transform::named(name).ok_or_else(|| damaged(format!("it has the scale {name:?}")))?;
    Ok(OutputGroup {
        outputs: stored.get("outputs").counts()?,
        posterior: posterior(stored, dim, coarse)?,
        transform,
    })
}

fn inflation(stored: Entry, dim: usize) -> Result<Option<Inflation>> {
    let Some(stored) = stored.get("risk").present() else { return Ok(None) };
    let risk = |failed: Entry| -> Result<_> {
        Ok(Arc::new(FailureRisk::new(dim, &stored.get("worked").rows(dim)?, &failed.rows(dim)?)))
    };
    let label = |label: Entry| {
        Ok(RareLabel { axis: label.get("axis").count()?, points: label.get("points").rows(dim)? })
    };
    let rare_labels = stored.get("rare_labels").present().map_or(Ok(Vec::new()), Entry::items)?;
    Ok(Some(Inflation {
        failures: stored.get("failures").present().map(risk).transpose()?,
        rare_labels: rare_labels.into_iter().map(label).collect::<Result<_>>()?,
        spreads: stored.get("spreads").rows(1)?,
        is_transformed: stored.get("transformed").is_true(),
    }))
}
