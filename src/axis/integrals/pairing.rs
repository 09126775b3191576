//! Inner products of a level's cardinal functions with other functions, cell by cell.

use std::collections::BTreeMap;

use super::quadrature::cell_rule;
use crate::axis::level::Level;
use crate::axis::scheme::{DENSE_LEVEL, Part, Quantity, Taps};
use crate::base::error::Result;
use crate::base::{parallel, simd};
use crate::interpolets::node_count;
use crate::kernel::{Kernel, as_matern};

/// The cells whose integrals are held at a time, which bounds the memory.
const ROUND: usize = 256;
/// The cells that one task integrates.
const TASK: usize = 32;

/// The integrals over one cell of the products of two levels' taps.
pub(super) struct Cell {
    /// The (start, length) of the runs of the test level's taps, and of the other's.
    runs: [[(usize, usize); 2]; 2],
    /// By the other's tap, then the test level's.
    products: Vec<f64>,
}

/// What a pairing can work out once, for any functions.
pub(super) enum Tabulated {
    /// On a dense level, all integrals: by the number that holds the other function, then by cardinal function.
    Whole(Vec<f64>),
    /// For a stationary kernel on a fine level, the cells that differ: those at the left end, two that stand for all
    /// in the middle, and those at the right end.
    Distinct(Vec<Cell>),
    Nothing,
}

/// Both levels' taps at the quadrature points of some cells.
struct Samples {
    rule: Vec<(f64, f64)>,
    test: Taps,
    /// The other level's, if that is the next.
    finer: Option<Taps>,
}

/// Part of one `row` of the sums: `weights` on the other level's numbers from `first` on, one for each of the test
/// level's cells. The next row is the same, one cell on.
struct Filter {
    row: usize,
    first: usize,
    weights: Vec<f64>,
}

/// The cardinal functions of `test`, against functions on the `other` level: the same or the next.
/// Without one, they are paired with a density like e^(`tilt` t).
pub(super) struct Pairing<'a> {
    pub kernel: &'a dyn Kernel,
    pub test: &'a Level,
    pub other: Option<&'a Level>,
    pub tilt: f64,
}

