//! Each engine's posterior as a file holds it. All are conditioned again on the stored values.

use std::sync::Arc;

use super::file::{Entry, damaged, ensure};
use super::informed;
use super::kernels::{Stored, axes_of, composite, covariance};
use super::parts::{self, amplitudes, rows};
use crate::base::column_ranges;
use crate::base::error::Result;
use crate::grid::Budget;
use crate::posterior::{Posterior, Rescaled, Warped};
use crate::scattered::dense::{Dense, Trend};
use crate::scattered::holes::HoledPosterior;
use crate::scattered::low_rank::LowRank;
use crate::scattered::neighbours::Neighbours;
use crate::scattered::posterior::ProcessPosterior;
use crate::scattered::process::{Data, Process};
use crate::scattered::trend;
use crate::sparse::lattice::Lattice;
use crate::sparse::posterior::{Diffuse, GridPosterior, Source};
use crate::table::kronecker::KroneckerPosterior;
use crate::table::posterior::{AxisError, SplinePosterior};
use crate::vecchia::{self, Solver};

/// Far more inducing points or neighbours than any model has. The work grows with their square.
const LARGEST_APPROXIMATION: usize = 4096;
/// The most nodes along a table's axis with a user's kernel, whose matrix is dense.
const MOST_NODES: usize = 1 << 14;
/// Refinement opens no block of more points than this for one run.
const SLOTS_EACH: usize = 1 << 13;

/// `coarse` is the file's coarse model, on the same unit cube.
pub(super) fn posterior(
    stored: Entry,
    dim: usize,
    coarse: Option<&Arc<dyn Posterior>>,
) -> Result<Arc<dyn Posterior>> {
    // Format 2 names only the kinds of table.
    let unnamed = if stored.get("stages").present().is_some() { "process" } else { "grid" };
    match stored.get("kind").present().map_or(Ok(unnamed), Entry::text)? {
        "grid" => diffuse_grid(stored, dim),
        "process" => standardised(stored, dim, processes),
        "holed process" => standardised(stored, dim, holed_process),
        "corrected process" => standardised(stored, dim, |stored, dim, spreads| {
            informed::corrected(stored, dim, spreads, coarse)
        }),
        "process with derivatives" => standardised(stored, dim, informed::with_derivatives),
        "field" => standardised(stored, dim, field),
        "spline" => standardised(stored, dim, spline_table),
        "kernel table" => standardised(stored, dim, kernel_table),
        kind => Err(damaged(format!("it has a predictor of the kind {kind:?}"))),
    }
}

/// `read` gives a posterior of standardised outputs, from the number of inputs and each output's spread.
fn standardised(
    stored: Entry,
    dim: usize,
    read: impl Fn(Entry, usize, &[f64]) -> Result<Arc<dyn Posterior>>,
) -> Result<Arc<dyn Posterior>> {
    let centres = stored.get("centres").rows(1)?;
    ensure(!centres.is_empty(), "it has no outputs")?;
    let spreads = stored.get("spreads").array(centres.len())?;
    Ok(Arc::new(Rescaled { inner: read(stored, dim, &spreads)?, centres, spreads }))
}

fn warped(inner: impl Posterior + 'static, stored: Entry) -> Result<Arc<dyn Posterior>> {
    let warpings = stored.get("bends").each(inner.shape().0, Entry::number)?;
    Ok(Warped::around(Arc::new(inner), &warpings))
}

pub(super) fn grid(stored: Entry, dim: usize) -> Result<GridPosterior> {
    let kernels = stored.get("kernels").each(dim, Stored::read)?;
    let has_values = stored.get("values").has_array();
    let numbers = stored.get(if has_values { "values" } else { "coefficients" }).rows(1)?;
    let lattice = lattice(stored.get("grid"), stored.get("positions"), dim, numbers.len())?;
    let outputs = numbers.len() / lattice.size;
    ensure(outputs > 0 && outputs * lattice.size == numbers.len(), "its values do not match its grid")?;
    let data = if has_values {
        (Source::Values(&numbers), column_ranges(&numbers, outputs)?)
    } else {
        ensure(!lattice.skips_points(), "it lacks its values")?;
        let offsets = stored.get("offsets").array(outputs)?;
        (Source::Coefficients(&numbers, offsets), stored.get("ranges").array(2 * outputs)?)
    };
    let free_mean = kernels.iter().all(|kernel| kernel.has_free_mean);
    GridPosterior::fit(Arc::new(lattice), (axes_of(&kernels)?, free_mean), data, stored.get("tol").number()?)
}

fn diffuse_grid(stored: Entry, dim: usize) -> Result<Arc<dyn Posterior>> {
    let grid = Arc::new(grid(stored, dim)?);
    warped(Diffuse { usual_std: stored.get("usual_std").array(grid.shape().1)?, grid }, stored)
}

/// The file has `numbers` for its points, which bounds their count.
fn lattice(stored: Entry, positions: Entry, dim: usize, numbers: usize) -> Result<Lattice> {
    let checked = |budget: Budget| {
        ensure(budget.count().0 <= numbers as u128, "its grid has more points than it has values")
            .map(|()| budget)
    };
    match stored.get("kind").text()? {
        "adaptive" => {
            let positions: Vec<i32> =
                positions.rows(dim)?.into_iter().map(|position| position as i32).collect();
            Lattice::adaptive(&positions, dim, SLOTS_EACH * positions.len() / dim).map_err(damaged)
        }
        "tensor" => {
            Lattice::tensor(&checked(Budget::tensor(&stored.get("levels").each(dim, Entry::count)?)?)?)
        }
        "sparse" => {
            let weights = stored.get("weights").present().map(|weights| weights.each(dim, Entry::number));
            let (mut weights, level) = (weights.unwrap_or(Ok(vec![1.0; dim]))?, stored.get("level").count()?);
            // A fixed input is too costly to refine.
            for (weight, input) in weights.iter_mut().zip(stored.get("inputs").items()?) {
                if input.at(1).number()? == input.at(2).number()? {
                    *weight = level as f64 + 1.0;
                }
            }
            Lattice::sparse(&checked(Budget::sparse(&weights, level)?)?)
        }
        kind => Err(damaged(format!("it has a grid of the kind {kind:?}"))),
    }
}

