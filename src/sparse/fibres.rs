//! Sweeps along a few neighbouring axes, in one pass over memory.
//!
//! A *fibre* is the blocks that differ only in their levels along these axes. It is a small grid of its own, with a
//! column for each point of its *root*, the block that refines none of them. Fibres of one shape form a *bundle*. A
//! tile of a bundle's columns is copied into the cache, where every pole is wide enough for the vector registers.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::columns::Columns;
use super::pole::{Buffer, Hierarchiser, Pole};
use crate::base::error::Result;
use crate::base::parallel::{self, Shared};
use crate::grid::{Grid, Step};
use crate::interpolets::new_count;

/// The most axes of a group. With more, most of a sparse grid's points lie on fibres that outgrow the cache.
const MOST_AXES: usize = 4;
/// The most points on an average fibre, for the same reason.
const MOST_MEAN_POINTS: f64 = 1024.0;
/// The fibre through the centre has one column and gets one thread. It is at most this share of the grid.
const CENTRE_SHARE: f64 = 1.0 / 16.0;
/// The most numbers in a tile, which must stay in the second-level cache.
const MOST_TILE: usize = 1 << 15;
/// A small grid is cut into this many tiles, so that the threads share it evenly.
const TILES: usize = 16;
/// With fewer numbers, setting a tile up costs more than its arithmetic.
const LEAST_TILE: usize = 1 << 11;
/// A tile has at least a cache line of columns.
const LEAST_COLUMNS: usize = 8;

/// Neighbouring axes, and the blocks that refine any of them.
pub(super) struct Group {
    pub axes: Range<usize>,
    blocks: Vec<u32>,
}

/// Cuts the grid's axes into groups.
pub(super) fn groups(grid: &Grid) -> Vec<Group> {
    // By axis: the points that refine it, and those whose steps start there and span 1, 2, … axes.
    let (mut refining, mut spanning) = (vec![0; grid.dim()], vec![[0; MOST_AXES]; grid.dim()]);
    for block in 1..grid.block_count() {
        let (steps, size) = (grid.steps(block), grid.size(block));
        steps.iter().for_each(|step| refining[step.axis()] += size);
        if let Some(points) =
            spanning[steps[0].axis()].get_mut(steps[steps.len() - 1].axis() - steps[0].axis())
        {
            *points += size;
        }
    }
    let suits = |axes: Range<usize>| {
        let mean: f64 =
            axes.clone().map(|axis| grid.len() as f64 / (grid.len() - refining[axis]) as f64).product();
        let centre: usize = axes.clone().flat_map(|axis| &spanning[axis][..axes.end - axis]).sum();
        mean <= MOST_MEAN_POINTS && centre as f64 <= CENTRE_SHARE * grid.len() as f64
    };
    let (mut groups, mut group_of) = (Vec::<Group>::new(), Vec::new());
    for axis in 0..grid.dim() {
        match groups.last_mut() {
            Some(last) if last.axes.len() < MOST_AXES && suits(last.axes.start..axis + 1) => {
                last.axes.end += 1
            }
            _ => groups.push(Group { axes: axis..axis + 1, blocks: Vec::new() }),
        }
        group_of.push(groups.len() - 1);
    }
    for block in 1..grid.block_count() as u32 {
        for step in grid.steps(block as usize) {
            let blocks = &mut groups[group_of[step.axis()]].blocks;
            if blocks.last() != Some(&block) {
                blocks.push(block);
            }
        }
    }
    groups
}

/// A block as its fibre sees it.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Member {
    levels: [u8; MOST_AXES],
    /// Whether its pole along the grid's last axis is left as it is.
    is_nodal: bool,
}

impl Member {
    /// The product of its numbers of nodes along some of the group's axes.
    fn size(&self, axes: Range<usize>) -> usize {
        self.levels[axes].iter().map(|&level| new_count(level.into())).product()
    }
}

