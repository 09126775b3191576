//! A process that is conditioned on derivatives as well as values (Rasmussen and Williams, 2006, §9.4).
//!
//! In warped coordinates w the kernel is Π Fᵢ(wᵢ − w′ᵢ), with F(δ) = 1 − γ + γ κ(rate × δ) as in `learnt`. A point has
//! one more coordinate, its *direction*: the input along which it is differentiated in w, or `VALUE`.

use std::sync::Arc;

use super::covariance::{Covariance, Points};
use super::dense::{Dense, Trend};
use super::process::Data;
use super::profile::{Profile, decay};
use crate::base::error::{Result, require};
use crate::posterior::Warping;

const VALUE: f64 = -1.0;

/// One input's part of the kernel.
pub(crate) struct Side {
    pub warping: f64,
    pub rate: f64,
    /// γ, which is below one.
    pub share: f64,
    /// How many it has, if it is a choice.
    pub labels: usize,
}

struct Differentiable {
    profile: Profile,
    sides: Vec<Side>,
}

/// With a row of `data` for each of the `directions`. The process has an unknown constant.
pub(crate) fn fit(nu: f64, sides: Vec<Side>, data: Data, directions: &[f64]) -> Result<Dense> {
    let dim = sides.len();
    require!(nu == 2.5 || nu == f64::INFINITY, "nu", "must be 2.5 or infinite, got {nu}");
    require!(
        dim > 0 && sides.iter().all(|side| (0.0..1.0).contains(&side.share)),
        "shares",
        "must be below one"
    );
    let is_known = |&direction: &f64| direction.fract() == 0.0 && (VALUE..dim as f64).contains(&direction);
    let counts = [data.points.len() / dim, data.values.len(), data.noise.len()];
    let fits =
        counts == [directions.len(); 3] && directions.contains(&VALUE) && directions.iter().all(is_known);
    require!(fits, "directions", "must name an input or a value for each row");
    let profile = if nu.is_finite() { Profile::FiveHalves } else { Profile::Gaussian };
    let kernel = Differentiable { profile, sides };
    let centres = kernel.directed(data.points, directions.iter().copied());
    Dense::on(Arc::new(kernel), centres, data.values.to_vec(), data.noise, Trend::Constant)
}

impl Differentiable {
    fn directed(&self, rows: &[f64], directions: impl Iterator<Item = f64>) -> Points {
        let dim = self.dim();
        let with_direction =
            rows.chunks(dim).zip(directions).flat_map(|(row, to)| row.iter().copied().chain([to]));
        let place = |axis: usize, unit: f64| if axis < dim { self.coordinate(axis, unit).0 } else { unit };
        Points::new(dim + 1, &with_direction.collect::<Vec<_>>(), place)
    }

    /// F, F′ / F and F″ / F.
    fn factor(&self, side: &Side, gap: f64) -> [f64; 3] {
        let t = side.rate * if side.labels > 0 { gap.clamp(-1.0, 1.0) } else { gap };
        let (r, square) = (t.abs(), t * t);
        let [value, first, second] = if self.profile == Profile::Gaussian {
            [1.0, -t, square - 1.0].map(|polynomial| polynomial * decay::<false>(0.5 * square))
        } else {
            [3.0 + 3.0 * r + square, -t * (1.0 + r), square - r - 1.0]
                .map(|thirds| thirds * decay::<false>(r) / 3.0)
        };
        let factor = 1.0 - side.share + side.share * value;
        let stretch = side.share * side.rate / factor;
        [factor, stretch * first, stretch * side.rate * second]
    }

    /// Calls `take` with the place of each of `len` points from `first` on, and with the covariance between that
    /// point and `x` as a function of the direction at `x`. The rows of one site share their factors.
    fn each(
        &self,
        x: &[f64],
        (points, first, len): (&Points, usize, usize),
        mut take: impl FnMut(usize, &dyn Fn(f64) -> f64),
    ) {
        let (dim, mut product) = (self.dim(), 1.0);
        let mut factors = vec![[0.0; 3]; dim];
        for i in first..first + len {
            if i == first || (0..dim).any(|axis| points.along(axis)[i] != points.along(axis)[i - 1]) {
                for (axis, (factor, side)) in factors.iter_mut().zip(&self.sides).enumerate() {
                    *factor = self.factor(side, x[axis] - points.along(axis)[i]);
                }
                product = factors.iter().map(|factor| factor[0]).product();
            }
            let to = points.along(dim)[i];
            let slope =
                |direction: f64| if direction == VALUE { 1.0 } else { factors[direction as usize][1] };
            take(i - first, &|from| match to {
                VALUE => product * slope(from),
                _ if from == to => -product * factors[to as usize][2],
                _ => -product * slope(from) * slope(to),
            });
        }
    }
}

impl Covariance for Differentiable {
    fn dim(&self) -> usize {
        self.sides.len()
    }

    fn coordinate(&self, axis: usize, unit: f64) -> (f64, f64) {
        match &self.sides[axis] {
            Side { labels: 0, warping, .. } => Warping::new(*warping).continued(unit),
            Side { labels, .. } => ((unit * (labels - 1) as f64).round(), 0.0),
        }
    }

    /// Queries are values.
    fn variance(&self, _: &[f64]) -> Result<f64> {
        Ok(1.0)
    }

    fn row(&self, x: &[f64], points: &Points, first: usize, out: &mut [f64]) -> Result<()> {
        let from = x.get(self.dim()).copied().unwrap_or(VALUE);
        self.each(x, (points, first, out.len()), |i, covariance| out[i] = covariance(from));
        Ok(())
    }

    fn gradient(&self, x: &[f64], points: &Points, out: &mut [f64]) -> Result<()> {
        self.each(x, (points, 0, points.len()), |i, covariance| {
            (0..self.dim()).for_each(|axis| out[axis * points.len() + i] = covariance(axis as f64));
        });
        Ok(())
    }

    fn place(&self, rows: &[f64]) -> Points {
        self.directed(rows, std::iter::repeat(VALUE))
    }

    fn constant(&self, points: &Points) -> Vec<f64> {
        points.along(self.dim()).iter().map(|&direction| f64::from(direction == VALUE)).collect()
    }
}
