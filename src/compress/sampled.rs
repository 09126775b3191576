//! Entries the general way: one call of the kernel, for a rectangle of nodes for each tile of rows.

use crate::base::error::Result;
use crate::base::simd::{dispatch, madd};
use crate::base::{Wide, wide, wide_dot};
use crate::interpolets::Interpolets;
use crate::kernel::{Kernel, Pairs, as_matern};

/// Neighbouring rows share one rectangle of kernel values: this many, for columns on their own level and on each
/// of the next. Further down a row needs only the columns around its few nodes, so it goes alone.
const TILES: [usize; 4] = [8, 6, 4, 2];

/// Some ascending columns, all of one level, in the row at place `row` of another.
pub(super) struct Request {
    pub row: usize,
    pub columns: Vec<u32>,
}

/// Without their members' factors, one request after another.
pub(super) fn entries(
    basis: &Interpolets,
    kernel: &dyn Kernel,
    levels: (usize, usize),
    requests: &[Request],
) -> Result<Vec<f64>> {
    let tiles = Tiles::new(basis, levels, requests);
    Ok(match as_matern(kernel) {
        Some(_) => tiles.entries(&tiles.pairs().evaluate(kernel)?),
        None => tiles.entries(&tiles.pairs().in_doubles(kernel)?),
    })
}

/// A kernel's value, as precisely as it is known.
trait Sample: Copy {
    /// `centre` − Σ `weights` × `others`.
    fn detail<const FMA: bool>(centre: Self, stencil: Stencil, others: impl Fn(usize) -> Self) -> Self;
    fn rounded(self) -> f64;
}

impl Sample for f64 {
    /// Differences of near values are exact, so this adds next to nothing to the kernel's own rounding.
    #[inline(always)]
    fn detail<const FMA: bool>(centre: f64, stencil: Stencil, others: impl Fn(usize) -> f64) -> f64 {
        let mut sum = stencil.excess * centre;
        for (at, &weight) in stencil.weights.iter().enumerate() {
            sum = madd::<FMA>(weight, centre - others(stencil.first + at), sum);
        }
        sum
    }

    #[inline(always)]
    fn rounded(self) -> f64 {
        self
    }
}

impl Sample for Wide {
    fn detail<const FMA: bool>(centre: Wide, stencil: Stencil, others: impl Fn(usize) -> Wide) -> Wide {
        let terms = (stencil.first..).zip(stencil.weights).map(|(at, &weight)| (wide(-weight), others(at)));
        wide_dot(std::iter::once((Wide::ONE, centre)).chain(terms))
    }

    fn rounded(self) -> f64 {
        self.0
    }
}

/// A member, among the nodes of its tile.
#[derive(Clone, Copy)]
struct Stencil<'a> {
    /// On its level.
    place: u32,
    centre: usize,
    /// The node of the first weight.
    first: usize,
    weights: &'a [f64],
    /// One less their sum: one for a Dirac, and only rounding for a wavelet.
    excess: f64,
}

/// The rows of all tiles, or their columns.
#[derive(Default)]
struct Side<'a> {
    members: Vec<Stencil<'a>>,
    nodes: Vec<f64>,
    /// For each tile, where its members and its nodes end.
    ends: Vec<(usize, usize)>,
}

impl<'a> Side<'a> {
    /// Adds a tile of the members at ascending `places`: their centres, and then the nodes of the level below.
    fn add(&mut self, basis: &'a Interpolets, level: usize, places: &[u32]) {
        let (start, all, shift) = (self.nodes.len(), basis.nodes(), basis.level() + 1 - level);
        self.nodes.extend(places.iter().map(|&k| all[basis.centre(level, k as usize)]));
        let mut listed = 0;
        for (centre, &place) in places.iter().enumerate() {
            let (first, weights) = basis.stencil(level, place as usize);
            self.nodes.extend((listed.max(first)..first + weights.len()).map(|at| all[at << shift]));
            listed = first + weights.len();
            let excess = match self.members.last() {
                Some(last) if std::ptr::eq(last.weights, weights) => last.excess,
                _ => weights.iter().fold(Wide::ONE, |rest, &weight| rest - wide(weight)).0,
            };
            let first = self.nodes.len() - start - weights.len();
            self.members.push(Stencil { place, centre, first, weights, excess });
        }
        self.ends.push((self.members.len(), self.nodes.len()));
    }

