//! Finds the entries of the upper triangle top-down through the wavelet tree.
//!
//! On each level a row tries the wavelets around its own nodes and the children of those that
//! mattered one level up, then widens the search for as long as it finds more.

use std::ops::Range;

use super::entries::Entries;
use super::rule::{Rule, Sieve};
use super::sampled::Request;
use crate::base::error::Result;
use crate::base::parallel;
use crate::interpolets::Interpolets;

/// The rows in one task where every row is searched: they share calls of the kernel.
const SAMPLED_TASK: usize = 256;
/// The same where only the few rows at the ends are searched.
const STATIONARY_TASK: usize = 2;
/// This many dropped entries in a row are no accident of sign.
const MARGIN: usize = 3;

/// One row: the kept (place, value) pairs on its own level and on each finer one.
pub(super) struct Row {
    pub levels: Vec<Vec<(u32, f64)>>,
    /// Those on its own level that lie left of the diagonal, if it is to be mirrored.
    before: Vec<(u32, f64)>,
    /// Whether the ends of the interval had any say in it.
    feels_ends: bool,
}

impl Row {
    /// Its mirror image, if it is the row at `place` on `level` of a stationary kernel.
    fn mirrored(&self, basis: &Interpolets, level: usize, place: usize) -> Self {
        let diagonal = self.levels[0].first().filter(|entry| entry.0 as usize == place);
        let left: Vec<_> = self.before.iter().chain(diagonal).copied().collect();
        let reflect = |(level, kept): (usize, &Vec<(u32, f64)>)| {
            kept.iter().rev().map(|&(place, value)| (basis.count(level) as u32 - 1 - place, value)).collect()
        };
        let levels = (level..).zip(std::iter::once(&left).chain(&self.levels[1..])).map(reflect).collect();
        Self { levels, before: Vec::new(), feels_ends: self.feels_ends }
    }

    /// Whether it is the `other` row, moved to the right by `shift` places.
    fn is_shift_of(&self, other: &Self, shift: usize) -> bool {
        self.levels.iter().zip(&other.levels).enumerate().all(|(gap, (row, other))| {
            row.iter().copied().eq(other.iter().map(|&(place, value)| (place + (shift << gap) as u32, value)))
        })
    }
}

/// The rows of one level. For a stationary kernel those between the ends are shifts of the last row on the left,
/// and those on the right are mirror images.
pub(super) struct Rows {
    left: Vec<Row>,
    shifted: usize,
    right: Vec<Row>,
}

impl Rows {
    /// Levels of up to `whole` members are tried whole.
    pub fn find(entries: &Entries, rule: &Rule, level: usize, whole: usize) -> Result<Self> {
        let count = entries.basis.count(level);
        let between = |from: usize, to: usize, size: usize| -> Result<Vec<Row>> {
            let batch = |i| {
                search(
                    entries,
                    rule,
                    level,
                    whole,
                    (from + i * size..to.min(from + (i + 1) * size)).collect(),
                )
            };
            Ok(parallel::map((to - from).div_ceil(size), batch)?.into_iter().flatten().collect())
        };
        let every_row = || Ok(Self { left: between(0, count, SAMPLED_TASK)?, shifted: 0, right: Vec::new() });
        if !entries.is_stationary() {
            return every_row();
        }
        let mut left: Vec<Row> = Vec::new();
        while 2 * left.len() < count
            && (left.is_empty() || left.iter().rev().take(2).any(|row| row.feels_ends))
        {
            left.extend(between(left.len(), count.min(left.len() + 4 + left.len() / 4), STATIONARY_TASK)?);
        }
        let shifted = count.saturating_sub(2 * left.len());
        // A sampled kernel may have a feature far from the diagonal, which a shift would carry past the end.
        if shifted > 0 && !entries.is_analytic() {
            let last = left.len() + shifted - 1;
            if !between(last, last + 1, 1)?[0].is_shift_of(&left[left.len() - 1], shifted) {
                return every_row();
            }
        }
        let mirrored = |k: usize| left[k].mirrored(entries.basis, level, k);
        Ok(Self { right: (0..count - left.len() - shifted).rev().map(mirrored).collect(), left, shifted })
    }

    /// All places in order: each at the ends alone, and the shifted ones up to `size` at a time.
    pub fn groups(&self, size: usize) -> impl Iterator<Item = Range<usize>> {
        let (start, end, size) = (self.left.len(), self.left.len() + self.shifted, size.max(1));
        let middle = (start..end).step_by(size).map(move |k| k..end.min(k + size));
        let singly = |places: Range<usize>| places.map(|k| k..k + 1);
        singly(0..start).chain(middle).chain(singly(end..end + self.right.len()))
    }

    /// The row at place `k`, and by how many places it is shifted to the right.
    pub fn get(&self, k: usize) -> (&Row, usize) {
        match k.checked_sub(self.left.len()) {
            None => (&self.left[k], 0),
            Some(past) if past < self.shifted => (&self.left[self.left.len() - 1], past + 1),
            Some(past) => (&self.right[past - self.shifted], 0),
        }
    }
}

/// Ranges of places, as (first, one past the last).
type Spans = Vec<(usize, usize)>;

