//! A grid's coefficients as a few dense matrices between the functions of its blocks' two halves.
//!
//! A *sheet* has a row for each function of one half that is paired with the same functions of the other. As in
//! any fast matrix product, its rows are packed into *panels*,
//! column by column, and a panel's sums stay in registers.

use std::ops::Range;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::lanes::Lanes;
use crate::base::error::Result;
use crate::base::{cached, parallel, zeros};

/// The most rows of a panel.
const PANEL: usize = 8;
/// Outputs count as more rows, this many at a time.
pub(super) const LAYER: usize = 8;
/// Up to this many coefficients are kept packed. A larger model is not worth twice its memory.
const MOST_KEPT: usize = 1 << 25;

/// A block of the grid.
pub(super) struct Pair {
    /// Those of its two halves.
    pub functions: [Range<usize>; 2],
    /// Its first point.
    pub offset: usize,
}

/// One half, with the other halves that it is paired with.
struct Strip {
    functions: Range<usize>,
    /// The other half's functions, and the pair's offset.
    partners: Vec<(Range<u32>, usize)>,
}

struct Sheet {
    /// The (function, strip) of each.
    rows: Vec<(u32, u32)>,
    /// The other half's functions.
    columns: Vec<u32>,
}

/// A row of `outputs` numbers for each point of the grid.
#[derive(Clone, Copy)]
pub(super) struct Coefficients<'a> {
    pub numbers: &'a [f64],
    pub outputs: usize,
}

impl Coefficients<'_> {
    pub fn layers(self) -> impl Iterator<Item = Range<usize>> {
        (0..self.outputs).step_by(LAYER).map(move |first| first..self.outputs.min(first + LAYER))
    }
}

/// The sheets whose rows are one half's functions.
pub(super) struct Sheets {
    /// Within a block of the grid, the first half's function changes more slowly than the second's.
    is_first_half: bool,
    strips: Vec<Strip>,
    sheets: Vec<Sheet>,
    /// The entries of all sheets, for one output.
    size: usize,
    /// The most numbers that `packed` may have.
    most_kept: usize,
    /// By layer, sheet, panel, column and row.
    packed: OnceLock<Vec<f64>>,
}

impl Sheets {
    /// The rows are the functions of each pair's first (0) or second (1) `side`.
    pub fn new(pairs: &[Pair], side: usize) -> Self {
        let (strips, mut sheets, mut places) = (strips(pairs, side), Vec::new(), FxHashMap::default());
        for (at, strip) in strips.iter().enumerate() {
            let others: Vec<Range<u32>> = strip.partners.iter().map(|partner| partner.0.clone()).collect();
            let place = *places.entry(others).or_insert_with_key(|others| {
                sheets.push(Sheet { rows: Vec::new(), columns: others.iter().cloned().flatten().collect() });
                sheets.len() - 1
            });
            sheets[place].rows.extend(strip.functions.clone().map(|function| (function as u32, at as u32)));
        }
        let size = sheets.iter().map(|sheet| sheet.rows.len() * sheet.columns.len()).sum();
        Self { is_first_half: side == 0, strips, sheets, size, most_kept: MOST_KEPT, packed: OnceLock::new() }
    }