    /// Its members and its nodes.
    fn tile(&self, tile: usize) -> (&[Stencil<'a>], &[f64]) {
        let (start, end) = (tile.checked_sub(1).map_or((0, 0), |before| self.ends[before]), self.ends[tile]);
        (&self.members[start.0..end.0], &self.nodes[start.1..end.1])
    }
}

struct Tiles<'a> {
    /// Those that ask for any column.
    requests: Vec<&'a Request>,
    rows: Side<'a>,
    columns: Side<'a>,
}

impl<'a> Tiles<'a> {
    fn new(basis: &'a Interpolets, (coarse, fine): (usize, usize), all: &'a [Request]) -> Self {
        let mut this = Self { requests: Vec::new(), rows: Side::default(), columns: Side::default() };
        let (size, mut rows, mut columns) =
            (TILES.get(fine - coarse).copied().unwrap_or(1), Vec::new(), Vec::new());
        for tile in all.chunks(size).flat_map(|tile| tile.chunk_by(|a, b| a.row < b.row)) {
            rows.clear();
            columns.clear();
            for request in tile.iter().filter(|request| !request.columns.is_empty()) {
                this.requests.push(request);
                rows.push(request.row as u32);
                merge(&mut columns, &request.columns);
            }
            if !rows.is_empty() {
                this.rows.add(basis, coarse, &rows);
                this.columns.add(basis, fine, &columns);
            }
        }
        this
    }

    /// For each tile, a row for each of its columns' nodes.
    fn pairs(&self) -> Pairs {
        let tiles =
            || (0..self.rows.ends.len()).map(|tile| (self.columns.tile(tile).1, self.rows.tile(tile).1));
        let mut pairs =
            Pairs::with_capacity(tiles().map(|(targets, sources)| targets.len() * sources.len()).sum());
        tiles().for_each(|(targets, sources)| pairs.add(targets, sources));
        pairs
    }

    fn entries<T: Sample>(&self, mut samples: &[T]) -> Vec<f64> {
        let mut entries = Vec::with_capacity(self.requests.iter().map(|request| request.columns.len()).sum());
        let (mut requests, mut potentials) = (self.requests.iter(), Vec::new());
        dispatch!(FMA => for tile in 0..self.rows.ends.len() {
            let ((rows, sources), (columns, targets)) = (self.rows.tile(tile), self.columns.tile(tile));
            let width = sources.len();
            let block = samples.split_off(..width * targets.len()).expect("every pair was sampled");
            // 𝒦ψ of each column, at each source.
            potentials.resize(columns.len() * width, block[0]);
            for (&column, potentials) in columns.iter().zip(potentials.chunks_exact_mut(width)) {
                for (source, potential) in potentials.iter_mut().enumerate() {
                    let at = |target: usize| block[target * width + source];
                    *potential = T::detail::<FMA>(at(column.centre), column, at);
                }
            }
            for (&row, request) in rows.iter().zip(requests.by_ref()) {
                let mut column = 0;
                for &place in &request.columns {
                    while columns[column].place < place {
                        column += 1;
                    }
                    let at = |source: usize| potentials[column * width + source];
                    entries.push(T::detail::<FMA>(at(row.centre), row, at).rounded());
                }
            }
        });
        entries
    }
}

/// Adds to ascending `places` those `others` that it lacks. Most of them come last.
fn merge(places: &mut Vec<u32>, others: &[u32]) {
    let mut at = 0;
    for &other in others {
        while places.get(at).is_some_and(|&place| place < other) {
            at += 1;
        }
        if places.get(at) != Some(&other) {
            places.insert(at, other);
        }
    }
}