fn processes(stored: Entry, dim: usize, spreads: &[f64]) -> Result<Arc<dyn Posterior>> {
    let stages = stored.get("stages").items()?.into_iter().map(|stage| process(stage, dim, spreads.len()));
    let stages = stages.collect::<Result<Vec<_>>>()?;
    ensure(!stages.is_empty(), "a process has no stage")?;
    Ok(Arc::new(ProcessPosterior { stages, amplitudes: amplitudes(stored, spreads)? }))
}

fn holed_process(stored: Entry, dim: usize, spreads: &[f64]) -> Result<Arc<dyn Posterior>> {
    let stage = stored.get("stages").at(0);
    let (kernel, [points, values, noise]) =
        (covariance(stage.get("kernel"), dim)?, rows(stage, dim, spreads.len())?);
    let process =
        Dense::fit(kernel, Data { points: &points, values: &values, noise: &noise }, trend_of(stage))?;
    let missing = stored.get("holes").each(spreads.len(), Entry::counts)?;
    Ok(Arc::new(
        HoledPosterior::new(Arc::new(process), amplitudes(stored, spreads)?, &missing).map_err(damaged)?,
    ))
}

fn trend_of(stored: Entry) -> Trend {
    if stored.get("constant").is_true() { Trend::Constant } else { Trend::Zero }
}

fn field(stored: Entry, dim: usize, spreads: &[f64]) -> Result<Arc<dyn Posterior>> {
    let (kernel, [points, values, noise]) =
        (composite(stored.get("kernel"), dim)?, rows(stored, dim, spreads.len())?);
    let trend =
        trend::Basis { constant: stored.get("constant").is_true(), slopes: stored.get("slopes").counts()? };
    let solver = Solver::named(
        stored.get("method").text()?,
        stored.get("size").count()?,
        stored.get("metric").rows(1)?,
    )?;
    let process = vecchia::fit(
        Arc::new(kernel),
        Data { points: &points, values: &values, noise: &noise },
        trend,
        &solver,
    )?;
    Ok(Arc::new(ProcessPosterior {
        stages: vec![Arc::new(process)],
        amplitudes: amplitudes(stored, spreads)?,
    }))
}

fn process(stored: Entry, dim: usize, outputs: usize) -> Result<Arc<dyn Process>> {
    let (kernel, [points, values, noise]) =
        (covariance(stored.get("kernel"), dim)?, rows(stored, dim, outputs)?);
    let data = Data { points: &points, values: &values, noise: &noise };
    let size = |key| {
        let count = stored.get(key).count()?;
        ensure((1..=LARGEST_APPROXIMATION).contains(&count), "a process has an absurd size").map(|()| count)
    };
    Ok(match stored.get("method").text()? {
        "dense" => Arc::new(Dense::fit(kernel, data, trend_of(stored))?),
        "low rank" => Arc::new(LowRank::fit(kernel, data, size("rank")?, stored.get("enough").number()?)?),
        "neighbours" => {
            Arc::new(Neighbours::fit(kernel, data, size("count")?, stored.get("metric").array(dim)?))
        }
        method => return Err(damaged(format!("it has the method {method:?}"))),
    })
}

fn spline_table(stored: Entry, dim: usize, spreads: &[f64]) -> Result<Arc<dyn Posterior>> {
    let spline = |entry: Entry, width: usize| {
        let spline = parts::spline(entry, dim)?;
        ensure(spline.outputs() == width * spreads.len(), "a spline has other outputs").map(|()| spline)
    };
    let degrees = stored.get("spline").get("bases").each(dim, |axis| axis.get("degree").count())?;
    let (nodes, orders) =
        (stored.get("edges").each(dim, |edges| edges.rows(1))?, stored.get("orders").array(dim)?);
    let axis = |((nodes, order), degree)| AxisError { nodes, order, degree };
    let table = SplinePosterior {
        spline: spline(stored.get("spline"), 1)?,
        roughness: spline(stored.get("roughness"), dim + 1)?,
        axes: nodes.into_iter().zip(orders).zip(degrees).map(axis).collect(),
        rounding: stored.get("rounding").array(spreads.len())?,
    };
    warped(table, stored)
}

fn kernel_table(stored: Entry, dim: usize, spreads: &[f64]) -> Result<Arc<dyn Posterior>> {
    let sides = stored.get("kernels").each(dim, |kernel| Stored::read(kernel)?.side())?;
    let nodes = stored.get("nodes").each(dim, |nodes| nodes.rows(1))?;
    ensure(nodes.iter().all(|nodes| nodes.len() <= MOST_NODES), "an axis has too many nodes")?;
    let (axes, cells) = (sides.into_iter().zip(nodes).collect(), stored.get("cells").rows(1)?);
    Ok(Arc::new(KroneckerPosterior::fit(axes, cells, amplitudes(stored, spreads)?)?))
}