struct Fibre {
    /// Its root's points along the later axes, times the outputs.
    inner: usize,
    /// Its place among the bundle's.
    columns: Range<usize>,
}

/// A pole of a fibre, counted in the fibre's points.
struct Line {
    axis: usize,
    /// Its blocks' first points, as a part of the bundle's `starts`.
    starts: Range<usize>,
    outer: usize,
    inner: usize,
}

#[derive(Default)]
struct Bundle {
    /// Each member's points within a fibre.
    rows: Vec<Range<usize>>,
    lines: Vec<Line>,
    starts: Vec<usize>,
    fibres: Vec<Fibre>,
    /// Where each fibre's members start in the data.
    offsets: Vec<usize>,
}

impl Group {
    /// Its fibres, with `outputs` numbers a point. Poles along the last axis stay out if their blocks are `nodal`.
    pub fn bundles(&self, grid: &Grid, outputs: usize, nodal: &[bool]) -> Bundles {
        // Each block under its root, in one number, which sorts faster than a pair.
        let mut rooted: Vec<u64> = self
            .blocks
            .iter()
            .map(|&block| (self.root(grid, block as usize) as u64) << 32 | u64::from(block))
            .collect();
        rooted.sort_unstable();
        let nodal = if self.axes.end == grid.dim() { nodal } else { &[] };
        let (mut bundles, mut places, mut members) = (Vec::new(), FxHashMap::default(), Vec::new());
        for fibre in rooted.chunk_by(|a, b| a >> 32 == b >> 32) {
            let root = (fibre[0] >> 32) as usize;
            let blocks = || std::iter::once(root).chain(fibre.iter().map(|&both| both as u32 as usize));
            members.clear();
            members.extend(
                blocks().map(|block| self.member(grid.steps(block), nodal.get(block) == Some(&true))),
            );
            let place = places.get(&members).copied().unwrap_or_else(|| {
                places.insert(members.clone(), bundles.len());
                bundles.push(Bundle::new(&members, &self.axes));
                bundles.len() - 1
            });
            let later = grid.steps(root).iter().filter(|step| step.axis() >= self.axes.end);
            let (bundle, inner) = (&mut bundles[place], later.map(|step| step.count()).product::<usize>());
            let columns = bundle.columns()..bundle.columns() + grid.size(root) * outputs;
            bundle.fibres.push(Fibre { inner: inner * outputs, columns });
            bundle.offsets.extend(blocks().map(|block| grid.offset(block) * outputs));
        }
        Bundles(bundles)
    }

    fn root(&self, grid: &Grid, mut block: usize) -> usize {
        let steps = grid.steps(block);
        let first = steps.iter().take_while(|step| step.axis() < self.axes.start).count();
        let levels =
            steps[first..].iter().take_while(|step| step.axis() < self.axes.end).map(|step| step.level());
        // When a step reaches level 0, the next one takes its place.
        for _ in 0..levels.sum::<usize>() {
            block = grid.parents(block)[first] as usize;
        }
        block
    }

    fn member(&self, steps: &[Step], is_nodal: bool) -> Member {
        let mut member = Member { is_nodal, ..Member::default() };
        for step in steps.iter().filter(|step| self.axes.contains(&step.axis())) {
            member.levels[step.axis() - self.axes.start] = step.level() as u8;
        }
        member
    }
}

/// All fibres of a group.
pub(super) struct Bundles(Vec<Bundle>);

impl Bundles {
    /// Turns values into surpluses along the group's axes.
    pub fn hierarchise(&self, axes: &[Hierarchiser], data: &mut [f64]) -> Result<()> {
        let (size, mut tiles) = ((data.len() / TILES).clamp(LEAST_TILE, MOST_TILE), Vec::new());
        for bundle in self.0.iter().filter(|bundle| !bundle.lines.is_empty()) {
            let (width, count) = (1 << (size / bundle.height()).max(LEAST_COLUMNS).ilog2(), bundle.columns());
            tiles.extend((0..count).step_by(width).map(|first| (bundle, first..count.min(first + width))));
        }
        let data = Shared::new(data);
        parallel::map(tiles.len(), |i| tiles[i].0.hierarchise(&tiles[i].1, axes, &data)).map(drop)
    }
}

