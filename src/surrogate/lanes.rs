//! Sums the blocks that have only dense levels, with one query in each SIMD lane.
//!
//! The blocks form a tree in which a child has one more step than its parent. Walking it depth first,
//! the product of the parent's basis functions is at hand, so a coefficient costs one multiply-add.

use super::factor::Factor;
use crate::axis::{Axis, DENSE_LEVEL, Part, Taps};
use crate::base::error::Result;
use crate::base::parallel;
use crate::base::simd::{dispatch, madd};
use crate::grid::Grid;
use crate::interpolets::new_count;

/// Queries at a time. Blocks are small, so many must share the cost of stepping between them.
pub(super) const LANES: usize = 32;
/// More steps than any block has: each doubles its size, and a grid has at most 2⁴⁴ points.
const MAX_DEPTH: usize = 48;
/// The nodes between two looks for an interruption.
const CHECK_EVERY: usize = 1 << 12;

pub(super) struct Tree {
    nodes: Vec<Node>,
    /// The (factor, first row) of the basis functions that the nodes use.
    rows: Vec<(usize, usize)>,
    row_count: usize,
    /// For each axis the row of its level-0 function; `None` where that is one.
    centres: Vec<Option<usize>>,
    /// The first point of the centre's block, unless it is summed elsewhere.
    root: Option<usize>,
    stack: usize,
    /// The number of points.
    pub size: usize,
}

struct Node {
    /// The block's first point, unless it is summed elsewhere.
    offset: Option<usize>,
    /// Where the parent's products start on the stack, and how many they are.
    products: (u32, u32),
    /// The first row of the last step's functions, and how many they are.
    basis: (u32, u8),
    axis: u16,
    depth: u8,
    has_children: bool,
}

impl Tree {
    pub fn new(grid: &Grid, axes: &[Axis], nodal: &[bool], factors: &[Factor]) -> Self {
        let (mut rows, mut row_count, mut starts) =
            (Vec::new(), 0, vec![[None; DENSE_LEVEL + 1]; axes.len()]);
        for (i, &Factor { axis, level, .. }) in
            factors.iter().enumerate().filter(|(_, f)| f.level <= DENSE_LEVEL && f.part == Part::New)
        {
            rows.push((i, row_count));
            starts[axis][level] = Some(row_count);
            row_count += new_count(level);
        }
        let (mut nodes, mut stack, mut size) = (Vec::<Node>::new(), 1, 1);
        // Backwards, a block's children come just before it.
        for block in (1..grid.block_count()).rev() {
            let steps = grid.steps(block);
            let (step, has_children) = (
                steps[steps.len() - 1],
                nodes.last().is_some_and(|next| usize::from(next.depth) > steps.len()),
            );
            if steps.iter().any(|step| step.level() > DENSE_LEVEL) || nodal[block] && !has_children {
                continue;
            }
            let (start, count) = steps[..steps.len() - 1]
                .iter()
                .fold((0, 1), |(start, count), step| (start + count, count * step.count()));
            stack = stack.max(start + count + if has_children { count * step.count() } else { 0 });
            size += count * step.count();
            nodes.push(Node {
                offset: (!nodal[block]).then(|| grid.offset(block)),
                products: (start as u32, count as u32),
                basis: (
                    starts[step.axis()][step.level()].expect("the plan has every factor") as u32,
                    step.count() as u8,
                ),
                axis: step.axis() as u16,
                depth: steps.len() as u8,
                has_children,
            });
        }
        nodes.reverse();
        let (centres, root) =
            (starts.iter().map(|levels| levels[0]).collect(), (!nodal[0]).then(|| grid.offset(0)));
        Self { nodes, rows, row_count, centres, root, stack, size }
    }

    /// Adds the blocks' sum at each point to `out`. The level-0 function of `vanishing` counts as zero.
    pub fn contract(
        &self,
        coefficients: &[f64],
        outputs: usize,
        taps: &[&Taps],
        vanishing: Option<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        if self.nodes.is_empty() && self.root.is_none() {
            return Ok(());
        }
        let job = Job { tree: self, coefficients, outputs, taps, vanishing };
        // Both widths round alike, so a point's value does not depend on its company.
        if out.len() <= 2 * outputs {
            dispatch!(FMA => job.run::<FMA, 1>(out))
        } else {
            dispatch!(FMA => job.run::<FMA, LANES>(out))
        }
    }
}

struct Job<'a> {
    tree: &'a Tree,
    coefficients: &'a [f64],
    outputs: usize,
    taps: &'a [&'a Taps],
    vanishing: Option<usize>,
}

/// Aligned, so that no vector straddles two cache lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Lanes<const N: usize>([f64; N]);

impl<const N: usize> Lanes<N> {
    const ZERO: Self = Self([0.0; N]);
    const ONE: Self = Self([1.0; N]);

    #[inline(always)]
    fn times(mut self, other: &Self) -> Self {
        for lane in 0..N {
            self.0[lane] *= other.0[lane];
        }
        self
    }

    #[inline(always)]
    fn add_product<const FMA: bool>(&mut self, a: &Self, b: &Self) {
        for lane in 0..N {
            self.0[lane] = madd::<FMA>(a.0[lane], b.0[lane], self.0[lane]);
        }
    }
}

