//! The rows with the highest sums of scores, found exactly with MaxScore (Turtle and Flood, 1995).
//!
//! Slots are taken a window at a time. The lists that can add most are **essential**: all their
//! postings are added up. The others together cannot lift a row to the k-th best score so far, so
//! they are only looked up for the rows that the essential ones bring near it.
//!
//! Scores are held negated, so that lower is better, as with distances.

use super::{widest, List, Scoring, NO_EXTREMES};
use crate::search::Neighbour;
use crate::segment::Segments;
use crate::table::Bitmap;
use crate::{Progress, Result};
use nearlist_simd::{key_id, key_score, score_key, Backend};
use std::ops::Range;

/// The longest window. Its scores stay in cache.
const TILE: usize = 1 << 15;
/// Windows start short and double, so that there is soon a k-th best score to prune by.
const FIRST_WINDOW: usize = 256;
/// Visiting one score by itself costs as much as sweeping this many in order.
const SWEPT_PER_VISIT: usize = 16;
/// The lists that are only looked up may add this share of the k-th best score. Nearer to 1, so
/// many rows have to be looked up that it costs more than it saves.
const LOOKED_UP_SHARE: f32 = 0.4;
/// A list is looked up only if one row in this many has it. A shorter one is quicker to add up.
const LOOKED_UP_RARITY: usize = 16;

/// One key of a query.
pub struct Term<'a> {
    pub weight: f32,
    /// One for each segment.
    pub lists: Vec<List<'a>>,
}

impl Term<'_> {
    pub fn postings(&self) -> usize {
        self.lists.iter().map(|list| list.slots.len()).sum()
    }
}

/// What a query has yet to read of one list.
struct Cursor<'a> {
    slots: &'a [u32],
    values: &'a [u32],
    weight: f32,
    /// The most that this list and all the later ones add to a score.
    rest: f32,
    /// Whether this list and all the later ones are long enough to be looked up.
    is_long: bool,
    /// The slots that it added last.
    added: &'a [u32],
}

impl Cursor<'_> {
    fn skip(&mut self, count: usize) {
        self.slots = &self.slots[count..];
        self.values = &self.values[count..];
    }

    /// How many of its slots are before `end`. It takes longer the more they are.
    #[inline]
    fn count_before(&self, end: u32) -> usize {
        let mut reach = 1;
        while self.slots.get(reach - 1).is_some_and(|&slot| slot < end) {
            reach *= 2;
        }
        let unsure = &self.slots[reach / 2..self.slots.len().min(reach - 1)];
        reach / 2 + unsure.partition_point(|&slot| slot < end)
    }

    fn add_up_to(&mut self, end: u32, scoring: &impl Scoring, tile: &mut [f32; TILE]) {
        let count = self.count_before(end);
        let weight = self.weight;
        self.added = &self.slots[..count];
        for (&slot, &value) in self.added.iter().zip(self.values) {
            tile[slot as usize % TILE] -= weight * scoring.score(value);
        }
        self.skip(count);
    }

    /// What it adds to a slot's score. Slots must be asked for in ascending order.
    #[inline]
    fn look_up(&mut self, slot: u32, scoring: &impl Scoring) -> f32 {
        self.skip(self.count_before(slot));
        match self.slots.first() == Some(&slot) {
            true => self.weight * scoring.score(self.values[0]),
            false => 0.0,
        }
    }
}

/// The working memory of a search. Its tile is all zeros between searches.
pub struct Accumulator {
    tile: Box<[f32; TILE]>,
    /// The rows of a window that may be among the best, with their scores so far.
    candidates: Vec<(u32, f32)>,
    swept: Vec<u64>,
}

impl Default for Accumulator {
    fn default() -> Self {
        Self {
            tile: Box::new([0.0; TILE]),
            candidates: Vec::new(),
            swept: Vec::new(),
        }
    }
}

/// One search for the k admitted rows with the highest scores.
pub struct Ranking<'a, S> {
    pub backend: Backend,
    pub scoring: S,
    pub k: usize,
    /// No row with a lower score is a hit. A row that has none of the keys scores 0.
    pub least_score: f32,
    pub admitted: &'a Bitmap,
    pub progress: &'a Progress,
}

/// The lowest k negated scores so far.
struct Best {
    keys: Vec<u64>,
    k: usize,
    /// No later slot with a score above this can be among them.
    limit: f32,
}

impl Best {
    /// Only later slots may be added afterwards.
    fn add(&mut self, candidates: &[(u32, f32)]) {
        let before = self.keys.len();
        let wanted = candidates.iter().filter(|&&(_, score)| score <= self.limit);
        self.keys
            .extend(wanted.map(|&(slot, score)| score_key(score, slot)));
        if self.keys.len() > before && self.keys.len() >= self.k {
            self.limit = key_score(*self.keys.select_nth_unstable(self.k - 1).1).next_down();
            self.keys.truncate(self.k);
        }
    }
}

