//! Pieces that each serve some outputs on their own scale. The other outputs are constant.

use super::file::{Entry, damaged, ensure};
use super::piece::Piece;
use super::process::Processes;
use super::sparse::Bent;
use crate::base::error::Result;
use crate::scattered::tree::Tree;

/// An error bar of the logarithm counts up to this size, and the logarithm itself up to the second.
const WIDEST_LOG: f64 = 2.0;
const LARGEST_LOG: f64 = 700.0;
/// The risk of failing comes from this many of the nearest runs, weighted by this power of their distance.
const NEAREST: usize = 4;
const FALL_OFF: i32 = -4;

struct Part {
    outputs: Vec<usize>,
    piece: Box<dyn Piece>,
    /// The sign of the outputs, if their logarithm was fitted.
    sign: Option<f64>,
}

impl Part {
    fn read(stored: Entry, dim: usize, count: usize) -> Result<Self> {
        let outputs = stored.get("outputs").counts()?;
        ensure(!outputs.is_empty() && outputs.iter().all(|&own| own < count), "a part has unknown outputs")?;
        let piece: Box<dyn Piece> = match stored.get("stages").present() {
            Some(_) => Box::new(Processes::read(stored, dim, outputs.len())?),
            None => Box::new(Bent::read(stored, dim)?),
        };
        ensure(piece.outputs() == outputs.len(), "a part has other outputs than values")?;
        let sign = match stored.get("scale").text()? {
            "plain" => None,
            "log" => Some(1.0),
            "negative log" => Some(-1.0),
            scale => return Err(damaged(format!("it has the scale {scale:?}"))),
        };
        Ok(Self { outputs, piece, sign })
    }

    /// For each of the piece's answers: its place among all `count` outputs' answers, and its output.
    fn places(&self, count: usize) -> impl Iterator<Item = (usize, usize)> {
        (0..).flat_map(move |row| self.outputs.iter().map(move |&output| (row * count + output, output)))
    }
}

pub(super) struct Joined {
    dim: usize,
    parts: Vec<Part>,
    constants: Vec<f64>,
    /// On the fitted scale, variance = (widening × the piece's std)² + floor².
    widening: Vec<f64>,
    floor: Vec<f64>,
    noise: Vec<f64>,
    risk: Option<Risk>,
}

impl Joined {
    pub fn read(stored: Entry, dim: usize) -> Result<Self> {
        let constants = stored.get("constants").rows(1)?;
        let (count, parts) = (constants.len(), stored.get("parts").items()?);
        ensure(count > 0, "it has no outputs")?;
        Ok(Self {
            parts: parts.into_iter().map(|own| Part::read(own, dim, count)).collect::<Result<_>>()?,
            widening: stored.get("widening").array(count)?,
            floor: stored.get("floor").array(count)?,
            noise: stored.get("noise").array(count)?,
            risk: stored.get("risk").present().map(|own| Risk::read(own, dim, count)).transpose()?,
            constants,
            dim,
        })
    }

    /// On a logarithmic scale the noise raises the mean by the factor exp(noise² / 2).
    fn predict(&self, part: &Part, unit: &[f64]) -> Result<Vec<f64>> {
        let mut values = part.piece.values(unit)?;
        if let Some(sign) = part.sign {
            for (value, &output) in values.iter_mut().zip(part.outputs.iter().cycle()) {
                *value = sign * (*value + self.noise[output].powi(2) / 2.0).min(LARGEST_LOG).exp();
            }
        }
        Ok(values)
    }
}

impl Piece for Joined {
    fn outputs(&self) -> usize {
        self.constants.len()
    }

    fn values(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let mut values = self.constants.repeat(unit.len() / self.dim);
        for part in &self.parts {
            let own = self.predict(part, unit)?.into_iter().zip(part.places(self.outputs()));
            own.for_each(|(value, (place, _))| values[place] = value);
        }
        Ok(values)
    }

    fn gradients(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let mut gradients = vec![0.0; unit.len() * self.outputs()];
        for part in &self.parts {
            let (own, values) =
                (part.piece.gradients(unit)?, part.sign.map(|_| self.predict(part, unit)).transpose()?);
            for (at, (slopes, (place, _))) in
                own.chunks(self.dim).zip(part.places(self.outputs())).enumerate()
            {
                let factor = values.as_ref().map_or(1.0, |values| values[at]);
                gradients[place * self.dim..]
                    .iter_mut()
                    .zip(slopes)
                    .for_each(|(out, slope)| *out = factor * slope);
            }
        }
        Ok(gradients)
    }

    fn std(&self, unit: &[f64]) -> Result<Vec<f64>> {
        let mut std = self.floor.repeat(unit.len() / self.dim);
        for part in &self.parts {
            let (own, values) =
                (part.piece.std(unit)?, part.sign.map(|_| self.predict(part, unit)).transpose()?);
            for (at, (own, (place, output))) in own.into_iter().zip(part.places(self.outputs())).enumerate() {
                let own = (self.widening[output] * own).hypot(self.floor[output]);
                std[place] =
                    values.as_ref().map_or(own, |values| values[at].abs() * own.min(WIDEST_LOG).sinh());
            }
        }
        if let Some(risk) = &self.risk {
            for (row, point) in std.chunks_mut(self.outputs()).zip(unit.chunks(self.dim)) {
                let doubt = risk.doubt(point);
                row.iter_mut().zip(&risk.spreads).for_each(|(own, spread)| *own = own.hypot(doubt * spread));
            }
        }
        Ok(std)
    }
}

/// Where runs failed.
struct Risk {
    /// The runs that worked, and from `failures` on those that failed.
    points: Vec<f64>,
    failures: usize,
    all: Tree,
    worked: Option<Tree>,
    spreads: Vec<f64>,
}

impl Risk {
    fn read(stored: Entry, dim: usize, outputs: usize) -> Result<Self> {
        let (worked, failed) = (stored.get("worked").rows(dim)?, stored.get("failures").rows(dim)?);
        ensure(!failed.is_empty(), "it has a risk without failures")?;
        let points = [&*worked, &failed].concat();
        Ok(Self {
            all: Tree::new(dim, &points),
            worked: (!worked.is_empty()).then(|| Tree::new(dim, &worked)),
            failures: worked.len() / dim,
            spreads: stored.get("spreads").array(outputs)?,
            points,
        })
    }

    /// An error bar over the output's spread: (the risk of failing × the distance to a run that worked)².
    fn doubt(&self, x: &[f64]) -> f64 {
        let distance = |row: usize| {
            x.iter().zip(&self.points[row * x.len()..]).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
        };
        let weight = |&row: &usize| distance(row).max(1e-30).powi(FALL_OFF);
        let nearest = self.all.nearest(x, NEAREST);
        let failed: f64 = nearest.iter().filter(|&&row| row >= self.failures).map(weight).sum();
        let away = self.worked.iter().flat_map(|tree| tree.nearest(x, 1)).map(distance).fold(1.0, f64::min);
        (away * failed / nearest.iter().map(weight).sum::<f64>()).powi(2)
    }
}