impl Job<'_> {
    /// Puts the basis functions at `count` points from `start` on into the lanes of `basis`.
    #[inline(always)]
    fn load_basis<const N: usize>(&self, start: usize, count: usize, basis: &mut [Lanes<N>]) {
        for &(factor, first) in &self.tree.rows {
            for lane in 0..count {
                let values = self.taps[factor].of(start + lane)[0].1;
                basis[first..].iter_mut().zip(values).for_each(|(row, &value)| row.0[lane] = value);
            }
        }
    }

    /// Does [`add_block`] for each output, on the block whose first point is `offset`.
    #[inline(always)]
    fn add_outputs<const FMA: bool, const N: usize>(
        &self,
        totals: &mut [Lanes<N>],
        offset: usize,
        products: &[Lanes<N>],
        functions: &[Lanes<N>],
        factor: &Lanes<N>,
    ) {
        let outputs = self.outputs;
        let own = &self.coefficients[offset * outputs..];
        // One output is the common case, and its stride is then known when compiling.
        if let [total] = totals {
            add_block::<FMA, N>(total, own, 1, products, functions, factor);
        } else {
            for (o, total) in totals.iter_mut().enumerate() {
                add_block::<FMA, N>(total, &own[o..], outputs, products, functions, factor);
            }
        }
    }

    /// Walks the tree once for each group of `N` points.
    #[inline(always)]
    fn run<const FMA: bool, const N: usize>(&self, out: &mut [f64]) -> Result<()> {
        let (tree, outputs, dim) = (self.tree, self.outputs, self.tree.centres.len());
        let plain = self.vanishing.is_some() || tree.centres.iter().any(Option::is_some);
        let (mut basis, mut stack) =
            (vec![Lanes::<N>::ZERO; tree.row_count], vec![Lanes::<N>::ONE; tree.stack]);
        // Each axis' level-0 function, and their products from each axis on.
        let (mut centres, mut after) = (vec![Lanes::<N>::ONE; dim], vec![Lanes::<N>::ONE; dim + 1]);
        let mut totals = vec![Lanes::<N>::ZERO; outputs];
        for (group, out) in out.chunks_mut(N * outputs).enumerate() {
            self.load_basis(group * N, out.len() / outputs, &mut basis);
            for axis in (0..dim).rev().filter(|_| plain) {
                let otherwise = if self.vanishing == Some(axis) { Lanes::ZERO } else { Lanes::ONE };
                centres[axis] = tree.centres[axis].map_or(otherwise, |row| basis[row]);
                after[axis] = after[axis + 1].times(&centres[axis]);
            }
            for (o, total) in totals.iter_mut().enumerate() {
                *total = after[0]
                    .times(&Lanes([tree.root.map_or(0.0, |root| self.coefficients[root * outputs + o]); N]));
            }
            // By depth: the product of the level-0 functions passed over, and the next axis to pass.
            let mut passed = [(Lanes::<N>::ONE, 0); MAX_DEPTH];
            for nodes in tree.nodes.chunks(CHECK_EVERY) {
                parallel::checkpoint()?;
                for node in nodes {
                    let (axis, depth, mut factor) =
                        (usize::from(node.axis), usize::from(node.depth), Lanes::ONE);
                    if plain {
                        let (product, next) = &mut passed[depth - 1];
                        while *next < axis {
                            (*product, *next) = (product.times(&centres[*next]), *next + 1);
                        }
                        factor = product.times(&after[axis + 1]);
                        if node.has_children {
                            passed[depth] = (*product, axis + 1);
                        }
                    }
                    let functions = &basis[node.basis.0 as usize..][..node.basis.1.into()];
                    let (products, above) =
                        stack[node.products.0 as usize..].split_at_mut(node.products.1 as usize);
                    if let Some(offset) = node.offset {
                        self.add_outputs::<FMA, N>(&mut totals, offset, products, functions, &factor);
                    }
                    if node.has_children {
                        outer_product(products, functions, above);
                    }
                }
            }
            for (lane, out) in out.chunks_mut(outputs).enumerate() {
                out.iter_mut().zip(&totals).for_each(|(out, total)| *out += total.0[lane]);
            }
        }
        Ok(())
    }
}

/// Sets `above[p, i]` to `products[p]` × `functions[i]`.
#[inline(always)]
fn outer_product<const N: usize>(products: &[Lanes<N>], functions: &[Lanes<N>], above: &mut [Lanes<N>]) {
    for (product, above) in products.iter().zip(above.chunks_exact_mut(functions.len())) {
        for (above, function) in above.iter_mut().zip(functions) {
            *above = product.times(function);
        }
    }
}

/// Adds `factor` × Σ `c[p, i]` × `products[p]` × `functions[i]` to `total`. The `c` are `stride` apart.
#[inline(always)]
fn add_block<const FMA: bool, const N: usize>(
    total: &mut Lanes<N>,
    c: &[f64],
    stride: usize,
    products: &[Lanes<N>],
    functions: &[Lanes<N>],
    factor: &Lanes<N>,
) {
    let (mut sum, row) = (Lanes::ZERO, functions.len() * stride);
    assert!(products.len() * row < c.len() + stride);
    for (i, function) in functions.iter().enumerate() {
        let (mut part, mut at) = (Lanes::ZERO, i * stride);
        for product in products {
            // SAFETY: the last index is `products.len() * row - stride`, which the assertion bounds.
            part.add_product::<FMA>(product, &Lanes([unsafe { *c.get_unchecked(at) }; N]));
            at += row;
        }
        sum.add_product::<FMA>(&part, function);
    }
    total.add_product::<FMA>(&sum, factor);
}
