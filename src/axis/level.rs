//! One level of an axis, acting on many functions at once.
//!
//! Functions are the columns of a row-major matrix. Its rows are in *nested* order: the centre, the
//! two ends, then each level's new nodes from the left, so that every level is a prefix of the next.

use std::sync::OnceLock;

use super::scheme::{DENSE_LEVEL, Part, Quantity, Scheme, Taps};
use crate::base::dense::identity;
use crate::base::error::Result;
use crate::base::{by_column, cached, simd};
use crate::interpolets::{new_count, node_count, old_count};

/// About where in the first cell interpolation magnifies errors most.
const WORST_PLACE: f64 = 0.4;

/// For each row in nested order, the place of its node among the ascending ones of `level`.
pub(crate) fn nested_places(level: usize) -> impl Iterator<Item = usize> {
    let (last, head) = (node_count(level) - 1, node_count(level).min(3));
    let finer = (2..=level).flat_map(move |j| (0..new_count(j)).map(move |k| (2 * k + 1) << (level - j)));
    [last / 2, 0, last].into_iter().take(head).chain(finer)
}

/// A linear map that is tabulated on first use, or else computed each time.
#[derive(Default)]
pub(super) struct Operator(OnceLock<Vec<f64>>);

impl Operator {
    /// Adds the image of `input` to `out`.
    pub fn add(
        &self,
        is_tabulated: bool,
        input: &[f64],
        columns: usize,
        out: &mut [f64],
        compute: impl FnOnce(&[f64], usize) -> Result<Vec<f64>>,
    ) -> Result<()> {
        if !is_tabulated {
            out.iter_mut().zip(compute(input, columns)?).for_each(|(out, value)| *out += value);
            return Ok(());
        }
        let rows = input.len() / columns;
        let matrix = cached(&self.0, || compute(&identity(rows), rows))?;
        simd::dispatch!(FMA => for (out, weights) in out.chunks_exact_mut(columns).zip(matrix.chunks_exact(rows)) {
            simd::combine_with::<FMA>(out, weights, input, columns);
        });
        Ok(())
    }
}

/// A [`Scheme`], with the maps on many functions that follow from it.
pub(crate) struct Level {
    pub(super) level: usize,
    pub(super) scheme: Box<dyn Scheme>,
    /// Whether its maps are matrices: always on a dense level, and on a fine one for a grid with very many functions on them.
    is_tabulated: bool,
    prediction: Operator,
    precision: Operator,
    /// The scaled coefficients from all values, and from the new nodes' alone.
    coefficients: [Operator; 2],
    logdet: OnceLock<f64>,
    lebesgue: OnceLock<f64>,
}

impl Level {
    pub(super) fn new(level: usize, scheme: Box<dyn Scheme>) -> Self {
        let (prediction, precision, coefficients, logdet, lebesgue) = Default::default();
        let is_tabulated = level <= DENSE_LEVEL;
        Self { level, scheme, is_tabulated, prediction, precision, coefficients, logdet, lebesgue }
    }

    /// The same with its maps as matrices. Their columns are added up, so each is solved to rounding.
    pub(super) fn tabulated(mut self) -> Self {
        self.scheme.solve_to_rounding();
        Self { is_tabulated: true, ..self }
    }

    /// See [`Scheme::variance`].
    pub fn variance(&self) -> f64 {
        self.scheme.variance()
    }

    /// See [`Scheme::error`].
    pub fn error(&self) -> f64 {
        self.scheme.error()
    }

    /// See [`Scheme::taps`].
    pub fn taps(&self, x: &[f64], part: Part, quantity: Quantity) -> Result<Taps> {
        self.scheme.taps(x, part, quantity)
    }

    /// See [`Scheme::power`].
    pub fn power(&self, x: &[f64]) -> Result<Vec<f64>> {
        self.scheme.power(x)
    }

    /// See [`Scheme::logdet`].
    pub fn logdet(&self) -> Result<f64> {
        cached(&self.logdet, || self.scheme.logdet()).copied()
    }

    /// How much interpolation magnifies independent errors in the data: most in the first cell.
    pub fn lebesgue(&self) -> Result<f64> {
        let norm = || {
            let taps =
                self.taps(&[WORST_PLACE / node_count(self.level) as f64], Part::New, Quantity::Value)?;
            Ok(simd::dot(&taps.values, &taps.values).sqrt().max(1.0))
        };
        cached(&self.lebesgue, norm).copied()
    }

    /// The ascending values of the function that has `last` as its last rows in nested order, and
    /// is zero on the levels before them.
    pub fn ascending(&self, last: &[f64]) -> Vec<f64> {
        // Room for `expand`.
        let (size, mut values) = (node_count(self.level), Vec::with_capacity(2 * node_count(self.level)));
        values.resize(size, 0.0);
        let skipped = size - last.len();
        nested_places(self.level)
            .take(3)
            .skip(skipped)
            .zip(last)
            .for_each(|(place, &value)| values[place] = value);
        for level in (2..=self.level).filter(|&level| old_count(level) >= skipped) {
            let step = 2 << (self.level - level);
            let added = &last[old_count(level) - skipped..][..new_count(level)];
            values[step / 2..].chunks_mut(step).zip(added).for_each(|(place, &value)| place[0] = value);
        }
        values
    }

    /// The interpolant of ascending `values`, as this level holds it.
    pub fn expand(&self, mut values: Vec<f64>) -> Result<Vec<f64>> {
        if self.level > DENSE_LEVEL {
            values.extend(self.scheme.solve(&values)?);
        }
        Ok(values)
    }

    /// [`Self::expand`] for functions that have `last` as their last rows in nested order: all, or the new ones.
    pub fn expand_columns(&self, last: &[f64], columns: usize) -> Result<Vec<f64>> {
        if !self.is_tabulated {
            return by_column(last, columns, |last| self.expand(self.ascending(last)));
        }
        let (size, is_fine) = (node_count(self.level), self.level > DENSE_LEVEL);
        let skipped = size - last.len() / columns;
        let mut held = vec![0.0; size * columns * (1 + usize::from(is_fine))];
        let (values, coefficients) = held.split_at_mut(size * columns);
        for (place, row) in nested_places(self.level).skip(skipped).zip(last.chunks_exact(columns)) {
            values[place * columns..][..columns].copy_from_slice(row);
        }
        if is_fine {
            self.coefficients[usize::from(skipped > 0)].add(
                true,
                last,
                columns,
                coefficients,
                |last, columns| by_column(last, columns, |last| self.scheme.solve(&self.ascending(last))),
            )?;
        }
        Ok(held)
    }

    /// Subtracts from `out` the interpolants of `values` at the next level's new nodes.
    pub fn subtract_prediction(&self, values: &[f64], columns: usize, out: &mut [f64]) -> Result<()> {
        self.prediction.add(self.is_tabulated, values, columns, out, |values, columns| {
            by_column(values, columns, |values| {
                let predicted = self.scheme.midpoints(&self.expand(self.ascending(values))?)?;
                Ok(predicted.iter().map(|value| -value).collect())
            })
        })
    }

    /// Adds to `out` σ² times the inverse covariance of this level's `surpluses`, applied to them.
    pub fn add_precision(&self, surpluses: &[f64], columns: usize, out: &mut [f64]) -> Result<()> {
        self.precision.add(self.is_tabulated, surpluses, columns, out, |surpluses, columns| {
            by_column(surpluses, columns, |surpluses| {
                let solved = self.scheme.solve(&self.ascending(surpluses))?;
                Ok(nested_places(self.level).skip(old_count(self.level)).map(|place| solved[place]).collect())
            })
        })
    }
}
