//! A grid's coefficients as a few dense matrices between the functions of its blocks' two halves.
//!
//! A *sheet* has a row for each function of one half that is paired with the same functions of the other. As in
//! any fast matrix product, its rows are packed into *panels*, column by column, and a panel's sums stay in registers.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::lanes::Lanes;
use super::strips::{Coefficients, Strips};
use crate::base::error::Result;
use crate::base::{parallel, zeros};

/// The most rows of a panel.
const PANEL: usize = 8;
/// A panel is summed in *stretches* of this many columns. Their functions stay in the first-level cache, and a single
/// query can work on several stretches at once.
const STRETCH: usize = 64;

struct Sheet {
    /// The (function, strip) of each.
    rows: Vec<(u32, u32)>,
    /// The other half's functions.
    columns: Vec<u32>,
}

/// The sheets whose rows are one half's functions.
pub(super) struct Sheets {
    sheets: Vec<Sheet>,
    /// The entries of all sheets, for one output.
    size: usize,
    /// By layer, sheet, panel, column and row.
    packed: Vec<f64>,
}

impl Sheets {
    pub fn new(strips: &Strips, coefficients: Coefficients) -> Result<Self> {
        let (mut sheets, mut places) = (Vec::new(), FxHashMap::default());
        for (at, strip) in strips.all.iter().enumerate() {
            let others: Vec<Range<u32>> = strip.partners.iter().map(|partner| partner.0.clone()).collect();
            let place = *places.entry(others).or_insert_with_key(|others| {
                sheets.push(Sheet { rows: Vec::new(), columns: others.iter().cloned().flatten().collect() });
                sheets.len() - 1
            });
            sheets[place].rows.extend(strip.functions.clone().map(|function| (function, at as u32)));
        }
        let size = sheets.iter().map(|sheet| sheet.rows.len() * sheet.columns.len()).sum();
        let mut packed = zeros(size * coefficients.outputs)?;
        let mut rest = &mut packed[..];
        for layer in coefficients.layers() {
            for sheet in &sheets {
                for rows in panels(sheet.rows.len() * layer.len()) {
                    let panel = rest.split_off_mut(..rows.len() * sheet.columns.len());
                    sheet.pack(
                        strips,
                        coefficients,
                        &layer,
                        rows,
                        panel.expect("the size counts every panel"),
                    );
                }
            }
        }
        Ok(Self { sheets, size, packed })
    }

    /// Does what [`Strips::multiply`] does.
    #[inline(always)]
    pub fn multiply<L: Lanes>(
        &self,
        layer: &Range<usize>,
        others: &[L],
        mut take: impl FnMut(usize, usize, L),
    ) -> Result<()> {
        let mut rest = &self.packed[layer.start * self.size..];
        for sheet in &self.sheets {
            parallel::checkpoint()?;
            let (mut row, mut output) = (0, 0);
            for rows in panels(sheet.rows.len() * layer.len()) {
                multiply_panel(
                    rest.split_off(..rows.len() * sheet.columns.len()).expect("every panel was packed"),
                    rows.len(),
                    &sheet.columns,
                    others,
                    #[inline(always)]
                    |sum| {
                        take(sheet.rows[row].0 as usize, output, sum);
                        (row, output) =
                            if output + 1 < layer.len() { (row, output + 1) } else { (row + 1, 0) };
                    },
                );
            }
        }
        Ok(())
    }
}

impl Sheet {
    /// Sets `panel` to these `rows`, which are counted by function and then by output.
    fn pack(
        &self,
        strips: &Strips,
        Coefficients { numbers, outputs }: Coefficients,
        layer: &Range<usize>,
        rows: Range<usize>,
        panel: &mut [f64],
    ) {
        let width = rows.len();
        for (mut at, row) in rows.enumerate() {
            let ((function, strip), output) = (self.rows[row / layer.len()], layer.start + row % layer.len());
            let strip = &strips.all[strip as usize];
            for (others, offset) in &strip.partners {
                let (down, across) = strips.strides(strip, others);
                let first = offset + (function - strip.functions.start) as usize * down;
                for column in 0..others.len() {
                    panel[at] = numbers[(first + column * across) * outputs + output];
                    at += width;
                }
            }
        }
    }
}

/// The rows of each panel: as many as may be, and a power of two.
fn panels(count: usize) -> impl Iterator<Item = Range<usize>> {
    let from =
        move |first: usize| (first < count).then(|| first..first + (1 << (count - first).min(PANEL).ilog2()));
    std::iter::successors(from(0), move |last| from(last.end))
}

