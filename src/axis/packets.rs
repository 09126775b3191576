//! A level's interpolants in a local basis.
//!
//! At ν = m − ½ a Matérn interpolant is a spline whose pieces (D² − λ²)^m annihilates. So 2m exponential B-splines,
//! the *kernel packets* of Chen, Ding and Tuo (2022), give it at any point. Their coefficients follow from its
//! values at the nodes, and at m − 1 midpoints at each end. An anchored kernel adds a constant, which the packets
//! miss by about (λh / 2π)^2m.

use super::input::Axis;
use super::level::{Level, nested_places};
use super::scheme::{Part, Quantity};
use crate::base::error::Result;
use crate::base::simd::{self, dispatch, madd};
use crate::base::{by_column, max_abs, two_to};
use crate::interpolets::node_count;
use crate::kernel::as_matern;
use crate::table::basis::{Basis, MAX_ORDER};

pub(crate) struct Packets<'a> {
    pub basis: Basis,
    level: &'a Level,
    /// Where interpolants are matched, in half cells.
    places: Vec<usize>,
    system: Band,
}

impl<'a> Packets<'a> {
    /// `None` unless ν is a half-integer, and the level has enough cells that are short against the length scale.
    pub fn new(axis: &'a Axis, level: usize) -> Result<Option<Self>> {
        let Some(kernel) = as_matern(axis.kernel()).filter(|kernel| kernel.is_markov()) else {
            return Ok(None);
        };
        let half = Self::order(axis) / 2;
        let (cells, delta) = (1 << level, kernel.rate() / two_to(level));
        if 2 * half > MAX_ORDER.min(cells) || delta > 1.0 {
            return Ok(None);
        }
        let basis = Basis::exponential(half, delta, cells);
        let is_matched = |&place: &usize| place % 2 == 0 || place.min(2 * cells - place) < 2 * (half - 1);
        let places: Vec<usize> = (0..=2 * cells).filter(is_matched).collect();
        let row = |&place: &usize| {
            let mut taps = [0.0; MAX_ORDER];
            (basis.taps::<false, false>(place as f64 / (2 * cells) as f64, &mut taps), taps)
        };
        let system = Band::new(basis.order, places.iter().map(row));
        Ok(Some(Self { basis, level: axis.level(level)?, places, system }))
    }

    /// How many of them are not zero at a point.
    pub fn order(axis: &Axis) -> usize {
        2 * axis.kernel().nu().ceil() as usize
    }

    /// How far its interpolants of data of size one are from the level's own.
    ///
    /// Constant data show the constant that it misses. Alternating data have the largest one, and the most rounding.
    pub fn error(&self) -> Result<f64> {
        let cells = 1 << self.level.level;
        let within = |cell: usize| [0.2, 0.5, 0.8].map(|t| (cell as f64 + t) / cells as f64);
        let x = [0, 1, cells / 2].map(within).concat();
        let (exact, mut residuals) = (self.level.taps(&x, Part::All, Quantity::Value)?, Vec::new());
        for sign in [1.0, -1.0] {
            let held = self.level.expand([1.0, sign].into_iter().cycle().take(cells + 1).collect())?;
            let coefficients = self.of_held(&held)?;
            for (point, &x) in x.iter().enumerate() {
                let (mut taps, mut value) = ([0.0; MAX_ORDER], [0.0]);
                let first = self.basis.taps::<false, false>(x, &mut taps);
                exact.apply(point, &held, &mut value);
                residuals.push(simd::dot(&taps[..self.basis.order], &coefficients[first..]) - value[0]);
            }
        }
        Ok(max_abs(&residuals))
    }

    /// The coefficients of the interpolants of the columns of ascending `values`.
    pub fn coefficients(&self, values: &[f64], columns: usize) -> Result<Vec<f64>> {
        by_column(values, columns, |values| self.of_held(&self.level.expand(values.to_vec())?))
    }