impl<S: Scoring> Ranking<'_, S> {
    /// The cursors of the terms in one segment, in the order of the terms.
    fn cursors<'a>(&self, terms: &[Term<'a>], segment: usize, rows: usize) -> Vec<Cursor<'a>> {
        // Rounding could otherwise lift a sum just above the sum of its bounds.
        let slack = 1.0 + 4.0 * f32::EPSILON * (terms.len() + 4) as f32;
        let mut cursors = Vec::with_capacity(terms.len());
        let mut rest = 0.0;
        let mut is_long = true;
        for &Term { weight, ref lists } in terms.iter().rev() {
            let list = lists[segment];
            if list.slots.is_empty() {
                continue;
            }
            rest += slack * self.scoring.bound(weight, list.extremes);
            is_long &= list.slots.len() * LOOKED_UP_RARITY >= rows;
            cursors.push(Cursor {
                slots: list.slots,
                values: list.values,
                weight,
                rest,
                is_long,
                added: &[],
            });
        }
        cursors.reverse();
        cursors
    }

    /// Moves the admitted rows of a window whose scores are within `limit` from the tile to the
    /// candidates, and clears the others.
    fn take_candidates(
        &self,
        window: Range<usize>,
        essential: &[Cursor],
        limit: f32,
        memory: &mut Accumulator,
    ) {
        let Accumulator {
            tile,
            candidates,
            swept,
        } = memory;
        let admitted = self.admitted;
        let own = window.start % TILE..window.start % TILE + window.len();
        let touched: usize = essential.iter().map(|cursor| cursor.added.len()).sum();
        candidates.clear();
        if limit < 0.0 && touched * SWEPT_PER_VISIT < window.len() {
            // A score of 0 is too poor, so a slot that is in two lists is taken once.
            for &slot in essential.iter().flat_map(|cursor| cursor.added) {
                let score = std::mem::take(&mut tile[slot as usize % TILE]);
                if score <= limit && admitted.contains(slot) {
                    candidates.push((slot, score));
                }
            }
        } else if admitted.count() * SWEPT_PER_VISIT < 64 * admitted.words().len() {
            let scored = admitted
                .slots_within(window)
                .map(|slot| (slot, tile[slot as usize % TILE]));
            candidates.extend(scored.filter(|&(_, score)| score <= limit));
            tile[own].fill(0.0);
        } else {
            self.backend
                .collect_at_most(&tile[own.clone()], limit, swept);
            let scored = swept
                .drain(..)
                .map(|key| (key_id(key) + window.start as u32, key_score(key)));
            candidates.extend(scored.filter(|&(slot, _)| admitted.contains(slot)));
            tile[own].fill(0.0);
        }
    }

    fn search_window(
        &self,
        window: Range<usize>,
        cursors: &mut [Cursor],
        best: &mut Best,
        memory: &mut Accumulator,
    ) {
        let is_essential =
            |cursor: &Cursor| !cursor.is_long || cursor.rest >= LOOKED_UP_SHARE * -best.limit;
        let (essential, others) = cursors.split_at_mut(cursors.partition_point(is_essential));
        for cursor in essential.iter_mut() {
            cursor.add_up_to(window.end as u32, &self.scoring, &mut memory.tile);
        }
        let rounding = match others.is_empty() {
            true => 0.0,
            false => -best.limit * f32::EPSILON * (others.len() + 2) as f32,
        };
        let limit_before = |later: &[Cursor]| {
            best.limit + later.first().map_or(0.0, |cursor| cursor.rest + rounding)
        };
        self.take_candidates(window, essential, limit_before(others), memory);
        if !others.is_empty() {
            memory.candidates.sort_unstable_by_key(|&(slot, _)| slot);
        }
        for at in 0..others.len() {
            let limit = limit_before(&others[at + 1..]);
            memory.candidates.retain_mut(|(slot, score)| {
                *score -= others[at].look_up(*slot, &self.scoring);
                *score <= limit
            });
        }
        best.add(&memory.candidates);
    }

    /// The hits, best first and the earlier slot first among equals, each with its score negated.
    pub fn run(
        &self,
        segments: &Segments,
        mut terms: Vec<Term>,
        kept_memory: &mut Option<Accumulator>,
    ) -> Result<impl Iterator<Item = Neighbour>> {
        self.progress
            .afford(terms.iter().map(Term::postings).sum())?;
        // Every row's score is summed in this one order, so equal rows get equal scores.
        terms.sort_by_cached_key(|term| {
            let extremes = term.lists.iter().map(|list| list.extremes);
            let bound = self
                .scoring
                .bound(term.weight, extremes.fold(NO_EXTREMES, widest));
            score_key(-bound, 0)
        });
        let mut best = Best {
            keys: Vec::new(),
            k: self.k.max(1),
            limit: -self.least_score,
        };
        // Taken out, so that a panic cannot leave stale scores for the next search.
        let mut memory = kept_memory.take().unwrap_or_default();
        let mut length = FIRST_WINDOW;
        for (number, segment) in segments.all().iter().enumerate() {
            let mut cursors = self.cursors(&terms, number, segment.rows());
            let highest = cursors.first().map_or(0.0, |cursor| cursor.rest);
            let last_end = segment.slots.end as usize;
            let mut first = segment.slots.start as usize;
            while first < last_end && -highest <= best.limit {
                self.progress.check()?;
                let tile_end = (first + 1).next_multiple_of(TILE);
                let end = tile_end.min(first + length).min(last_end);
                self.search_window(first..end, &mut cursors, &mut best, &mut memory);
                length = TILE.min(2 * length);
                first = end;
            }
        }
        *kept_memory = Some(memory);
        best.keys.sort_unstable();
        Ok(best.keys.into_iter().map(|key| Neighbour {
            slot: key_id(key),
            value: key_score(key).into(),
        }))
    }
}

/// Fails if the caller cannot wait even for the lists of so many terms to be found.
pub fn afford_terms(progress: &Progress, segments: &Segments, terms: usize) -> Result<()> {
    let slots = segments.slots() as usize;
    let steps = slots / TILE + 8 * segments.all().len();
    progress.afford(SWEPT_PER_VISIT * terms * steps + slots / 8)
}
