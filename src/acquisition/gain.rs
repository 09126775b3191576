//! How much a run is expected to improve on the runs so far. Less is better in every objective.

use super::normal::Normal;

/// Stands for a volume that has underflowed.
const LEAST_VOLUME: f64 = 1e-300;

/// A value of one objective, on the scale on which that is normal.
pub(crate) struct Level {
    pub value: f64,
    /// The objective's own units for each unit of that scale, between the level before and this one.
    pub stretch: f64,
}

/// A box that no run dominates. For each objective it has two ends: 0 is −∞, and i + 1 is level i.
pub(crate) struct Cell(pub Vec<(usize, usize)>);

pub(crate) enum Gain {
    /// No run is feasible yet, so any that is would do.
    Any,
    /// The expected improvement on this value (Jones, Schonlau and Welch, 1998).
    Improvement(f64),
    /// The expected growth of the dominated volume (Emmerich, 2005). Each objective's levels ascend.
    Volume { levels: Vec<Vec<Level>>, cells: Vec<Cell> },
}

impl Gain {
    pub fn objectives(&self) -> usize {
        match self {
            Self::Any => 0,
            Self::Improvement(_) => 1,
            Self::Volume { levels, .. } => levels.len(),
        }
    }

    /// Its logarithm. The derivatives in each objective's parameters go to `by`.
    pub(super) fn log(&self, objectives: &[Normal], by: &mut [Normal]) -> f64 {
        match self {
            Self::Any => 0.0,
            Self::Improvement(best) => {
                let value;
                (value, by[0]) = objectives[0].log_shortfall(*best);
                value
            }
            Self::Volume { levels, cells } => log_volume(levels, cells, objectives, by),
        }
    }
}

/// The objectives are independent, so a cell adds Π ∫ P(Y < y) dy, with each integral over its own side.
fn log_volume(levels: &[Vec<Level>], cells: &[Cell], objectives: &[Normal], by: &mut [Normal]) -> f64 {
    let integrals: Vec<_> = levels.iter().zip(objectives).map(|(levels, &y)| integrals(levels, y)).collect();
    let mut total = 0.0;
    for Cell(ends) in cells {
        let sides = || ends.iter().zip(&integrals).map(|(&(low, high), up_to)| (up_to[low], up_to[high]));
        let volume: f64 = sides().map(|(low, high)| (high.0 - low.0).max(0.0)).product();
        if volume > LEAST_VOLUME {
            total += volume;
            for (by, (low, high)) in by.iter_mut().zip(sides()) {
                let others = volume / (high.0 - low.0);
                by.mean += others * (high.1.mean - low.1.mean);
                by.std += others * (high.1.std - low.1.std);
            }
        }
    }
    let total = total.max(LEAST_VOLUME);
    by.iter_mut().for_each(|by| *by = Normal { mean: by.mean / total, std: by.std / total });
    total.ln()
}

/// ∫ P(Y < y) dy from −∞ to each end, with its derivatives.
fn integrals(levels: &[Level], y: Normal) -> Vec<(f64, Normal)> {
    let nothing = (0.0, Normal::default());
    let (mut up_to, mut sum, mut before) = (vec![nothing], nothing, nothing);
    for level in levels {
        let here = y.shortfall(level.value);
        sum.0 += level.stretch * (here.0 - before.0);
        sum.1.mean += level.stretch * (here.1.mean - before.1.mean);
        sum.1.std += level.stretch * (here.1.std - before.1.std);
        up_to.push(sum);
        before = here;
    }
    up_to
}
