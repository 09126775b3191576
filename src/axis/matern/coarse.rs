//! A coarse level of a Matérn kernel: its cardinal functions, from a dense factorisation.

use std::sync::OnceLock;

use super::solve::Differences;
use super::tables::{Cells, Functional, Place, PowerTable, Residuals, Source};
use crate::axis::scheme::{Part, Quantity, Scheme, Taps, out_of_digits};
use crate::base::dense::transposed;
use crate::base::error::Result;
use crate::base::{cached, max_abs, simd, wide};
use crate::kernel::{Kernel, Matern};

/// The error that the tables of [`Cells`] add to any level.
const TABLE_ERROR: f64 = 2e-14;

/// Whether the kernel is anchored, and on which grid. Anchoring takes K⁻¹11ᵀK⁻¹ / 1ᵀK⁻¹1 from K⁻¹.
#[derive(Clone, Copy)]
pub(super) enum Anchor {
    Plain,
    /// On these nodes.
    Own,
    /// On a longer grid with this σ² 1ᵀK⁻¹1, of which these nodes are one end.
    Longer(f64),
}

pub(super) struct Coarse {
    kernel: Matern,
    size: usize,
    differences: Differences,
    /// G⁻¹, less for an anchored kernel the part that explains the constant.
    inverse: Vec<f64>,
    /// `inverse` × T.
    to_nodes: Vec<f64>,
    /// σ² K⁻¹ = Tᵀ × `inverse` × T.
    precision: Vec<f64>,
    logdet: f64,
    /// The cardinal functions at the next level's new nodes in the left half.
    midpoints: Vec<f64>,
    error: f64,
    /// Of all cardinal functions, and of those of the new nodes.
    tables: [OnceLock<Cells>; 2],
    power: OnceLock<PowerTable>,
}

impl Coarse {
    /// For `size` nodes that are `spacing` apart in units of z.
    pub fn new(kernel: &Matern, spacing: f64, size: usize, anchor: Anchor) -> Result<Self> {
        let differences = Differences::new(kernel, spacing, size)?;
        let factor = differences.factor(size).ok_or_else(|| out_of_digits(kernel, size))?;
        let (mut inverse, mut logdet) = (factor.inverse(), differences.logdet(factor.logdet(), size));
        if !matches!(anchor, Anchor::Plain) {
            let ones = differences.of_ones(size);
            let mut solved = ones.clone();
            factor.solve_in_place(&mut solved);
            let total = if let Anchor::Longer(total) = anchor { total } else { simd::dot(&ones, &solved) };
            for (row, &value) in inverse.chunks_mut(size).zip(&solved) {
                simd::combine(row, &[-value / total], &solved, 0);
            }
            logdet += (total / differences.variance).ln();
        }
        let times_t = |mut matrix: Vec<f64>| {
            matrix.chunks_mut(size).for_each(|row| differences.apply_transposed(row));
            matrix
        };
        let to_nodes = times_t(inverse.clone());
        let precision = times_t(transposed(&to_nodes, size));
        let mut this = Self {
            kernel: kernel.clone(),
            size,
            differences,
            inverse,
            to_nodes,
            precision,
            logdet,
            midpoints: Vec::new(),
            error: 0.0,
            tables: Default::default(),
            power: OnceLock::new(),
        };
        (this.midpoints, this.error) = this.midpoints_and_error();
        Ok(this)
    }