impl Pairing<'_> {
    pub fn tabulate(&self) -> Result<Tabulated> {
        if let Some(other) = self.other.filter(|_| self.test.level <= DENSE_LEVEL) {
            return self.whole(other).map(Tabulated::Whole);
        } else if as_matern(self.kernel).is_none() || self.test.level <= DENSE_LEVEL {
            return Ok(Tabulated::Nothing);
        }
        let count = self.count();
        let edge =
            self.test.taps(&[], Part::All, Quantity::Value)?.widths[1].next_multiple_of(4) / 2 * self.ratio();
        self.cells((0..edge + 2).chain(count - edge..count).collect()).map(Tabulated::Distinct)
    }

    /// The products, on ascending nodes, for each of the functions `held` by the other level.
    pub fn apply(&self, held: &[Vec<f64>], tabulated: &Tabulated) -> Result<Vec<Vec<f64>>> {
        match tabulated {
            Tabulated::Whole(matrix) => parallel::map(held.len(), |column| {
                let mut sums = vec![0.0; node_count(self.test.level)];
                simd::combine(&mut sums, &held[column], matrix, node_count(self.test.level));
                Ok(sums)
            }),
            Tabulated::Distinct(cells) => self.by_cells(held, Some(cells)),
            Tabulated::Nothing => self.by_cells(held, None),
        }
    }

    fn by_cells(&self, held: &[Vec<f64>], distinct: Option<&[Cell]>) -> Result<Vec<Vec<f64>>> {
        let (count, size) = (self.count(), node_count(self.test.level));
        let mut sums = vec![vec![0.0; size * if self.test.level > DENSE_LEVEL { 2 } else { 1 }]; held.len()];
        // Rows this far from both ends meet only the cells in the middle, and twice as many cells reach the rest.
        let middle =
            distinct.filter(|_| self.other.is_some()).map(|cells| (cells, 2 * cells.len() / self.ratio()));
        let middle = middle.filter(|(_, margin)| 4 * margin < size);
        let outer = middle.map_or(count / 2, |(_, margin)| 2 * margin * self.ratio());
        let rounds = [0..outer, count - outer..count].map(|side| (side.clone().step_by(ROUND), side.end));
        for places in rounds
            .into_iter()
            .flat_map(|(firsts, end)| firsts.map(move |first| first..end.min(first + ROUND)))
        {
            let first = places.start;
            let computed =
                if distinct.is_some() { Vec::new() } else { self.cells(places.clone().collect())? };
            let find = |place: usize| match distinct {
                Some(cells) => representative(cells, place, count),
                None => (&computed[place - first], 0),
            };
            parallel::chunks(&mut sums, 1, |column, sums| {
                let (mut input, mut output) = (Vec::new(), Vec::new());
                for place in places.clone() {
                    let (Cell { runs: [test, other], products }, shift) = find(place);
                    input.clear();
                    match self.other {
                        Some(_) => {
                            other.iter().for_each(|run| input.extend(&held[column][run.0 + shift..][..run.1]))
                        }
                        None => input.push(self.density(place)),
                    }
                    output.clear();
                    output.resize(test[0].1 + test[1].1, 0.0);
                    simd::combine(&mut output, &input, products, test[0].1 + test[1].1);
                    for (run, output) in test.iter().zip([&output[..], &output[test[0].1..]]) {
                        let sums = &mut sums[0][run.0 + shift / self.ratio()..][..run.1];
                        sums.iter_mut().zip(output).for_each(|(sum, value)| *sum += value);
                    }
                }
                Ok(())
            })?;
        }
        if let Some((cells, margin)) = middle {
            let filters = self.filters(cells, margin);
            parallel::chunks(&mut sums, 1, |column, sums| {
                self.convolve(&filters, margin, &held[column], &mut sums[0]);
                Ok(())
            })?;
        }
        parallel::map(sums.len(), |column| {
            // The transpose of the expansion.
            let (values, coefficients) = sums[column].split_at(size);
            let solved = if coefficients.is_empty() {
                vec![0.0; size]
            } else {
                self.test.scheme.solve(coefficients)?
            };
            Ok(values.iter().zip(solved).map(|(value, solved)| value + solved).collect())
        })
    }

    /// What all cells together give the row `margin` of each of the test level's two runs.
    fn filters(&self, distinct: &[Cell], margin: usize) -> Vec<Filter> {
        let (count, size, ratio) = (self.count(), node_count(self.test.level), self.ratio());
        let mut filters = Vec::new();
        for (run, source) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let mut weights = BTreeMap::new();
            for (Cell { runs: [test, other], products }, shift) in
                (0..2 * margin * ratio).map(|place| representative(distinct, place, count))
            {
                let tap = (run * size + margin).wrapping_sub(test[run].0 + shift / ratio);
                for i in (0..other[source].1).filter(|_| tap < test[run].1) {
                    let at = (source * other[0].1 + i) * (test[0].1 + test[1].1) + run * test[0].1 + tap;
                    *weights.entry(other[source].0 + shift + i).or_insert(0.0) += products[at];
                }
            }
            for phase in 0..ratio {
                let in_phase = || weights.iter().filter(|(at, _)| *at % ratio == phase);
                let first = in_phase().next().map_or(phase, |(&at, _)| at);
                filters.push(Filter {
                    row: run * size + margin,
                    first,
                    weights: in_phase().map(|(_, &weight)| weight).collect(),
                });
            }
        }
        filters
    }

    /// Sets the `sums` that are at least `margin` rows from the ends.
    fn convolve(&self, filters: &[Filter], margin: usize, held: &[f64], sums: &mut [f64]) {
        let (rows, ratio) = (node_count(self.test.level) - 2 * margin, self.ratio());
        let phases: Vec<Vec<f64>> =
            (0..ratio).map(|phase| held[phase..].chunks(ratio).map(|chunk| chunk[0]).collect()).collect();
        filters.iter().for_each(|filter| sums[filter.row..][..rows].fill(0.0));
        for Filter { row, first, weights } in filters {
            simd::combine(&mut sums[*row..][..rows], weights, &phases[first % ratio][first / ratio..], 1);
        }
    }

    /// The number of cells: those of the finer level.
    fn count(&self) -> usize {
        1 << self.other.unwrap_or(self.test).level.max(1)
    }

    /// The cells in one of the test level's.
    fn ratio(&self) -> usize {
        self.count() >> self.test.level.max(1)
    }

    /// The density at the right end of a cell.
    fn density(&self, place: usize) -> f64 {
        let (tilt, end) = (self.tilt, (place + 1) as f64 / self.count() as f64);
        if tilt > 0.0 { -tilt * (tilt * (end - 1.0)).exp() / (-tilt).exp_m1() } else { 1.0 }
    }

    /// Integrates over the cells at `places`.
    fn cells(&self, places: Vec<usize>) -> Result<Vec<Cell>> {
        let batch = |places: &[usize]| {
            let samples = self.samples(places)?;
            let cell = |first: usize| {
                let (runs, width) = (samples.runs(first), samples.test.width());
                let taps = if self.other.is_some() { samples.other().width() } else { 1 };
                let mut products = vec![0.0; taps * width];
                products
                    .chunks_mut(width)
                    .enumerate()
                    .for_each(|(tap, row)| self.integrate(&samples, first, tap, row));
                Cell { runs, products }
            };
            Ok((0..places.len()).map(|at| cell(at * samples.rule.len())).collect::<Vec<_>>())
        };
        let batches: Vec<&[usize]> = places.chunks(TASK).collect();
        Ok(parallel::map(batches.len(), |i| batch(batches[i]))?.into_iter().flatten().collect())
    }

    /// The sum over all cells, for a dense test level.
    fn whole(&self, other: &Level) -> Result<Vec<f64>> {
        let size = node_count(self.test.level);
        let held = node_count(other.level) * if other.level > DENSE_LEVEL { 2 } else { 1 };
        let batch = |task: usize| {
            let places: Vec<usize> = (task * TASK..self.count().min((task + 1) * TASK)).collect();
            let (samples, mut matrix) = (self.samples(&places)?, vec![0.0; held * size]);
            for first in (0..places.len()).map(|at| at * samples.rule.len()) {
                let numbers = samples.runs(first)[1].into_iter().flat_map(|(start, len)| start..start + len);
                for (tap, number) in numbers.enumerate() {
                    self.integrate(&samples, first, tap, &mut matrix[number * size..][..size]);
                }
            }
            Ok(matrix)
        };
        let mut sum = vec![0.0; held * size];
        parallel::map(self.count().div_ceil(TASK), batch)?
            .iter()
            .for_each(|part| simd::combine(&mut sum, &[1.0], part, 0));
        Ok(sum)
    }

    fn samples(&self, places: &[usize]) -> Result<Samples> {
        let (rule, count) = (cell_rule(self.kernel, self.count(), self.tilt), self.count() as f64);
        let within = |&place: &usize| rule.iter().map(move |(t, _)| (place as f64 + t) / count);
        let x: Vec<f64> = places.iter().flat_map(within).collect();
        let taps = |level: &Level| level.taps(&x, Part::All, Quantity::Value);
        let finer = self.other.filter(|other| other.level != self.test.level).map(taps).transpose()?;
        Ok(Samples { test: taps(self.test)?, finer, rule })
    }

    /// Adds to `row` the integrals of the test level's taps with one `tap` of the other, over the cell whose points
    /// start at `first`.
    fn integrate(&self, samples: &Samples, first: usize, tap: usize, row: &mut [f64]) {
        let (step, other, width) = ((self.count() as f64).recip(), samples.other(), row.len());
        let factor = |point: usize, t: f64| match self.other {
            Some(_) => other.values[point * other.width() + tap],
            None => (self.tilt * step * (t - 1.0)).exp(),
        };
        let weights: Vec<f64> = (first..)
            .zip(&samples.rule)
            .map(|(point, &(t, weight))| weight * step * factor(point, t))
            .collect();
        simd::combine(row, &weights, &samples.test.values[first * width..], width);
    }
}

impl Samples {
    fn other(&self) -> &Taps {
        self.finer.as_ref().unwrap_or(&self.test)
    }

    /// As in a [`Cell`], for one of the points.
    fn runs(&self, point: usize) -> [[(usize, usize); 2]; 2] {
        [&self.test, self.other()].map(|taps| taps.of(point).map(|(start, run)| (start, run.len())))
    }
}

/// Which of the `distinct` cells stands for the one at `place` of `count`, and how far it must be shifted.
fn representative(distinct: &[Cell], place: usize, count: usize) -> (&Cell, usize) {
    let edge = distinct.len() / 2 - 1;
    if place < edge {
        (&distinct[place], 0)
    } else if place >= count - edge {
        (&distinct[place + distinct.len() - count], 0)
    } else {
        (&distinct[edge + place % 2], place - edge - place % 2)
    }
}