/// Calls `take(Σⱼ panel[j, r] × others[columns[j]])` for each of the `width` rows r.
#[inline(always)]
fn multiply_panel<L: Lanes>(
    panel: &[f64],
    width: usize,
    columns: &[u32],
    others: &[L],
    mut take: impl FnMut(L),
) {
    // Many queries fill the registers with two rows. A single one has the rows in its vectors instead.
    match (width, L::COUNT) {
        (1, 1) => multiply_rows::<L, 1, 1, 4>(panel, columns, others, &mut take),
        (2, 1) => multiply_rows::<L, 2, 2, 4>(panel, columns, others, &mut take),
        (4, 1) => multiply_rows::<L, 4, 4, 4>(panel, columns, others, &mut take),
        (_, 1) => multiply_rows::<L, PANEL, PANEL, 2>(panel, columns, others, &mut take),
        (1, _) => multiply_rows::<L, 1, 1, 2>(panel, columns, others, &mut take),
        (2, _) => multiply_rows::<L, 2, 2, 1>(panel, columns, others, &mut take),
        (4, _) => multiply_rows::<L, 4, 2, 1>(panel, columns, others, &mut take),
        _ => multiply_rows::<L, PANEL, 2, 1>(panel, columns, others, &mut take),
    }
}

/// The same for `WIDTH` rows, with `ROWS` of them and `STRETCHES` at a time. Neither changes the rounding.
#[inline(always)]
fn multiply_rows<L: Lanes, const WIDTH: usize, const ROWS: usize, const STRETCHES: usize>(
    panel: &[f64],
    columns: &[u32],
    others: &[L],
    take: &mut impl FnMut(L),
) {
    let (entries, mut totals, mut done) = (panel.as_chunks::<WIDTH>().0, [others[0].splat(0.0); WIDTH], 0);
    while STRETCHES > 1 && done + STRETCHES * STRETCH <= columns.len() {
        add_stretches::<L, WIDTH, ROWS, STRETCHES>(
            &entries[done..],
            &columns[done..],
            STRETCH,
            others,
            &mut totals,
        );
        done += STRETCHES * STRETCH;
    }
    while done < columns.len() {
        let len = STRETCH.min(columns.len() - done);
        add_stretches::<L, WIDTH, ROWS, 1>(&entries[done..], &columns[done..], len, others, &mut totals);
        done += len;
    }
    for total in totals {
        take(total);
    }
}

/// Adds to `totals` the sums over the first `STRETCHES` stretches, of `len` columns each.
#[inline(always)]
fn add_stretches<L: Lanes, const WIDTH: usize, const ROWS: usize, const STRETCHES: usize>(
    entries: &[[f64; WIDTH]],
    columns: &[u32],
    len: usize,
    others: &[L],
    totals: &mut [L; WIDTH],
) {
    let (entries, columns) = (&entries[..STRETCHES * len], &columns[..STRETCHES * len]);
    for (part, totals) in totals.as_chunks_mut::<ROWS>().0.iter_mut().enumerate() {
        let mut sums = [[totals[0].splat(0.0); ROWS]; STRETCHES];
        for j in 0..len {
            for (stretch, sums) in sums.iter_mut().enumerate() {
                let other = others[columns[stretch * len + j] as usize];
                let entries = &entries[stretch * len + j];
                for row in 0..ROWS {
                    sums[row] = sums[row].plus_product(other, other.splat(entries[part * ROWS + row]));
                }
            }
        }
        for sums in sums {
            for row in 0..ROWS {
                totals[row] = totals[row].plus(sums[row]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reference::{assert_close, noise};
    use crate::sparse::lanes::One;
    use crate::sparse::strips::{LAYER, Pair};

    #[test]
    fn packed_or_not_the_blocks_give_the_plain_products() -> Result<()> {
        // A 1 × 4 block and two 2 × 4 ones, which make one sheet; then a 2 × 1 block.
        let pairs = [([0..1, 5..9], 0), ([1..3, 5..9], 4), ([3..5, 5..9], 12), ([3..5, 0..1], 20)]
            .map(|(functions, offset)| Pair { functions, offset });
        let (outputs, functions) = (LAYER + 3, noise(9));
        let coefficients = Coefficients { numbers: &noise(22 * outputs), outputs };
        for (side, is_packed) in [(0, false), (0, true), (1, false), (1, true)] {
            let (mut plain, mut actual) = (vec![0.0; 9 * outputs], vec![0.0; 9 * outputs]);
            for Pair { functions: [first, second], offset } in &pairs {
                let entries =
                    first.clone().flat_map(|a| second.clone().map(move |b| [a as usize, b as usize]));
                for (entry, numbers) in entries.zip(coefficients.numbers.chunks(outputs).skip(*offset)) {
                    for (sum, number) in plain[entry[side] * outputs..].iter_mut().zip(numbers) {
                        *sum += number * functions[entry[1 - side]];
                    }
                }
            }
            let strips = Strips::new(&pairs, side);
            let sheets = Sheets::new(&strips, coefficients)?;
            let lanes: Vec<_> = functions.iter().copied().map(One::<false>).collect();
            for layer in coefficients.layers() {
                let take = |row: usize, output: usize, sum: One<false>| {
                    actual[row * outputs + layer.start + output] = sum.0
                };
                if is_packed {
                    sheets.multiply(&layer, &lanes, take)?
                } else {
                    strips.multiply(coefficients, &layer, &lanes, take)?
                }
            }
            assert_close(&actual, &plain, 1e-14);
        }
        Ok(())
    }
}
