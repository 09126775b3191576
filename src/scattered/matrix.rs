//! Dense matrices on faer. We cut the work into fixed blocks of columns and give each to faer's serial
//! routines, so that results do not depend on the thread count and Ctrl-C waits for one block at most.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};

use crate::base::error::{Error, Result};
use crate::base::{parallel, zeros};

/// Columns in a block: enough for matrix products near their peak, and few enough to share out.
pub(super) const BLOCK: usize = 96;

/// A matrix stored column by column.
pub(crate) struct Matrix {
    rows: usize,
    data: Vec<f64>,
}

impl Matrix {
    pub fn zeros(rows: usize, columns: usize) -> Result<Self> {
        Ok(Self { rows, data: zeros(rows.saturating_mul(columns))? })
    }

    pub fn from_columns(rows: usize, data: Vec<f64>) -> Self {
        Self { rows, data }
    }

    /// The matrix whose column j is what `fill(j, column)` writes over zeros.
    pub fn filled(
        rows: usize,
        columns: usize,
        fill: impl Fn(usize, &mut [f64]) -> Result<()> + Sync,
    ) -> Result<Self> {
        let mut matrix = Self::zeros(rows, columns)?;
        parallel::chunks(&mut matrix.data, rows * BLOCK / 4, |start, block| {
            (start / rows..).zip(block.chunks_exact_mut(rows)).try_for_each(|(j, column)| fill(j, column))
        })?;
        Ok(matrix)
    }

    pub fn width(&self) -> usize {
        self.data.len() / self.rows
    }

    pub fn column(&self, j: usize) -> &[f64] {
        &self.data[j * self.rows..][..self.rows]
    }

    pub fn column_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.data[j * self.rows..][..self.rows]
    }

    pub fn into_columns(self) -> Vec<f64> {
        self.data
    }

    pub fn columns(&self) -> impl Iterator<Item = &[f64]> {
        self.data.chunks_exact(self.rows)
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.data, self.rows, self.width())
    }

    pub fn view_mut(&mut self) -> MatMut<'_, f64> {
        view_mut(&mut self.data, self.rows)
    }

    /// `work(first column, block)` for each block of columns, in parallel.
    pub fn for_blocks(&mut self, work: impl Fn(usize, MatMut<f64>) + Sync) -> Result<()> {
        let rows = self.rows;
        let each = |start: usize, block: &mut [f64]| {
            work(start / rows, view_mut(block, rows));
            Ok(())
        };
        parallel::chunks(&mut self.data, rows * BLOCK, each).map(drop)
    }

    /// Adds `scale` × `left` × `right`.
    pub fn add_product(&mut self, scale: f64, left: MatRef<f64>, right: MatRef<f64>) -> Result<()> {
        self.for_blocks(|first, block| {
            let part = right.subcols(first, block.ncols());
            matmul(block, Accum::Add, left, part, scale, Par::Seq);
        })
    }

    /// Adds `scale` × A Aᵀ to the lower triangle.
    pub fn add_gram(&mut self, scale: f64, a: MatRef<f64>) -> Result<()> {
        add_lower_gram(&mut self.data, self.rows, 0, a, scale)
    }

    /// Copies the lower triangle to the upper one.
    pub fn mirror(&mut self) {
        /// Rows at a time, so that the columns they come from stay in the cache.
        const BAND: usize = 16;
        let size = self.rows;
        for top in (0..size).step_by(BAND) {
            for j in top..size {
                (top..j.min(top + BAND)).for_each(|i| self.data[j * size + i] = self.data[i * size + j]);
            }
        }
    }
}

fn view_mut(data: &mut [f64], rows: usize) -> MatMut<'_, f64> {
    let columns = data.len() / rows;
    MatMut::from_column_major_slice_mut(data, rows, columns)
}

/// Adds `scale` × A Aᵀ to the lower triangle of the square that starts at row `top` of these `columns`.
fn add_lower_gram(columns: &mut [f64], rows: usize, top: usize, a: MatRef<f64>, scale: f64) -> Result<()> {
    let update = |start: usize, block: &mut [f64]| {
        let (first, block) = (start / rows, view_mut(block, rows));
        let (below, block_rows) = (a.get(first.., ..), a.subrows(first, block.ncols()));
        matmul(block.get_mut(top + first.., ..), Accum::Add, below, block_rows.transpose(), scale, Par::Seq);
        Ok(())
    };
    parallel::chunks(columns, rows * BLOCK, update).map(drop)
}