impl Bundle {
    /// For fibres of these `members`, with none yet.
    fn new(members: &[Member], axes: &Range<usize>) -> Self {
        let mut this = Self::default();
        for member in members {
            this.rows.push(this.height()..this.height() + member.size(0..MOST_AXES));
        }
        let start_of: FxHashMap<_, _> =
            members.iter().zip(&this.rows).map(|(member, rows)| (member.levels, rows.start)).collect();
        for (i, axis) in axes.clone().enumerate() {
            for member in members
                .iter()
                .filter(|member| member.levels[i] > 0 && !(member.is_nodal && axis + 1 == axes.end))
            {
                let start_at = |level: u8| {
                    let mut levels = member.levels;
                    levels[i] = level;
                    start_of.get(&levels)
                };
                if start_at(member.levels[i] + 1).is_none() {
                    let first = this.starts.len();
                    let (outer, inner) = (member.size(0..i), member.size(i + 1..MOST_AXES));
                    this.starts.extend((0..=member.levels[i]).filter_map(start_at));
                    this.lines.push(Line { axis, starts: first..this.starts.len(), outer, inner });
                }
            }
        }
        this
    }

    /// The points of one fibre.
    fn height(&self) -> usize {
        self.rows.last().map_or(0, |rows| rows.end)
    }

    fn columns(&self) -> usize {
        self.fibres.last().map_or(0, |fibre| fibre.columns.end)
    }

    fn hierarchise(&self, columns: &Range<usize>, axes: &[Hierarchiser], data: &Shared<f64>) -> Result<()> {
        let (columns, mut starts, mut buffer) = (self.locate(columns), Vec::new(), Buffer::default());
        let (width, mut tile) = (columns.count, vec![0.0; self.height() * columns.count]);
        self.exchange::<false>(&columns, &mut tile, data);
        let copy = Shared::new(&mut tile);
        for line in &self.lines {
            starts.clear();
            starts.extend(self.starts[line.starts.clone()].iter().map(|start| start * width));
            let inner = line.inner * width;
            // SAFETY: the tile is ours, and its poles are taken in turn.
            let pole = unsafe { Pole::new(&copy, &starts, inner, 0..line.outer * inner) };
            axes[line.axis].apply(&pole, &mut buffer)?;
        }
        self.exchange::<true>(&columns, &mut tile, data);
        Ok(())
    }

    /// These `columns`, fibre by fibre.
    fn locate(&self, columns: &Range<usize>) -> Columns {
        let mut located = Columns::default();
        let skipped = self.fibres.partition_point(|fibre| fibre.columns.end <= columns.start);
        let fibres = self.fibres.iter().enumerate().skip(skipped);
        for (at, Fibre { inner, columns: span }) in
            fibres.take_while(|(_, fibre)| fibre.columns.start < columns.end)
        {
            located.add(
                at,
                span.start.max(columns.start) - span.start..span.end.min(columns.end) - span.start,
                *inner,
            );
        }
        located
    }

    /// Copies `columns` from `data` to the `tile`, or `BACK`.
    fn exchange<const BACK: bool>(&self, columns: &Columns, tile: &mut [f64], data: &Shared<f64>) {
        for (member, rows) in self.rows.iter().enumerate() {
            let start = |fibre: usize| self.offsets[fibre * self.rows.len() + member];
            // SAFETY: a block lies on one fibre of a group, and tiles split a fibre by columns.
            unsafe {
                columns.exchange::<BACK>(&mut tile[rows.start * columns.count..], rows.len(), data, start)
            };
        }
    }
}
