//! What one level of one kernel can do, however it is computed.

use crate::base::error::{Error, Result};
use crate::base::simd;
use crate::kernel::Kernel;

/// Levels up to this one keep their cardinal functions whole.
///
/// On such a *dense* level a function is held as its nodal values. On a *fine* level it is held
/// *expanded*: the values, followed by the scaled coefficients σ² K⁻¹ f.
pub(crate) const DENSE_LEVEL: usize = 7;

/// Which of a dense level's cardinal functions.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Part {
    All,
    /// Those of the nodes that the level below does not have.
    New,
}

impl Part {
    /// The first of these nodes and the step between them, on a level of `size` nodes.
    pub(super) fn places(self, size: usize) -> (usize, usize) {
        if self == Self::All || size == 1 { (0, 1) } else { (usize::from(size > 3), 2) }
    }
}

/// What taps give.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quantity {
    Value,
    /// The derivative in the unit coordinate.
    Slope,
}

/// For each of some points, the weights that give a function's value from the numbers that hold it.
pub(crate) struct Taps {
    /// The weights of a point are two runs of these lengths.
    pub widths: [usize; 2],
    pub values: Vec<f64>,
    /// Where each point's runs start; empty if there is one run over everything.
    starts: Vec<[usize; 2]>,
}

impl Taps {
    pub(super) fn whole(points: usize, width: usize) -> Self {
        Self { widths: [width, 0], values: vec![0.0; points * width], starts: Vec::new() }
    }

    pub(super) fn runs(starts: Vec<[usize; 2]>, widths: [usize; 2]) -> Self {
        Self { widths, values: vec![0.0; starts.len() * (widths[0] + widths[1])], starts }
    }

    /// The number of weights for one point.
    #[inline(always)]
    pub fn width(&self) -> usize {
        self.widths[0] + self.widths[1]
    }

    /// The (start, weights) of a point's two runs.
    #[inline(always)]
    pub fn of(&self, point: usize) -> [(usize, &[f64]); 2] {
        let width = self.width();
        let (first, second) = self.values[point * width..][..width].split_at(self.widths[0]);
        let starts = self.starts.get(point).unwrap_or(&[0, 0]);
        [(starts[0], first), (starts[1], second)]
    }

    /// Sets `out` to what [`Self::apply`] adds, inside a kernel that is already dispatched.
    #[inline(always)]
    pub fn set<const FMA: bool>(&self, point: usize, rows: &[f64], out: &mut [f64]) {
        let [(start, weights), (second_start, second)] = self.of(point);
        match out.len() {
            1 => {
                out[0] = simd::dot_with::<FMA>(weights, &rows[start..])
                    + simd::dot_with::<FMA>(second, &rows[second_start..])
            }
            2..4 => self.set_by::<FMA, 2>(point, rows, out),
            4..8 => self.set_by::<FMA, 4>(point, rows, out),
            8..16 => self.set_by::<FMA, 8>(point, rows, out),
            _ => self.set_by::<FMA, 16>(point, rows, out),
        }
    }

    /// The same, `N` columns at a time. The last `N` may overlap those before.
    #[inline(always)]
    fn set_by<const FMA: bool, const N: usize>(&self, point: usize, rows: &[f64], out: &mut [f64]) {
        let columns = out.len();
        for first in (0..columns).step_by(N).map(|first| first.min(columns - N)) {
            let mut sums = [[0.0; N]; 2];
            for (sums, (start, weights)) in sums.iter_mut().zip(self.of(point)) {
                for (r, &weight) in weights.iter().enumerate() {
                    let row = simd::load::<N>(rows, (start + r) * columns + first);
                    for lane in 0..N {
                        sums[lane] = simd::madd::<FMA>(weight, row[lane], sums[lane]);
                    }
                }
            }
            out[first..first + N]
                .copy_from_slice(&std::array::from_fn::<_, N, _>(|lane| sums[0][lane] + sums[1][lane]));
        }
    }

    /// Adds to `out` the values at `point` of functions held as the columns of `rows`.
    pub fn apply(&self, point: usize, rows: &[f64], out: &mut [f64]) {
        for (start, weights) in self.of(point) {
            match out {
                [value] => *value += simd::dot(weights, &rows[start..]),
                _ => simd::combine(out, weights, &rows[start * out.len()..], out.len()),
            }
        }
    }
}

/// Vectors are over the nodes in ascending order. For an anchored kernel the weight is taken as one.
pub(super) trait Scheme: Send + Sync {
    /// σ², about the least eigenvalue of K.
    fn variance(&self) -> f64;

    /// The error of an interpolant, over the size of its scaled coefficients or surpluses.
    fn error(&self) -> f64;

    /// σ² K⁻¹ f.
    fn solve(&self, f: &[f64]) -> Result<Vec<f64>>;

    /// Makes later solves as accurate as doubles allow, if they stop at a tolerance.
    fn solve_to_rounding(&mut self) {}

    /// A function's values at the next level's new nodes.
    fn midpoints(&self, held: &[f64]) -> Result<Vec<f64>>;

    /// The taps for a `quantity` at `x`. Fine levels ignore `part`.
    fn taps(&self, x: &[f64], part: Part, quantity: Quantity) -> Result<Taps>;

    /// The squared power function at `x`.
    fn power(&self, x: &[f64]) -> Result<Vec<f64>>;

    /// ln det K.
    fn logdet(&self) -> Result<f64>;
}

/// The error for a level of `size` nodes on which rounding leaves nothing.
pub(super) fn out_of_digits(kernel: &dyn Kernel, size: usize) -> Error {
    let level = (size - 1).max(1).ilog2();
    Error::precision(
        format!("rounding takes over on level {level} for nu = {}", kernel.nu()),
        format!("use a level below {level}, a smaller nu or a shorter length scale"),
    )
}
