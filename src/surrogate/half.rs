//! The basis functions of half of the inputs: the products of one function along each.
//!
//! Its blocks form a tree in which a child has one more step than its parent. Walking it depth first, the
//! parent's products are at hand, so a function costs one multiplication.

use std::ops::Range;

use super::lanes::Lanes;
use crate::axis::DENSE_LEVEL;
use crate::grid::Step;

/// For each axis and dense level, the row of its first function. Level 0 has none where that function is one.
pub(super) type Rows = [[Option<usize>; DENSE_LEVEL + 1]];

/// More steps than any block has: each doubles its size, and a grid has at most 2⁴⁴ points.
const MAX_DEPTH: usize = 48;

pub(super) struct Half {
    pub axes: Range<usize>,
    /// Depth first, without the root.
    nodes: Vec<Node>,
    /// For each of its axes, the row of the level-0 function.
    centres: Vec<Option<usize>>,
    /// The most products that a walk holds.
    stack: usize,
    /// The number of functions.
    pub size: usize,
}

struct Node {
    /// Where the parent's products lie on the stack.
    products: Range<u32>,
    /// The rows of the last step's functions.
    functions: Range<u32>,
    /// That step's, counted within the half.
    axis: u16,
    depth: u8,
    has_children: bool,
}

/// What a walk works in.
pub(super) struct Scratch<L: Lanes> {
    /// It starts with the root's product, which is one.
    stack: Vec<L>,
    /// Each axis' level-0 function, and their products from each axis on.
    centres: Vec<L>,
    after: Vec<L>,
    /// By depth: the product of the level-0 functions passed over, and the next axis to pass.
    passed: [(L, usize); MAX_DEPTH],
}

impl Half {
    /// `blocks` are sorted, start with the centre, and have every block's stem.
    pub fn new(axes: Range<usize>, blocks: &[&[Step]], rows: &Rows) -> Self {
        let (mut nodes, mut stack, mut size) = (Vec::new(), 1, 1);
        for (at, steps) in blocks.iter().enumerate().skip(1) {
            let (last, stem) = steps.split_last().expect("only the centre has no step");
            let (start, count) =
                stem.iter().fold((0, 1), |(start, count), step| (start + count, count * step.count()));
            let has_children = blocks.get(at + 1).is_some_and(|next| next.len() > steps.len());
            let first = rows[last.axis()][last.level()].expect("the plan has every factor");
            stack = stack.max(start + count + if has_children { count * last.count() } else { 0 });
            size += count * last.count();
            nodes.push(Node {
                products: start as u32..(start + count) as u32,
                functions: first as u32..(first + last.count()) as u32,
                axis: (last.axis() - axes.start) as u16,
                depth: steps.len() as u8,
                has_children,
            });
        }
        Self {
            centres: rows[axes.clone()].iter().map(|levels| levels[0]).collect(),
            axes,
            nodes,
            stack,
            size,
        }
    }

    pub fn scratch<L: Lanes>(&self, one: L) -> Scratch<L> {
        let ones = |count| vec![one; count];
        let dim = self.axes.len();
        Scratch {
            stack: ones(self.stack),
            centres: ones(dim),
            after: ones(dim + 1),
            passed: [(one, 0); MAX_DEPTH],
        }
    }

    /// Sets `out` to its functions, from those along each axis in `basis`. The level-0 function of an axis that has
    /// no row there is one, or zero if that axis is `vanishing`.
    #[inline(always)]
    pub fn functions<L: Lanes>(
        &self,
        basis: &[L],
        vanishing: Option<usize>,
        scratch: &mut Scratch<L>,
        out: &mut [L],
    ) {
        let Scratch { stack, centres, after, passed } = scratch;
        let one = stack[0];
        let has_centres = vanishing.is_some() || self.centres.iter().any(Option::is_some);
        for axis in (0..self.axes.len()).rev().filter(|_| has_centres) {
            let otherwise = if vanishing == Some(self.axes.start + axis) { one.splat(0.0) } else { one };
            centres[axis] = self.centres[axis].map_or(otherwise, |row| basis[row]);
            after[axis] = after[axis + 1].times(centres[axis]);
        }
        (out[0], passed[0]) = (if has_centres { after[0] } else { one }, (one, 0));
        let mut done = 1;
        for node in &self.nodes {
            let (axis, depth, mut factor) = (usize::from(node.axis), usize::from(node.depth), one);
            if has_centres {
                let (product, next) = &mut passed[depth - 1];
                while *next < axis {
                    (*product, *next) = (product.times(centres[*next]), *next + 1);
                }
                factor = product.times(after[axis + 1]);
                if node.has_children {
                    passed[depth] = (*product, axis + 1);
                }
            }
            let functions = &basis[node.functions.start as usize..node.functions.end as usize];
            let (below, above) = stack.split_at_mut(node.products.end as usize);
            let products = &below[node.products.start as usize..];
            if node.has_children {
                outer_product(products, functions, one, above);
            }
            outer_product(products, functions, factor, &mut out[done..]);
            done += products.len() * functions.len();
        }
    }
}

/// Sets `out[p, i]` to `factor` × `products[p]` × `functions[i]`.
#[inline(always)]
fn outer_product<L: Lanes>(products: &[L], functions: &[L], factor: L, out: &mut [L]) {
    for (p, product) in products.iter().enumerate() {
        let product = product.times(factor);
        for (out, function) in out[p * functions.len()..].iter_mut().zip(functions) {
            *out = product.times(*function);
        }
    }
}
