//! Values and gradients, in batches of bounded size.

use rustc_hash::FxHashMap;

use super::Surrogate;
use super::lanes::{LANES, Tree};
use super::windows::Window;
use crate::axis::{Axis, DENSE_LEVEL, Part, Quantity, Taps};
use crate::base::error::{Result, require};
use crate::base::{parallel, zeros};
use crate::grid::Grid;

/// Some of the functions of one level of one axis.
pub(super) type Factor = (usize, usize, Part);

/// What evaluation needs, worked out once.
pub(super) struct Plan {
    /// The factors that occur.
    pub factors: Vec<Factor>,
    pub index: FxHashMap<Factor, usize>,
    /// The blocks that have only dense levels.
    pub tree: Tree,
    /// The others.
    pub windows: Vec<Window>,
}

impl Plan {
    /// Also builds the axes' tables, in parallel. The windows come later, with the coefficients.
    pub fn new(grid: &Grid, axes: &[Axis], nodal: &[bool]) -> Result<Self> {
        let last = grid.dim() - 1;
        let mut factors: Vec<Factor> = Vec::new();
        for (axis, &top) in grid.levels().iter().enumerate() {
            let level_of = |&block: &u32| grid.steps(block as usize).last().map_or(0, |step| step.level());
            let (whole, split): (Vec<u32>, Vec<u32>) =
                grid.tops(axis).iter().partition(|&&top| axis == last && nodal[top as usize]);
            let top = if whole.is_empty() { top } else { split.iter().map(level_of).max().unwrap_or(0) };
            let first = usize::from(axes[axis].is_anchored() || grid.dim() == 1 && nodal[0]);
            factors.extend((first..=top).map(|level| (axis, level, Part::New)));
            factors.extend(whole.iter().map(|top| (axis, level_of(top), Part::All)));
        }
        let mut index = FxHashMap::default();
        factors.retain(|&factor| !index.contains_key(&factor) && index.insert(factor, index.len()).is_none());
        let mut distinct: Vec<Factor> = Vec::new();
        for &(axis, level, part) in factors.iter().rev() {
            if !distinct
                .iter()
                .rev()
                .take(256)
                .any(|other| other.1 == level && axes[other.0].shares_tables(&axes[axis]))
            {
                distinct.push((axis, level, part));
            }
        }
        // The lowest level that fails has the most useful message.
        distinct.sort_by_key(|factor| factor.1);
        let build =
            |(axis, level, part): Factor| axes[axis].level(level)?.taps(&[], part, Quantity::Value).map(drop);
        parallel::map(distinct.len(), |i| Ok(build(distinct[i])))?.into_iter().collect::<Result<()>>()?;
        Ok(Self { tree: Tree::new(grid, axes, nodal, &factors), factors, index, windows: Vec::new() })
    }

    /// For each axis and level, the (error, magnification) of the functions that stand for it.
    pub fn accuracy(&self, axes: &[Axis]) -> Result<Vec<Vec<(f64, f64)>>> {
        let mut table = vec![Vec::new(); axes.len()];
        for &(axis, level, part) in &self.factors {
            let (this, row) = (axes[axis].level(level)?, &mut table[axis]);
            row.resize(row.len().max(level + 1), (0.0f64, 1.0f64));
            let lebesgue =
                if level > DENSE_LEVEL { axes[axis].kernel().nu().max(1.0) } else { this.lebesgue()? };
            // Nodal values have one level's error in all, not that much on every level below it.
            let entry = &mut row[level];
            let share = if part == Part::All { 2.0 } else { 1.0 };
            *entry = (entry.0.max(share * this.error()), entry.1.max(lebesgue));
        }
        Ok(table)
    }
}

impl Surrogate {
    /// The values at `points`, which are rows of unit coordinates: a row of outputs for each.
    pub fn evaluate(&self, points: &[f64]) -> Result<Vec<f64>> {
        self.batches(self.checked(points)?, self.outputs, |_, points, out| self.evaluate_batch(points, out))
    }

    /// The gradients at `points` in unit coordinates, by point, output and input. The kernels must be
    /// Matérn with ν > ½.
    pub fn gradient(&self, points: &[f64]) -> Result<Vec<f64>> {
        self.batches(self.checked(points)?, self.outputs * self.grid.dim(), |_, points, out| {
            self.gradient_batch(points, out)
        })
    }