    /// The cardinal functions at the midpoints, and an estimate of their error: the rounding in the
    /// kernel's values, plus what a failure of their mirror symmetry reveals of the rest.
    fn midpoints_and_error(&self) -> (Vec<f64>, f64) {
        let (residuals, size) = (self.residuals(), self.size);
        let midpoints =
            self.cardinals(&residuals, if size == 1 { 0.0 } else { 0.5 }, Part::All, &self.to_nodes);
        let place = residuals.place(wide(0.5), self.kinds());
        let functional = residuals.functional(&place, self.cell(0));
        let (mut direct, mut mirrored) = (functional.residuals(0..size), vec![0.0; size]);
        direct.reverse();
        simd::combine(&mut mirrored, &self.differences.apply_wide(direct), &self.to_nodes, size);
        mirrored.iter_mut().rev().zip(&functional.weights).for_each(|(value, weight)| *value += weight.0);
        let asymmetry: f64 = midpoints.iter().zip(mirrored.iter().rev()).map(|(a, b)| (a - b).abs()).sum();
        let lebesgue: f64 = functional.weights.iter().map(|weight| weight.0.abs()).sum();
        let rounding = residuals.noise() * lebesgue * max_abs(&self.precision);
        (midpoints, TABLE_ERROR + rounding + if size == 1 { 0.0 } else { 2.0 * asymmetry })
    }

    fn residuals(&self) -> Residuals<'_> {
        let stencil = (2 * self.kernel.polynomial().len()).max(2).min(self.size);
        Residuals::new(
            &self.kernel,
            self.differences.spacing,
            self.differences.variance,
            stencil,
            self.size - 1,
        )
    }

    /// The cells in the left half. A single node has one on each side.
    fn kinds(&self) -> usize {
        (self.size / 2).max(1)
    }

    fn cell(&self, kind: usize) -> isize {
        kind as isize - isize::from(self.size == 1)
    }

    /// The nodes from a cell on whose differences can covary with what λ misses there.
    ///
    /// Past the stencil, a Markov kernel's residuals are a polynomial times e^(−z), which the differences annihilate.
    fn ahead(&self, residuals: &Residuals) -> usize {
        if self.kernel.is_markov() {
            self.size.min(residuals.stencil + self.differences.order)
        } else {
            self.size
        }
    }

    /// For each of the first `kinds` cells: λ at `place`, and the covariances of the differences with what it misses.
    ///
    /// Away from the end, one cell's are another's shifted. So only the first few of them are worked out for each.
    fn functionals<'a>(
        &self,
        residuals: &'a Residuals,
        place: &'a Place,
        kinds: usize,
    ) -> Vec<(Functional<'a>, Vec<f64>)> {
        let (size, order, last) = (self.size, self.differences.order.min(self.size), kinds - 1);
        let inner = (residuals.stencil.div_ceil(2) - 1).min(last);
        let shared = residuals.functional(place, self.cell(last));
        let missed = shared.residuals(0..(size + last - inner).min(last + self.ahead(residuals)));
        let differenced = self.differences.apply_wide(missed.clone());
        let of_kind = |kind: usize| {
            let Some(shift) = (kind >= inner).then(|| last - kind) else {
                let functional = residuals.functional(place, self.cell(kind));
                let covariances = self
                    .differences
                    .apply_wide(functional.residuals(0..size.min(kind + self.ahead(residuals))));
                return (functional, covariances);
            };
            let mut covariances = self.differences.apply_wide(missed[shift..][..order].to_vec());
            covariances.extend(&differenced[shift + order..differenced.len().min(shift + size)]);
            (shared.moved_left(shift), covariances)
        };
        (0..kinds).map(of_kind).collect()
    }

    /// A `part` of the cardinal functions at the fraction `t` of each cell in the left half. `to_nodes` has only that
    /// part's columns.
    fn cardinals(&self, residuals: &Residuals, t: f64, part: Part, to_nodes: &[f64]) -> Vec<f64> {
        let place = residuals.place_within(wide(t), self.kinds(), self.ahead(residuals));
        let ((first, step), columns) = (part.places(self.size), to_nodes.len() / self.size);
        let mut out = vec![0.0; self.kinds() * columns];
        for (row, (functional, covariances)) in
            out.chunks_mut(columns).zip(self.functionals(residuals, &place, self.kinds()))
        {
            for (node, weight) in
                (functional.first..).zip(&functional.weights).filter(|(node, _)| node % step == first)
            {
                row[node / step] = weight.0;
            }
            simd::combine(row, &covariances, to_nodes, columns);
        }
        out
    }

    fn table(&self, part: Part) -> Result<&Cells> {
        let (size, (first, step)) = (self.size, part.places(self.size));
        cached(&self.tables[step - 1], || {
            let of_part = |rows: &[f64]| -> Vec<f64> {
                rows.chunks(size).flat_map(|row| row[first..].iter().step_by(step)).copied().collect()
            };
            let (residuals, to_nodes) = (self.residuals(), of_part(&self.to_nodes));
            let translates = |kind: usize, side: usize| match usize::try_from(self.cell(kind + side)) {
                Ok(node) => of_part(&self.precision[node * size..][..size]),
                Err(_) => vec![0.0],
            };
            let source = Source {
                kinds: self.kinds(),
                columns: to_nodes.len() / size,
                sample: &|t| self.cardinals(&residuals, t, part, &to_nodes),
                translates: &translates,
                stencil: residuals.stencil,
            };
            Cells::new(
                &self.kernel,
                self.differences.spacing,
                self.differences.variance,
                2 * self.kinds(),
                &source,
            )
        })
    }

    /// The power function on the first `kinds` cells, for a grid of `cells` cells.
    pub(super) fn power_table(&self, kinds: usize, cells: usize) -> Result<PowerTable> {
        let residuals = self.residuals();
        PowerTable::new(self.kernel.nu(), cells, self.size > 1, |t| {
            let place = residuals.place_within(t, kinds, self.ahead(&residuals));
            let square = |(functional, covariances): (Functional, Vec<f64>)| {
                let mut solved = vec![0.0; self.size];
                simd::combine(&mut solved, &covariances, &self.inverse, self.size);
                self.differences.variance * (functional.variance() - simd::dot(&covariances, &solved))
            };
            self.functionals(&residuals, &place, kinds).into_iter().map(square).collect()
        })
    }
}

