//! Work on each column of a row-major matrix.

use super::dense::transposed;
use super::error::Result;
use super::numbers::max_abs;
use super::parallel;
use super::simd::dispatch;

/// Rows are scanned side by side until they make this many numbers, which fills the vector registers.
const SCAN_WIDTH: usize = 64;
/// The widened rows that one task scans.
const SCAN_ROWS: usize = 2048;
/// Short columns are grouped into tasks of this many numbers, so that a task outweighs its overhead.
const TASK: usize = 4096;

/// The least and the greatest number in each column, as two rows. A NaN gives an endless range.
pub(crate) fn column_ranges(values: &[f64], columns: usize) -> Result<Vec<f64>> {
    fn scan(values: &[f64], width: usize) -> Vec<f64> {
        let (mut low, mut high) = (vec![f64::INFINITY; width], vec![f64::NEG_INFINITY; width]);
        dispatch!(_FMA => for row in values.chunks(width) {
            for ((low, high), &value) in low.iter_mut().zip(&mut high).zip(row) {
                let (below, above) =
                    if value.is_nan() { (f64::NEG_INFINITY, f64::INFINITY) } else { (value, value) };
                (*low, *high) =
                    (if below < *low { below } else { *low }, if above > *high { above } else { *high });
            }
        });
        [low, high].concat()
    }
    let width = columns * SCAN_WIDTH.div_ceil(columns).min(values.len() / columns).max(1);
    let pieces: Vec<&[f64]> = values.chunks(width * SCAN_ROWS).collect();
    let last = pieces.len().saturating_sub(1);
    let part = |i: usize| Ok(scan(pieces[i], if i == last { width.min(pieces[i].len()) } else { width }));
    Ok(scan(&parallel::map(pieces.len(), part)?.concat(), columns))
}

/// The largest magnitude in each column.
pub(crate) fn column_sizes(rows: &[f64], columns: usize) -> Vec<f64> {
    if columns == 1 {
        return vec![max_abs(rows)];
    }
    let mut sizes = vec![0.0f64; columns];
    for row in rows.chunks_exact(columns) {
        sizes.iter_mut().zip(row).for_each(|(size, value)| {
            if value.abs() > *size || value.is_nan() {
                *size = value.abs()
            }
        });
    }
    sizes
}

/// `work` on each column of a matrix.
pub(crate) fn by_column(
    input: &[f64],
    columns: usize,
    work: impl Fn(&[f64]) -> Result<Vec<f64>> + Sync,
) -> Result<Vec<f64>> {
    if columns == 1 {
        return work(input);
    }
    let (rows, input) = (input.len() / columns, transposed(input, columns));
    let group = (TASK / rows).max(1);
    let done = parallel::map(columns.div_ceil(group), |i| {
        input
            .chunks(rows)
            .skip(i * group)
            .take(group)
            .map(&work)
            .collect::<Result<Vec<_>>>()
            .map(|done| done.concat())
    })?
    .concat();
    Ok(transposed(&done, done.len() / columns))
}
