//! Where some queries lie among each level's new nodes, with one query in each vector lane.

use crate::base::two_to;
use crate::interpolets::new_count;

/// The queries that are worked on together.
pub(super) const LANES: usize = 16;

pub(super) type Lanes<T = f64> = [T; LANES];

/// The nearest new node of one level along one input.
#[derive(Clone, Copy)]
pub(super) struct Node {
    /// Its number among that level's.
    pub place: Lanes<u32>,
    /// One at the node, and zero at the level's nodes beside it.
    pub nearness: Lanes,
}

/// By input, and by level from 1 on.
pub(super) struct Nearest(Vec<Vec<Node>>);

impl Nearest {
    /// For at most [`LANES`] `points`, up to these `levels`. Spare lanes repeat the last point.
    #[inline(always)]
    pub fn new(points: &[f64], levels: &[usize]) -> Self {
        let (dim, mut nodes) = (levels.len(), Vec::with_capacity(levels.len()));
        for (axis, &top) in levels.iter().enumerate() {
            let x = padded(points[axis..].iter().step_by(dim).copied());
            let mut along = vec![Node { place: [0; LANES], nearness: [0.0; LANES] }; top];
            for (level, node) in (1..).zip(&mut along) {
                // In units of the level's spacing, the new nodes are the odd ones; or on level 1 both ends.
                let (count, cells, first) = (new_count(level) as f64, two_to(level), f64::from(level > 1));
                for (lane, x) in x.iter().enumerate() {
                    let place = (x * count).floor().min(count - 1.0);
                    node.place[lane] = place as u32;
                    node.nearness[lane] = 1.0 - (x * cells - (2.0 * place + first)).abs();
                }
            }
            nodes.push(along);
        }
        Self(nodes)
    }

    #[inline(always)]
    pub fn on(&self, axis: usize, level: usize) -> &Node {
        &self.0[axis][level - 1]
    }
}

/// The first `numbers`, of which the last fills the spare lanes.
#[inline(always)]
pub(super) fn padded(mut numbers: impl Iterator<Item = f64>) -> Lanes {
    let (mut lanes, mut last) = ([0.0; LANES], 0.0);
    for lane in &mut lanes {
        last = numbers.next().unwrap_or(last);
        *lane = last;
    }
    lanes
}

/// `number(lane)` in each lane. Unlike `array::from_fn`, it is always inlined.
#[inline(always)]
pub(super) fn each<T: Copy + Default>(number: impl Fn(usize) -> T) -> Lanes<T> {
    let mut lanes = [T::default(); LANES];
    for (lane, entry) in lanes.iter_mut().enumerate() {
        *entry = number(lane);
    }
    lanes
}