    /// The same for columns that have `last` as their last rows in nested order, and are zero before them.
    pub fn of_nested(&self, last: &[f64], columns: usize) -> Result<Vec<f64>> {
        let size = node_count(self.level.level) * columns;
        let (mut nested, mut values) = (vec![0.0; size], vec![0.0; size]);
        nested[size - last.len()..].copy_from_slice(last);
        for (place, row) in nested_places(self.level.level).zip(nested.chunks_exact(columns)) {
            values[place * columns..].iter_mut().zip(row).for_each(|(value, given)| *value = *given);
        }
        let mut middles = vec![0.0; size - columns];
        self.level.subtract_prediction(&nested, columns, &mut middles)?;
        middles.iter_mut().for_each(|middle| *middle = -*middle);
        Ok(self.matching(&values, &middles, columns))
    }

    fn of_held(&self, held: &[f64]) -> Result<Vec<f64>> {
        Ok(self.matching(held, &self.level.scheme.midpoints(held)?, 1))
    }

    /// From rows at the ascending nodes and at the `middles` between them. Those must be exact to rounding, as taps
    /// are not: the end cells magnify their errors.
    fn matching(&self, values: &[f64], middles: &[f64], columns: usize) -> Vec<f64> {
        let mut matched = vec![0.0; self.places.len() * columns];
        for (&place, row) in self.places.iter().zip(matched.chunks_exact_mut(columns)) {
            let given = &[values, middles][place % 2][place / 2 * columns..];
            row.iter_mut().zip(given).for_each(|(entry, given)| *entry = *given);
        }
        dispatch!(FMA => match columns {
            1 => self.system.solve::<FMA>(&mut matched, 1),
            _ => self.system.solve::<FMA>(&mut matched, columns),
        });
        matched
    }
}

/// The LU factors of a collocation matrix. It is totally positive, so it needs no pivoting (de Boor and Pinkus, 1977),
/// and each row's factors take the place of its `width` entries.
struct Band {
    width: usize,
    firsts: Vec<usize>,
    rows: Vec<f64>,
}

impl Band {
    /// Each row comes as its first column and its entries from there, which include the diagonal.
    fn new(width: usize, given: impl Iterator<Item = (usize, [f64; MAX_ORDER])>) -> Self {
        let (mut firsts, mut rows) = (Vec::<usize>::new(), Vec::<f64>::new());
        for (i, (first, mut row)) in given.enumerate() {
            for j in first..i {
                let above = &rows[j * width + j - firsts[j]..(j + 1) * width];
                let factor = row[j - first] / above[0];
                row[j - first..].iter_mut().zip(above).for_each(|(entry, above)| *entry -= factor * above);
                row[j - first] = factor;
            }
            firsts.push(first);
            rows.extend(&row[..width]);
        }
        Self { width, firsts, rows }
    }

    /// In place, for each of the `columns` of `x`.
    #[inline(always)]
    fn solve<const FMA: bool>(&self, x: &mut [f64], columns: usize) {
        let rows = || self.rows.chunks_exact(self.width).zip(&self.firsts).enumerate();
        for (i, (row, &first)) in rows() {
            let (above, own) = x.split_at_mut(i * columns);
            subtract::<FMA>(&mut own[..columns], &row[..i - first], &above[first * columns..]);
        }
        for (i, (row, &first)) in rows().rev() {
            let (own, below) = x[i * columns..].split_at_mut(columns);
            subtract::<FMA>(own, &row[i - first + 1..], below);
            own.iter_mut().for_each(|entry| *entry /= row[i - first]);
        }
    }
}

/// Takes from `row` each of the first `others`, times its factor.
#[inline(always)]
fn subtract<const FMA: bool>(row: &mut [f64], factors: &[f64], others: &[f64]) {
    for (at, &factor) in factors.iter().enumerate() {
        let other = &others[at * row.len()..][..row.len()];
        row.iter_mut().zip(other).for_each(|(entry, &other)| *entry = madd::<FMA>(-factor, other, *entry));
    }
}
