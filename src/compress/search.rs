//! Finds the entries of the upper triangle top-down through the wavelet tree.
//!
//! On each level a row tries the wavelets around its own nodes and the children of those that
//! mattered one level up, then widens the search for as long as it finds more.

use std::ops::Range;

use super::entries::{Entries, Request};
use super::rule::{Rule, Sieve};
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

/// What the search has found for one row on one level.
#[derive(Clone, Default)]
struct Hits {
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
        .map(|&k| Row { levels: Vec::new(), before: Vec::new(), feels_ends: basis.is_irregular(level, k) })
        .collect();
    let mut parents: Vec<Spans> = vec![Vec::new(); rows.len()];
    for fine in level..=basis.level() {
        let (count, half) = (basis.count(fine), basis.order() / 2);
        let shift = basis.level() - fine + usize::from(fine > basis.coarsest_level());
        let seeds = |(&k, parents): (&usize, &Spans)| -> Spans {
            let around = basis
                .member(level, k)
                .map(|(node, _)| ((node >> shift).saturating_sub(half + 1), (node >> shift) + half + 1));
            let children = parents.iter().map(|&(from, to)| (2 * from, 2 * to));
            let ends = if count <= whole { count } else { half };
            around.chain(children).chain([(0, ends), (count.saturating_sub(ends), count)]).collect()
        };
        let wanted = places.iter().zip(&parents).map(seeds).collect();
        let hits = widen(entries, &rule.sieve(basis, level, fine), &places, wanted)?;
        for (i, Hits { mut kept, alive }) in hits.into_iter().enumerate() {
            let at_end = |k: usize| k < half + MARGIN || k + half + MARGIN >= count;
            rows[i].feels_ends |= kept.iter().any(|entry| at_end(entry.0 as usize));
            kept.sort_unstable_by_key(|entry| entry.0);
            if fine == level {
                let before = kept.drain(..kept.partition_point(|entry| (entry.0 as usize) < places[i]));
                rows[i].before = before.filter(|_| entries.is_stationary()).collect();
            }
            kept.shrink_to_fit();
            rows[i].levels.push(kept);
            parents[i] = alive;
        }
    }
    Ok(rows)
}

/// Tries the `wanted` columns of each row, then the neighbours of those that matter, until none is
/// left.
fn widen(entries: &Entries, sieve: &Sieve, places: &[usize], mut wanted: Vec<Spans>) -> Result<Vec<Hits>> {
    let Sieve { coarse, fine, .. } = *sieve;
    let count = entries.basis.count(fine);
    let mut tried: Vec<Spans> = vec![Vec::new(); places.len()];
    let mut hits = vec![Hits::default(); places.len()];
    // The margin grows, to end long rows soon.
    let mut margin = MARGIN;
    loop {
        parallel::checkpoint()?;
        let mut requests = Vec::new();
        for ((&row, wanted), tried) in places.iter().zip(&mut wanted).zip(&mut tried) {
            wanted.extend_from_slice(tried);
            let all = merged(std::mem::take(wanted), count);
            let fresh = difference(&all, tried).into_iter().flat_map(|(from, to)| from..to);
            let columns = fresh.filter(sieve.admitted(row)).map(|k| k as u32).collect();
            requests.push(Request { row, columns });
            *tried = all;
        }
        if requests.iter().all(|request| request.columns.is_empty()) {
            return Ok(hits.into_iter().map(|row| Hits { alive: merged(row.alive, count), ..row }).collect());
        }
        for (i, (request, values)) in
            requests.iter().zip(entries.compute(coarse, fine, &requests)?).enumerate()
        {
            let Hits { kept, alive } = &mut hits[i];
            let known = alive.len();
            for (&column, value) in request.columns.iter().zip(values) {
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
            wanted[i] =
                alive[known..].iter().map(|&(from, to)| (from.saturating_sub(margin), to + margin)).collect();
        }
        margin += margin / 2;
    }
}

/// The union of `spans` below `limit`, sorted and disjoint.
fn merged(mut spans: Spans, limit: usize) -> Spans {
    spans.iter_mut().for_each(|span| *span = (span.0.min(limit), span.1.min(limit)));
    spans.sort_unstable();
    spans.dedup_by(|next, last| {
        let touches = next.0 <= last.1;
        if touches {
            last.1 = last.1.max(next.1);
        }
        touches
    });
    spans
}

/// What is left of `all` without `part`, which it contains. Both are sorted and disjoint.
fn difference(all: &Spans, part: &Spans) -> Spans {
    let (mut rest, mut part) = (Spans::new(), part.iter().peekable());
    for &(mut from, to) in all {
        while let Some(hole) = part.next_if(|hole| hole.1 <= to) {
            rest.push((from, hole.0));
            from = hole.1;
        }
        rest.push((from, to));
    }
    rest
}