impl Scheme for Coarse {
    fn variance(&self) -> f64 {
        self.differences.variance
    }

    fn error(&self) -> f64 {
        self.error
    }

    fn solve(&self, f: &[f64]) -> Result<Vec<f64>> {
        let (mut y, mut u) = (f.to_vec(), vec![0.0; self.size]);
        self.differences.apply(&mut y);
        simd::combine(&mut u, &y, &self.to_nodes, self.size);
        Ok(u)
    }

    fn midpoints(&self, f: &[f64]) -> Result<Vec<f64>> {
        // Tabulating asks for one node's function at a time, so the zeros at the ends are skipped.
        let first = f.iter().position(|&value| value != 0.0).unwrap_or(0);
        let end = f.iter().rposition(|&value| value != 0.0).map_or(0, |last| last + 1);
        let reversed: Vec<f64> = f[first..end].iter().rev().copied().collect();
        let mut values = vec![0.0; 2 * self.kinds()];
        let (left, right) = values.split_at_mut(self.kinds());
        let places = left.iter_mut().zip(right.iter_mut().rev());
        simd::dispatch!(FMA => for (row, (left, right)) in self.midpoints.chunks(self.size).zip(places) {
            *left = simd::dot_with::<FMA>(&f[first..end], &row[first..]);
            *right = simd::dot_with::<FMA>(&reversed, &row[self.size - end..]);
        });
        Ok(values)
    }

    fn taps(&self, x: &[f64], part: Part, quantity: Quantity) -> Result<Taps> {
        let table = self.table(part)?;
        let mut taps = Taps::whole(x.len(), table.columns);
        table.evaluate(x, quantity, 0, &mut taps.values);
        Ok(taps)
    }

    fn power(&self, x: &[f64]) -> Result<Vec<f64>> {
        Ok(cached(&self.power, || self.power_table(self.kinds(), 2 * self.kinds()))?.evaluate(x))
    }

    fn logdet(&self) -> Result<f64> {
        Ok(self.logdet)
    }
}