/// The Cholesky factor L of a matrix K = L Lᵀ.
pub(crate) struct Factor(Matrix);

impl Factor {
    /// Factors the matrix whose lower triangle is given, by blocks from the left.
    pub fn new(mut matrix: Matrix) -> Result<Self> {
        let size = matrix.rows;
        let mut scratch =
            MemBuffer::new(cholesky_in_place_scratch::<f64>(BLOCK, Par::Seq, Default::default()));
        for start in (0..size).step_by(BLOCK) {
            let width = BLOCK.min(size - start);
            let (panel, later) = matrix.data[start * size..].split_at_mut(width * size);
            let (mut corner, mut below) = view_mut(panel, size).get_mut(start.., ..).split_at_row_mut(width);
            let stack = MemStack::new(&mut scratch);
            cholesky_in_place(corner.rb_mut(), Default::default(), Par::Seq, stack, Default::default())
                .map_err(|_| singular())?;
            solve_lower_triangular_in_place(corner.rb(), below.rb_mut().transpose_mut(), Par::Seq);
            add_lower_gram(later, size, start + width, below.rb(), -1.0)?;
        }
        Ok(Self(matrix))
    }

    /// The factor of [K B; Bᵀ C], from the columns B `above` and the lower triangle of the `corner` C.
    ///
    /// Its new rows are [Vᵀ M], where V = L⁻¹ B and M Mᵀ = C − VᵀV.
    pub fn extended(&self, mut above: Matrix, mut corner: Matrix) -> Result<Self> {
        self.whiten(&mut above)?;
        corner.add_gram(-1.0, above.view().transpose())?;
        let (old, size, corner) = (self.size(), self.size() + corner.rows, Self::new(corner)?.0);
        let fill = |j: usize, column: &mut [f64]| {
            if j < old {
                column[j..old].copy_from_slice(&self.0.column(j)[j..]);
                column[old..].iter_mut().zip(above.columns()).for_each(|(entry, added)| *entry = added[j]);
            } else {
                column[j..].copy_from_slice(&corner.column(j - old)[j - old..]);
            }
            Ok(())
        };
        Matrix::filled(size, size, fill).map(Self)
    }

    pub fn size(&self) -> usize {
        self.0.rows
    }

    /// ln det K.
    pub fn logdet(&self) -> f64 {
        (0..self.size()).map(|i| 2.0 * self.0.column(i)[i].ln()).sum()
    }

    /// B ← L⁻¹ B.
    pub fn whiten(&self, b: &mut Matrix) -> Result<()> {
        b.for_blocks(|_, block| solve_lower_triangular_in_place(self.0.view(), block, Par::Seq))
    }

    /// B ← L⁻ᵀ B.
    pub fn back_substitute(&self, b: &mut Matrix) -> Result<()> {
        b.for_blocks(|_, block| solve_upper_triangular_in_place(self.0.view().transpose(), block, Par::Seq))
    }

    /// B ← K⁻¹ B.
    pub fn solve(&self, b: &mut Matrix) -> Result<()> {
        self.whiten(b)?;
        self.back_substitute(b)
    }

    /// The columns in a block of the inverse. A small matrix gets narrow ones, so that threads share it evenly.
    pub fn inverse_width(&self) -> usize {
        (self.size() / 8).next_multiple_of(16).clamp(16, BLOCK)
    }

    /// The block of columns of L⁻¹ that starts at `first`, from that row down. Above it they are zero.
    pub fn inverse_factor_block(&self, first: usize) -> Result<Matrix> {
        let rows = self.size() - first;
        let mut block = Matrix::zeros(rows, self.inverse_width().min(rows))?;
        (0..block.width()).for_each(|j| block.column_mut(j)[j] = 1.0);
        solve_lower_triangular_in_place(self.0.view().get(first.., first..), block.view_mut(), Par::Seq);
        Ok(block)
    }

    /// The same part of K⁻¹, whose trailing square is (L₂₂ L₂₂ᵀ)⁻¹.
    pub fn inverse_block(&self, first: usize) -> Result<Matrix> {
        let mut block = self.inverse_factor_block(first)?;
        let trailing = self.0.view().get(first.., first..).transpose();
        solve_upper_triangular_in_place(trailing, block.view_mut(), Par::Seq);
        Ok(block)
    }
}

fn singular() -> Error {
    Error::precision(
        "the kernel matrix of these points is singular in doubles",
        "use a smaller nu or length scale, or allow for noise",
    )
}
