//! The sum over the level vectors outside a grid, as terms that are worked out once.

use rustc_hash::FxHashMap;

use crate::grid::Grid;

/// The variance that some level vectors leave along the inputs from `axis` on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Term {
    /// They are all on level 0 there, and so one block. It is named if it may lack runs.
    Centre { axis: usize, block: Option<usize> },
    /// For each of their levels along that axis, the term of the vectors that have it.
    Levels { axis: usize, terms: Vec<usize> },
}

/// The sum as terms that each use earlier ones, and end with the whole. Equal terms are shared, so a regular grid
/// has only one for each input and remaining level.
pub(super) struct Remainder(pub Vec<Term>);

impl Remainder {
    pub fn new(grid: &Grid, skips_points: bool) -> Self {
        let (mut places, mut terms) = (FxHashMap::default(), Vec::new());
        let mut enter = |term: Term| {
            *places.entry(term.clone()).or_insert_with(|| {
                terms.push(term);
                terms.len() - 1
            })
        };
        Self::enter_block(grid, &mut 0, skips_points, &mut enter);
        Self(terms)
    }

    /// The term of the vectors that start with the steps of `block`. Moves `block` past its descendants.
    fn enter_block(
        grid: &Grid,
        block: &mut usize,
        skips_points: bool,
        enter: &mut impl FnMut(Term) -> usize,
    ) -> usize {
        let (parent, steps) = (*block, grid.steps(*block));
        let first = steps.last().map_or(0, |step| step.axis() + 1);
        let mut by_axis: Vec<Vec<usize>> = Vec::new();
        *block += 1;
        while let Some(step) =
            (*block < grid.block_count()).then(|| grid.steps(*block).get(steps.len())).flatten()
        {
            by_axis.resize(step.axis() + 1 - first, Vec::new());
            by_axis[step.axis() - first].push(Self::enter_block(grid, block, skips_points, enter));
        }
        let mut term =
            enter(Term::Centre { axis: first + by_axis.len(), block: skips_points.then_some(parent) });
        for (axis, finer) in (first..first + by_axis.len()).zip(by_axis).rev() {
            term = enter(Term::Levels { axis, terms: [vec![term], finer].concat() });
        }
        term
    }
}