    /// Calls `take(function, output within the layer, Σ coefficient × other half's function)` for each row.
    ///
    /// The coefficients must be the same in every call.
    #[inline(always)]
    pub fn multiply<L: Lanes>(
        &self,
        coefficients: Coefficients,
        layer: &Range<usize>,
        others: &[L],
        mut take: impl FnMut(usize, usize, L),
    ) -> Result<()> {
        let (mut kept, mut buffer) =
            (self.kept(coefficients)?.map(|all| &all[layer.start * self.size..]), Vec::new());
        for sheet in &self.sheets {
            parallel::checkpoint()?;
            let (mut row, mut output) = (0, 0);
            for rows in panels(sheet.rows.len() * layer.len()) {
                let size = rows.len() * sheet.columns.len();
                let panel = match &mut kept {
                    Some(rest) => rest.split_off(..size).expect("every panel was packed"),
                    None => {
                        buffer.resize(size, 0.0);
                        self.pack(coefficients, layer, sheet, rows.clone(), &mut buffer);
                        &buffer
                    }
                };
                multiply_panel(
                    panel,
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

    /// All panels, unless they are too large to keep.
    fn kept(&self, coefficients: Coefficients) -> Result<Option<&[f64]>> {
        if self.size * coefficients.outputs > self.most_kept {
            return Ok(None);
        }
        let pack_all = || {
            let mut packed = zeros(self.size * coefficients.outputs)?;
            let mut rest = &mut packed[..];
            for layer in coefficients.layers() {
                for sheet in &self.sheets {
                    for rows in panels(sheet.rows.len() * layer.len()) {
                        let panel = rest.split_off_mut(..rows.len() * sheet.columns.len());
                        self.pack(
                            coefficients,
                            &layer,
                            sheet,
                            rows,
                            panel.expect("the size counts every panel"),
                        );
                    }
                }
            }
            Ok(packed)
        };
        Ok(Some(cached(&self.packed, pack_all)?))
    }

    /// Sets `panel` to these `rows` of a sheet, which are counted by function and then by output.
    fn pack(
        &self,
        Coefficients { numbers, outputs }: Coefficients,
        layer: &Range<usize>,
        sheet: &Sheet,
        rows: Range<usize>,
        panel: &mut [f64],
    ) {
        let width = rows.len();
        for (mut at, row) in rows.enumerate() {
            let ((function, strip), output) =
                (sheet.rows[row / layer.len()], layer.start + row % layer.len());
            let Strip { functions, partners } = &self.strips[strip as usize];
            for (others, offset) in partners {
                let (down, across) =
                    if self.is_first_half { (others.len(), 1) } else { (1, functions.len()) };
                let first = offset + (function as usize - functions.start) * down;
                for column in 0..others.len() {
                    panel[at] = numbers[(first + column * across) * outputs + output];
                    at += width;
                }
            }
        }
    }
}

/// The `pairs` grouped by their half on one `side`. Strips and partners ascend.
fn strips(pairs: &[Pair], side: usize) -> Vec<Strip> {
    let mut sorted: Vec<&Pair> = pairs.iter().collect();
    sorted.sort_unstable_by_key(|pair| [side, 1 - side].map(|own| pair.functions[own].start));
    let partner = |pair: &&Pair| {
        let other = &pair.functions[1 - side];
        (other.start as u32..other.end as u32, pair.offset)
    };
    sorted
        .chunk_by(|a, b| a.functions[side] == b.functions[side])
        .map(|own| Strip {
            functions: own[0].functions[side].clone(),
            partners: own.iter().map(partner).collect(),
        })
        .collect()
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
    match width {
        1 => multiply_rows::<L, 1>(panel, 1, columns, others, &mut take),
        // A single query has the rows in its vectors instead.
        4 if L::COUNT == 1 => multiply_rows::<L, 4>(panel, 4, columns, others, &mut take),
        PANEL if L::COUNT == 1 => multiply_rows::<L, PANEL>(panel, PANEL, columns, others, &mut take),
        _ => multiply_rows::<L, 2>(panel, width, columns, others, &mut take),
    }
}

/// The same, `ROWS` at a time.
#[inline(always)]
fn multiply_rows<L: Lanes, const ROWS: usize>(
    panel: &[f64],
    width: usize,
    columns: &[u32],
    others: &[L],
    take: &mut impl FnMut(L),
) {
    let (groups, parts) = (panel.as_chunks::<ROWS>().0, width / ROWS);
    for part in 0..parts {
        let mut sums = [others[0].splat(0.0); ROWS];
        for (j, &column) in columns.iter().enumerate() {
            let (other, entries) = (others[column as usize], &groups[j * parts + part]);
            for row in 0..ROWS {
                sums[row] = sums[row].plus_product(other, other.splat(entries[row]));
            }
        }
        for sum in sums {
            take(sum);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::reference::{assert_close, noise};
    use crate::surrogate::lanes::One;

    #[test]
    fn kept_or_not_the_panels_give_the_plain_products() -> Result<()> {
        // A 1 × 4 block and two 2 × 4 ones, which make one sheet; then a 2 × 1 block.
        let pairs = [([0..1, 5..9], 0), ([1..3, 5..9], 4), ([3..5, 5..9], 12), ([3..5, 0..1], 20)]
            .map(|(functions, offset)| Pair { functions, offset });
        let (outputs, functions) = (LAYER + 3, noise(9));
        let coefficients = Coefficients { numbers: &noise(22 * outputs), outputs };
        for (side, most_kept) in [(0, 0), (0, MOST_KEPT), (1, 0), (1, MOST_KEPT)] {
            let (mut plain, mut found) = (vec![0.0; 9 * outputs], vec![0.0; 9 * outputs]);
            for Pair { functions: [first, second], offset } in &pairs {
                let entries = first.clone().flat_map(|a| second.clone().map(move |b| [a, b]));
                for (entry, numbers) in entries.zip(coefficients.numbers.chunks(outputs).skip(*offset)) {
                    for (sum, number) in plain[entry[side] * outputs..].iter_mut().zip(numbers) {
                        *sum += number * functions[entry[1 - side]];
                    }
                }
            }
            let sheets = Sheets { most_kept, ..Sheets::new(&pairs, side) };
            let lanes: Vec<_> = functions.iter().copied().map(One::<false>).collect();
            for layer in coefficients.layers() {
                sheets.multiply(coefficients, &layer, &lanes, |row, output, sum| {
                    found[row * outputs + layer.start + output] = sum.0;
                })?;
            }
            assert_close(&found, &plain, 1e-14);
        }
        Ok(())
    }
}
