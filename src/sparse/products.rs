//! The basis functions of some blocks: the products of one function along each input that a block refines.
//!
//! A block's *stem* has all of its steps but the last. With the stem's products at hand, a function costs one
//! multiplication, and so does passing a derivative back.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::lanes::Lanes;
use crate::grid::Step;

/// They are numbered block by block, each after its stem, and start with the centre's.
pub(super) struct Products {
    nodes: Vec<Node>,
    /// The number of functions.
    pub size: usize,
}

/// A block other than the centre.
struct Node {
    /// Its first function.
    first: usize,
    stem: Range<usize>,
    /// The rows of the last step's functions.
    rows: Range<usize>,
}

impl Products {
    /// Of `blocks` and their stems, with each one's functions. `first_row` says where a step's functions lie.
    pub fn new<'a>(
        blocks: impl Iterator<Item = &'a [Step]>,
        first_row: impl Fn(Step) -> usize,
    ) -> (Self, FxHashMap<&'a [Step], Range<usize>>) {
        let (mut nodes, mut size) = (Vec::new(), 1);
        let mut functions = FxHashMap::from_iter([(&[][..], 0..1)]);
        for steps in with_stems(blocks) {
            let (&last, stem) = steps.split_last().expect("only the centre has no step");
            let (first, stem) = (size, functions[stem].clone());
            size += stem.len() * last.count();
            nodes.push(Node { first, stem, rows: first_row(last)..first_row(last) + last.count() });
            functions.insert(steps, first..size);
        }
        (Self { nodes, size }, functions)
    }

    /// Sets `out` to `factor` times the products of the functions in `basis`.
    #[inline(always)]
    pub fn multiply_out<L: Lanes>(&self, basis: &[L], factor: L, out: &mut [L]) {
        out[0] = factor;
        for Node { first, stem, rows } in &self.nodes {
            let ((known, rest), functions) = (out.split_at_mut(*first), &basis[rows.clone()]);
            for (product, children) in known[stem.clone()].iter().zip(rest.chunks_exact_mut(rows.len())) {
                for (child, function) in children.iter_mut().zip(functions) {
                    *child = product.times(*function);
                }
            }
        }
    }

    /// The chain rule: from the derivatives `by_product` of some number, adds its derivatives `by_row` of `basis`.
    ///
    /// The products are `scaled` × `unscale`. It overwrites `by_product`.
    #[inline(always)]
    pub fn pass_back<L: Lanes>(
        &self,
        basis: &[L],
        (scaled, unscale): (&[L], L),
        by_product: &mut [L],
        by_row: &mut [L],
    ) {
        for Node { first, stem, rows } in self.nodes.iter().rev() {
            let (earlier, later) = by_product.split_at_mut(*first);
            for (at, derivatives) in stem.clone().zip(later.chunks_exact(rows.len())) {
                let (product, mut sum) = (scaled[at].times(unscale), earlier[at]);
                for (row, derivative) in rows.clone().zip(derivatives) {
                    sum = sum.plus_product(*derivative, basis[row]);
                    by_row[row] = by_row[row].plus_product(*derivative, product);
                }
                earlier[at] = sum;
            }
        }
    }
}

/// The distinct `blocks` and their stems, without the centre. The lowest, which are used most, lie together.
fn with_stems<'a>(blocks: impl Iterator<Item = &'a [Step]>) -> Vec<&'a [Step]> {
    let mut seen = FxHashSet::default();
    for mut steps in blocks {
        while !steps.is_empty() && seen.insert(steps) {
            steps = &steps[..steps.len() - 1];
        }
    }
    let mut sorted: Vec<_> = seen.into_iter().collect();
    sorted.sort_by_cached_key(|&steps| (level_sum(steps), steps));
    sorted
}

pub(super) fn level_sum(steps: &[Step]) -> usize {
    steps.iter().map(|step| step.level()).sum()
}
