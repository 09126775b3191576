//! Copies columns of arrays of the shape (outer, rows, inner) into a plain matrix, and back.

use std::ops::Range;

use crate::base::parallel::Shared;

/// Columns are copied this many at a time. Short runs are the common case, and a call of memcpy costs more than they do.
const WIDTHS: [usize; 4] = [16, 4, 2, 1];
/// Where `inner` is one, each column lies in one piece, and this many are transposed together.
const TRANSPOSED: usize = 4;

/// Neighbouring columns with one outer index, which lie side by side.
pub(super) struct Run {
    pub outer: usize,
    pub within: usize,
    pub len: usize,
}

/// The runs of these `columns`.
#[inline(always)]
pub(super) fn runs(columns: Range<usize>, inner: usize) -> impl Iterator<Item = Run> {
    let (outer, within) =
        if columns.start == 0 { (0, 0) } else { (columns.start / inner, columns.start % inner) };
    let mut left = columns.len();
    std::iter::successors(Some(Run { outer, within, len: left.min(inner - within) }), move |last| {
        left -= last.len;
        (left > 0).then_some(Run { outer: last.outer + 1, within: 0, len: inner.min(left) })
    })
}

/// A part of a run.
struct Piece {
    array: usize,
    /// Its outer index times `inner`.
    slab: usize,
    inner: usize,
    within: usize,
    /// In the matrix.
    column: usize,
}

/// Some columns of some arrays, which may have any number of rows.
#[derive(Default)]
pub(super) struct Columns {
    /// For each of the [`WIDTHS`].
    pieces: [Vec<Piece>; WIDTHS.len()],
    transposed: Vec<Piece>,
    pub count: usize,
}

impl Columns {
    pub fn clear(&mut self) {
        self.pieces.iter_mut().for_each(Vec::clear);
        self.transposed.clear();
        self.count = 0;
    }

    /// Appends these `columns` of the array with this number.
    pub fn add(&mut self, array: usize, mut columns: Range<usize>, inner: usize) {
        while inner == 1 && columns.len() >= TRANSPOSED {
            self.transposed.push(Piece { array, slab: columns.start, inner, within: 0, column: self.count });
            (columns.start, self.count) = (columns.start + TRANSPOSED, self.count + TRANSPOSED);
        }
        for Run { outer, mut within, len } in runs(columns, inner) {
            let end = within + len;
            for (pieces, width) in self.pieces.iter_mut().zip(WIDTHS) {
                while within + width <= end {
                    pieces.push(Piece { array, slab: outer * inner, inner, within, column: self.count });
                    (within, self.count) = (within + width, self.count + width);
                }
            }
        }
    }

    /// Copies them from the arrays of `height` rows, each at its `start` in `data`, to `matrix`; or `BACK`.
    ///
    /// # Safety
    /// No one else may use these columns meanwhile.
    pub unsafe fn exchange<const BACK: bool>(
        &self,
        matrix: &mut [f64],
        height: usize,
        data: &Shared<f64>,
        start: impl Fn(usize) -> usize,
    ) {
        let (stride, matrix) = (self.count, &mut matrix[..height * self.count]);
        macro_rules! copy {
            ($($kind:literal),+) => {$(
                for piece in &self.pieces[$kind] {
                    let first = start(piece.array) + piece.slab * height + piece.within;
                    for r in 0..height {
                        let row = &mut matrix[r * stride + piece.column..][..WIDTHS[$kind]];
                        // SAFETY: by the caller's promise.
                        let stored = unsafe { data.part(first + r * piece.inner, WIDTHS[$kind]) };
                        if BACK { stored.copy_from_slice(row) } else { row.copy_from_slice(stored) }
                    }
                }
            )+};
        }
        copy!(0, 1, 2, 3);
        for piece in &self.transposed {
            // SAFETY: by the caller's promise.
            let mut stored =
                unsafe { data.part(start(piece.array) + piece.slab * height, TRANSPOSED * height) };
            let mut columns: [&mut [f64]; TRANSPOSED] =
                std::array::from_fn(|_| stored.split_off_mut(..height).expect("it holds every column"));
            for r in 0..height {
                let row = &mut matrix[r * stride + piece.column..][..TRANSPOSED];
                for (number, column) in row.iter_mut().zip(&mut columns) {
                    if BACK { column[r] = *number } else { *number = column[r] }
                }
            }
        }
    }
}
