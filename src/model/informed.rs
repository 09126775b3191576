//! The posteriors that use a coarse model, gradients or monotonicity, as a file holds them.

use std::sync::Arc;

use super::file::{Entry, damaged, ensure};
use super::kernels::covariance;
use super::parts::{amplitudes, rows, spline};
use crate::base::error::Result;
use crate::posterior::{Posterior, Transform};
use crate::scattered::corrected::{Coarse, Corrected, Sizes};
use crate::scattered::dense::{Dense, Trend};
use crate::scattered::derivatives::{self, Side};
use crate::scattered::posterior::ProcessPosterior;
use crate::scattered::process::Data;
use crate::table::monotone::Monotone;

pub(super) fn corrected(
    stored: Entry,
    dim: usize,
    spreads: &[f64],
    model: Option<&Arc<dyn Posterior>>,
) -> Result<Arc<dyn Posterior>> {
    let (stage, number) = (stored.get("stages").at(0), |key| stored.get(key).number());
    ensure(spreads.len() == 1, "a corrected process has several outputs")?;
    let (kernel, [points, values, noise]) = (covariance(stage.get("kernel"), dim)?, rows(stage, dim, 1)?);
    let process =
        Dense::fit(kernel, Data { points: &points, values: &values, noise: &noise }, Trend::Constant)?;
    let coarse = Coarse {
        model: model.ok_or_else(|| damaged("it lacks its coarse model"))?.clone(),
        output: stored.get("coarse_output").count()?,
        is_logarithmic: stored.get("logarithmic").is_true(),
    };
    let sizes = Sizes {
        amplitude: amplitudes(stored, spreads)?[0],
        weight: number("weight")?,
        weight_std: number("weight_std")?,
        origin: number("origin")?,
    };
    Ok(Arc::new(Corrected::new(Arc::new(process), points, coarse, sizes).map_err(damaged)?))
}

pub(super) fn with_derivatives(stored: Entry, dim: usize, spreads: &[f64]) -> Result<Arc<dyn Posterior>> {
    ensure(spreads.len() == 1, "a process with derivatives has several outputs")?;
    let side = |side: Entry| {
        let number = |at| side.at(at).number();
        Ok(Side { warping: number(0)?, rate: number(1)?, share: number(2)?, labels: side.at(3).count()? })
    };
    let nu = stored.get("nu").present().map_or(Ok(f64::INFINITY), Entry::number)?;
    let [points, values, noise] = rows(stored, dim, 1)?;
    let data = Data { points: &points, values: &values, noise: &noise };
    let process =
        derivatives::fit(nu, stored.get("sides").each(dim, side)?, data, &stored.get("directions").rows(1)?)?;
    Ok(Arc::new(ProcessPosterior {
        stages: vec![Arc::new(process)],
        amplitudes: amplitudes(stored, spreads)?,
    }))
}

pub(super) fn monotone(stored: Entry, free: Arc<dyn Posterior>) -> Result<Arc<dyn Posterior>> {
    let axes = stored.get("axes").counts()?;
    ensure(!axes.is_empty(), "its monotone spline has no input")?;
    let transform =
        |name: Entry| Transform::named(name.text()?).ok_or_else(|| damaged("it has an unknown scale"));
    let transforms = stored.get("scales").each(free.shape().1, transform)?;
    Ok(Arc::new(Monotone::new(free, spline(stored, axes.len())?, axes, transforms).map_err(damaged)?))
}