/// That of one row on one level. The next level uses its lists again.
#[derive(Clone, Default)]
struct Search {
    /// The places to try next.
    wanted: Spans,
    tried: Spans,
    /// The (place, value) of the entries to keep.
    kept: Vec<(u32, f64)>,
    /// The places that matter: those kept, and those that the sieve follows.
    alive: Spans,
}

/// The rows at `places` on `level`.
fn search(
    entries: &Entries,
    rule: &Rule,
    level: usize,
    whole: usize,
    places: Vec<usize>,
) -> Result<Vec<Row>> {
    let basis = entries.basis;
    let mut rows: Vec<Row> = places
        .iter()
        .map(|&k| Row {
            levels: Vec::with_capacity(basis.level() + 1 - level),
            before: Vec::new(),
            feels_ends: basis.is_irregular(level, k),
        })
        .collect();
    let mut searches = vec![Search::default(); rows.len()];
    let mut requests: Vec<_> = places.iter().map(|&row| Request { row, columns: Vec::new() }).collect();
    for fine in level..=basis.level() {
        let (count, half) = (basis.count(fine), basis.order() / 2);
        let shift = basis.level() - fine + usize::from(fine > basis.coarsest_level());
        let ends = if count <= whole { count } else { half };
        for (&k, Search { wanted, tried, alive, .. }) in places.iter().zip(&mut searches) {
            let around =
                |(node, _)| (usize::saturating_sub(node >> shift, half + 1), (node >> shift) + half + 1);
            merge(alive, usize::MAX);
            wanted.push((0, ends));
            wanted.extend(basis.member(level, k).map(around));
            wanted.extend(alive.drain(..).map(|(from, to)| (2 * from, 2 * to)));
            wanted.push((count.saturating_sub(ends), count));
            tried.clear();
        }
        widen(entries, &rule.sieve(basis, level, fine), &mut requests, &mut searches)?;
        for ((row, Search { kept, .. }), &place) in rows.iter_mut().zip(&mut searches).zip(&places) {
            let at_end = |k: usize| k < half + MARGIN || k + half + MARGIN >= count;
            row.feels_ends |= kept.iter().any(|entry| at_end(entry.0 as usize));
            kept.sort_unstable_by_key(|entry| entry.0);
            let before = kept.partition_point(|entry| fine == level && (entry.0 as usize) < place);
            if fine == level && entries.is_stationary() {
                row.before = kept[..before].to_vec();
            }
            row.levels.push(kept[before..].to_vec());
            kept.clear();
        }
    }
    Ok(rows)
}

/// Tries the `wanted` columns of each row, then the neighbours of those that matter, until none is
/// left.
fn widen(entries: &Entries, sieve: &Sieve, requests: &mut [Request], searches: &mut [Search]) -> Result<()> {
    let Sieve { coarse, fine, .. } = *sieve;
    let count = entries.basis.count(fine);
    // The margin grows, to end long rows soon.
    let mut margin = MARGIN;
    loop {
        parallel::checkpoint()?;
        for (Request { row, columns }, Search { wanted, tried, .. }) in
            requests.iter_mut().zip(&mut *searches)
        {
            columns.clear();
            if wanted.is_empty() {
                continue;
            }
            wanted.extend_from_slice(tried);
            merge(wanted, count);
            let admitted = sieve.admitted(*row);
            for_difference(wanted, tried, |fresh| columns.extend(fresh.filter(&admitted).map(|k| k as u32)));
            std::mem::swap(tried, wanted);
            wanted.clear();
        }
        if requests.iter().all(|request| request.columns.is_empty()) {
            return Ok(());
        }
        let mut values = entries.compute(coarse, fine, requests)?.into_iter();
        for (request, Search { wanted, kept, alive, .. }) in requests.iter().zip(&mut *searches) {
            let known = alive.len();
            for (&column, value) in request.columns.iter().zip(values.by_ref()) {
                let (k, keep) = (column as usize, sieve.keeps(request.row, column as usize, value));
                if keep {
                    kept.push((column, value));
                }
                match alive[known..].last_mut() {
                    _ if !keep && !sieve.follows(value) => {}
                    Some(span) if span.1 == k => span.1 += 1,
                    _ => alive.push((k, k + 1)),
                }
            }
            wanted
                .extend(alive[known..].iter().map(|&(from, to)| (from.saturating_sub(margin), to + margin)));
        }
        margin += margin / 2;
    }
}

/// Makes `spans` their union below `limit`, sorted and disjoint.
fn merge(spans: &mut Spans, limit: usize) {
    spans.iter_mut().for_each(|span| *span = (span.0.min(limit), span.1.min(limit)));
    spans.sort_unstable_by_key(|span| span.0);
    spans.dedup_by(|next, last| {
        let touches = next.0 <= last.1;
        if touches {
            last.1 = last.1.max(next.1);
        }
        touches
    });
}

/// Visits what is left of `all` without `part`, which it contains. Both are sorted and disjoint.
fn for_difference(all: &Spans, part: &Spans, mut visit: impl FnMut(Range<usize>)) {
    let mut part = part.iter().peekable();
    for &(mut from, to) in all {
        while let Some(hole) = part.next_if(|hole| hole.1 <= to) {
            visit(from..hole.0);
            from = hole.1;
        }
        visit(from..to);
    }
}