    pub(super) fn checked<'a>(&self, points: &'a [f64]) -> Result<&'a [f64]> {
        let dim = self.grid.dim();
        require!(
            points.len().is_multiple_of(dim),
            "points",
            "must be rows of {dim} coordinates, got {} numbers",
            points.len()
        );
        for (i, x) in points.iter().enumerate() {
            require!(
                (0.0..=1.0).contains(x),
                "points",
                "must lie in the unit cube, got {x} at [{}, {}]",
                i / dim,
                i % dim
            );
        }
        Ok(points)
    }

    /// Calls `work(first row, points, out)` on batches of the points, with `width` numbers out for each.
    pub(crate) fn batches(
        &self,
        points: &[f64],
        width: usize,
        work: impl Fn(usize, &[f64], &mut [f64]) -> Result<()> + Sync,
    ) -> Result<Vec<f64>> {
        let (dim, cost) = (self.grid.dim(), self.cost());
        // A kernel that is called wants many points at once; tables want the batch to stay in the cache.
        let sampled = self.axes.iter().any(Axis::is_sampled);
        let size = if sampled { 1024 } else { ((1 << 19) / cost).clamp(LANES, 256) / LANES * LANES };
        let mut out = zeros((points.len() / dim).saturating_mul(width))?;
        parallel::chunks(&mut out, size * width, |start, out| {
            work(start / width, &points[start / width * dim..][..out.len() / width * dim], out)
        })?;
        Ok(out)
    }

    /// About the multiply-adds that one point takes.
    pub(crate) fn cost(&self) -> usize {
        (self.plan.tree.size + 1000 * self.plan.windows.len()) * self.outputs
            + 300 * self.plan.factors.len()
            + 1
    }

    pub(crate) fn evaluate_batch(&self, points: &[f64], out: &mut [f64]) -> Result<()> {
        let taps = self.taps(points, Quantity::Value)?;
        self.contract(&taps.iter().collect::<Vec<_>>(), None, out)?;
        out.iter_mut().zip(self.offsets.iter().cycle()).for_each(|(value, offset)| *value += offset);
        Ok(())
    }

    pub(crate) fn gradient_batch(&self, points: &[f64], out: &mut [f64]) -> Result<()> {
        for (i, axis) in self.axes.iter().enumerate() {
            let nu = axis.kernel().nu();
            require!(
                nu > 0.5,
                "kernel",
                "of input {i} has no derivative at nu = {nu}: gradients need nu above 1/2"
            );
        }
        let (dim, values, slopes) =
            (self.grid.dim(), self.taps(points, Quantity::Value)?, self.taps(points, Quantity::Slope)?);
        let mut partial = vec![0.0; out.len() / dim];
        for axis in 0..dim {
            let pick = |(i, factor): (usize, &Factor)| if factor.0 == axis { &slopes[i] } else { &values[i] };
            partial.fill(0.0);
            self.contract(
                &self.plan.factors.iter().enumerate().map(pick).collect::<Vec<_>>(),
                Some(axis),
                &mut partial,
            )?;
            out[axis..].iter_mut().step_by(dim).zip(&partial).for_each(|(out, value)| *out = *value);
        }
        Ok(())
    }

    /// The coordinates along one axis.
    pub(super) fn along(&self, points: &[f64], axis: usize) -> Vec<f64> {
        points[axis..].iter().step_by(self.grid.dim()).copied().collect()
    }

    fn taps(&self, points: &[f64], quantity: Quantity) -> Result<Vec<Taps>> {
        let mut taps = Vec::with_capacity(self.plan.factors.len());
        for factors in self.plan.factors.chunk_by(|a, b| a.0 == b.0) {
            let x = self.along(points, factors[0].0);
            for &(axis, level, part) in factors {
                taps.push(self.axes[axis].level(level)?.taps(&x, part, quantity)?);
            }
        }
        Ok(taps)
    }

    /// Adds to `out` the sum over all blocks, with the given taps for each factor.
    fn contract(&self, taps: &[&Taps], differentiated: Option<usize>, out: &mut [f64]) -> Result<()> {
        // Where an anchored axis is on level 0 its function is one, and its derivative is zero.
        let vanishing = differentiated.filter(|&axis| self.axes[axis].is_anchored());
        self.plan.tree.contract(&self.coefficients, self.outputs, taps, vanishing, out)?;
        let mut scratch = Vec::new();
        for window in
            self.plan.windows.iter().filter(|window| vanishing.is_none_or(|axis| window.axes.contains(&axis)))
        {
            parallel::checkpoint()?;
            out.chunks_mut(self.outputs)
                .enumerate()
                .for_each(|(point, out)| window.add(taps, point, &mut scratch, out));
        }
        Ok(())
    }
}
